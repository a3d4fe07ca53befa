"""Spike times with a vector for each unit, for each trial, or for each of both."""

import re

import numpy as np

from connector.datasets import series
from connector.datasets.options import FileOptions
from connector.datasets.readers._evidence import could_be_spike_times, names_events
from connector.datasets.readers.axes import _confirm_axes, _words
from connector.datasets.readers.columns import CLOCK, fits, key_fits
from connector.datasets.readers.spike_lists import (
    SITES,
    TRIALS,
    UNITS,
    _could_be_an_index,
    _with_names,
    from_columns,
)
from connector.datasets.readers.spike_structures import in_trials
from connector.datasets.readers.variables import Variables, last_name
from connector.datasets.sources import SpikeTimes
from connector.errors import DataError
from connector.support import Array

TIMES = r"(spikes?|spk)?(times?|timestamps?|ts|samples?(index)?)(in)?(s|sec|ms)?|st|t|spikes"
_OF_TRIALS = r"trial.*|choice|cond(ition)?|stim(ulus)?|outcome|rt"
Grid = list[list[Array]]


def from_cell(key: str, beside: Variables, options: FileOptions) -> SpikeTimes | None:
    """From a list of vectors. Lists like it may give each spike's unit or its trial."""
    name, named = last_name(key), options.key is not None
    lists = {k: [np.ravel(e) for e in v] for k, v in beside.items() if _is_cell_of_vectors(v)}
    if name not in lists or not all(entry.dtype.kind in "iuf" for entry in lists[name]):
        return None
    times, sizes = [entry.astype(np.float64) for entry in lists[name]], list(map(len, lists[name]))
    is_alone = len(beside) == 1 and not names_events(key) and series.are_spike_trains(times)
    is_called = re.search(r"spi?ke?|unit|neuron", key.lower()) and not key_fits(key, TRIALS)
    is_called = is_called or (key_fits(key, TIMES) and could_be_spike_times(key, times))
    if not (named or is_called or is_alone):
        return None
    for other, trials in lists.items():
        if other != name and fits(other, TRIALS):
            return in_trials(times, trials) if named or key_fits(key, TIMES) else None
    if not (all(np.all(np.diff(each) >= 0) for each in times) or "time" in key.lower()):
        return None
    alike = {k: np.concatenate(v) for k, v in lists.items() if list(map(len, v)) == sizes}
    if options.unit_key or any(_could_be_an_index(k, v) for k, v in alike.items() if k != name):
        return _with_units(alike, name, sizes, key, options)
    if _words(options.axes) == ("trials", "time") or _outer_axis(key) == "trials":
        _confirm_axes(options, "trials", "time")
        return _in_trials([[each] for each in times])
    of_trials = [
        k for k, v in beside.arrays.items() if fits(k, _OF_TRIALS) and v.size == len(times)
    ]
    if of_trials and options.axes is None and "/" in key and not _outer_axis(key):
        raise DataError(
            f"Each entry of '{key}' has a {of_trials[0]}, as a trial would. If they are one unit's "
            "trials, set dataset.axes=[trials,time]; if units, dataset.axes=[neurons,time]."
        )
    _confirm_axes(options, "neurons", "time")
    return SpikeTimes(times=times)


def _with_units(
    table: dict[str, Array], time: str, sizes: list[int], key: str, options: FileOptions
) -> SpikeTimes:
    """Where each spike has a unit too, the entries are trials, unless they are named channels."""
    entries = "channel" if _outer_axis(key) == "channels" else "trial"
    return from_columns({entries: np.repeat(np.arange(len(sizes)), sizes)} | table, time, options)


def families(variables: Variables, options: FileOptions) -> dict[str, SpikeTimes]:
    """Spike times under names that differ only in a number, by the pattern of each set."""
    sets: dict[str, Grid] = {}
    names: dict[str, list[str]] = {}
    for key in sorted(variables, key=lambda k: [part.zfill(20) for part in re.split(r"(\d+)", k)]):
        value = variables[key]
        entries = value if isinstance(value, list) else [value]
        if all(e.ndim < 2 and e.dtype.kind in "iuf" for e in entries) and not names_events(key):
            pattern = re.sub(r"\d+[a-z]?(?![a-z])", "*", key)
            sets.setdefault(pattern, []).append([np.ravel(e).astype(np.float64) for e in entries])
            names.setdefault(pattern, []).append(key)
    found = {}
    for pattern, units in sets.items():
        is_grid = len(units) > 1 and len(set(map(len, units))) == 1
        if is_grid and series.are_spike_trains([train for unit in units for train in unit]):
            spikes = SpikeTimes(times=[unit[0] for unit in units])
            if len(units[0]) > 1:
                spikes = _in_trials(_turned(units))
            if options.key in (None, pattern):
                _confirm_axes(options, "neurons", "time")
                found[pattern] = _with_names(spikes, "id", names[pattern], options)
    return found


