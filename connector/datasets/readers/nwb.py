"""NWB files: a table of units, or the traces of ROIs, with the table of their trials."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.behaviour import MOST_COLUMNS, Sampled
from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import reading
from connector.datasets.sources import SpikeTimes, Table, Traces, leave_out_rejected
from connector.errors import ConfigError, DataError, listing
from connector.support import Array, check_shape

_INVALID = "invalid_times"
_BINNED = re.compile(r"spike|rate|count|binned|crossing|neural|mua")
"""In the name of a plain TimeSeries that holds activity."""


def read_nwb(path: Path, options: FileOptions) -> SpikeTimes | Traces:
    """The activity in an NWB file, wherever in it that is stored."""
    try:
        import pynwb
    except ImportError as error:
        raise ConfigError(
            "Reading NWB needs pynwb, which the extra `nwb` installs. In the clone: pip install "
            "'.[nwb]'"
        ) from error

    with reading(path), pynwb.NWBHDF5IO(path, "r") as io:
        file = io.read()
        units = [item for item in file.objects.values() if isinstance(item, pynwb.misc.Units)]
        sources = [item for item in units if "spike_times" in item.colnames]
        sources += [
            o for o in file.objects.values() if isinstance(o, pynwb.ophys.RoiResponseSeries)
        ]
        series = [o for o in file.objects.values() if isinstance(o, pynwb.TimeSeries)]
        plain = [o for o in series if o not in sources and len(np.shape(o.data)) == 2]
        if options.key is None:
            plain = [o for o in plain if not sources and _BINNED.search(o.name.lower())]
        elif _named(options.key, list(map(_path_of, sources))):
            plain = []
        sources += plain
        if not sources:
            what = "a units table with no spike times" if units else "no units table"
            raise DataError(
                f"{path} has {what} and no RoiResponseSeries, so there is no activity to read. A "
                "series of binned activity can be named as the key; it has "
                f"{listing(map(_path_of, series)) or 'none'}."
            )
        by_path = dict(sorted((_path_of(item), item) for item in sources))
        tables = dict(file.intervals) | ({} if file.trials is None else {"trials": file.trials})
        invalid = _scalar_columns(tables.pop(_INVALID)) if _INVALID in tables else None
        name, table = _choose(path, by_path, tables, options)
        is_units = isinstance(by_path[name], pynwb.misc.Units)
        found = _units(by_path[name], options) if is_units else _traces(by_path[name], options)
        trials = None if table is None else _scalar_columns(tables[table])
        behaviour = _behaviour([item for item in series if item is not by_path[name]])

    if invalid is not None:
        unit = 1e-3 if options.milliseconds == "all" else 1.0
        found = replace(
            found, invalid=unit * np.column_stack([invalid["start_time"], invalid["stop_time"]])
        )
    note = f"The activity is '{name}'" + (f", cut by the table '{table}'." if table else ".")
    return replace(found, trials=trials, behaviour=behaviour, notes=(note, *found.notes))


def refuse_zarr(path: Path) -> DataError:
    """The error for a Zarr store."""
    return DataError(
        f"{path} is a Zarr store, which is not read. Save Minian's or xarray's arrays with "
        "to_netcdf, and a SpikeInterface sorting with save(format='numpy_folder'). Export NWB with "
        "hdmf-zarr: pynwb.NWBHDF5IO('session.nwb', 'w').export(src_io=hdmf_zarr.NWBZarrIO(path, "
        "'r'), write_args={'link_data': False})"
    )


def _path_of(item: Any) -> str:
    names: list[str] = []
    while item.parent is not None:
        names.insert(0, item.name)
        item = item.parent
    return "/".join(names)


def _named(key: str, paths: list[str]) -> list[str]:
    """The paths that end in the `key`."""
    key = key.strip("/").removeprefix("processing/").removeprefix("acquisition/")
    return [key] if key in paths else [p for p in paths if not key or f"/{p}".endswith(f"/{key}")]


def _choose(
    path: Path, sources: dict[str, Any], tables: dict[str, Any], options: FileOptions
) -> tuple[str, str | None]:
    """The source of activity and the interval table, or one error with every open choice."""
    named = _named(options.key or "", list(sources))
    choices = [] if len(named) == 1 else [f"dataset.key to one of: {listing(sources)}"]
    table = options.intervals
    if table is None and tables and not (options.trial_length or options.events):
        table = "trials"
    if table is not None and table not in tables:
        held = listing(f"{name} ({len(rows)} rows)" for name, rows in tables.items()) or "none"
        choices.append(
            f"dataset.intervals to the table of trials (it has no '{table}'), one of: {held}"
        )
    if choices:
        raise DataError(f"{path} can be read in more than one way. Set {'; and '.join(choices)}.")
    return named[0], table


def _scalar_columns(table: Any) -> Table:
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


def _units(units: Any, options: FileOptions) -> SpikeTimes:
    labels = _scalar_columns(units)
    if "electrodes" in units.colnames:  # A unit's area is that of its first electrode.
        column = units["electrodes"]
        region = getattr(column, "target", column)
        rows = _ragged(column) if region is not column else np.reshape(column.data[:], (-1, 1))
        if (areas := _scalar_columns(region.table).get("location")) is not None:
            labels.setdefault(
                "location", np.array([areas[int(r[0])] if len(r) else "" for r in rows])
            )
    observed = _ragged(units["obs_intervals"]) if "obs_intervals" in units.colnames else None
    found = SpikeTimes(times=_ragged(units["spike_times"]), observed=observed, neuron_labels=labels)
    return found.by_quality(options.quality)


def _ragged(index: Any) -> list[Array]:
    """The rows of a ragged column. Its index may be of a narrow integer type."""
    check_shape(np.shape(index.target.data), f"The column {index.target.name}")
    ends = np.asarray(index.data[:], dtype=np.int64)
    return np.split(np.asarray(index.target.data[:], dtype=np.float64), ends[:-1])


def _sampled(series: Any) -> tuple[Array, Array]:
    """A series' values (samples, columns) in their own unit, and their seconds."""
    check_shape(series.data.shape, f"The series {series.name}")
    values = np.reshape(series.data[:], (len(series.data), -1)) * series.conversion + series.offset
    rois = len(series.rois) if hasattr(series, "rois") else values.shape[1]
    if values.shape[1] != rois:
        if len(values) != rois:
            raise DataError(f"The series {series.name} has shape {values.shape} for {rois} ROIs.")
        values = values.T
    if series.rate:
        return values, series.starting_time + np.arange(len(values)) / series.rate
    return values, np.asarray(series.timestamps[:])


