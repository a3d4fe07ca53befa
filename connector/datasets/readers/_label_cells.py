"""A table's cells as labels: numbers, unless that would take two of them for one."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from connector.datasets.readers import columns
from connector.datasets.readers.sheets import Sheet
from connector.support import Array

_POINT_ZERO = re.compile(r"[.,]0$")
_LAST_EXACT = 2**53
"""Past it, double precision no longer has every whole number."""


def as_label(cells: Sequence[str], numbers: Array) -> Array:
    """The `numbers` that the `cells` read as, or else their text: 1.1 and 1.10, 7 and 007, and
    long ids must stay apart."""
    first: dict[float, str] = {}
    for cell, number in dict(zip(cells, numbers.tolist(), strict=True)).items():
        # Programs write a whole number with ".0" or without, and a zero with either sign.
        written = _POINT_ZERO.sub("", cell if number else cell.lstrip("+-−"))
        is_long_id = abs(number) >= _LAST_EXACT and written.lstrip("+-").isdecimal()
        if is_long_id or (number == number and first.setdefault(number, written) != written):
            return np.array(cells)
    return numbers


def label_table(sheet: Sheet, path: Path, times: Collection[int | None] = ()) -> dict[str, Array]:
    """Each column by name, `as_label`. The `times`, and columns named as such, stay numbers."""
    table, clocks = sheet.table(path), {*times, *columns.matching(sheet.header, columns.CLOCK)}
    for name, index in {name: index for index, name in enumerate(sheet.header)}.items():
        if index not in clocks and table[name].dtype.kind == "f":
            table[name] = as_label(sheet.columns[index], table[name])
    return table
