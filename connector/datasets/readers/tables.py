"""Tables: telling their forms apart, and reading the usual one, with a column for each neuron."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from connector.datasets import series
from connector.datasets.base import Data
from connector.datasets.behaviour import Sampled, names_behaviour, wanted_behaviour
from connector.datasets.clock import frame_seconds, seconds_in
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers._frames import ARROW_SUFFIXES
from connector.datasets.readers._label_cells import as_label
from connector.datasets.readers.axes import looks_transposed, parse_axes
from connector.datasets.readers.containers import reading
from connector.datasets.readers.row_tables import has_neurons_as_rows, turned
from connector.datasets.readers.sheets import Sheet, _clock_seconds, decimal_mark, read_sheet
from connector.datasets.readers.spike_lists import SITES, UNITS
from connector.datasets.readers.table_forms import _unit_of_rows, as_spikes, column_key, widened
from connector.datasets.readers.table_rows import Cells, time_step, trial_rows
from connector.datasets.readers.trials import make_recording, pad
from connector.datasets.sources import SpikeTimes, Table, Traces, leave_out_rejected
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_STATUSES = {"accepted", "rejected", "undecided"}


def read_table(path: Path, options: FileOptions) -> Data | SpikeTimes | Traces:
    """The activity in a file of text or of Excel."""
    given = (*as_list(options.trial_column), *as_list(options.time_column))
    known = (columns.TRIAL, columns.TIME, columns.SPIKE_TIME, columns.UNIT, UNITS, SITES)
    pattern = "|".join([*known, *(re.escape(columns.bare_name(name)) for name in given)])

    def is_header(row: list[str]) -> bool:
        return bool(columns.matching(row, pattern)) and sum(map(bool, row)) > 2

    with reading(path):
        sheet = read_sheet(path, is_header, options._key, options.decimal, options.header)
    if options.header == sheet.has_header:
        options._obey("header")
    if path.suffix.lower() not in ARROW_SUFFIXES:
        options._obey("decimal")
    return from_sheet(sheet, path, options)


def from_sheet(sheet: Sheet, path: Path, options: FileOptions) -> Data | SpikeTimes | Traces:
    """The activity in a table of any of the usual forms."""
    sheet, options = _in_seconds(sheet._replace(decimal=decimal_mark(sheet, path)), options)
    spikes, unit = as_spikes(sheet, path, options), _unit_of_rows(sheet, options)
    is_long = unit is not None and columns.trial_and_time(sheet.header, options)[1] is not None
    if (spikes is not None or not is_long) and column_key(sheet, options) is not None:
        raise ConfigError(
            f"dataset.key={options.key} is no sheet of {path}, and only a table in long form has "
            "one column of activity. Omit dataset.key."
        )
    if spikes is not None:
        return spikes._judged(options)
    labels: Table = {}
    if unit is not None and is_long:
        sheet, labels = widened(sheet, unit, path, options)
        options = options.model_copy(update={"ignore_columns": None})  # Those are gone.
    elif _rows_are_neurons(sheet, options):
        sheet, labels = turned(sheet, path)
    elif sheet.above and _STATUSES & set(sheet.header):  # Inscopix names its cells one row above.
        labels = {"status": np.array(sheet.header)}
        pairs = zip(sheet.header, sheet.above, strict=True)
        sheet = sheet._replace(header=[name if own in _STATUSES else own for own, name in pairs])
    return _read_wide(Cells.of(sheet, path), labels, options)


def _in_seconds(sheet: Sheet, options: FileOptions) -> tuple[Sheet, FileOptions]:
    """A column of times that are written as on a clock becomes one of seconds, and is named so."""
    time = columns.trial_and_time(sheet.header, options)[1]
    time = 0 if time is None and options.time_column is None else time
    if time is None or (seconds := _clock_seconds(sheet.columns[time])) is None:
        return sheet, options
    if len(set(seconds[:2])) < 2 and not columns.fits(sheet.header[time], columns.TIME):
        return sheet, options  # It dates a session or a trial.
    mark, header, cells = ".,"[sheet.decimal == "comma"], [*sheet.header], [*sheet.columns]
    header[time], cells[time] = "time (s)", tuple(f"{s:.9f}".replace(".", mark) for s in seconds)
    named = options.model_copy(update={"time_column": options.time_column and header[time]})
    return sheet._replace(header=header, columns=cells), named


def _rows_are_neurons(sheet: Sheet, options: FileOptions) -> bool:
    if options.axes is None:
        return has_neurons_as_rows(sheet)
    options._obey("axes")
    return parse_axes(options.axes, np.zeros((0, 0)))[0] == "neurons"


def _read_wide(cells: Cells, neuron_labels: Table, options: FileOptions) -> Data | Traces:
    """`neuron_labels` have one value for each of the last columns."""
    sheet, header, notes = cells.sheet, cells.sheet.header, list(cells.sheet.notes)
    if len(as_list(options.trial_column)) > 1:
        raise ConfigError("Only a list of spikes takes several names in dataset.trial_column.")
    trial, time = columns.trial_and_time(header[: len(header) - sheet.neurons], options)
    options._obey("trial_column", "time_column", "ignore_columns", "inputs_key")
    with_unit = [column for column, name in enumerate(header) if seconds_in(name)]
    clocks = (column for column in (int(trial == 0), *with_unit) if _is_clock(cells, column))
    if time is None and options.time_column is None and (time := next(clocks, None)) is not None:
        if sheet.has_header and series.counts_up(cells.numbers[time]):  # It only numbers the rows.
            cells.numbers[time] -= cells.numbers[time][0]
        notes.append(f"Column {time + 1} rises evenly, and was read as time.")
    trials, names, times = trial_rows(cells, trial, time)
    if len(trials) == 1 and trial is None and options.trial_column is None:
        _ask_about_trials(cells, options)
    is_whole = trial is None and len(trials) == 1
    step = None if time is None else time_step(times, trials, cells, allow_gaps=is_whole)
    roles, labels = _roles(cells, trials, {trial, time}, options)
    neurons, inputs, behaviour = (roles[role] for role in ("neurons", "inputs", "behaviour"))

    table = np.column_stack([cells.numbers[column] for column in (*neurons, *inputs, *behaviour)])
    recorded = ~np.isnan(table[:, : len(neurons)]).all(axis=1)
    is_cut = options.events is not None or options.trial_length
    for values, column in zip(table.T, (*neurons, *inputs), strict=False):
        if not (column in neurons and (is_cut or np.isnan(values).all())):
            cells.refuse(column, ~np.isfinite(values) & recorded, "which is missing or infinite")
    counted = time is None or not header[time] or not sheet.has_header
    unclear = counted and is_whole and options.axes is None and not sheet.neurons
    if unclear and looks_transposed(table[:, : len(neurons)]):
        raise DataError(
            "Its rows look like neurons. If they are, set dataset.axes=[neurons,time]; if they "
            "are times, dataset.axes=[time,neurons]."
        )

    for role, said in {
        "neurons": "read as neurons",
        "inputs": "read as inputs",
        "unused": "not used",
    }.items():
        if roles[role]:
            notes.append(
                f"Columns {said}: {listing((header[c] or 'the first' for c in roles[role]), 12)}."
            )
    neuron_labels = {k: v[np.array(neurons) - len(header)] for k, v in neuron_labels.items()}
    neuron_labels = {"name": np.array([header[column] for column in neurons])} | neuron_labels
    status = neuron_labels.get("status", np.full(len(neurons), ""))
    if "status" in neuron_labels:
        options._obey("quality")
    left_out, rejections = leave_out_rejected(status != "rejected", options.quality)
    fields = {"left_out": left_out, "imaging": "status" in neuron_labels or columns.is_fiji(header)}
    unit = (
        None if time is None else frame_seconds(header[time], times[trials[0]], options.bin_width)
    )
    width = step * unit if step and unit else None
    labels = {"trial": names} | labels

    padded, lengths = pad([table[rows] for rows in trials])
    padded[np.arange(padded.shape[1]) >= lengths[:, None]] = np.nan
    activity, channels, beside = np.split(padded, np.cumsum([len(neurons), len(inputs)]), axis=2)
    kept = {header[column]: beside[..., index] for index, column in enumerate(behaviour)}
    if len(trials) > 1:
        fields |= {"trial_labels": labels, "neuron_labels": neuron_labels, "behaviour": kept}
        notes += rejections
        return Data(
            make_recording(activity, channels, None, options.kind, notes, bin_width=width, **fields)
        )
    return Traces(
        values=activity[0],
        times=None if step is None else times[trials[0]] * (unit or 1),
        in_seconds=bool(unit),
        bin_width=width,
        inputs=channels[0] if inputs else None,
        kind=options.kind,
        neuron_labels=neuron_labels,
        cut_labels={} if is_cut else labels,
        behaviour={name: Sampled(values[0]) for name, values in kept.items()},
        notes=(*notes, *rejections),
        fields=fields,
    )


def _is_clock(cells: Cells, column: int) -> bool:
    """Whether a column rises evenly, as no other does. One without a number in its name may start
    again in each trial."""
    if column >= len(cells.numbers) - cells.sheet.neurons:
        return False
    own, others = cells.numbers[column], cells.numbers[:column] + cells.numbers[column + 1 :]
    may_restart = column > 0 and not re.search(r"\d", cells.sheet.header[column])
    is_alone = not (others and series.ticks(others[-1]))
    return (series.rises(own) or may_restart) and series.ticks(own, 0.1) and is_alone


def _ask_about_trials(cells: Cells, options: FileOptions) -> None:
    """A column that holds each number for a while and then goes up may be the trials' own."""
    header = cells.sheet.header
    settled = {*columns.never_neurons(header, options), *columns.input_columns(header)}
    named = {*as_list(options.behaviour), *as_list(options.inputs_key)}
    for column, name in enumerate(header[: len(header) - cells.sheet.neurons]):
        is_open = column not in settled and name not in named and not names_behaviour(name)
        if is_open and not re.search(r"\d", name) and series.is_staircase(cells.numbers[column]):
            raise DataError(
                f"The column '{name}' could number the trials. If it does, set "
                f"'dataset.trial_column={name}'; if not, dataset.trial_column=none."
            )


