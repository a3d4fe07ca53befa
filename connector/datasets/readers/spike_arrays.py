"""Spike times in array files: paired vectors, a matrix, or a cell or a key for each unit."""

from dataclasses import replace

import numpy as np

from connector.datasets import series
from connector.datasets.behaviour import MOST_COLUMNS, Sampled
from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions
from connector.datasets.readers._evidence import (
    ACTIVITY_NAMES,
    PICTURES,
    could_be_spike_times,
    names_activity,
    names_events,
)
from connector.datasets.readers._parts import around
from connector.datasets.readers._spike_cells import TIMES, families, from_cell, from_grid
from connector.datasets.readers._stated import (
    SAMPLING_RATE,
    in_events_unit,
    period_of_rate,
    unit_of,
)
from connector.datasets.readers.axes import _confirm_axes, dimensions_of
from connector.datasets.readers.columns import CLOCK, fits, key_fits
from connector.datasets.readers.spike_lists import (
    SITES,
    TRIALS,
    UNITS,
    _could_be_an_index,
    from_columns,
    from_matrix,
)
from connector.datasets.readers.spike_structures import read_structure
from connector.datasets.readers.variables import Variable, Variables, last_name
from connector.datasets.sources import SpikeTimes, Table, constant_within, vectors_of
from connector.errors import DataError, listing
from connector.support import Array

_STARTS = r"(trial|stim|event).*(starts?|onsets?|times?)(s|ms)?"
_BOUNDS = r"trials?(times?|intervals?|bounds)?|intervals"


