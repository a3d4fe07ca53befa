"""NWB's series: as traces of activity, or as behaviour."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from connector.datasets.behaviour import MOST_COLUMNS, Sampled, _Impulses, _Steps
from connector.datasets.clock import _refined
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers._nwb_tables import path_of, scalar_columns
from connector.datasets.readers.imaging import _refuse_decay
from connector.datasets.sources import Table, Traces, leave_out_rejected
from connector.errors import DataError, listing
from connector.support import Array, check_shape

_DECONVOLVED = re.compile(r"deconv|spks|spike|event")
_VERDICTS = ("iscell", "is_cell", "accepted", "valid_roi", "rejected")


def traces(pieces: list[Any], trials: Table | None, options: FileOptions) -> Traces:
    """The activity in one series, or in several that follow one another."""
    parts = [_sampled(series) for series in pieces]
    starts = [times[0] for _, times in parts]
    if len(parts) > 1 and np.ptp(starts) == 0 and trials and len(trials["id"]) == len(parts):
        parts = [(v, t + start) for (v, t), start in zip(parts, trials["start_time"], strict=True)]
    parts.sort(key=lambda part: part[1][0])
    values, times = (
        np.concatenate(each) if parts[1:] else each[0] for each in zip(*parts, strict=True)
    )
    series, found = pieces[0], Traces(values=values, times=times, kind=None)
    region = getattr(series, "rois", getattr(series, "electrodes", None))
    if region is None:
        return found
    table, rows = region.table, np.asarray(region.data[:])
    labels = {name: column[rows] for name, column in scalar_columns(table).items()}
    if not hasattr(series, "rois"):
        return replace(found, neuron_labels=labels if len(rows) == values.shape[1] else {})
    accepted = np.ones(len(rows), dtype=bool)
    for name in (name for name in table.colnames if name.lower() in _VERDICTS):
        # suite2p's column also holds a probability.
        marked = np.reshape(table[name].data[:], (len(table), -1))[rows, 0].astype(float) > 0
        if marked.any() or name.lower() != "accepted":  # A curator may only have rejected some.
            accepted &= ~marked if name.lower() == "rejected" else marked
        options._obey("quality")
    left_out, notes = leave_out_rejected(accepted, options.quality)
    if is_deconvolved := bool(_DECONVOLVED.search(path_of(series).lower())):
        _refuse_decay(path_of(series), options)
    fields = {"left_out": left_out, "imaging": not is_deconvolved}
    return replace(found, kind="rates", neuron_labels=labels, notes=notes, fields=fields)


def are_pieces(series: list[Any], trials: Table | None) -> bool:
    """Whether these are one recording, stored as a series for each trial or epoch."""
    forms = {(re.sub(r"\d+", "*", path_of(s)), s.data.shape[1:]) for s in series}
    if len(series) < 2 or len(forms) > 1:
        return False
    spans = np.array(sorted(_times(each)[[0, -1]].tolist() for each in series))
    one_each = trials is not None and len(trials["id"]) == len(series) and not np.ptp(spans[:, 0])
    return bool(np.all(spans[1:, 0] > spans[:-1, 1]) or (one_each and "trial" in forms.pop()[0]))


def kept_beside(series: list[Any], options: FileOptions) -> tuple[dict[str, Sampled], list[str]]:
    """Positions and directions, what the module of behaviour holds, and what the user names; and
    notes on what was left."""
    found, notes, unused = {}, [], []
    named = {*as_list(options.behaviour), *as_list(options.inputs_key)}
    for item in series:
        shape, dtype = np.shape(item.data), getattr(item.data, "dtype", np.dtype(object))
        kept = item.neurodata_type == "SpatialSeries" or path_of(item).startswith("behavior/")
        narrow = 0 < len(shape) < 3 and shape[0] > 1 and math.prod(shape[1:]) <= MOST_COLUMNS
        if not ((kept or item.name in named) and narrow and dtype.kind in "biuf"):
            unused.append(path_of(item))
            continue
        values, times = _sampled(item)
        if len(times) != len(values) or np.isfinite(times).sum() < 2:
            notes.append(f"'{item.name}' was not kept: its timestamps do not match its samples.")
            continue
        if untimed := np.isnan(times).sum():
            notes.append(f"{untimed} samples of '{item.name}' have no time, and were dropped.")
        order = np.argsort(times, kind="stable")[: len(times) - untimed]
        name = path_of(item).replace("/", "_") if item.name in found else item.name
        found[name] = _of_its_kind(item, values[order], times[order])
    return found, notes + [f"Not used for fitting: {listing(unused)}."] * bool(unused)


def _of_its_kind(item: Any, values: Array, times: Array) -> Sampled:
    """Only a continuous series may be interpolated."""
    if (
        item.neurodata_type == "IntervalSeries"
    ):  # A positive value opens one, and a negative closes.
        is_open = np.cumsum(np.sign(values), axis=0) > 0
        return _Steps(np.insert(1.0 * is_open, 0, 0, axis=0), np.insert(times, 0, -np.inf))
    kinds = {"step": _Steps, "instantaneous": _Impulses}
    return kinds.get(item.continuity, Sampled)(values, times)


def _sampled(series: Any) -> tuple[Array, Array]:
    """A series' values (samples, columns) in their own unit, and their seconds."""
    check_shape(series.data.shape, f"The series {series.name}")
    values, scale = np.reshape(series.data[:], (len(series.data), -1)), series.conversion
    if (of_channels := getattr(series, "channel_conversion", None)) is not None:
        scale = scale * np.asarray(of_channels[:])
    values = values * scale + series.offset
    rois = len(series.rois) if hasattr(series, "rois") else values.shape[1]
    if values.shape[1] != rois:
        if len(values) != rois:
            raise DataError(f"The series {series.name} has shape {values.shape} for {rois} ROIs.")
        values = values.T
    return values, _times(series, len(values))


def _times(series: Any, count: int | None = None) -> Array:
    if series.rate:
        return series.starting_time + np.arange(count or len(series.data)) / series.rate
    return _refined(np.asarray(series.timestamps[:])).astype(np.float64)
