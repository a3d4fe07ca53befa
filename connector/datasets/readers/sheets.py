"""Tables as spreadsheets save them: Excel, encodings, separators, titles, and number formats."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from connector.datasets.readers._excel import excel_rows
from connector.datasets.readers._frames import ARROW_SUFFIXES, header_and_cells, open_arrow
from connector.datasets.readers.headers import is_header_of_numbers
from connector.errors import DataError
from connector.support import Array

_WINDOWS = "cp1252"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", _WINDOWS)
"""A table has too few words to tell one code page from another, so only one is a candidate."""
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", *ARROW_SUFFIXES)
_CLOCK = re.compile(
    r"(\d{4}-\d\d-\d\d[ T]|-?\d+ days?,? \+?)?\d+:\d\d:\d\d([.,]\d+)?(Z|[+-][\d:]+)?"
)
_SEPARATORS = "\t;|,"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_GROUPED = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+"


class Sheet(NamedTuple):
    """A header, and the cells below it by column, with each row's line number."""

    header: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]
    notes: list[str]
    has_header: bool = True
    """If false, the columns are named by their numbers."""
    above: list[str] | None = None
    """The row over the header."""
    decimal: str | None = None
    """The decimal mark, where the user has said it."""
    title: str | None = None
    """The sheet's name, in an Excel file."""
    neurons: int = 0
    """How many of the last columns are known to be neurons, from the form that the table had."""
    is_turned: bool = False
    """Whether the file has these columns as rows. Then `lines` count the values along a row."""

    def table(self, path: Path) -> dict[str, Array]:
        """Each column by name, as numbers unless it holds text."""
        mark, columns = decimal_mark(self, path), {}
        for name, cells in zip(self.header, self.columns, strict=True):
            values, text = parse_numbers(cells, mark)
            columns[name] = np.array(cells) if text.any() else values
        return columns


