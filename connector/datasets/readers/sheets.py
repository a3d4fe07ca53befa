"""Delimited text as spreadsheets save it: encodings, separators, titles, and number formats."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from connector.arrays import Array
from connector.errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+"


class Sheet(NamedTuple):
    """A header, and the cells below it by column, with each row's line number."""

    header: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]
    notes: list[str]


def read_sheet(path: Path, is_header: Callable[[list[str]], bool]) -> Sheet:
    """The table under the first row that `is_header` accepts, less blank rows and columns."""
    text, notes = _decode(path.read_bytes())
    for separator in _separators(text):
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True
        )
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        rows = [(line, row) for line, row in rows if any(row)]
        top = next(
            (
                i
                for i, (_, row) in enumerate(rows[:50])
                if sum(map(bool, row)) > 2 and is_header(row)
            ),
            None,
        )
        if top is not None:
            break
    else:
        first = text.strip().splitlines()[0][:80] if text.strip() else ""
        raise DataError(
            f"{path} has no header with a trial or time column and at least two neurons; its first "
            f"line is {first!r}. Name the columns as in 'trial,time,n1,n2', or set "
            "dataset.trial_column and dataset.time_column."
        )
    header = rows[top][1]
    width = max(index for index, name in enumerate(header) if name) + 1
    # A header may come again where files were joined, and a row of one "#…" cell is a comment.
    body = [
        (n, row)
        for n, row in rows[top + 1 :]
        if row != header and (any(row[1:]) or row[0][0] != "#")
    ]
    if not body:
        raise DataError(f"{path} has a header and no rows.")
    for line, row in body:
        if len(row) < width or any(row[width:]):
            raise DataError(
                f"Line {line} of {path} has {len(row)} cells, and the header has {width}. Mend or "
                f"remove the line; a number or name that contains {separator!r} needs quotes."
            )
    columns = list(zip(*(row[:width] for _, row in body), strict=True))
    kept = [index for index in range(width) if header[index] or any(columns[index])]
    return Sheet([header[i] for i in kept], [columns[i] for i in kept], [n for n, _ in body], notes)


def decimal_mark(sheet: Sheet, path: Path) -> str:
    """`point` or `comma`, from the numbers that can be read in only one way."""
    votes: dict[str, str] = {}
    doubtful = None
    for column in sheet.columns:
        for cell in column:
            if "," not in cell and ("." not in cell or "point" in votes):
                continue
            number = _tidy(cell)
            if not re.fullmatch(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?", number):
                continue
            last = max(".,", key=number.rfind)
            if not re.fullmatch(_GROUPED.format(re.escape(last)), number):
                votes["point" if last == "." else "comma"] = cell
            elif last == ",":
                doubtful = cell
    if len(votes) == 2:
        raise DataError(
            f"{path} mixes decimal marks, as in {votes['point']!r} and {votes['comma']!r}. Use one."
        )
    if doubtful and not votes:
        raise DataError(
            f"In {path}, {doubtful!r} could have a decimal comma or a thousands separator. Set "
            "dataset.decimal=comma or dataset.decimal=point."
        )
    return next(iter(votes), "point")


def parse_numbers(cells: tuple[str, ...], decimal: str) -> tuple[Array, Array]:
    """The cells as numbers, with NaN for the missing and for text, and a mask of the text."""
    mark, group = (".", ",") if decimal == "point" else (",", ".")
    grouped = re.compile(_GROUPED.format(re.escape(group)) + rf"({re.escape(mark)}\d*)?")
    values, text = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for index, cell in enumerate(cells):
        number = cell if cell.isascii() and " " not in cell and "'" not in cell else _tidy(cell)
        if group in number and grouped.fullmatch(number):
            number = number.replace(group, "")
        try:
            if group in number or "_" in number:
                raise ValueError(cell)
            values[index] = float(number.replace(mark, "."))
        except ValueError:
            text[index] = cell.lower() not in _MISSING
    return values, text


def _tidy(cell: str) -> str:
    """A number without a typographic minus, or spaces and apostrophes between its thousands."""
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", cell.replace("−", "-"))


def _decode(raw: bytes) -> tuple[str, list[str]]:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding), []
    if raw[:200].count(0) > len(raw[:200]) // 4:
        return raw.decode(
            "utf-16-le" if raw[:200][1::2].count(0) > raw[:200][::2].count(0) else "utf-16-be"
        ), []
    try:
        return raw.decode("utf-8"), []
    except UnicodeDecodeError:
        note = (
            "The file is not UTF-8 and was read as Windows-1252. Only names and labels can differ."
        )
        return raw.decode("cp1252", errors="replace"), [note]


def _separators(text: str) -> list[str]:
    """The separators that occur, those on most lines first."""
    lines = text[:200_000].splitlines()[:60]
    counts = Counter({mark: sum(mark in line for line in lines) for mark in _SEPARATORS})
    return [mark for mark, count in counts.most_common() if count] + [" "]
