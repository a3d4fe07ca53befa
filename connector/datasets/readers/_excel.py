"""The cells of an Excel sheet, as text."""

from pathlib import Path
from typing import Any

from connector.errors import DataError, listing


def excel_rows(path: Path, name: str | None) -> tuple[str, list[tuple[int, list[str]]]]:
    """The title of the sheet that `name` chooses, and its rows that are not blank, by number."""
    from openpyxl import load_workbook

    filled = [s for s in load_workbook(path).worksheets if any(map(_has_values, s.values))]
    # No sheet's name holds a slash, so a column's may follow it.
    named = [sheet for sheet in filled if sheet.title == (name or "").partition("/")[0]]
    chosen = named or [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if len(chosen) != 1:
        titles = listing((sheet.title for sheet in filled), len(filled)) or "none"
        raise DataError(f"Set dataset.key to the sheet of {path} to read, one of: {titles}.")
    sheet = chosen[0]
    if formulas := [cell for row in sheet.rows for cell in row if cell.data_type == "f"]:
        sheet = load_workbook(path, data_only=True)[sheet.title]
        stored = (sheet[cell.coordinate] for cell in formulas)
        # A formula that gave an empty text is stored with the type of one.
        if lacking := [c.coordinate for c in stored if c.value is None and c.data_type == "n"]:
            raise DataError(
                f"In {path}, these formulas were never worked out: {listing(lacking, 5)}. Open the "
                "file in Excel or LibreOffice, and save it."
            )
    cells = [["" if c is None else str(c).strip() for c in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:  # A value that spans rows is that of each.
        for row in cells[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
    return sheet.title, [(number, row) for number, row in enumerate(cells, 1) if any(row)]


def _has_values(row: tuple[Any, ...]) -> bool:
    return any(value is not None for value in row)
