"""NWB files: a table of units, or the traces of ROIs, with the table of their trials."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.columns import bare_name
from connector.datasets.readers.containers import reading
from connector.datasets.sources import SpikeTimes, Table, Traces, leave_out_rejected
from connector.errors import ConfigError, DataError, listing
from connector.support import Array, check_shape

_INVALID = "invalid_times"
_VERDICTS = ("quality", "group", "label", "kslabel", "ks2label", "clusterquality", "sortinglabel")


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
        if not sources:
            what = "a units table with no spike times" if units else "no units table"
            raise DataError(
                f"{path} has {what} and no RoiResponseSeries, so there is no activity to read."
            )
        by_path = dict(sorted((_path_of(item), item) for item in sources))
        tables = dict(file.intervals) | ({} if file.trials is None else {"trials": file.trials})
        invalid = _scalar_columns(tables.pop(_INVALID)) if _INVALID in tables else None
        name, table = _choose(path, by_path, tables, options)
        is_units = isinstance(by_path[name], pynwb.misc.Units)
        found = _units(by_path[name], options) if is_units else _traces(by_path[name], options)
        trials = None if table is None else _scalar_columns(tables[table])

    if invalid is not None:
        unit = 1e-3 if options.milliseconds == "all" else 1.0
        found = replace(
            found, invalid=unit * np.column_stack([invalid["start_time"], invalid["stop_time"]])
        )
    note = f"The activity is '{name}'" + (f", cut by the table '{table}'." if table else ".")
    return replace(found, trials=trials, notes=(note, *found.notes))


def refuse_zarr(path: Path) -> DataError:
    """The error for a Zarr store."""
    return DataError(
        f"{path} is a Zarr store, and the extra `nwb` reads NWB in HDF5 only. Export it with "
        "hdmf-zarr: pynwb.NWBHDF5IO('session.nwb', 'w').export(src_io=hdmf_zarr.NWBZarrIO(path, "
        "'r'), write_args={'link_data': False})"
    )


def _path_of(item: Any) -> str:
    names: list[str] = []
    while item.parent is not None:
        names.insert(0, item.name)
        item = item.parent
    return "/".join(names)


def _choose(
    path: Path, sources: dict[str, Any], tables: dict[str, Any], options: FileOptions
) -> tuple[str, str | None]:
    """The source of activity and the interval table, or one error with every open choice."""
    key = (options.key or "").strip("/").removeprefix("processing/").removeprefix("acquisition/")
    named = [name for name in sources if not key or f"/{name}".endswith(f"/{key}")]
    named = [key] if key in sources else named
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
    return _by_quality(found, options.quality)


def _by_quality(units: SpikeTimes, quality: str | None) -> SpikeTimes:
    """NWB has no standard column for a sorter's verdict, so one is acted on only if asked."""
    verdicts = {
        name: np.char.lower(values.astype(str)) == "good"
        for name, values in units.neuron_labels.items()
        if bare_name(name) in _VERDICTS and values.dtype.kind in "OSU"
    }
    name = next((name for name, good in verdicts.items() if good.any()), None)
    if name is None and quality == "good":
        raise ConfigError(
            "No column of the units table says that a unit is good. Omit dataset.quality; "
            "dataset.unit_column selects by any other column."
        )
    if name is None or quality == "all" or verdicts[name].all():
        return units
    if quality == "good":
        return units.only_good(verdicts[name], name)
    note = f"{np.sum(~verdicts[name])} units' {name} is not good; dataset.quality=good drops them."
    return replace(units, notes=(note,))


def _ragged(index: Any) -> list[Array]:
    """The rows of a ragged column. Its index may be of a narrow integer type."""
    check_shape(np.shape(index.target.data), f"The column {index.target.name}")
    ends = np.asarray(index.data[:], dtype=np.int64)
    return np.split(np.asarray(index.target.data[:], dtype=np.float64), ends[:-1])


def _traces(series: Any, options: FileOptions) -> Traces:
    check_shape(series.data.shape, f"The series {series.name}")
    values = np.reshape(series.data[:], (len(series.data), -1)) * series.conversion + series.offset
    if values.shape[1] != len(series.rois):
        if len(values) != len(series.rois):
            raise DataError(
                f"The series {series.name} has shape {values.shape} for {len(series.rois)} ROIs."
            )
        values = values.T
    if series.rate:
        times = series.starting_time + np.arange(len(values)) / series.rate
    else:
        times = np.asarray(series.timestamps[:])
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
