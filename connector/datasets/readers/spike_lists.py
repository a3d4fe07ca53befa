"""Lists with an entry for each spike, in a table's rows, in paired vectors or in a matrix."""

import json
import re
from dataclasses import replace

import numpy as np

from connector.datasets import series
from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers.axes import standard_word
from connector.datasets.readers.spike_times import from_pairs, spike_columns
from connector.datasets.sources import SpikeTimes, Table, constant_within
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_ID = r"(ids?|idx|index|indexes|indices|numbers?|num|no|nr|names?|labels?)?"
UNITS = rf"(spikes?|spk)?(clusters?|units?|neurons?|cells?|rois?|ids?|clu|i){_ID}"
SITES = rf"(spikes?|spk)?(channels?|chan|ch|electrodes?|tetrodes?|shanks?|probes?){_ID}"
TRIALS = rf"(spikes?)?(trials?|(stimulus)?presentations?|sweeps?){_ID}"
_WITHIN_TRIAL = r"time(since|from|rel).*|(rel|relative|trial)times?(s|ms)?"
_MEASURES = (
    r".*(amp|template|depth|peak|width|energy|snr|phase|feature|waveform|time|sample).*|[xyz]"
)
"""What a sorter measures of each spike. None of it changes whose spike it is, or when."""
_ONE_SPIKE = "Each row is one spike."


def from_columns(table: Table, time: str, options: FileOptions) -> SpikeTimes:
    """The spikes of a table whose column `time` has their times. Every column is accounted for."""
    names = list(table)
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
        return SpikeTimes(times=trains, notes=(f"It has the times of {len(trains)} units.",))
    if (pair := spike_columns(matrix)) is not None:
        return from_pairs(*pair, notes=(_ONE_SPIKE,))
    parts = list(matrix.T if len(matrix) > matrix.shape[1] else matrix)
    if not 3 <= len(parts) <= 5 or (time := _column_of_times(parts)) is None:
        return None
    words = [standard_word(word) for word in re.findall(r"[a-z]\w*", str(options.axes).lower())]
    if len(words) != len(parts) or words.count("time") != 1 or words.count("neurons") != 1:
        whole = iter(["trials", "neurons"][sum(map(series.are_whole, parts)) < 2 :])
        guess = [
            "time" if index == time else next(whole, "other") if series.are_whole(part) else "other"
            for index, part in enumerate(parts)
        ]
        raise DataError(
            f"This is a list of spikes, with their spike times in column {time + 1} of "
            f"{len(parts)}. Set dataset.axes to what each column holds, such as "
            f"[{','.join(guess)}]. A column that is not trials, neurons or time is not used."
        )
    table = {w: part for w, part in zip(words, parts, strict=True) if w in ("trials", "neurons")}
    return from_columns(table | {"time": parts[words.index("time")]}, "time", options)


def _column_of_times(parts: list[Array]) -> int | None:
    """The column that rises by random steps among the rows of each unit, where others are ids."""
    if not all(np.isfinite(part).all() for part in parts):
        return None
    distinct = [len(np.unique(part)) for part in parts]
    for time in np.argsort(distinct)[::-1]:
        few = (p for p, count in zip(parts, distinct, strict=True) if 1 < count <= len(p) / 3)
        if not (ids := [p for p in few if p is not parts[time] and series.are_whole(p)]):
            continue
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
