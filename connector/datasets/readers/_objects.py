"""What `connector.read` takes in place of a path: other packages' objects, known by their parts."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.base import StatedNetwork
from connector.datasets.options import FileOptions
from connector.datasets.readers import _neo, pynapple
from connector.datasets.readers._frames import has_lists
from connector.datasets.readers.catalogue import Request, Source, _read_variables
from connector.datasets.readers.sheets import _sheet_of_frame
from connector.datasets.readers.spike_structures import _one_segment, from_segments
from connector.datasets.readers.tables import from_sheet
from connector.datasets.readers.variables import Variables
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import DataError


def read_object(
    item: Any, options: FileOptions, stated: StatedNetwork, others: tuple[str, ...]
) -> Source:
    """The activity in an object. `others` are the keys that it will be joined with."""
    name = Path(f"The {type(item).__name__}")
    if hasattr(item, "time_support"):
        return pynapple.from_object(item)
    if _is_neo(item):
        return _neo.from_neo(item, options)
    if hasattr(item, "get_unit_spike_train") or hasattr(item, "sorting"):
        return _from_sorting(getattr(item, "sorting", item), options)
    if hasattr(item, "iloc") and item.ndim == 2 and not has_lists(item):
        options._obey("key")
        return from_sheet(_sheet_of_frame(item), name, options)
    if hasattr(item, "coords"):
        variables = _from_xarray(item, name)
    elif isinstance(item, Mapping) or hasattr(item, "iloc"):
        columns = {k: v.tolist() if hasattr(v, "iloc") else v for k, v in item.items()}
        variables = Variables(name, columns)
    else:
        raise DataError(
            "connector.read takes paths, a dict of arrays, a DataFrame, or an object of xarray, "
            f"pynapple, neo or SpikeInterface, and not a {type(item).__name__}. For an array, use "
            "connector.Recording(activity)."
        )
    return _read_variables(Request(name, options, stated, others), variables)


def events_of(item: Any) -> Table:
    """The table of events that an object stands for."""
    return _neo.table_of(item) if _is_neo(item) else pynapple.as_table(item)


def _is_neo(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and _is_neo(item[0])
    return any(kind.__module__.startswith("neo.") for kind in type(item).__mro__)


def _from_xarray(item: Any, name: Path) -> Variables:
    arrays = dict(item.data_vars) if hasattr(item, "data_vars") else {item.name or "data": item}
    named = {str(key): each for key, each in (arrays | dict(item.coords)).items()}
    attributes = {f"{k}/{own}": v for k, each in named.items() for own, v in each.attrs.items()}
    return Variables(
        name,
        {key: each.to_numpy() for key, each in named.items()},
        dimensions={key: tuple(map(str, each.dims)) for key, each in named.items()},
        attributes=attributes | dict(item.attrs),
    )


def _from_sorting(sorting: Any, options: FileOptions) -> SpikeTimes:
    """SpikeInterface gives each unit's spikes in each segment, as sample numbers."""
    ids, segments = np.asarray(sorting.get_unit_ids()), []
    for segment in range(sorting.get_num_segments()):
        trains = [sorting.get_unit_spike_train(unit, segment_index=segment) for unit in ids]
        segments.append((np.concatenate(trains), np.repeat(ids, list(map(len, trains)))))
    found = from_segments(segments, ids, sorting.get_sampling_frequency())
    properties = {key: np.asarray(sorting.get_property(key)) for key in sorting.get_property_keys()}
    labels = {key: values for key, values in properties.items() if values.shape == ids.shape}
    found = replace(found, neuron_labels=labels | found.neuron_labels)
    return _one_segment(found, options)._judged(options)