def from_grid(key: str, variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """From a two-way cell: of trials and units, or of channels and the units sorted on each."""
    rows = variables.nested[key]
    if not all(c.ndim < 2 and c.dtype.kind in "iuf" for row in rows for c in row):
        return None
    cells = [[np.ravel(cell).astype(np.float64) for cell in row] for row in rows]
    if any(np.any(np.diff(cell) < 0) for row in cells for cell in row):
        return None
    if options.key is None and (names_events(key) or all(len(c) < 2 for r in cells for c in r)):
        return None
    axes = tuple("channels" if fits(w, SITES) else w for w in _words(options.axes) if w != "time")
    is_even = len(set(map(len, cells))) == 1
    if options.axes is None:
        axes = _axes_of_grid(key, cells, variables) if is_even else ("channels", "neurons")
    if axes == ("channels", "neurons") or (axes == ("neurons", "channels") and is_even):
        found = _on_channels(cells if axes[0] == "channels" else _turned(cells))
    elif is_even and sorted(axes) == ["neurons", "trials"]:
        found = _in_trials(cells if axes[0] == "trials" else _turned(cells))
    else:
        found = None
    if found is None or not (is_even or options.axes or _outer_axis(key) == "channels"):
        raise DataError(
            f"'{key}' is a cell of spike times with {len(cells)} rows, and it is not clear what "
            "they are. Set dataset.axes=[neurons,trials] if its rows look like units, "
            "dataset.axes=[trials,neurons] if they are trials, dataset.axes=[channels,units] if "
            "they are channels with the units of each, or dataset.axes=[units,channels]. Trials "
            "need the same number of units each."
        )
    options._obey("axes")
    return found


def _axes_of_grid(key: str, cells: Grid, variables: Variables) -> tuple[str, ...]:
    """Trials by units, as is usual, unless the names say otherwise or anything speaks against."""
    top, outer = key.partition("/")[0], _outer_axis(key)
    if outer and f"{top}/struct_row" not in variables:
        # In R(i).unit(j) and in data.unit(i).spikes{j} the same name is on different axes.
        is_top = _outer_axis(f"{top}/") == outer
        return (outer, "trials" if outer == "neurons" else "neurons") if is_top else ()
    counts = np.array([[len(cell) for cell in row] for row in cells])
    sizes = [values.shape[:1] for values in variables.arrays.values()]
    for name, values in variables.arrays.items():
        of_channels = key_fits(name, rf"({SITES}).*") and values.shape[:1] in zip(counts.shape)
        # Behaviour that has one clock and no trials is that of one long recording.
        is_clock = values.ndim == 1 and key_fits(name, CLOCK) and series.ticks(values)
        if of_channels or (is_clock and sizes.count(values.shape) > 1):
            return ()
    # Units differ in their rates far more than trials do, and a busy one never skips a trial.
    rows, columns = counts.mean(axis=1), counts.mean(axis=0)
    by_unit = rows.var() > 3 * (columns.var() + counts.mean() / counts.shape[1])
    has_holes = np.any((counts == 0) & (np.minimum.outer(rows, columns) > 10))
    return () if by_unit or has_holes else ("trials", "neurons")


def _outer_axis(key: str) -> str | None:
    """What the elements of the struct array are, of which `key` is a field."""
    for name in key.split("/")[:-1]:
        for axis, pattern in (("trials", TRIALS), ("channels", SITES), ("neurons", UNITS)):
            if fits(name, pattern):
                return axis
    return None


def _in_trials(cells: Grid) -> SpikeTimes:
    """From (trials, units), each with times from its trial's start."""
    counts = np.array([[len(cell) for cell in row] for row in cells])
    return SpikeTimes(
        times=[np.concatenate(column) for column in _turned(cells)],
        trials={"trial": np.arange(len(cells))},
        within_trials=np.repeat(np.tile(np.arange(len(cells)), counts.shape[1]), counts.T.ravel()),
        notes=(f"It was read as {len(cells)} trials of {counts.shape[1]} units.",),
    )


def _on_channels(cells: Grid) -> SpikeTimes:
    """From (channels, units) on one clock. An empty place holds no unit."""
    places = [(c, u) for c, row in enumerate(cells) for u, cell in enumerate(row) if len(cell)]
    channel, unit = np.transpose(places) + 1
    return SpikeTimes(
        times=[cells[c][u] for c, u in places],
        neuron_labels={"channel": channel, "unit": unit},
        notes=(f"It was read as {len(places)} units on {len(cells)} channels.",),
    )


def _turned(cells: Grid) -> Grid:
    return [list(column) for column in zip(*cells, strict=True)]


def _is_cell_of_vectors(value: object) -> bool:
    return isinstance(value, list) and all(entry.ndim <= 1 for entry in value)