def _roles(
    cells: Cells, trials: list[Array], places: set[int | None], options: FileOptions
) -> tuple[dict[str, list[int]], Table]:
    """The columns that are neurons, inputs, behaviour and unused, and the trials' labels."""
    header, numbers = cells.sheet.header, cells.numbers
    stated = range(len(header) - cells.sheet.neurons, len(header))
    # Text is never an input, whatever its column is called.
    called = [c for c in columns.input_columns(header) if not np.isnan(numbers[c]).all()]
    called = [column for column in called if column not in stated]
    inputs = called
    if options.input_names is not None:
        inputs = [columns.named(header, name, "inputs_key") for name in options.input_names]
    behaviour = [columns.named(header, n, "behaviour") for n in wanted_behaviour(options) or ()]
    ignored = {*columns.never_neurons(header, options), *called} - {*inputs, *behaviour, *places}
    if not header[0] and not (series.are_whole(numbers[0]) or series.ticks(numbers[0])):
        ignored.discard(0)  # It lacks a name, as pandas' index does, and cannot be one.
    neurons, labels = [], {}
    for column in (c for c in range(len(header)) if c not in {*places, *ignored}):
        if column in inputs or column in behaviour:
            cells.refuse(column, cells.text[column], "which is not a number")
        elif column not in stated and (label := _label(cells, column, trials)) is not None:
            labels[header[column]] = label
        elif cells.text[column].any() and np.isnan(numbers[column]).all():
            ignored.add(column)  # Text that changes within a trial is neither label nor neuron.
        else:
            cells.refuse(column, cells.text[column], "which is not a number")
            neurons.append(column)
    unsure = [column for column in neurons if column not in stated]
    if options.ignore_columns != []:
        is_settled = bool(cells.sheet.neurons or options.ignore_columns)
        others = columns.behaviour([header[c] for c in unsure], ask=not is_settled)
        behaviour += [c for c in unsure if header[c] in others or cells.sheet.neurons]
        neurons = [column for column in neurons if column not in behaviour]
    if not neurons:
        raise DataError(f"There is no column of activity. The columns are: {listing(header)}.")
    roles = {
        "neurons": neurons,
        "inputs": inputs,
        "behaviour": behaviour,
        "unused": sorted(ignored),
    }
    return roles, labels


