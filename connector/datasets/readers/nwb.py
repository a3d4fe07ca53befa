"""NWB files: spike times binned into trials, or calcium traces cut into them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from connector.arrays import Array
from connector.datasets.base import Data
from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import reading
from connector.datasets.readers.spike_times import EDGE, bin_events, whole_bins
from connector.datasets.readers.trials import make_recording, pad
from connector.errors import ConfigError, DataError, listing, suggest
from connector.limits import check_shape

_DEFAULT_BIN_WIDTH = 0.01
_UNITS = "units"


class _Trials(NamedTuple):
    start: Array
    stop: Array
    labels: dict[str, Array]
    notes: list[str]


def read_nwb(path: Path, options: FileOptions) -> Data:
    """The recording in an NWB file. Trials keep the order of their table."""
    try:
        import pynwb
    except ImportError as error:
        raise ConfigError(
            "Reading NWB needs pynwb, which the extra `nwb` installs. In the clone: pip install "
            "'.[nwb]'"
        ) from error

    with reading(path), pynwb.NWBHDF5IO(path, "r") as io:
        file = io.read()
        series = [
            item
            for item in file.objects.values()
            if isinstance(item, pynwb.ophys.RoiResponseSeries)
        ]
        repeated = len({item.name for item in series}) < len(series)
        sources = {
            f"{item.parent.name}/{item.name}" if repeated else item.name: item for item in series
        }
        if file.units is not None and "spike_times" in file.units.colnames:
            sources[_UNITS] = file.units
        source, table = _choose(path, file, sources, options)
        trials = _trials(file.intervals.get(table) or file.trials, options)
        read = _bin_spikes if source == _UNITS else _cut_traces
        activity, lengths, fields = read(sources[source], trials, options)

    if (lengths < 1).any():
        raise DataError(
            f"Trial {trials.labels['id'][lengths.argmin()]} of {path} holds no whole bin. "
            "Set dataset.window, or a smaller dataset.bin_width."
        )
    inputs = None
    if options.input_names:
        values = np.column_stack(
            [_column(trials.labels, n, "inputs_key") for n in options.input_names]
        )
        inputs = np.broadcast_to(values[:, None], (*activity.shape[:2], values.shape[1]))
    kind = options.kind or ("spikes" if source == _UNITS else "rates")
    notes = [f"The activity is '{source}', cut by the table '{table}'.", *trials.notes]
    return Data(
        make_recording(activity, inputs, lengths, kind, notes, trial_labels=trials.labels, **fields)
    )


def _choose(
    path: Path, file: Any, sources: dict[str, Any], options: FileOptions
) -> tuple[str, str]:
    """The source of activity and the interval table, or one error with every open choice."""
    tables = dict(file.intervals) | ({} if file.trials is None else {"trials": file.trials})
    if not sources:
        what = "a units table with no spike times" if file.units is not None else "no units table"
        raise DataError(
            f"{path} has {what} and no RoiResponseSeries, so there is no activity to read."
        )
    if not tables:
        raise DataError(f"{path} has no trials or other interval table. Add one with add_trial.")
    source = options.key or (next(iter(sources)) if len(sources) == 1 else None)
    table = options.intervals or "trials"
    choices = [f"dataset.key to one of: {listing(sources)}"] * (source not in sources)
    if table not in tables:
        held = listing(f"{name} ({len(rows)} rows)" for name, rows in tables.items())
        choices.append(
            f"dataset.intervals to the table of trials (it has no '{table}'), one of: {held}"
        )
    if choices:
        raise DataError(f"{path} can be read in more than one way. Set {'; and '.join(choices)}.")
    return str(source), table


def _scalar_columns(table: Any) -> dict[str, Array]:
    """The columns of a table that hold one number or word for each row."""
    from hdmf.common import DynamicTableRegion, VectorIndex

    columns = {"id": np.asarray(table.id.data[:])}
    for name in table.colnames:
        if (
            isinstance(table[name], VectorIndex | DynamicTableRegion)
            or np.ndim(table[name].data) != 1
        ):
            continue
        values = np.asarray(table[name].data[:])
        if values.dtype.kind in "biufUS" or all(isinstance(value, str | bytes) for value in values):
            columns[name] = values
    return columns


def _column(labels: dict[str, Array], name: str, option: str) -> Array:
    numeric = [key for key, values in labels.items() if values.dtype.kind in "biuf"]
    if name not in numeric:
        raise ConfigError(
            f"dataset.{option}={name} is not a numeric trial column. {suggest(name, numeric)}"
        )
    return labels[name].astype(np.float64)


def _trials(table: Any, options: FileOptions) -> _Trials:
    labels, unit = _scalar_columns(table), 1e-3 if options.milliseconds == "all" else 1.0
    start, stop = (
        unit * _column(labels, options.align or "start_time", "align"),
        unit * labels["stop_time"],
    )
    if options.window:
        if options.window[0] >= options.window[1]:
            raise ConfigError(f"dataset.window={options.window} must run from earlier to later.")
        start, stop = start + options.window[0], start + options.window[1]
    timed = np.isfinite(start + stop)
    if not timed.any():
        raise DataError(
            "No trial has a time to start from. Check dataset.intervals and dataset.align."
        )
    notes = []
    if not timed.all():
        notes.append(f"Trials without a time were dropped: ids {listing(labels['id'][~timed])}.")
    if np.any(np.diff(start[timed]) < 0):
        notes.append("The trials are not stored in order of time, and keep their stored order.")
    return _Trials(start[timed], stop[timed], {name: v[timed] for name, v in labels.items()}, notes)


def _bin_spikes(
    units: Any, trials: _Trials, options: FileOptions
) -> tuple[Array, Array, dict[str, Any]]:
    width, unit = (
        options.bin_width or _DEFAULT_BIN_WIDTH,
        1e-3 if options.milliseconds in ("spikes", "all") else 1.0,
    )
    times = [unit * np.sort(spikes) for spikes in _ragged(units["spike_times"])]
    if not any(map(len, times)):
        raise DataError("The units table has no spike times, so there is no activity to read.")
    if options.milliseconds is None:
        _check_seconds(np.concatenate(times), len(times), trials)
    lengths = whole_bins(trials.stop - trials.start, width).clip(min=0)
    check_shape(
        (len(lengths), lengths.max(), len(times)), f"At dataset.bin_width={width}, the recording"
    )
    lengths = lengths.astype(int)
    ends = trials.start + lengths * width

    counts = np.zeros((len(lengths), lengths.max(), len(times)), dtype=np.float32)
    for column, spikes in enumerate(times):
        first, last = np.searchsorted(spikes, [trials.start - width, ends + width])
        for row, (start, bins) in enumerate(zip(trials.start, lengths, strict=True)):
            counts[row, :bins, column] = bin_events(
                spikes[first[row] : last[row]], start, bins, width
            )

    reasons = [""] * len(times)
    if "obs_intervals" in units.colnames:
        unit = 1e-3 if options.milliseconds == "all" else 1.0
        watched = [
            _covers(unit * spans, trials.start, ends, width)
            for spans in _ragged(units["obs_intervals"])
        ]
        if not any(watched):
            raise DataError(
                "No unit was observed (obs_intervals) throughout every trial, and unobserved time "
                "would read as silence. Narrow dataset.window, or choose other dataset.intervals."
            )
        reasons = ["" if whole else "not observed in every trial" for whole in watched]
    return (
        counts,
        lengths,
        {"bin_width": width, "neuron_labels": _scalar_columns(units), "left_out": reasons},
    )


def _ragged(index: Any) -> list[Array]:
    """The rows of a ragged column. Its index may be of a narrow integer type."""
    check_shape(np.shape(index.target.data), f"The column {index.target.name}")
    ends = np.asarray(index.data[:], dtype=np.int64)
    return np.split(np.asarray(index.target.data[:], dtype=np.float64), ends[:-1])


def _covers(spans: Array, start: Array, stop: Array, width: float) -> bool:
    """Whether the union of the observed `spans` contains every trial."""
    spans, slack = np.reshape(spans, (-1, 2)), 0.02 * width
    if not len(spans):
        return False
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    opens = np.flatnonzero(np.append(True, spans[1:, 0] > reach[:-1] + slack))
    closes = reach[np.append(opens[1:] - 1, len(spans) - 1)]
    block = np.searchsorted(spans[opens, 0], start + slack, side="right") - 1
    return bool(np.all((block >= 0) & (closes[block] >= stop - slack)))


def _check_seconds(times: Array, units: int, trials: _Trials) -> None:
    """Refuse times that look like milliseconds, which would bin to near silence."""
    inside = np.mean((times >= trials.start.min()) & (times <= trials.stop.max()))
    if inside < 0.02 and times.max() / max(trials.stop.max(), 1e-9) > 100:
        guess = "spikes"
    elif np.median(trials.stop - trials.start) >= 100 and len(times) / units < 0.1 * np.ptp(times):
        guess = "all"
    else:
        return
    raise DataError(
        f"The times look like milliseconds: spikes run to {times.max():g} and trials to "
        f"{trials.stop.max():g}, where NWB asks for seconds. If so, set "
        f"dataset.milliseconds={guess}; if not, dataset.milliseconds=none."
    )


def _cut_traces(
    series: Any, trials: _Trials, options: FileOptions
) -> tuple[Array, Array, dict[str, Any]]:
    check_shape(series.data.shape, f"The series {series.name}")
    traces = np.reshape(series.data[:], (len(series.data), -1)) * series.conversion + series.offset
    if traces.shape[1] != len(series.rois):
        if len(traces) != len(series.rois):
            raise DataError(
                f"The series {series.name} has shape {traces.shape} for {len(series.rois)} ROIs."
            )
        traces = traces.T
    times = np.asarray(series.get_timestamps()[:])
    if series.rate:
        times = series.starting_time + np.arange(len(traces)) / series.rate
    width = float(np.median(np.diff(times)))
    first, last = np.searchsorted(times, np.array([trials.start, trials.stop]) - EDGE * width)
    if any(np.any(np.diff(times[a:b]) > 1.5 * width) for a, b in zip(first, last, strict=True)):
        raise DataError(
            f"The series {series.name} skips frames within a trial. Resample it evenly."
        )
    activity, lengths = pad([traces[a:b] for a, b in zip(first, last, strict=True)])
    rows = np.asarray(series.rois.data[:])
    labels = {name: values[rows] for name, values in _scalar_columns(series.rois.table).items()}
    return activity, lengths, {"bin_width": width, "neuron_labels": labels, "imaging": True}
