"""A table's cells as numbers, and which of its rows make each trial."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from connector.datasets.readers._label_cells import as_label
from connector.datasets.readers.sheets import Sheet, decimal_mark, parse_numbers
from connector.errors import DataError
from connector.support import Array


class Cells(NamedTuple):
    """Each column of a `sheet` as `numbers`, with a mask of the cells that are `text`."""

    sheet: Sheet
    path: Path
    numbers: list[Array]
    text: list[Array]

    @classmethod
    def of(cls, sheet: Sheet, path: Path) -> "Cells":
        """Parse every column once."""
        mark = decimal_mark(sheet, path)
        parsed = [parse_numbers(column, mark) for column in sheet.columns]
        return cls(sheet, path, [numbers for numbers, _ in parsed], [text for _, text in parsed])

    def refuse(self, column: int, rows: Array, problem: str) -> None:
        """Raise for the first of the `rows` (a mask), if there is any."""
        if rows.any():
            sheet, row = self.sheet, int(rows.argmax())
            place, line = ("Value", "row") if sheet.is_turned else ("Line", "column")
            raise DataError(
                f"{place} {sheet.lines[row]} of {self.path} has {sheet.columns[column][row]!r} in "
                f"the {line} '{sheet.header[column]}', {problem}. Mend or remove it."
            )


def trial_rows(
    cells: Cells, trial: int | None, time: int | None
) -> tuple[list[Array], Array, Array]:
    """Each trial's rows in order of time, the trials' names, and every row's time."""
    names = np.zeros(len(cells.sheet.lines))
    if trial is not None:
        numbers, text = cells.numbers[trial], cells.text[trial]
        cells.refuse(trial, ~np.isfinite(numbers) & ~text, "which names no trial")
        written = cells.sheet.columns[trial]
        names = np.array(written) if text.any() else as_label(written, numbers)
    times = np.arange(len(names), dtype=float) if time is None else cells.numbers[time]
    if time is not None:
        cells.refuse(time, ~np.isfinite(times), "which is not a time")
    if trial is not None and cells.text[trial].sum() == 1 < len(names):
        cells.refuse(trial, cells.text[trial], "unlike any other row")
    trials = _restarts(names, times, cells.sheet) or _group_rows(names, times)
    return trials, names[[rows[0] for rows in trials]], times


def time_step(times: Array, trials: list[Array], cells: Cells, allow_gaps: bool) -> float | None:
    """The step between rows, which must be the same throughout but for any gaps that are
    allowed."""
    earlier, later = (
        np.concatenate([rows[part] for rows in trials]) for part in (np.s_[:-1], np.s_[1:])
    )
    steps = times[later] - times[earlier]
    if not len(steps):
        return None
    usual = np.median(steps)
    even = np.abs(steps - usual) <= 0.4 * usual
    # A recording without trials may have dropped a few frames.
    gaps = allow_gaps & (steps > usual) & (even.mean() >= 0.8)
    odd = (steps == 0) if (steps == 0).any() else ~even & ~gaps
    if odd.any():
        before, after, lines = earlier[odd.argmax()], later[odd.argmax()], cells.sheet.lines
        raise DataError(
            f"In {cells.path}, time goes from {times[before]:g} on line {lines[before]} to "
            f"{times[after]:g} on line {lines[after]} within one trial, so a row is repeated "
            "or missing. Mend it, or set dataset.trial_column if the trials were not told apart."
        )
    return float(f"{steps[even].mean():.6g}")


def _restarts(names: Array, times: Array, sheet: Sheet) -> list[Array] | None:
    """Each run of rising times, if trial numbers start again under some other column's values."""
    runs = np.split(np.arange(len(times)), np.flatnonzero(np.diff(times) <= 0) + 1)
    openings = [names[run[0]] for run in runs]
    if min(map(len, runs)) < 2 or len(set(openings)) == len(runs):
        return None
    steady = [c for c in sheet.columns if all(len({c[i] for i in run}) == 1 for run in runs)]
    keys = {tuple(column[run[0]] for column in steady) for run in runs}
    return runs if len(keys) == len(runs) else None


def _group_rows(names: Array, times: Array) -> list[Array]:
    """Each trial's rows in order of time. Numbered trials are sorted; named ones are not."""
    _, first, trial = np.unique(names, return_index=True, return_inverse=True)
    key = first[trial] if names.dtype.kind == "U" else trial
    order = np.lexsort((times, key))
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