def _label(cells: Cells, column: int, trials: list[Array]) -> Array | None:
    """Each trial's value, if the column has one in each. Blank cells do not count."""
    is_text = cells.text[column].any()
    if len(cells.sheet.lines) <= len(trials) or not (is_text or len(trials) > 1):
        return None
    values = np.array(cells.sheet.columns[column]) if is_text else cells.numbers[column]
    filled, usual = cells.text[column] | ~np.isnan(cells.numbers[column]), []
    odd = np.zeros(len(values), dtype=bool)
    for rows in trials:
        own = Counter(values[rows[filled[rows]]].tolist())
        usual.append(own.most_common(1)[0][0] if own else "" if is_text else np.nan)
        odd[rows] = filled[rows] & (values[rows] != usual[-1])
        # So few cells that differ are slips of the hand, and more are a signal.
        if odd.sum() > 1 + len(trials) // 20:
            return None
    label = np.array(usual)
    if not is_text:
        opening = (rows[np.argmax(filled[rows] & ~odd[rows])] for rows in trials)
        label = as_label([cells.sheet.columns[column][row] for row in opening], label)
        if len(np.unique(label)) < 2:
            return None
    if odd.any() and min(map(len, trials)) < 5:
        return None
    cells.refuse(column, odd, "unlike the rest of its trial")
    return label
