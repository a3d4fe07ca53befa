"""HDF5 and netCDF files, with the names that they give to their arrays' axes."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.readers._stated import ATTRIBUTES, marked
from connector.datasets.readers.columns import fits
from connector.datasets.readers.variables import Variables, last_name
from connector.support import MAX_VALUES, Array, check_shape

Shapes = dict[str, tuple[int, ...]]

_SMALL = 1_000_000
"""Values. So few take no time to read, and may be labels, a clock or behaviour."""
_MISSING = ("_FillValue", "missing_value")
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def check_hdf5_sizes(path: Path) -> None:
    """Refuse an HDF5 file whose arrays declare more values than the limit."""
    import h5py

    with h5py.File(path, "r") as file:
        check_shape([sum(map(math.prod, hdf5_shapes(file).values()))], f"The arrays in {path}")


def hdf5_shapes(file: Any) -> Shapes:
    """The shape of everything in an open file. A group's is ()."""
    shapes: Shapes = {}
    file.visititems(lambda name, node: shapes.update({name: getattr(node, "shape", None) or ()}))
    return shapes


def too_large(shapes: Mapping[str, tuple[int, ...]]) -> Shapes:
    """The arrays to leave unread, from the largest down, so that the rest are within the limit."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    order = sorted(sizes, key=lambda name: sizes[name])
    totals = np.cumsum([float(sizes[name]) for name in order])
    return {
        name: shapes[name] for name, total in zip(order, totals, strict=True) if total > MAX_VALUES
    }


def open_hdf5(path: Path, wanted: Sequence[str] = ()) -> Variables:
    """The file's variables. If the first that is `wanted` is there, no other large one is read."""
    import h5py

    arrays: dict[Any, Any] = {}
    dimensions: dict[str, tuple[str, ...]] = {}
    attributes: dict[str, Any] = {}

    def read(group: Any, inside: tuple[Any, ...]) -> dict[str, Any]:
        """Links within the file are followed, and give the very array that they lead to."""
        content = {}
        attributes.update(_attributes_of(group.name.strip("/"), group.attrs))
        for name in group:
            external = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
            node, key = None if external else group.get(name), f"{group.name}/{name}".strip("/")
            if isinstance(node, h5py.Group) and node not in inside:
                content[name] = read(node, (*inside, node))
            elif not isinstance(node, h5py.Dataset) or node in unread:
                skipped[key] = getattr(node, "shape", ())
            elif _ONLY_A_DIMENSION not in str(node.attrs.get("NAME")):
                if node not in arrays:
                    text = h5py.check_string_dtype(node.dtype)
                    values = node.asstr("utf-8", "replace")[()] if text else node[()]
                    arrays[node] = _decoded(values, node.attrs)
                content[name] = arrays[node]
                dimensions[key] = tuple(_dimension_name(axis) for axis in node.dims)
                attributes.update(_attributes_of(key, node.attrs))
        return content

    with h5py.File(path, "r") as file:
        shapes = hdf5_shapes(file)
        skipped = _unwanted(shapes, wanted)
        skipped |= too_large({name: shapes[name] for name in shapes if name not in skipped})
        unread = {file[name] for name in skipped}
        content = read(file, (file,))
    return Variables(path, content, skipped=skipped, dimensions=dimensions, attributes=attributes)


def open_classic_netcdf(path: Path) -> Variables:
    """A file of netCDF 3, which is not HDF5."""
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        content = {k: _decoded(v.data, v._attributes) for k, v in file.variables.items()}
        dimensions = {name: variable.dimensions for name, variable in file.variables.items()}
        attributes = _attributes_of("", file._attributes)
        for name, variable in file.variables.items():
            attributes |= _attributes_of(name, variable._attributes)
    for name, values in content.items():
        if values.dtype == "S1" and values.ndim > 1:  # Text is stored letter by letter.
            content[name] = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    return Variables(path, content, dimensions=dimensions, attributes=attributes)


def _attributes_of(owner: str, attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Those that say how to read the values. `_decoded` has obeyed netCDF's own."""
    names = (name for name in attributes if fits(str(name), ATTRIBUTES) and name not in _MISSING)
    return {f"{owner}/{name}".lstrip("/"): attributes[name] for name in names}


def _unwanted(shapes: Shapes, wanted: Sequence[str]) -> Shapes:
    """The large datasets that are not `wanted`, and are no thin companion of the activity."""

    def named(names: Sequence[str]) -> list[str]:
        forms = [f"/{name.strip('/').replace('.', '/').lower()}/" for name in names]
        return [
            key for key in shapes if any(f in f"/{key.replace('.', '/').lower()}/" for f in forms)
        ]

    sizes = [math.prod(shapes[key]) for key in named(wanted[:1]) if shapes[key]]
    if not sizes:
        return {}
    kept, own = named(wanted), [shapes[key] for key in named(wanted[:1]) if len(shapes[key]) == 1]
    return {
        key: shape
        for key, shape in shapes.items()
        if math.prod(shape) > max(_SMALL, sum(sizes) / 4) and key not in kept and shape not in own
    }


def _dimension_name(axis: Any) -> str:
    """An axis's label, or else the name of the scale that is attached to it."""
    return str(axis.label or (last_name(axis[0].name) if len(axis) else ""))


def _decoded(values: Any, attributes: Mapping[str, Any]) -> Array:
    """As netCDF's conventions have it: missing values as NaN, and packed ones scaled."""
    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        return values
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    for mark in (np.ravel(attributes[name]) for name in _MISSING if name in attributes):
        if mark.dtype.kind in "iuf" and (missing := marked(values, mark)).any():
            values = np.where(missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return values
