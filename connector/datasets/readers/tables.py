"""Tables with one row per trial and time, and one column per neuron."""

import re
from pathlib import Path

import numpy as np

from connector.datasets.base import Data
from connector.datasets.clock import seconds_in
from connector.datasets.cutting import as_traces
from connector.datasets.options import FileOptions
from connector.datasets.readers import columns
from connector.datasets.readers.axes import looks_transposed, parse_axes
from connector.datasets.readers.containers import reading
from connector.datasets.readers.sheets import Sheet, decimal_mark, parse_numbers, read_sheet
from connector.datasets.readers.table_forms import (
    as_spikes,
    column_key,
    has_neurons_as_rows,
    transposed,
    unit_column,
    widened,
)
from connector.datasets.readers.trials import make_recording, pad
from connector.datasets.sources import SpikeTimes, Table, Traces, leave_out_rejected
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_STATUSES = {"accepted", "rejected", "undecided"}


def read_table(path: Path, options: FileOptions) -> Data | SpikeTimes | Traces:
    """The activity in a table of any of the usual forms."""
    given = [
        re.escape(columns.bare_name(n)) for n in (options.trial_column, options.time_column) if n
    ]
    pattern = "|".join([columns.TRIAL, columns.TIME, columns.SPIKE_TIME, columns.UNIT, *given])

    def is_header(row: list[str]) -> bool:
        return bool(columns.matching(row, pattern)) and sum(map(bool, row)) > 2

    with reading(path):
        sheet = read_sheet(path, is_header, options.key, options.decimal)
    if options.axes is not None:
        if parse_axes(options.axes, np.zeros((0, 0)))[0] == "neurons":
            sheet = transposed(sheet)
    elif has_neurons_as_rows(sheet):
        sheet = transposed(sheet)
    spikes, unit = as_spikes(sheet, path, options), unit_column(sheet)
    is_long = spikes is None and unit is not None and columns.matching(sheet.header, columns.TIME)
    if not is_long and column_key(sheet, options) is not None:
        raise ConfigError(
            f"dataset.key={options.key} is no sheet of {path}, and only a table in long form has "
            "one column of activity. Omit dataset.key."
        )
    if spikes is not None:
        return spikes
    labels: Table = {}
    if unit is not None and is_long:
        sheet, labels = widened(sheet, unit, path, options)
    elif sheet.above and _STATUSES & set(sheet.header):  # Inscopix names its cells one row above.
        labels = {"status": np.array(sheet.header)}
        pairs = zip(sheet.header, sheet.above, strict=True)
        sheet = sheet._replace(header=[name if own in _STATUSES else own for own, name in pairs])
    elif not sheet.has_header and _is_clock(sheet, path):
        sheet = sheet._replace(header=["time", *sheet.header[1:]])
        sheet.notes.append("The first column rises evenly, and was read as time.")
    return _read_wide(sheet, labels, path, options)


def _is_clock(sheet: Sheet, path: Path) -> bool:
    first = sheet.table(path)[sheet.header[0]]
    steps = np.diff(first) if first.dtype.kind == "f" else np.zeros(0)
    return len(steps) > 4 and steps.min() > 0 and np.ptp(steps) < 0.1 * steps.mean()


