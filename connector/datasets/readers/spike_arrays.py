"""Spike times in array files: paired vectors, a matrix, or a cell or a key for each unit."""

import re
from dataclasses import replace

import numpy as np

from connector.datasets import series
from connector.datasets.behaviour import MOST_COLUMNS, Sampled
from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers._rates import stated_period
from connector.datasets.readers.arrays import ACTIVITY_NAMES, PICTURES
from connector.datasets.readers.axes import dimensions_of
from connector.datasets.readers.columns import CLOCK, fits, key_fits
from connector.datasets.readers.spike_lists import SITES, TRIALS, UNITS, from_columns, from_matrix
from connector.datasets.readers.spike_structures import in_trials, read_structure
from connector.datasets.readers.variables import Variables, last_name
from connector.datasets.sources import SpikeTimes, Table, vectors_of
from connector.errors import DataError, listing
from connector.support import Array

_TIMES = r"(spikes?|spk)?(times?|timestamps?|ts|samples?(index)?)(in)?(s|sec|ms)?|st|t|spikes"
_STARTS = r"(trial|stim|event).*(starts?|onsets?|times?)(s|ms)?"
_BOUNDS = r"trials?(times?|intervals?|bounds)?|intervals"
_RATE = r"(sampl(e|ing))(rate|frequency|freq)(hz)?|fs|sr"
_EVENTS = re.compile(r"trial|stim|event|cue|lick|reward|onset|offset|start|stop|frame")