def _behaviour(series: list[Any]) -> dict[str, Sampled]:
    """The positions and directions anywhere in the file, and what its module of behaviour holds."""
    found = {}
    for item in series:
        shape, dtype = np.shape(item.data), getattr(item.data, "dtype", np.dtype(object))
        kept = item.neurodata_type == "SpatialSeries" or _path_of(item).startswith("behavior/")
        narrow = 0 < len(shape) < 3 and shape[0] > 1 and math.prod(shape[1:]) <= MOST_COLUMNS
        if kept and narrow and dtype.kind in "biuf":
            values, times = _sampled(item)
            if len(times) == len(values) and np.all(np.diff(times) >= 0):
                name = _path_of(item).replace("/", "_") if item.name in found else item.name
                found[name] = Sampled(values, times)
    return found


def _traces(series: Any, options: FileOptions) -> Traces:
    values, times = _sampled(series)
    if not hasattr(series, "rois"):
        return Traces(values=values, times=times, kind=None)
    table, rows = series.rois.table, np.asarray(series.rois.data[:])
    labels = {name: column[rows] for name, column in _scalar_columns(table).items()}
    accepted = np.ones(len(rows), dtype=bool)
    for name in table.colnames:
        if name.lower() in ("iscell", "is_cell", "accepted", "valid_roi", "rejected"):
            # suite2p's column also holds a probability.
            marked = np.reshape(table[name].data[:], (len(table), -1))[rows, 0].astype(float) > 0
            accepted &= ~marked if name.lower() == "rejected" else marked
    left_out, notes = leave_out_rejected(accepted, options.quality)
    fields = {"left_out": left_out, "imaging": True}
    return Traces(values=values, times=times, neuron_labels=labels, notes=notes, fields=fields)
