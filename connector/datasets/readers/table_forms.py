"""Tables with a row for each spike, and tables in long form."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets import series
from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers._label_cells import label_table
from connector.datasets.readers.sheets import Sheet, is_number, parse_numbers
from connector.datasets.readers.spike_lists import (
    SITES,
    UNITS,
    _combined,
    _with_names,
    from_columns,
    from_matrix,
)
from connector.datasets.sources import SpikeTimes, Table, constant_within
from connector.errors import DataError, listing
from connector.support import Array


def as_spikes(sheet: Sheet, path: Path, options: FileOptions) -> SpikeTimes | None:
    """The spike times, if each row is one spike or each column one unit's times."""
    trial, time = columns.trial_and_time(sheet.header, options)
    unit = _unit_of_rows(sheet, options)
    said = time is not None and time in columns.matching(sheet.header, columns.SPIKE_TIME)
    if time is None or not (said or unit is not None or options.unit_key):
        return _unnamed_spikes(sheet, options)
    table = label_table(sheet, path, [time])
    seconds = parse_numbers(sheet.columns[time], sheet.decimal or "point")[0]
    if not np.isfinite(seconds).all():
        row = np.isfinite(seconds).argmin()
        raise DataError(
            f"Line {sheet.lines[row]} has {sheet.columns[time][row]!r} in the column of times. "
            "Mend or remove it."
        )
    others = set(range(len(table))) - {trial, time, unit, *columns.matching(sheet.header, SITES)}
    others -= {columns.named(sheet.header, name, "unit_key") for name in as_list(options.unit_key)}
    if not said and unit is not None and others:
        # In long form each neuron has a row at every tick of a clock.
        times, units = table[sheet.header[time]], table[sheet.header[unit]]
        dense = len(times) > 0.8 * len(np.unique(units)) * len(np.unique(times))
        if dense or series.ticks(np.unique(times[units == units[0]])):
            return None
    found = from_columns(table, sheet.header[time], options)
    return replace(found, notes=(*sheet.notes, *found.notes))


def _unnamed_spikes(sheet: Sheet, options: FileOptions) -> SpikeTimes | None:
    """Spike times that only their values give away. A first column may number or name the rows."""
    opening = [parse_numbers(column[:20], sheet.decimal or "point") for column in sheet.columns]
    kept = [index for index, (_, text) in enumerate(opening) if not text.all()]
    if len(kept) > 2 and series.counts_up(opening[kept[0]][0]):
        kept = kept[1:]
    head = np.array([opening[index][0] for index in kept])
    lines = (head, head.T)
    rising = any(all(np.all(np.diff(series.unpadded(x)) >= 0) for x in each) for each in lines)
    is_list = len(kept) == 2 == len(opening) or (len(kept) <= 5 and not sheet.has_header)
    if len(kept) < 2 or not (is_list or rising):
        return None
    parsed = [parse_numbers(sheet.columns[index], sheet.decimal or "point") for index in kept]
    matrix = np.column_stack([numbers for numbers, _ in parsed])
    if any(text.any() for _, text in parsed) or not (is_list or series.spike_trains(matrix)):
        return None
    if (found := from_matrix(matrix, options)) is None or found.neuron_labels:
        return found
    names = list(sheet.columns[0]) if kept[0] else []
    if len(found.times) == len(kept):
        names = [sheet.header[column] for column in kept]
    if names:
        found = _with_names(found, "name", names, options)
    unit = seconds_in(sheet.header[kept[-1]])
    return replace(found, seconds=unit, notes=(*sheet.notes, *found.notes))


def _unit_of_rows(sheet: Sheet, options: FileOptions) -> int | None:
    """The last column of `dataset.unit_key`, or else the `unit_column`."""
    named = [columns.named(sheet.header, name, "unit_key") for name in as_list(options.unit_key)]
    return named[-1] if named else unit_column(sheet)


def unit_column(sheet: Sheet) -> int | None:
    """The column that says whose row this is. A neuron that is called `cell` repeats no value."""
    header, rows = sheet.header, len(sheet.lines)
    for column in columns.matching(header, columns.UNIT):
        if 2 * len(set(sheet.columns[column])) <= rows:
            return column
    # Less telling names count only beside times that are no clock of one row for each bin.
    clocks = [sheet.columns[c][:200] for c in columns.matching(header, columns.TIME)]
    if not any(series.ticks(parse_numbers(clock, sheet.decimal or "point")[0]) for clock in clocks):
        for column in columns.matching(header, UNITS) + columns.matching(header, SITES):
            if 2 <= len(set(sheet.columns[column])) <= rows / 2:
                return column
    return None


def column_key(sheet: Sheet, options: FileOptions) -> str | None:
    """The column that `dataset.key` names: all of it, or what follows the sheet's name."""
    key = (options._key or "").strip("/")
    if sheet.title is not None and f"{key}/".startswith(f"{sheet.title}/"):
        key = key[len(sheet.title) + 1 :]
    return key or None


