"""pynapple's objects and saved files, known by their parts so that pynapple is not needed."""

from typing import Any

import numpy as np

from connector.datasets.readers.spike_times import by_unit
from connector.datasets.readers.variables import Variables
from connector.datasets.sources import SpikeTimes, Table, Traces
from connector.errors import DataError
from connector.support import Array


def is_pynapple_file(variables: Variables) -> bool:
    """Whether the file was written by a pynapple object's `save`."""
    return {"t", "start", "end"} <= variables.keys() and bool({"d", "index"} & variables.keys())


def read_pynapple_file(variables: Variables) -> SpikeTimes | Traces:
    """A TsGroup or a TsdFrame. Metadata that are pickled are not read."""
    parts = {name: np.asarray(value) for name, value in variables.items()}
    spans = np.column_stack([parts["start"], parts["end"]])
    notes = ("The pickled metadata were not read.",) if variables.pickled else ()
    if "index" not in parts:
        return _frame(parts["t"], parts["d"], parts.get("columns"), {}, notes)
    firing, (split,) = by_unit(parts["index"], parts["t"])
    ids, times = parts.get("keys", firing), dict(zip(firing.tolist(), split, strict=True))
    own = ("t", "d", "index", "keys", "start", "end", "type")
    labels = {k: v for k, v in parts.items() if k not in own and v.shape == ids.shape}
    spikes, labels = [times.get(unit, np.zeros(0)) for unit in ids.tolist()], {"id": ids} | labels
    return SpikeTimes(times=spikes, seconds=1.0, spans=spans, neuron_labels=labels, notes=notes)


def from_object(item: Any) -> SpikeTimes | Traces:
    """A TsGroup or a TsdFrame in memory."""
    if not hasattr(item, "time_support"):
        raise DataError(
            f"connector.read takes a path, several paths, or a pynapple TsGroup or TsdFrame, and "
            f"not a {type(item).__name__}. For an array, use connector.Recording(activity)."
        )
    labels = as_table(getattr(item, "metadata", {}))
    if not hasattr(item, "keys"):
        values = getattr(item, "values", np.zeros(0))
        return _frame(item.t, np.asarray(values), getattr(item, "columns", None), labels, ())
    ids = list(item.keys())
    return SpikeTimes(
        times=[np.asarray(item[unit].t) for unit in ids],
        seconds=1.0,
        spans=np.column_stack([item.time_support.start, item.time_support.end]),
        neuron_labels={"id": np.array(ids)} | labels,
    )


def as_table(item: Any) -> Table:
    """The columns of a dict or a DataFrame, an IntervalSet's bounds, or bare times."""
    if hasattr(item, "start") and hasattr(item, "tot_length"):
        return {"start": item.start, "end": item.end} | as_table(getattr(item, "metadata", {}))
    if hasattr(item, "keys") and getattr(item, "ndim", 2) > 1:  # A pandas Series has keys too.
        columns = {str(name): np.asarray(item[name]) for name in item}
        return {k: v.astype(str) if v.dtype.kind == "O" else v for k, v in columns.items()}
    return {"time": np.asarray(getattr(item, "t", item), dtype=float)}


def _frame(
    times: Array, values: Array, columns: Any, labels: Table, notes: tuple[str, ...]
) -> Traces:
    if values.ndim != 2:
        raise DataError(
            f"This pynapple series has shape {values.shape}. Give a TsGroup of spikes, or a "
            "TsdFrame with one column for each neuron."
        )
    names = {} if columns is None else {"name": np.asarray(columns).astype(str)}
    return Traces(
        values=values, times=np.asarray(times), kind=None, neuron_labels=names | labels, notes=notes
    )
