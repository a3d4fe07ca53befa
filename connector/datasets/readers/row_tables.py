"""Tables with a row for each neuron, or for each neuron and trial, and a column for each time."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from connector.datasets import series
from connector.datasets.readers import columns
from connector.datasets.readers._label_cells import label_table
from connector.datasets.readers.sheets import Sheet, is_number
from connector.datasets.sources import Table, constant_within
from connector.errors import DataError, listing

_FRAME = re.compile(r"(t|f|time|bin|frame|sample)[\W_]?-?\d[\d.]*", re.IGNORECASE)


def has_neurons_as_rows(sheet: Sheet) -> bool:
    """Whether the rows start with the neurons' names, or the header is of times."""
    first, header = sheet.columns[0], sheet.header
    times = np.array([float(name) for name in header if re.fullmatch(r"-?\d+\.?\d*", name)])
    most_are_frames = 2 * sum(map(_is_frame, header)) > len(header) > 4
    if series.ticks(times) and not series.are_whole(times) and most_are_frames:
        return True
    if columns.matching(header, f"{columns.TIME}|{columns.SPIKE_TIME}"):
        return False
    if columns.matching(header, columns.UNIT) and most_are_frames:
        return True
    is_name = columns.matching(header[:1], columns.UNIT) or (
        len(first) < len(header) and not any(map(is_number, first))
    )
    untried = not columns.matching(header, columns.TRIAL)
    return bool(is_name and untried and len(set(first)) == len(first) and len(header) > 2)


def transposed(sheet: Sheet) -> Sheet:
    """The table whose rows were these columns. A header of numbers gives the times."""
    return turned(sheet, Path())[0]


def turned(sheet: Sheet, path: Path) -> tuple[Sheet, Table]:
    """As `transposed`, with the neurons' labels from the columns that are no times."""
    frames = _frame_columns(sheet)
    others = [index for index in range(len(sheet.header)) if index not in frames]
    header, cells = [sheet.header[i] for i in others], [sheet.columns[i] for i in others]
    table = label_table(sheet._replace(header=header, columns=cells), path)
    of_trials = columns.matching(header, columns.TRIAL)
    naming = columns.matching(header, columns.UNIT) or [
        index
        for index, column in enumerate(cells)
        if index not in of_trials and (len(set(column)) < len(column)) == bool(of_trials)
    ]
    names = cells[naming[0]] if naming else [f"row {n + 1}" for n in range(len(sheet.lines))]
    for place in columns.matching(header, columns._PLACE) if naming else ():
        if len(set(zip(cells[place], names, strict=True))) > len(set(names)):
            names = [f"{area} {name}" for area, name in zip(cells[place], names, strict=True)]
    order = {name: index for index, name in enumerate(dict.fromkeys(names))}
    neuron = np.array([order[name] for name in names])
    labels = constant_within(table, neuron)
    # Any column that changes among a neuron's rows helps to say which trial a row is.
    changing = [i for i, name in enumerate(header) if name not in labels]
    changing = [i for i in changing if not series.counts_up(table[header[i]])]
    keys = list(zip(*(cells[i] for i in changing), strict=True)) or [()] * len(names)
    trials = {key: index for index, key in enumerate(dict.fromkeys(keys))}
    rows = {(trials[key], n): row for row, (key, n) in enumerate(zip(keys, neuron, strict=True))}
    if not len(names) == len(rows) == len(trials) * len(order):
        raise DataError(
            f"The rows are neurons, and the columns {listing(header)} do not give each neuron one "
            "row in each trial. Mend the table."
        )

    places = [(trial, frame) for trial in range(len(trials)) for frame in frames]
    new: dict[str, tuple[str, ...]] = {}
    if changing and not columns.matching([header[i] for i in changing], columns.TRIAL):
        new["trial"] = tuple(str(trial) for trial, _ in places)
    for index in changing:
        new[header[index]] = tuple(cells[index][rows[trial, 0]] for trial, _ in places)
    if sheet.has_header and all(is_number(sheet.header[frame]) for frame in frames):
        new["time"] = tuple(sheet.header[frame] for _, frame in places)
    values = [tuple(sheet.columns[f][rows[t, n]] for t, f in places) for n in range(len(order))]
    lines, notes = list(range(1, len(places) + 1)), [*sheet.notes, "Rows are neurons."]
    wide = Sheet([*new, *order], [*new.values(), *values], lines, notes, decimal=sheet.decimal)
    labels = {k: v for k, v in labels.items() if not (naming and k == header[naming[0]]) and k}
    return wide._replace(title=sheet.title, neurons=len(order), is_turned=True), labels


def _is_frame(name: str) -> bool:
    return is_number(name) or bool(_FRAME.fullmatch(name))


def _frame_columns(sheet: Sheet) -> list[int]:
    """The columns whose names are numbers, or are numbered alike. Any others describe the row."""
    forms = ["#" if is_number(name) else re.sub(r"-?\d[\d.]*", "#", name) for name in sheet.header]
    usual, count = Counter(forms).most_common(1)[0]
    alike = "#" in usual and 2 * count > len(forms)
    frames = [index for index, form in enumerate(forms) if form == usual or not alike]
    first = sheet.columns[0]
    names_rows = columns.matching(sheet.header[:1], columns.UNIT) or not sheet.header[0]
    if not sheet.has_header and all(map(str.isdecimal, first)):
        names_rows = names_rows or (len(first) > 3 and series.counts_up(np.array(first, dtype=int)))
    is_text = any(cell and not is_number(cell) for cell in first)
    frames = [index for index in frames if index or not (names_rows or is_text)]
    numbers = {index: re.findall(r"-?\d+\.?\d*", sheet.header[index]) for index in frames}
    if (
        alike
        and all(len(each) == 1 for each in numbers.values())
        and "," not in "".join(sheet.header)
    ):
        # In a name such as t-1 the dash may be no minus.
        signed = usual == "#" or not all(each[0][0] == "-" for each in numbers.values())
        frames.sort(key=lambda index: float(numbers[index][0].lstrip("" if signed else "-")))
    return frames
