"""CSV and TSV tables with one row per trial and time, and one column per neuron."""

import re
from pathlib import Path

import numpy as np

from connector.arrays import Array
from connector.datasets.base import Data
from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import reading
from connector.datasets.readers.sheets import Sheet, decimal_mark, parse_numbers, read_sheet
from connector.datasets.readers.trials import make_recording, pad
from connector.errors import ConfigError, DataError, listing, suggest

_TRIAL = r"trials?(id|index|idx|number|num|no|nr)?"
_TIME = (
    r"(t|times?|timestamps?|(time)?(bin|step|point)s?(index|idx)?|frames?)"
    r"(in)?(s|secs?|seconds|ms|msec|milliseconds)?"
)
_INPUT = r"(external)?inputs?.*|stim(ulus)?.*"
_ROW_NUMBER = r"|unnamed0|index"


def read_table(path: Path, options: FileOptions) -> Data:
    """The recording in a table. A column that is constant within each trial is a trial label."""
    patterns = [
        default if name is None else re.escape(_plain(name))
        for name, default in ((options.trial_column, _TRIAL), (options.time_column, _TIME))
    ]
    with reading(path):
        sheet = read_sheet(path, lambda row: any(_matching(row, pattern) for pattern in patterns))
    trial, time = (
        _single(sheet, pattern, option, getattr(options, option))
        for pattern, option in zip(patterns, ("trial_column", "time_column"), strict=True)
    )
    decimal = options.decimal or decimal_mark(sheet, path)
    parsed = [parse_numbers(column, decimal) for column in sheet.columns]

    def refuse(column: int, rows: Array, problem: str) -> None:
        if rows.any():
            row = int(rows.argmax())
            raise DataError(
                f"Line {sheet.lines[row]} of {path} has {sheet.columns[column][row]!r} in the "
                f"column '{sheet.header[column]}', {problem}. Mend or remove it."
            )

    names = np.zeros(len(sheet.lines))
    if trial is not None:
        refuse(trial, np.isnan(parsed[trial][0]) & ~parsed[trial][1], "which names no trial")
        names = np.array(sheet.columns[trial]) if parsed[trial][1].any() else parsed[trial][0]
    times = np.arange(len(names), dtype=float) if time is None else parsed[time][0]
    if time is not None:
        refuse(time, ~np.isfinite(times), "which is not a time")
    trials = _group_rows(names, times)
    step = None if time is None else _time_step(times, trials, sheet, path)

    inputs = _input_columns(sheet, options)
    ignored = _matching(sheet.header[:1], _ROW_NUMBER) + _named_inputs(sheet)
    neurons, labels = [], {"trial": names[[rows[0] for rows in trials]]}
    for column, (values, text) in enumerate(parsed):
        if column in (trial, time) or (column in ignored and column not in inputs):
            continue
        cells = np.array(sheet.columns[column]) if text.any() else values
        by_trial = all(len(np.unique(cells[rows])) == 1 for rows in trials)
        if column not in inputs and by_trial and (text.any() or len(np.unique(cells)) > 1):
            labels[sheet.header[column]] = cells[[rows[0] for rows in trials]]
            continue
        if column not in inputs and text.any() and np.isnan(values).all():
            ignored.append(column)  # Text that changes within a trial is neither label nor neuron.
            continue
        refuse(column, text, "which is not a number")
        neurons += [column] * (column not in inputs)
    if not neurons:
        raise DataError(
            f"{path} has no column of activity. Its columns are: {listing(sheet.header)}."
        )

    table = np.column_stack([parsed[column][0] for column in (*neurons, *inputs)])
    recorded = ~np.isnan(table[:, : len(neurons)]).all(axis=1)
    for values, column in zip(table.T, (*neurons, *inputs), strict=True):
        refuse(column, ~np.isfinite(values) & recorded, "which is missing or infinite")
    padded, _ = pad([table[rows] for rows in trials])
    for block, rows in zip(padded, trials, strict=True):
        block[len(rows) :] = np.nan
    unread = [sheet.header[column] or "the first" for column in ignored if column not in inputs]
    notes = sheet.notes + [
        f"Columns read as inputs: {listing(sheet.header[i] for i in inputs)}."
    ] * bool(inputs)
    notes += [f"Columns not used: {listing(unread)}."] * bool(unread)
    recording = make_recording(
        padded[..., : len(neurons)],
        padded[..., len(neurons) :],
        None,
        options.kind,
        notes,
        bin_width=None if time is None else _bin_width(sheet.header[time], step, options),
        trial_labels=labels,
        neuron_labels={"name": np.array([sheet.header[column] for column in neurons])},
    )
    return Data(recording)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _matching(header: list[str], pattern: str) -> list[int]:
    return [index for index, name in enumerate(header) if re.fullmatch(pattern, _plain(name))]


def _single(sheet: Sheet, pattern: str, option: str, given: str | None) -> int | None:
    found = _matching(sheet.header, pattern)
    if given is not None and not found:
        raise ConfigError(
            f"dataset.{option}={given} is not a column. {suggest(given, sheet.header)}"
        )
    if len(found) > 1:
        names = listing(sheet.header[index] for index in found)
        raise DataError(
            f"The columns {names} could each be the {option.replace('_', ' ')}. Keep just one."
        )
    return found[0] if found else None


def _named_inputs(sheet: Sheet) -> list[int]:
    """Columns named as inputs. Where most of the columns are u1, u2, …, those are units."""
    short = _matching(sheet.header, r"u\d*")
    return sorted(
        _matching(sheet.header, _INPUT) + short * (2 * len(short) < len(sheet.header) - 2)
    )


def _input_columns(sheet: Sheet, options: FileOptions) -> list[int]:
    if options.input_names is None:
        return _named_inputs(sheet)
    columns = [
        _single(sheet, re.escape(_plain(name)), "inputs_key", name) for name in options.input_names
    ]
    return [column for column in columns if column is not None]


def _group_rows(names: Array, times: Array) -> list[Array]:
    """Each trial's rows in order of time. Numbered trials are sorted; named ones are not."""
    _, first, trial = np.unique(names, return_index=True, return_inverse=True)
    key = first[trial] if names.dtype.kind == "U" else trial
    order = np.lexsort((times, key))
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def _time_step(times: Array, trials: list[Array], sheet: Sheet, path: Path) -> float | None:
    """The step between rows, which must be the same throughout."""
    earlier, later = (
        np.concatenate([rows[part] for rows in trials]) for part in (np.s_[:-1], np.s_[1:])
    )
    steps = times[later] - times[earlier]
    if not len(steps):
        return None
    usual = np.median(steps)
    odd = (steps == 0) if (steps == 0).any() else np.abs(steps - usual) > 0.4 * usual
    if odd.any():
        before, after = earlier[odd.argmax()], later[odd.argmax()]
        raise DataError(
            f"In {path}, time goes from {times[before]:g} on line {sheet.lines[before]} to "
            f"{times[after]:g} on line {sheet.lines[after]} within one trial, so a row is repeated "
            "or missing. Mend it, or set dataset.trial_column if the trials were not told apart."
        )
    return float(f"{steps.mean():.6g}")


def _bin_width(name: str, step: float | None, options: FileOptions) -> float | None:
    """Seconds, where the column's name gives the unit or fractional steps imply it."""
    unit = re.search(r"[\W_](s|secs?|seconds)\W*$|(ms|msec|milliseconds)\W*$", name.lower())
    if step is None or (unit is None and (step >= 1 or options.bin_width)):
        return None
    return step * 1e-3 if unit and unit[2] else step