def find_spike_times(variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """The spike times in the file, or None if it holds none or names binned activity too."""
    if (known := read_structure(variables, options)) is not None:
        return known._judged(options)
    if options.key is None and _names_binned_activity(variables, options):
        return None
    found: dict[str, SpikeTimes | DataError] = {}
    keyed = families(variables, options)
    keys = [] if options.key and keyed else [*dict.fromkeys((*variables.nested, *variables))]
    for key in [variables.named(options._key, "dataset.key")] if options._key and keys else keys:
        try:
            if (one := _read(key, variables, options)) is not None:
                found[key] = one
        except DataError as question:  # It can wait until the variable is chosen.
            found[key] = question
    members = {name for each in keyed.values() for name in each.neuron_labels["id"]}
    found = {key: each for key, each in found.items() if key not in members} or dict(keyed)
    if not found:
        return None
    # The same spikes may be there in seconds and in samples.
    read = {key: each for key, each in found.items() if isinstance(each, SpikeTimes)}
    if len(read) == len(found) and len({sum(map(len, s.times)) for s in read.values()}) == 1:
        key = min(read, key=lambda key: series.are_whole(np.concatenate(read[key].times)))
        found = {key: found[key]}
    (key, spikes), *others = found.items()
    if options.key is None and (rivals := [*dict(others), *_binned(variables, key, spikes)]):
        choices = [key, *rivals]
        raise DataError(
            f"{variables.path} holds spike times, and more that could be the activity. Set "
            f"dataset.key to one of: {listing(choices, len(choices))}. {variables.contents()}"
        )
    if isinstance(spikes, DataError):
        raise spikes
    return _with_the_rest(key, spikes, around(variables, key), options)._judged(options)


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
        return from_grid(key, variables, options)
    value, beside = variables[key], variables.below(key.rpartition("/")[0])
    if isinstance(value, list):
        return from_cell(key, beside, options)
    named = options.key is not None or key_fits(key, TIMES)
    if value.ndim == 1:
        named = last_name(key) == options.time_column if options.time_column else named
        is_clock = series.rises(value) and series.ticks(value, 0.01)
        fit = named and value.dtype.kind in "iuf" and not is_clock
        return _from_vector(key, beside.arrays, options) if fit else None
    alone = sum(each.ndim > 1 for each in variables.arrays.values()) == 1
    return from_matrix(value, options) if named or (alone and not names_events(key)) else None


def _from_vector(key: str, beside: Table, options: FileOptions) -> SpikeTimes | None:
    """From all the spikes' times, if anything beside them says whose they are."""
    name = last_name(key)
    times = beside[name]
    table = {k: values for k, values in beside.items() if values.shape == times.shape}
    units = [v for k, v in table.items() if fits(k, f"{UNITS}|{SITES}")]
    has_units = options.unit_key or any(len(np.unique(each)) < len(each) for each in units)
    if not (has_units or could_be_spike_times(key, times)):
        return None
    marks = _stretches(times, beside)
    if marks is None:
        order = np.argsort(times)
        is_indexed = has_units or any(_could_be_an_index(k, v[order]) for k, v in table.items())
        return from_columns(table, name, options) if is_indexed else None
    train = np.searchsorted(marks[1], np.arange(len(times)), side="right")
    by_unit = any(constant_within({"": each}, train) for each in units)
    if not has_units and not key_fits(marks[0], r".*trial.*"):
        _confirm_axes(options, "neurons", "time")
        parts = np.split(times.astype(np.float64), marks[1][:-1])
        return SpikeTimes(times=parts, notes=(f"'{marks[0]}' parts it into {len(parts)} units.",))
    has_trials = by_unit or options.trial_column or any(fits(k, TRIALS) for k in table)
    return from_columns(table if has_trials else table | {"trial": train}, name, options)


def _stretches(times: Array, beside: Table) -> tuple[str, Array] | None:
    """Of trains that are laid end to end: the vector of their counts, ends or starts, and where
    each ends. The times rise within each train, and start again after most."""
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    for name, marks in beside.items() if len(falls) else ():
        is_whole = marks.ndim == 1 and marks.dtype.kind in "iuf" and series.are_whole(marks)
        if not is_whole or not len(falls) < len(marks) < len(times):
            continue
        # Starts may count from 0 or 1, and be followed by the last end.
        starts = np.append(marks[1:] - marks[0], len(times))
        for ends in (np.cumsum(marks), starts[:-1], marks, starts):
            if ends[-1] == len(times) and np.all(np.diff(ends) >= 0) and np.isin(falls, ends).all():
                return name, ends.astype(int)
    return None


def _names_binned_activity(variables: Variables, options: FileOptions) -> bool:
    """Whether `rates` or `spikes` is there, with bins. A matrix of `spikes` may hold times, and
    the one array of an `.npy` file has no name of its own."""
    keys = [key for key in map(variables.find, ACTIVITY_NAMES) if key]
    is_name = variables.path.suffix.lower() != ".npy" or options.kind is not None
    return any(
        (last_name(key).lower() == "rates" and is_name) or _read(key, variables, options) is None
        for key in keys
        if dimensions_of(variables[key]) > 1
    )


def _binned(variables: Variables, key: str, spikes: SpikeTimes | DataError) -> list[str]:
    """The variables that could be binned activity, and do not just describe the spikes."""
    is_open = isinstance(spikes, DataError)
    count = np.size(variables.arrays.get(key, ()))
    if isinstance(spikes, SpikeTimes):
        count = sum(map(len, spikes.times))

    def is_binned(name: str, value: Variable) -> bool:
        if isinstance(value, list):
            return value[0].ndim == 2
        return value.ndim > 2 or (value.ndim == 2 and is_open and names_activity(name))

    found = [name for name, value in variables.items() if is_binned(name, value)]
    found = [name for name in found if len(variables[name]) != count]
    return [name for name in found if name != key and not PICTURES.search(name.lower())]


def _with_the_rest(
    key: str, spikes: SpikeTimes, variables: Variables, options: FileOptions
) -> SpikeTimes:
    """The spikes with what else the file holds: labels, trials, a sampling rate and behaviour."""
    count, total = len(spikes.times), sum(map(len, spikes.times))
    own = set(spikes.neuron_labels.get("id", np.zeros(0)).tolist()) | {key}
    arrays = in_events_unit(variables, options.milliseconds)
    rest = {k: v for k, v in arrays.items() if k not in own and v.shape[:1] != (total,)}
    labels, trials = vectors_of(rest, count), spikes.trials or _trial_table(rest)
    if spikes.within_trials is not None and trials is not None:
        if len(trials["trial"]) == count:  # A vector of that length could be of either.
            labels = {}
        else:
            trials = trials | vectors_of(rest, len(trials["trial"]))
    first = min(own & variables.keys(), default=key)
    seconds = spikes.seconds or unit_of(variables, first)
    sample = period_of_rate(variables, first, SAMPLING_RATE)
    if sample and not seconds and all(map(series.are_whole, spikes.times)):
        seconds = sample[1]
    behaviour = behaviour_beside_clocks({k: v for k, v in rest.items() if not key_fits(k, _STARTS)})
    on_one_clock = spikes.within_trials is None
    behaviour = {
        k: v for k, v in behaviour.items() if on_one_clock and k not in labels | (trials or {})
    }
    used = {*labels, *(trials or {}), *behaviour}
    notes = [f"'{key}' was read as spike times.", *spikes.notes]
    lists = [name for name in variables if name not in arrays]
    others = (*rest, *lists, *variables.nested, *variables.skipped, *variables.pickled)
    if unused := [name for name in others if last_name(name) not in used and name not in own]:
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
