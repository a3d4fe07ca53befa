"""Lists with an entry for each spike, in a table's rows, in paired vectors or in a matrix."""

import json
import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from connector.datasets import series
from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers._evidence import names_events
from connector.datasets.readers.axes import _confirm_axes, _words
from connector.datasets.readers.spike_times import from_pairs, spike_columns
from connector.datasets.sources import SpikeTimes, Table, constant_within
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_ID = r"(ids?|idx|index|indexes|indices|numbers?|num|no|nr|names?|labels?)?"
UNITS = rf"(spikes?|spk)?(clusters?|units?|neurons?|cells?|rois?|nodes?|senders?|g?ids?|clu|i){_ID}"
SITES = rf"(spikes?|spk)?(channels?|chan|ch|electrodes?|tetrodes?|shanks?|probes?){_ID}"
TRIALS = rf"(spikes?)?(trials?|(stimulus)?presentations?|sweeps?){_ID}"
_WITHIN_TRIAL = r"time(since|from|rel).*|(rel|relative|trial)times?(s|ms)?"
_MEASURES = (
    r".*(amp|template|depth|peak|width|energy|snr|phase|feature|waveform|time|sample).*|[xyz]"
)
"""What a sorter measures of each spike. None of it changes whose spike it is, or when."""
_NO_UNIT = re.compile(r"\D*|(evt|kbd|din|ttl|marker).*", re.IGNORECASE)
_ONE_SPIKE = "Each row is one spike."


def from_columns(table: Table, time: str, options: FileOptions) -> SpikeTimes:
    """The spikes of a table whose column `time` has their times. Every column is accounted for."""
    names = list(table)
    options._obey("ignore_columns", "trial_column", "unit_key")
    if columns.bare_name(options.time_column or "") == columns.bare_name(time):
        options._obey("time_column")
    ignored = [names[index] for index in columns.ignored(names, options)]
    rest = {name: v for name, v in table.items() if name not in (time, *ignored)}
    trial_names = _chosen(rest, options.trial_column, TRIALS, "trial_column")
    if trial_names and options.time_column is None:
        time = next((name for name in rest if columns.fits(name, _WITHIN_TRIAL)), time)
    unit_names = _unit_columns(rest, options)
    times, notes = table[time], [_ONE_SPIKE]
    units = _combined([table[n] for n in unit_names]) if unit_names else np.zeros(len(times), int)
    trials = _combined([table[n] for n in trial_names]) if trial_names else None
    if trials is not None and _follow_one_another(times, trials):
        _refuse_gaps(times, trials, trial_names[0], options)
        notes.append(
            "Its times run on across trials, so it is one recording; dataset.events cuts it."
        )
        trials = None
    found = from_pairs(times, units, trials, seconds=seconds_in(time))

    lone = [each[0] for each in (unit_names, trial_names) if len(each) == 1]
    rest = {name: values for name, values in rest.items() if name not in (time, *lone)}
    of_trials = {} if trials is None else constant_within(rest, trials)
    of_units = constant_within({n: v for n, v in rest.items() if n not in of_trials}, units)
    unused = [name for name in rest if name not in of_trials | of_units]
    order = np.lexsort([times] if trials is None else [times, trials]) if unused else None
    if doubtful := [name for name in unused if _could_be_an_index(name, rest[name][order])]:
        raise DataError(
            f"{_ONE_SPIKE} It is not clear what {listing(doubtful)} says of it. If it helps to "
            f"name the unit, set 'dataset.unit_key={json.dumps([doubtful[0], *unit_names])}'; if "
            f"the trial, 'dataset.trial_column={json.dumps([doubtful[0], *trial_names])}'; if "
            f"neither, 'dataset.ignore_columns={json.dumps([*ignored, *doubtful])}'."
        )
    if not trial_names and options.trial_column is None and _start_again(found.times):
        raise DataError(
            "Each unit's times start again many times, as if in trials. Add a column trial; or, if "
            "they are on one clock and merely out of order, set dataset.trial_column=none."
        )
    notes.append(f"A unit is named by {' and '.join(unit_names) or 'no column, so there is one'}.")
    if unused or ignored:
        notes.append(f"Columns not used: {listing([*ignored, *unused])}.")
    per_trial, per_unit = found.trials and found.trials | of_trials, found.neuron_labels | of_units
    return replace(found, trials=per_trial, neuron_labels=per_unit, notes=tuple(notes))


