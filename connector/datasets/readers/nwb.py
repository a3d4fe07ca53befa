"""NWB files: a table of units, or the traces of ROIs, with the table of their trials."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers import _nwb_series
from connector.datasets.readers._nwb_tables import path_of, scalar_columns, spikes_of, trials_of
from connector.datasets.readers.containers import reading
from connector.datasets.sources import SpikeTimes, Table, Traces
from connector.errors import ConfigError, DataError, listing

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
        series = [item for item in file.objects.values() if isinstance(item, pynwb.TimeSeries)]
        sources, tables = _sources(file, series, path, options), _tables(file)
        invalid = scalar_columns(tables.pop(_INVALID)) if _INVALID in tables else None
        table = _table_of_trials(file, tables, options)
        trials, events, notes = (
            trials_of(tables[table], options) if table in tables else (None, {}, [])
        )
        names = _choose(path, sources, tables, table, trials, options)
        chosen = [sources[name] for name in names]
        if isinstance(chosen[0], pynwb.misc.Units):
            found: SpikeTimes | Traces = spikes_of(chosen[0], options)
        else:
            found = _nwb_series.traces(chosen, trials, options)
        others = [item for item in series if not any(item is each for each in chosen)]
        behaviour, left = _nwb_series.kept_beside(others, options)

    if invalid is not None:
        unit = 1e-3 if options.milliseconds == "all" else 1.0
        found = replace(
            found, invalid=unit * np.column_stack([invalid["start_time"], invalid["stop_time"]])
        )
    is_cut = table and options.events is None and not options.trial_length
    if is_cut:
        options._obey("intervals")
    elif tables:
        notes.append(f"dataset.intervals would cut it by any of its tables: {listing(tables)}.")
    note = f"The activity is '{listing(names, 3)}'" + (
        f", cut by the table '{table}'." if is_cut else "."
    )
    notes = [note, *found.notes, *notes, *left]
    return replace(found, trials=trials, behaviour=behaviour | events, notes=tuple(notes))


def refuse_zarr(path: Path) -> DataError:
    """The error for a Zarr store."""
    return DataError(
        f"{path} is a Zarr store, which is not read. Save Minian's or xarray's arrays with "
        "to_netcdf, and a SpikeInterface sorting with save(format='numpy_folder'). Export NWB with "
        "hdmf-zarr: pynwb.NWBHDF5IO('session.nwb', 'w').export(src_io=hdmf_zarr.NWBZarrIO(path, "
        "'r'), write_args={'link_data': False})"
    )


def _sources(file: Any, series: list[Any], path: Path, options: FileOptions) -> dict[str, Any]:
    """All that could be the activity, by path. A plain series needs a telling name or the key."""
    import pynwb

    units = [item for item in file.objects.values() if isinstance(item, pynwb.misc.Units)]
    sources = [item for item in units if "spike_times" in item.colnames]
    sources += [item for item in series if isinstance(item, pynwb.ophys.RoiResponseSeries)]
    plain = [item for item in series if item not in sources and len(np.shape(item.data)) == 2]
    if options._key is None:
        plain = [item for item in plain if not sources and _BINNED.search(item.name.lower())]
    elif _named(options._key, list(map(path_of, sources))):
        plain = []
    if not sources + plain:
        what = "a units table with no spike times" if units else "no units table"
        raise DataError(
            f"{path} has {what} and no RoiResponseSeries, so there is no activity to read. A "
            "series of binned activity can be named as the key; it has "
            f"{listing(map(path_of, series)) or 'none'}."
        )
    in_order = sorted(sources + plain, key=lambda item: (len(path_of(item)), path_of(item)))
    return {path_of(item): item for item in in_order}


def _tables(file: Any) -> dict[str, Any]:
    """The tables of intervals or of events, wherever in the file they are."""
    found = dict(file.intervals) | ({} if file.trials is None else {"trials": file.trials})
    for item in file.objects.values():
        kinds = {kind.__name__ for kind in type(item).__mro__}
        if kinds & {"TimeIntervals", "EventsTable"} and not any(item is t for t in found.values()):
            found[path_of(item) if item.name in found else item.name] = item
    return found


def _table_of_trials(file: Any, tables: dict[str, Any], options: FileOptions) -> str | None:
    """Its name. A file that has intervals is cut by them, unless the user cuts it otherwise."""
    if options.intervals is not None:
        return (_named(options.intervals.rpartition("/")[2], list(tables)) or [options.intervals])[
            0
        ]
    is_cut_otherwise = options.trial_length or options.events
    has_intervals = bool(file.intervals.keys() - {_INVALID}) and not is_cut_otherwise
    return "trials" if "trials" in tables or has_intervals else None


def _named(key: str, paths: list[str]) -> list[str]:
    """The paths that end in the `key`."""
    key = key.strip("/").removeprefix("processing/").removeprefix("acquisition/")
    return [key] if key in paths else [p for p in paths if not key or f"/{p}".endswith(f"/{key}")]


def _choose(
    path: Path,
    sources: dict[str, Any],
    tables: dict[str, Any],
    table: str | None,
    trials: Table | None,
    options: FileOptions,
) -> list[str]:
    """The source of activity, or its pieces; or one error with every open choice."""
    key = options._key or ""
    # The pieces of one recording go by one name, with a star for their numbers.
    sets: dict[str, list[str]] = {}
    for name in (name for name, item in sources.items() if hasattr(item, "timestamps")):
        sets.setdefault(re.sub(r"\d+", "*", name), []).append(name)
    whole = {
        k: v for k, v in sets.items() if _nwb_series.are_pieces([sources[n] for n in v], trials)
    }
    pieces = {name for names in whole.values() for name in names}
    offered = whole | {name: [name] for name in sources if name not in pieces}
    named = [offered[name] for name in _named(key, list(offered))]
    named = named or [[name] for name in _named(key, list(sources))]
    held = listing(sorted(offered), len(offered))
    choices = [] if len(named) == 1 else [f"dataset.key to one of: {held}; or to a list to join"]
    if table is not None and table not in tables:
        held = listing(f"{name} ({len(rows)} rows)" for name, rows in tables.items()) or "none"
        choices.append(
            f"dataset.intervals to the table of trials (it has no '{table}'), one of: {held}"
        )
    if choices:
        raise DataError(f"{path} can be read in more than one way. Set {'; and '.join(choices)}.")
    return named[0]