def _read_wide(
    sheet: Sheet, neuron_labels: Table, path: Path, options: FileOptions
) -> Data | Traces:
    """A column that is constant within each trial is a trial label.

    Args:
        neuron_labels: With one value for each of the last columns.
    """
    trial, time = columns.trial_and_time(sheet.header, options)
    decimal = decimal_mark(sheet, path)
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
    trials = _restarts(names, times, sheet) or _group_rows(names, times)
    step = None if time is None else _time_step(times, trials, sheet, path)

    # Text is never an input, whatever its column is called.
    called = [c for c in columns.input_columns(sheet.header) if not np.isnan(parsed[c][0]).all()]
    inputs = (
        called
        if options.input_names is None
        else [columns.named(sheet.header, name, "inputs_key") for name in options.input_names]
    )
    ignored = sorted({*columns.never_neurons(sheet.header, options), *called} - {trial, time})
    neurons, labels = [], {"trial": names[[rows[0] for rows in trials]]}
    for column, (values, text) in enumerate(parsed):
        if column in (trial, time) or (column in ignored and column not in inputs):
            continue
        cells = np.array(sheet.columns[column]) if text.any() else values
        by_trial = all(len(np.unique(cells[rows])) == 1 for rows in trials)
        if (
            column not in inputs
            and by_trial
            and len(cells) > len(trials)
            and (text.any() or len(np.unique(cells)) > 1)
        ):
            labels[sheet.header[column]] = cells[[rows[0] for rows in trials]]
            continue
        if column not in inputs and text.any() and np.isnan(values).all():
            ignored.append(column)  # Text that changes within a trial is neither label nor neuron.
            continue
        refuse(column, text, "which is not a number")
        if column not in inputs:
            neurons.append(column)
    if options.ignore_columns is None:
        others = columns.behaviour([sheet.header[column] for column in neurons])
        ignored += [column for column in neurons if sheet.header[column] in others]
        neurons = [column for column in neurons if column not in ignored]
    if not neurons:
        raise DataError(
            f"{path} has no column of activity. Its columns are: {listing(sheet.header)}."
        )

    table = np.column_stack([parsed[column][0] for column in (*neurons, *inputs)])
    recorded = ~np.isnan(table[:, : len(neurons)]).all(axis=1)
    for values, column in zip(table.T, (*neurons, *inputs), strict=True):
        if column in neurons and np.isnan(values).all():
            continue  # It is left out, as a silent neuron is.
        refuse(column, ~np.isfinite(values) & recorded, "which is missing or infinite")
    padded, _ = pad([table[rows] for rows in trials])
    for block, rows in zip(padded, trials, strict=True):
        block[len(rows) :] = np.nan
    if time is None and options.axes is None and looks_transposed(table[:, : len(neurons)]):
        raise DataError(
            "Its rows look like neurons. If they are, set dataset.axes=[neurons,time]; if they "
            "are times, dataset.axes=[time,neurons]."
        )
    neuron_names = [sheet.header[column] for column in neurons]
    unread = [sheet.header[column] or "the first" for column in ignored if column not in inputs]
    notes = [*sheet.notes, f"Columns read as neurons: {listing(neuron_names, 12)}."]
    if inputs:
        notes.append(f"Columns read as inputs: {listing(sheet.header[i] for i in inputs)}.")
    if unread:
        notes.append(f"Columns not used: {listing(unread)}.")
    neuron_labels = {k: v[np.array(neurons) - len(sheet.header)] for k, v in neuron_labels.items()}
    status = neuron_labels.get("status", np.full(len(neurons), ""))
    left_out, rejections = leave_out_rejected(status != "rejected", options.quality)
    width = None if time is None else _bin_width(sheet.header[time], step, options)
    recording = make_recording(
        padded[..., : len(neurons)],
        padded[..., len(neurons) :],
        None,
        options.kind,
        [*notes, *rejections],
        bin_width=width,
        trial_labels=labels,
        neuron_labels={"name": np.array(neuron_names)} | neuron_labels,
        left_out=left_out,
        imaging="status" in neuron_labels or columns.is_fiji(sheet.header),
    )
    if options.events is not None and time is not None and step:
        # Events are on the table's own clock, which need not start at zero.
        rows = trials[0][recorded[trials[0]]]
        if seconds := width or options.bin_width:
            return as_traces(recording, times[rows] * seconds / step)
    return Data(recording)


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
    unit = seconds_in(name)
    if step is None or (unit is None and (step >= 1 or options.bin_width)):
        return None
    return step * (unit or 1)