def find_spike_times(variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """The spike times in the file, or None if it holds none or names binned activity too."""
    if (known := read_structure(variables, options)) is not None:
        return known
    if options.key is None and _names_binned_activity(variables, options):
        return None
    keyed = _key_for_each_unit(variables)
    if options.key is None:
        readings = {key: _read(key, variables, options) for key in (*variables.nested, *variables)}
        found = {key: each for key, each in readings.items() if each is not None} or keyed
    else:
        key = options.key if options.key in keyed else variables.named(options.key, "dataset.key")
        one = keyed.get(key) or _read(key, variables, options)
        found = {} if one is None else {key: one}
    if not found:
        return None
    # The same spikes may be there in seconds and in samples.
    if len({sum(map(len, each.times)) for each in found.values()}) == 1:
        key = min(found, key=lambda key: series.are_whole(np.concatenate(found[key].times)))
        found = {key: found[key]}
    (key, spikes), *others = found.items()
    if options.key is None and (rivals := [*dict(others), *_binned(variables, key, spikes)]):
        raise DataError(
            f"{variables.path} holds spike times, and more that could be the activity. Set "
            f"dataset.key to one of: {listing([key, *rivals])}. {variables.contents()}"
        )
    return _with_the_rest(key, spikes, variables.arrays)


def behaviour_beside_clocks(arrays: Table) -> dict[str, Sampled]:
    """The arrays that have a row for each time of an evenly sampled clock among them."""
    found = {}
    clocks = [key for key, v in arrays.items() if v.ndim == 1 and key_fits(key, CLOCK)]
    for clock in (key for key in clocks if series.rises(arrays[key]) and series.ticks(arrays[key])):
        times = arrays[clock] * (seconds_in(clock) or 1.0)
        for key, values in arrays.items():
            narrow = values.ndim in (1, 2) and values.size <= MOST_COLUMNS * len(times)
            numbers = values.dtype.kind in "biuf" and key not in clocks
            if narrow and numbers and len(values) == len(times):
                found[last_name(key)] = Sampled(values, times)
    return found


def _read(key: str, variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """The variable as spike times, if that is what it is."""
    if key in variables.nested:
        return _from_grid(variables.nested[key], options)
    value, named = variables[key], options.key is not None
    beside = variables.below(key.rpartition("/")[0])
    if isinstance(value, list):
        return _from_cell(key, value, beside, named)
    if value.ndim == 1 and value.dtype.kind in "iuf" and (named or key_fits(key, _TIMES)):
        table = {name: v for name, v in beside.arrays.items() if v.shape == value.shape}
        units = [values for name, values in table.items() if fits(name, f"{UNITS}|{SITES}")]
        has_units = options.unit_key or any(len(np.unique(each)) < len(each) for each in units)
        if has_units and not (series.rises(value) and series.ticks(value, 0.01)):
            return from_columns(table, last_name(key), options)
        return None
    alone = sum(each.ndim > 1 for each in variables.arrays.values()) == 1
    if named or key_fits(key, _TIMES) or (alone and not _EVENTS.search(key.lower())):
        return from_matrix(value, options)
    return None


def _from_cell(key: str, cell: list[Array], beside: Variables, named: bool) -> SpikeTimes | None:
    """From a cell with a vector for each unit, and perhaps one like it of their trials."""
    if not all(entry.ndim <= 1 and entry.dtype.kind in "iuf" for entry in cell):
        return None
    times = [np.ravel(entry).astype(np.float64) for entry in cell]
    is_alone = (
        len(beside) == 1 and not _EVENTS.search(key.lower()) and series.are_spike_trains(times)
    )
    is_called = re.search(r"spi?ke?|unit|neuron", key.lower()) and not key_fits(key, TRIALS)
    if not (named or is_called or is_alone):
        return None
    for name, other in beside.items():
        if isinstance(other, list) and other is not cell and fits(name, TRIALS):
            trials = [np.ravel(entry) for entry in other]
            return in_trials(times, trials) if named or key_fits(key, _TIMES) else None
    rising = all(np.all(np.diff(each) >= 0) for each in times)
    return SpikeTimes(times=times) if rising or "time" in key.lower() else None


def _key_for_each_unit(variables: Variables) -> dict[str, SpikeTimes]:
    """Vectors of spike times whose names differ only in a number, under the pattern of each set."""
    families: dict[str, Table] = {}
    for key, values in variables.arrays.items():
        if values.ndim < 2 and values.dtype.kind in "iuf" and not _EVENTS.search(key.lower()):
            families.setdefault(re.sub(r"\d+[a-z]?(?![a-z])", "*", key), {})[key] = np.ravel(values)
    found = {}
    for pattern, members in families.items():
        if len(members) > 1 and series.are_spike_trains(list(members.values())):
            names = sorted(
                members, key=lambda k: [part.zfill(20) for part in re.split(r"(\d+)", k)]
            )
            times = [members[name].astype(np.float64) for name in names]
            found[pattern] = SpikeTimes(times=times, neuron_labels={"id": np.array(names)})
    return found


def _from_grid(cells: list[list[Array]], options: FileOptions) -> SpikeTimes | None:
    """From a cell of (trials, units), each with times from its trial's start."""
    if any(np.any(np.diff(cell) < 0) for row in cells for cell in row):
        return None
    counts = np.array([[len(cell) for cell in row] for row in cells])
    if re.match(r"\W*(neuron|unit|cell)", " ".join(as_list(options.axes))):
        cells, counts = [list(column) for column in zip(*cells, strict=True)], counts.T
    # Units differ in their rates far more than trials do.
    elif options.axes is None and counts.mean(axis=1).var() > 3 * (
        counts.mean(axis=0).var() + counts.mean() / counts.shape[1]
    ):
        raise DataError(
            f"The cell of spike times is {counts.shape}, and its rows look like units. Set "
            "dataset.axes=[neurons,trials], or [trials,neurons] if they are trials."
        )
    return SpikeTimes(
        times=[np.concatenate(column) for column in zip(*cells, strict=True)],
        trials={"trial": np.arange(len(cells))},
        within_trials=np.repeat(np.tile(np.arange(len(cells)), counts.shape[1]), counts.T.ravel()),
        notes=(f"Its cell was read as {len(cells)} trials of {counts.shape[1]} units.",),
    )


def _names_binned_activity(variables: Variables, options: FileOptions) -> bool:
    """Whether `rates` or `spikes` is there, with bins. A matrix of `spikes` may hold times."""
    keys = [key for key in map(variables.find, ACTIVITY_NAMES) if key]
    return any(
        last_name(key).lower() == "rates" or _read(key, variables, options) is None
        for key in keys
        if dimensions_of(variables[key]) > 1
    )


def _binned(variables: Variables, key: str, spikes: SpikeTimes) -> list[str]:
    """The variables that could be binned activity, and do not just describe the spikes."""
    count = sum(map(len, spikes.times))
    return [
        name
        for name, value in variables.items()
        if name != key
        and not PICTURES.search(name.lower())
        and (value[0].ndim == 2 if isinstance(value, list) else value.ndim > 2)
        and len(value) != count
    ]


def _with_the_rest(key: str, spikes: SpikeTimes, arrays: Table) -> SpikeTimes:
    """The spikes with what else the file holds: labels, trials, a sampling rate and behaviour."""
    count, total = len(spikes.times), sum(map(len, spikes.times))
    own = set(spikes.neuron_labels.get("id", np.zeros(0)).tolist()) | {key}
    rest = {k: v for k, v in arrays.items() if k not in own and v.shape[:1] != (total,)}
    labels, trials = vectors_of(rest, count), spikes.trials or _trial_table(rest)
    if spikes.within_trials is not None and trials is not None:
        if len(trials["trial"]) == count:  # A vector of that length could be of either.
            labels = {}
        else:
            trials = trials | vectors_of(rest, len(trials["trial"]))
    seconds, sample = spikes.seconds or seconds_in(key), stated_period(rest, _RATE)
    if sample and not seconds and all(map(series.are_whole, spikes.times)):
        seconds = sample[1]
    behaviour = behaviour_beside_clocks({k: v for k, v in rest.items() if not key_fits(k, _STARTS)})
    on_one_clock = spikes.within_trials is None
    behaviour = {
        k: v for k, v in behaviour.items() if on_one_clock and k not in labels | (trials or {})
    }
    used = {*labels, *(trials or {}), *behaviour}
    notes = [f"'{key}' was read as spike times.", *spikes.notes]
    if unused := [name for name in rest if last_name(name) not in used]:
        notes.append(f"Not used for fitting: {listing(unused)}.")
    return replace(
        spikes,
        seconds=seconds,
        trials=trials,
        neuron_labels=spikes.neuron_labels | labels,
        behaviour=behaviour,
        notes=tuple(notes),
    )


def _trial_table(arrays: Table) -> Table | None:
    for key, values in arrays.items():
        if values.ndim == 1 and key_fits(key, _STARTS):
            return vectors_of(arrays, len(values))
        if values.shape[1:] == (2,) and key_fits(key, _BOUNDS) and np.all(np.diff(values) > 0):
            bounds = {"start_time": values[:, 0], "stop_time": values[:, 1]}
            return vectors_of(arrays, len(values)) | bounds
    return None