def from_matrix(matrix: Array, options: FileOptions) -> SpikeTimes | None:
    """The spikes of a matrix without names: a list of them, or each unit's padded times."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or min(matrix.shape) < 2:
        return None
    if (trains := series.spike_trains(matrix)) is not None:
        _confirm_axes(options, *(("neurons", "time")[:: 1 if len(trains) == len(matrix) else -1]))
        return SpikeTimes(times=trains, notes=(f"It has the times of {len(trains)} units.",))
    parts = list(matrix.T if len(matrix) > matrix.shape[1] else matrix)
    if (pair := spike_columns(matrix)) is not None:
        units_first = np.array_equal(pair[1], parts[0])
        _confirm_axes(options, *(("neurons", "time")[:: 1 if units_first else -1]))
        return from_pairs(*pair, notes=(_ONE_SPIKE,))
    if not 3 <= len(parts) <= 5 or (time := _column_of_times(parts)) is None:
        return None
    words = _words(options.axes)
    named = {word: part for word, part in zip(words, parts, strict=False) if word != "other"}
    has_units = any(columns.fits(word, f"{UNITS}|{SITES}") for word in named)
    if len(words) != len(parts) or words[time] != "time" or not has_units:
        raise DataError(
            f"This is a list of spikes, with their spike times in column {time + 1} of "
            f"{len(parts)}. Set dataset.axes to what each column holds, such as "
            f"{' or '.join(_guesses(parts, time))}. A column is trials, channel, neurons, time, or "
            "other if it is not to be used."
        )
    options._obey("axes")
    return from_columns(named, "time", options)


def _guesses(parts: list[Array], time: int) -> list[str]:
    """Likely ways to name the columns of whole numbers. Trials follow one another in a list."""
    ids = [n for n, part in enumerate(parts) if n != time and _is_few_whole_numbers(part)]
    ids.sort(key=lambda n: np.mean(parts[n][1:] != parts[n][:-1]) > 0.1)
    outer = ("channel", "trials") if np.all(np.diff(parts[time]) >= 0) else ("trials", "channel")
    every = [["trials", "channel", "neurons"][-len(ids) :]]
    if len(ids) == 2:
        every = [[name, "neurons"][::way] for way in (1, -1) for name in (*outer, "other")]
    words = (dict(zip(ids, order, strict=False)) | {time: "time"} for order in every)
    return [f"[{','.join(each.get(n, 'other') for n in range(len(parts)))}]" for each in words]


def _is_few_whole_numbers(values: Array) -> bool:
    return series.are_whole(values) and 1 < len(np.unique(values)) <= len(values) / 3


def _with_names(
    spikes: SpikeTimes, label: str, names: list[str], options: FileOptions
) -> SpikeTimes:
    """Trains with these `names`, less those that the user ignores. Exports put a task's events
    among them, so any that is named unlike a unit is asked about."""
    spikes = replace(spikes, neuron_labels={label: np.array(names)})
    options._obey("ignore_columns")
    if options.ignore_columns is None:
        odd = [name for name in names if names_events(name) or _NO_UNIT.fullmatch(name)]
        if odd and len(odd) < len(names):
            raise DataError(
                f"These are times, and are not named like the units: {listing(odd)}. If they are "
                f"events, set 'dataset.ignore_columns={json.dumps(odd)}'; if they are units, "
                "'dataset.ignore_columns=[]'."
            )
    ignored = np.isin(np.arange(len(names)), columns.ignored(names, options))
    note = f"Columns not used: {listing(np.array(names)[ignored])}."
    return spikes._only(~ignored, note) if ignored.any() else spikes


def _column_of_times(parts: list[Array]) -> int | None:
    """The column that rises by random steps among the rows of each unit, where others are ids."""
    if not all(np.isfinite(part).all() for part in parts):
        return None
    few = [part for part in parts if _is_few_whole_numbers(part)]
    # Another column of whole numbers, such as an amplitude, would leave each unit too few rows.
    sets = [ids for size in (3, 2, 1) for ids in combinations(few, size)]
    for time in np.argsort([len(np.unique(part)) for part in parts])[::-1]:
        for ids in (ids for ids in sets if not any(part is parts[time] for part in ids)):
            order = np.lexsort(ids)
            same = np.all([np.diff(part[order]) == 0 for part in ids], axis=0)
            steps = np.diff(parts[time][order].astype(np.float64))[same]
            # Times that were rounded may repeat.
            rising = len(steps) > 10 and np.mean(steps >= 0) > 0.9 and np.mean(steps > 0) > 0.6
            if (
                rising
                and not series.ticks(parts[time])
                and series.are_spike_trains([np.cumsum(steps[steps > 0])])
            ):
                return int(time)
    return None


def _chosen(table: Table, given: str | list[str] | None, pattern: str, option: str) -> list[str]:
    """The columns that the user names, or else the first whose name fits."""
    names = list(table)
    if given is not None:
        return [
            names[columns.named(names, name, option)] for name in as_list(given) if name != "none"
        ]
    # A bare `id` may only number the rows, so any other name comes first.
    fitting = sorted(columns.matching(names, pattern), key=lambda i: len(names[i]) < 3)
    return [names[index] for index in fitting[:1]]


def _unit_columns(table: Table, options: FileOptions) -> list[str]:
    """The columns that together name a spike's unit."""
    if options.unit_key is not None:
        return _chosen(table, options.unit_key, "", "unit_key")
    repeating = {n: v for n, v in table.items() if 2 * len(np.unique(v[:20_000])) <= len(v)}
    units = _chosen(repeating, None, UNITS, "") or _chosen(table, None, UNITS, "")
    sites = _chosen(table, None, SITES, "")
    if not (units and sites):
        return units or sites
    unit, site = table[units[0]], table[sites[0]]
    # Units that are numbered within each channel start from the lowest numbers on nearly all.
    lowest = np.unique(unit)[:2]
    restarts = len(np.unique(site[np.isin(unit, lowest)])) >= 0.8 * len(np.unique(site))
    return [*sites, *units] if restarts and not constant_within({"": site}, unit) else units


