"""NWB's tables: of units, and of trials or events."""

from typing import Any

import numpy as np

from connector.datasets.behaviour import Sampled, _Impulses
from connector.datasets.options import FileOptions, as_list
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import ConfigError
from connector.support import Array, check_shape


def path_of(item: Any) -> str:
    """Its name, after those of the containers around it."""
    names: list[str] = []
    while item.parent is not None:
        names.insert(0, item.name)
        item = item.parent
    return "/".join(names)


def scalar_columns(table: Any) -> Table:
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


def trials_of(table: Any, options: FileOptions) -> tuple[Table, dict[str, Sampled], list[str]]:
    """A table's columns; the events of any ragged ones that the user names; and notes.

    A ragged column has a list of times in each row. With one at most it is a column like any other.
    """
    columns, notes = scalar_columns(table), []
    events: dict[str, Sampled] = {}
    if "duration" in columns and "timestamp" in columns and np.isfinite(columns["duration"]).any():
        columns["stop_time"] = columns["timestamp"] + columns["duration"]
    switches = [*as_list(options.step_inputs), *as_list(options.pulse_inputs)]
    for name in table.colnames:
        data = getattr(getattr(table[name], "target", None), "data", None)
        if data is None or np.ndim(data) != 1 or np.asarray(data[:0]).dtype.kind not in "iuf":
            continue
        rows = _ragged(table[name])
        several = sum(len(row) > 1 for row in rows)
        is_switch = any(each.partition("@")[2] == name for each in switches)
        if several and (is_switch or (name == options.align and 2 * several > len(rows))):
            raise ConfigError(
                f"The column '{name}' is ragged, with several times in {several} of {len(rows)} "
                f"trials, so it gives no one time. Choose another, or set dataset.inputs_key={name}"
                " for an input that counts them in each bin."
            )
        if not several or name == options.align:
            columns[name] = np.array([row[0] if len(row) == 1 else np.nan for row in rows])
        if several and name == options.align:
            notes.append(f"'{name}' has several times in {several} trials, which so have none.")
        elif several and name in (*as_list(options.inputs_key), *as_list(options.behaviour)):
            times = np.sort(np.concatenate(rows))
            events[name] = _Impulses(np.ones(len(times)), times)
        elif several:
            notes.append(f"'{name}' has several times in a trial, and is not used.")
    return columns, events, notes


def spikes_of(units: Any, options: FileOptions) -> SpikeTimes:
    """A table of units. A unit's area is that of its first electrode, or else of its group."""
    labels = scalar_columns(units)
    if "electrodes" in units.colnames:
        column = units["electrodes"]
        region = getattr(column, "target", column)
        rows = _ragged(column) if region is not column else np.reshape(column.data[:], (-1, 1))
        if (areas := scalar_columns(region.table).get("location")) is not None:
            labels.setdefault(
                "location", np.array([areas[int(r[0])] if len(r) else "" for r in rows])
            )
    if "electrode_group" in units.colnames:
        groups = units["electrode_group"].data[:]
        labels.setdefault("electrode_group", np.array([group.name for group in groups]))
        labels.setdefault("location", np.array([group.location for group in groups]))
    observed = _ragged(units["obs_intervals"]) if "obs_intervals" in units.colnames else []
    found = SpikeTimes(
        times=_ragged(units["spike_times"]),
        observed=observed if any(map(len, observed)) else None,
        neuron_labels=labels,
    )
    return found._judged(options)


def _ragged(index: Any) -> list[Array]:
    """The rows of a ragged column. Its index may be of a narrow integer type."""
    check_shape(np.shape(index.target.data), f"The column {index.target.name}")
    ends = np.asarray(index.data[:], dtype=np.int64)
    return np.split(np.asarray(index.target.data[:], dtype=np.float64), ends[:-1])