Rows = list[tuple[int, list[str]]]


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(re.fullmatch(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?|nan|NaN", _tidy(cell)))


def read_sheet(
    path: Path,
    is_header: Callable[[list[str]], bool] = lambda _: False,
    name: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
) -> Sheet:
    """The table in a file, less titles and blank rows and columns.

    Its header is the first row that `is_header` accepts, or else the first of full width unless
    that is a row of data. `header` settles that for a row of numbers, and `name` chooses among an
    Excel file's sheets.
    """
    title = None
    notes: list[str] = []
    if path.suffix.lower() in ARROW_SUFFIXES:
        return _sheet_of_frame(open_arrow(path))
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        title, rows = excel_rows(path, name)
        readings = [rows]
    else:
        text, notes = _text_of(path)
        readings = [_text_rows(text, separator) for separator in _separators(text)]
    return _find_table(readings, is_header, header, path, notes)._replace(
        decimal=decimal, title=title
    )


def _find_table(
    readings: list[Rows],
    is_header: Callable[[list[str]], bool],
    header: bool | None,
    path: Path,
    notes: list[str],
) -> Sheet:
    for rows in filter(None, readings):
        width = _usual_width(rows)
        for top, (_, row) in enumerate(rows[:50]):
            # NumPy writes a header as a comment, but so are remarks that happen to name a column.
            fits = len(row) == width if row[0][:1] == "#" else 2 * len(row) >= width
            if sum(map(bool, row)) > 1 and fits and is_header(row):
                return _under(rows, top, path, notes)
    rows = readings[0]
    if not rows:
        raise DataError(f"{path} has no rows.")
    rows = _filled_out(rows)
    width = _usual_width(rows)
    numeric = (i for i, (_, row) in enumerate(rows) if _width(row) > 1 and _are_numbers(row))
    top = next(i for i, (_, row) in enumerate(rows) if _width(row) >= width and row[0][:1] != "#")
    if _are_numbers(rows[top][1]):  # Without a header, a shorter row of numbers is no title.
        top = min(top, next(numeric, top))
    first, width = rows[top][1], max(_width(row) for _, row in rows[top:])
    is_named = not _are_numbers(first[1:] or first) or (
        not is_number(first[0]) and any(is_number(row[0]) for _, row in rows[top + 1 :][-5:])
    )
    if header is None and not is_named:
        opening = np.array([_leniently(row, width) for _, row in rows[top : top + 200]])
        header = is_header_of_numbers(opening[0], opening[1:])
        notes += ["Its first row of numbers was read as a header."] * header
    if is_named or header:
        return _under(rows, top, path, notes)
    numbered = [(0, [f"column {i + 1}" for i in range(width)]), *rows[top:]]
    return _under(numbered, 0, path, notes)._replace(has_header=False)


def _are_numbers(row: list[str]) -> bool:
    return all(is_number(cell) for cell in row if cell)


def _leniently(row: list[str], width: int) -> Array:
    """A row as numbers with either decimal mark, before the table's own is known."""
    cells = (*row[:width], *[""] * (width - len(row)))
    point, comma = (parse_numbers(cells, mark)[0] for mark in ("point", "comma"))
    return np.where(np.isnan(point), comma, point)


def _filled_out(rows: Rows) -> Rows:
    """Many rows of unequal length are lists of times, and get blank cells at their ends."""
    body = [row for _, row in rows[1:] if row[0][:1] != "#"]
    lengths = Counter(map(len, body))
    if len(lengths) < 3 or not all(_are_numbers(row[1:]) for row in body):
        return rows
    return [(line, row + [""] * (max(lengths) - len(row))) for line, row in rows]


def _width(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell) + 1


def _usual_width(rows: Rows) -> int:
    body = [row for _, row in rows[-200:] if row[0][:1] != "#"] or [rows[0][1]]
    return Counter(map(_width, reversed(body))).most_common(1)[0][0]


def _text_rows(text: str, separator: str) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    if separator == " ":  # A comment's mark is no cell of its own.
        rows = [(n, [f"#{''.join(r[1:2])}", *r[2:]] if r[:1] == ["#"] else r) for n, r in rows]
    return [(line, row) for line, row in rows if any(row)]


def _sheet_of_frame(frame: Any) -> Sheet:
    """A DataFrame as a table. Its index is the first column."""
    header, cells = header_and_cells(frame)
    if frame.empty:
        raise DataError("The table has no rows.")
    return Sheet(header, cells, list(range(1, len(frame) + 1)), [], decimal="point")


def _clock_seconds(cells: tuple[str, ...], dates: bool = True) -> Array | None:
    """The seconds of cells such as 0:01:02.5; or of `dates` with times, from the earliest."""
    if not all(_CLOCK.fullmatch(cell) for cell in cells if cell) or not any(cells):
        return None
    import pandas as pd

    text = pd.Series(cells).str.replace(r"(?<=\d),(?=\d)", ".", regex=True)
    if not text.str.match(r"\d{4}-").any():
        return np.asarray(pd.to_timedelta(text, errors="coerce").dt.total_seconds())
    moments = pd.to_datetime(text, errors="coerce", format="ISO8601", utc=True)
    return np.asarray((moments - moments.min()).dt.total_seconds()) if dates else None


def _under(rows: Rows, top: int, path: Path, notes: list[str]) -> Sheet:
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
                f"remove the line; a number or name that holds the separator needs quotes."
            )
    columns = list(zip(*(row[:width] for _, row in body), strict=True))
    kept = [index for index in range(width) if header[index] or any(columns[index])]
    above = [rows[top - 1][1][i] for i in kept] if top and len(rows[top - 1][1]) >= width else None
    lines = [line for line, _ in body]
    return Sheet([header[i] for i in kept], [columns[i] for i in kept], lines, notes, True, above)


def decimal_mark(sheet: Sheet, path: Path) -> str:
    """`point` or `comma`, from the numbers that can be read in only one way."""
    if sheet.decimal is not None:
        return sheet.decimal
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


def _text_of(path: Path) -> tuple[str, list[str]]:
    """A file's text, and a note if it is not Unicode."""
    from chardet import detect

    raw = path.read_bytes()
    found = detect(raw, max_bytes=len(raw) + 1, compat_names=False, include_encodings=_ENCODINGS)
    if (encoding := found["encoding"]) is None:
        raise DataError(f"{path} is not text. Save it again as CSV, or give it its own suffix.")
    if encoding != _WINDOWS:
        return raw.decode(encoding), []
    note = "The file is not UTF-8 and was read as Windows-1252. Only names and labels can differ."
    return raw.decode(encoding, "replace"), [note]


def _separators(text: str) -> list[str]:
    """The separators that occur, those on most lines first. A title or a comment may hold any."""
    lines = [line for line in text[:200_000].splitlines() if line.strip()[:1] not in ("", "#")][
        -60:
    ]
    counts = Counter({mark: sum(mark in line for line in lines) for mark in _SEPARATORS})
    usual = [mark for mark, count in counts.most_common() if 2 * count >= len(lines)]
    return [*usual, " ", *(mark for mark in counts if counts[mark] and mark not in usual)]