def _combined(parts: list[Array]) -> Array:
    """One column as it is, or a number for each combination of several, in their order."""
    if len(parts) == 1:
        return parts[0]
    codes = np.column_stack([np.unique(part, return_inverse=True)[1] for part in parts])
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def _could_be_an_index(name: str, in_order_of_time: Array) -> bool:
    """Whether a column takes few values, and spikes that are close in time differ in it."""
    values = in_order_of_time
    if columns.fits(name, _MEASURES) or not (values.dtype.kind == "U" or series.are_whole(values)):
        return False
    few = len(np.unique(values)) <= len(values) / 3
    return bool(few and np.mean(values[1:] != values[:-1]) > 0.1)


def _start_again(trains: list[Array]) -> bool:
    """Whether most trains rise, but fall back over half of the whole time more than once."""
    span = np.ptp(np.concatenate(trains))
    steps = [np.diff(train) for train in trains if len(train) > 20]
    again = [np.mean(each >= 0) > 0.75 and np.sum(each < -span / 2) > 1 for each in steps]
    return bool(2 * sum(again) > len(again))


def _follow_one_another(times: Array, trials: Array) -> bool:
    in_time = trials[np.argsort(times, kind="stable")]
    return bool(1 < len(np.unique(trials)) == 1 + np.sum(in_time[1:] != in_time[:-1]))


def _refuse_gaps(times: Array, trials: Array, name: str, options: FileOptions) -> None:
    """The time between trials may not have been exported, and is then no silence."""
    order = np.argsort(times, kind="stable")
    gaps, between = np.diff(times[order]), trials[order][1:] != trials[order][:-1]
    if options.events is None and np.median(gaps[between]) > gaps[~between].max(initial=0):
        raise ConfigError(
            f"The spikes are listed by '{name}' on one clock, and there are none between the "
            "trials. Set dataset.events to a table of the trials' times, or give each spike's time "
            "from its trial's start in a column time_since_onset."
        )