def widened(sheet: Sheet, unit: int, path: Path, options: FileOptions) -> tuple[Sheet, Table]:
    """A table in long form as one with a column for each neuron, and the neurons' labels."""
    trial, time = columns.trial_and_time(sheet.header, options)
    assert time is not None
    table, notes = label_table(sheet, path, [time]), list(sheet.notes)
    options._obey("unit_key", "ignore_columns")
    naming = _naming(sheet.header, table, unit, options)
    ids = _combined([table[sheet.header[column]] for column in naming])
    names, first, neuron = np.unique(ids, return_index=True, return_inverse=True)
    if (shared_times := _on_shared_times(table[sheet.header[time]], neuron)) is not None:
        cells = tuple(sheet.columns[time][row] for row in shared_times)
        sheet = sheet._replace(
            columns=[cells if i == time else c for i, c in enumerate(sheet.columns)]
        )
        notes.append("Neurons whose times differ by less than a frame were put on the same times.")
    place = [column for column in (trial, time) if column is not None]
    unread = {*place, unit, *columns.never_neurons(sheet.header, options)}
    rest = {n: table[n] for i, n in enumerate(sheet.header) if i not in unread}
    labels = constant_within(rest, neuron)
    # A condition may be part of a row's place, where trials are numbered within it.
    place += [
        column
        for column, name in enumerate(sheet.header)
        if name in rest and name not in labels and not any(map(is_number, sheet.columns[column]))
    ]
    is_new = [np.array(sheet.columns[c][1:]) != np.array(sheet.columns[c][:-1]) for c in place]
    same_bin = ~np.any(is_new[: 1 + (trial is not None)], axis=0)
    if odd := [c for c, new in zip(place, is_new, strict=True) if np.any(new & same_bin)]:
        both = json.dumps([sheet.header[column] for column in (odd[0], *naming)])
        raise DataError(
            f"'{sheet.header[odd[0]]}' changes within a bin. If the neurons are numbered within it,"
            f" set 'dataset.unit_key={both}'. If the trials are, sort the rows by it."
        )
    keys = np.array(
        ["\t".join(row) for row in zip(*(sheet.columns[c] for c in place), strict=True)]
    )
    _, opening, row = np.unique(keys, return_index=True, return_inverse=True)
    shared = constant_within({n: v for n, v in rest.items() if n not in labels}, row)
    measured = [name for name in rest if name not in labels | shared]
    if (key := column_key(sheet, options)) is not None:
        measured = [key] if key in rest else []
    if len(measured) != 1 or len(np.unique(row * len(names) + neuron)) < len(row):
        choices = listing(
            f"{sheet.title}/{name}" if sheet.title else name for name in measured or rest
        )
        raise DataError(
            "This table is in long form, which needs one row for each trial, time and neuron, the "
            "same times for all, and one column of activity. Set dataset.key to that column, one "
            f"of: {choices}. If one of them helps to name the neuron, set dataset.unit_key to a "
            f"list of it and {sheet.header[unit]}."
        )
    grid = np.full((len(opening), len(names)), "", dtype=object)
    grid[row, neuron] = sheet.columns[sheet.header.index(measured[0])]
    kept = list(dict.fromkeys([*place, *map(sheet.header.index, shared)]))
    order = np.argsort(opening)
    called = [" ".join(["neuron", *(sheet.columns[c][i] for c in naming)]) for i in first]
    header = [sheet.header[column] for column in kept] + called
    wide = [tuple(sheet.columns[c][i] for i in opening[order]) for c in kept]
    wide += map(tuple, grid[order].T)
    lines = [sheet.lines[i] for i in opening[order]]
    notes.append(f"The table is in long form, with the activity in '{measured[0]}'.")
    return Sheet(header, wide, lines, notes, decimal=sheet.decimal, neurons=len(names)), labels


def _naming(header: list[str], table: Table, unit: int, options: FileOptions) -> list[int]:
    """The columns that together name a neuron: its own, after any area that it is numbered in."""
    if options.unit_key is not None:
        return [columns.named(header, name, "unit_key") for name in as_list(options.unit_key)]
    fixed = constant_within(table, table[header[unit]])
    return [*(c for c in columns.matching(header, columns._PLACE) if header[c] not in fixed), unit]


def _on_shared_times(times: Array, neuron: Array) -> Array | None:
    """Planes are imaged in turn, so their neurons' times differ by part of a frame. For each row,
    this gives one of the earliest neuron at the same frame; None if nothing needs moving."""
    earliest = np.flatnonzero(neuron == neuron[times.argmin()])
    clock, rows = np.unique(times[earliest], return_index=True)
    if len(clock) < 2 or np.isin(times, clock).all():
        return None
    step = np.median(np.diff(clock))
    frame = np.searchsorted(clock, times + 0.02 * step) - 1
    if np.any(times - clock[frame] > step):
        return None
    return earliest[rows[frame]]
