"""Tables in other forms than one row for each bin: rows of spikes, long form, neurons as rows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions
from connector.datasets.readers import columns
from connector.datasets.readers.sheets import Sheet, is_number
from connector.datasets.readers.spike_times import from_pairs, spike_columns
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import DataError, listing
from connector.support import Array


def transposed(sheet: Sheet) -> Sheet:
    """The table whose rows were these columns. A header of numbers gives the times."""
    cells, header = sheet.columns, sheet.header
    names = [f"row {index + 1}" for index in range(len(sheet.lines))]
    if not all(map(is_number, cells[0])) or columns.matching(header[:1], columns.UNIT):
        names, cells, header = list(cells[0]), cells[1:], header[1:]
    rows = list(zip(*cells, strict=True))
    if sheet.has_header and all(map(is_number, header)):
        names, rows = ["time", *names], [tuple(header), *rows]
    lines, notes = list(range(1, len(cells) + 1)), [*sheet.notes, "Rows are neurons."]
    return Sheet(names, rows, lines, notes, decimal=sheet.decimal, title=sheet.title)


def has_neurons_as_rows(sheet: Sheet) -> bool:
    """Whether each row starts with a name of its own, and has no times beside it."""
    first, header = sheet.columns[0], sheet.header
    is_name = columns.matching(header[:1], columns.UNIT) or (
        len(first) < len(header) and not any(map(is_number, first))
    )
    untimed = not columns.matching(header, f"{columns.TIME}|{columns.TRIAL}|{columns.SPIKE_TIME}")
    return bool(is_name and untimed and len(set(first)) == len(first) and len(header) > 2)


def as_spikes(sheet: Sheet, path: Path, options: FileOptions) -> SpikeTimes | None:
    """The spike times, if each row is one spike."""
    trial, time = columns.trial_and_time(sheet.header, options)
    unit = unit_column(sheet)
    said = time is not None and time in columns.matching(sheet.header, columns.SPIKE_TIME)
    if time is None or not (said or unit is not None):
        if len(sheet.header) != 2:
            return None
        pair = spike_columns(np.column_stack(list(sheet.table(path).values())))
        return None if pair is None else from_pairs(*pair, notes=("Each row is one spike.",))
    if not said and unit is not None and len(sheet.header) > 2 + (trial is not None):
        # In long form nearly every neuron has a row at every time, and a value in it.
        places = len(set(sheet.columns[unit])) * len(set(sheet.columns[time]))
        if len(sheet.lines) > 0.8 * places:
            return None
    table = sheet.table(path)
    values = [table[name] for name in sheet.header]
    units = np.zeros(len(sheet.lines), dtype=int) if unit is None else values[unit]
    if values[time].dtype.kind == "U":
        row = [*map(is_number, sheet.columns[time])].index(False)
        raise DataError(
            f"Line {sheet.lines[row]} has {sheet.columns[time][row]!r} for a spike's time. Mend or "
            "remove it."
        )
    trials = None if trial is None else values[trial]
    notes = ["Each row is one spike."]
    if trials is not None and _follow_one_another(values[time], trials):
        trials = None
        notes.append(
            "Its times run on across trials, so it is one recording; dataset.events cuts it."
        )
    found = from_pairs(values[time], units, trials, seconds=seconds_in(sheet.header[time]))
    rest = {n: v for i, (n, v) in enumerate(table.items()) if i not in (trial, time, unit)}
    of_trials = {} if trials is None else _constant_within(rest, trials)
    of_units = _constant_within({n: v for n, v in rest.items() if n not in of_trials}, units)
    if unused := [name for name in rest if name not in of_trials | of_units]:
        notes.append(f"Columns not used: {listing(unused)}.")
    per_trial, per_unit = found.trials and found.trials | of_trials, found.neuron_labels | of_units
    return replace(found, trials=per_trial, neuron_labels=per_unit, notes=(*sheet.notes, *notes))


def unit_column(sheet: Sheet) -> int | None:
    """The column that says whose row this is. A neuron that is called `cell` repeats no value."""
    for column in columns.matching(sheet.header, columns.UNIT):
        if 2 * len(set(sheet.columns[column])) <= len(sheet.lines):
            return column
    return None


def column_key(sheet: Sheet, options: FileOptions) -> str | None:
    """The column that `dataset.key` names: all of it, or what follows the sheet's name."""
    first, _, rest = (options.key or "").partition("/")
    return (rest if first == sheet.title else options.key) or None


def widened(sheet: Sheet, unit: int, path: Path, options: FileOptions) -> tuple[Sheet, Table]:
    """A table in long form as one with a column for each neuron, and the neurons' labels."""
    table = sheet.table(path)
    names, first, neuron = np.unique(
        table[sheet.header[unit]], return_index=True, return_inverse=True
    )
    place = [c for c in columns.trial_and_time(sheet.header, options) if c is not None]
    rest = {n: v for i, (n, v) in enumerate(table.items()) if i not in (*place, unit)}
    labels = _constant_within(rest, neuron)
    # A condition may be part of a row's place, where trials are numbered within it.
    place += [
        column
        for column, name in enumerate(sheet.header)
        if name in rest and name not in labels and not any(map(is_number, sheet.columns[column]))
    ]
    keys = np.array(
        ["\t".join(row) for row in zip(*(sheet.columns[c] for c in place), strict=True)]
        or [""] * len(neuron)
    )
    _, opening, row = np.unique(keys, return_index=True, return_inverse=True)
    shared = _constant_within({n: v for n, v in rest.items() if n not in labels}, row)
    measured = [name for name in rest if name not in labels | shared]
    if (key := column_key(sheet, options)) is not None:
        measured = [key] if key in rest else []
    if len(measured) != 1 or len(np.unique(row * len(names) + neuron)) < len(row):
        choices = listing(
            f"{sheet.title}/{name}" if sheet.title else name for name in measured or rest
        )
        raise DataError(
            "This table is in long form, which needs one row for each trial, time and neuron, and "
            f"one column of activity. Set dataset.key to that column, one of: {choices}."
        )
    grid = np.full((len(opening), len(names)), "", dtype=object)
    grid[row, neuron] = sheet.columns[sheet.header.index(measured[0])]
    kept = list(dict.fromkeys([*place, *map(sheet.header.index, shared)]))
    order = np.argsort(opening)
    header = [sheet.header[c] for c in kept] + [f"neuron {sheet.columns[unit][i]}" for i in first]
    cells = [tuple(sheet.columns[c][i] for i in opening[order]) for c in kept]
    cells += map(tuple, grid[order].T)
    lines = [sheet.lines[i] for i in opening[order]]
    note = f"The table is in long form, with the activity in '{measured[0]}'."
    wide = Sheet(header, cells, lines, [*sheet.notes, note], decimal=sheet.decimal)
    return wide, labels


def _constant_within(table: Table, groups: Array) -> Table:
    """The columns that have one value in each group, with that value for each."""
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    return {
        name: values[first]
        for name, values in table.items()
        if np.array_equal(values[first][index], values, equal_nan=values.dtype.kind == "f")
    }


def _follow_one_another(times: Array, trials: Array) -> bool:
    in_time = trials[np.argsort(times, kind="stable")]
    return bool(1 < len(np.unique(trials)) == 1 + np.sum(in_time[1:] != in_time[:-1]))
