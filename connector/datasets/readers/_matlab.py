"""MATLAB's files, of any version, with every element of their cells and struct arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.readers._nesting import Unopened, by_field
from connector.datasets.readers.hdf5 import check_hdf5_sizes, hdf5_shapes, too_large
from connector.datasets.readers.variables import Variables

_NEVER_ACTIVITY = ("string", "datetime", "calendarDuration", "categorical", "function_handle")
_OBJECT = 0xDD000000
"""The first number of a pointer to an object, whose content only MATLAB can read."""


def open_matlab(path: Path) -> Variables:
    """The file's variables. As in MATLAB's `squeeze`, they have no axes of length one."""
    import h5py

    content, skipped = _open_v73(path) if h5py.is_hdf5(path) else _open_v5(path)
    return Variables(path, content, skipped=skipped)


def _open_v5(path: Path) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version, varmats_from_mat

    shapes, content = {}, {}
    if matfile_version(path)[0] == 0:  # Version 4 has neither objects nor compression.
        return {name: _from_v5(loadmat(path)[name]) for name, *_ in whosmat(path)}, {}
    with path.open("rb") as file:
        singles = [(name, single) for name, single in varmats_from_mat(file) if name]
    for name, single in singles:
        # Before SciPy 1.18 an object has no name but in its first field. It never has a shape.
        if name == "None":
            node = loadmat(single)[name]
            content[node[0][0].decode(errors="replace")] = _from_v5(node)
            continue
        try:
            shapes[name] = whosmat(single)[0][1]
        except TypeError:
            shapes[name] = ()
    skipped = too_large(shapes)
    wanted = [(name, single) for name, single in singles if name in shapes.keys() - skipped]
    return content | {name: _from_v5(loadmat(single)[name]) for name, single in wanted}, skipped


def _from_v5(node: Any) -> Any:
    if type(node) is np.ndarray and not node.dtype.hasobject:
        return _squeezed(node)
    if type(node).__name__ == "MatlabOpaque":
        kind = node[0][1 if node.dtype.names[0] == "_TypeSystem" else 2]
        return _object(kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind))
    if type(node).__name__ == "MatlabFunction":
        return _object("function_handle")
    if not isinstance(node, np.ndarray):
        return node
    if node.dtype.names:
        return _struct({k: _elements(node[k]) for k in node.dtype.names}, node.shape)
    return _cell(_elements(node), node.shape)


def _elements(array: np.ndarray) -> list[Any]:
    return [_from_v5(each) for each in array.ravel("F")]


def _open_v73(path: Path) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
    import h5py

    with h5py.File(path, "r") as file:
        large = too_large(hdf5_shapes(file))
        if any(name.startswith("#") for name in large):  # Part of a cell, which cannot be skipped.
            check_hdf5_sizes(path)
        skipped = {name.partition("/")[0]: shape for name, shape in large.items()}
        return {n: _from_v73(file[n]) for n in file if n[0] != "#" and n not in skipped}, skipped


def _from_v73(node: Any) -> Any:
    """HDF5 has the axes reversed, and a cell's or a struct array's elements behind references."""
    import h5py
    from scipy.sparse import csc_array

    def elements(references: Any) -> list[Any]:
        return [_from_v73(node.file[each]) for each in references[()].ravel()]

    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode(errors="replace")
    if "MATLAB_object_decode" in node.attrs or kind in _NEVER_ACTIVITY:
        return _object(kind)
    if "MATLAB_sparse" in node.attrs:
        parts = [
            node[name][()] if name in node else np.zeros(0, int) for name in ("data", "ir", "jc")
        ]
        return csc_array(tuple(parts), shape=(int(node.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
    if isinstance(node, h5py.Group):
        fields = dict(node)
        # Only the fields of a struct array have no class of their own.
        if fields and not any("MATLAB_class" in field.attrs for field in fields.values()):
            first = next(iter(fields.values()))
            if getattr(first, "dtype", None) == h5py.ref_dtype:
                return _struct({k: elements(v) for k, v in fields.items()}, first.shape[::-1])
        return {name: _from_v73(field) for name, field in fields.items()}
    if node.attrs.get("MATLAB_empty"):
        return np.array("") if kind == "char" else np.zeros(0)
    if node.dtype.hasobject:
        return _cell(elements(node), node.shape[::-1])
    values = node[()].T
    if kind == "char":
        values = np.array(["".join(map(chr, row)) for row in values.reshape(len(values), -1)])
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    is_pointer = values.dtype == np.uint32 and values.flat[0] == _OBJECT
    return _object("object") if is_pointer else _squeezed(values)


def _squeezed(values: np.ndarray) -> np.ndarray:
    if values.size:  # MATLAB stores a small number in a narrow type, in which sums would overflow.
        return values.squeeze() if values.size > 1 else np.array(values.item())
    return np.array("") if values.dtype.kind == "U" else np.zeros(0)


def _object(kind: str) -> Unopened:
    return Unopened(f"a MATLAB {kind}", kind not in _NEVER_ACTIVITY)


def _struct(fields: dict[str, list[Any]], shape: Sequence[int]) -> dict[str, Any]:
    """Each field as a cell. The elements of a two-way array also get their places as fields."""
    found = {name: _cell(values, shape) for name, values in fields.items()}
    sizes = [size for size in shape if size != 1]
    if len(sizes) > 1 and all(sizes):
        places = np.unravel_index(np.arange(np.prod(sizes)), sizes, order="F")
        names = ("struct_row", "struct_column", "struct_page")
        found = {name: place + 1 for name, place in zip(names, places, strict=False)} | found
    return found


def _cell(elements: list[Any], shape: Sequence[int]) -> Any:
    """A list of the `elements`, which are in MATLAB's own order: down each column in turn.

    Only vectors keep their grid, as lists in lists, since they may be each unit's spike times in
    each trial.
    """
    sizes = [size for size in shape if size != 1]
    if len(sizes) < 2 or not elements:
        return elements[0] if not sizes else elements or np.zeros(0)
    if (fields := by_field(elements)) is not None:
        return _struct(fields, shape)
    dimensions = {getattr(each, "ndim", 2) for each in elements}
    if max(dimensions) != 1:
        return elements
    grid = np.empty(len(elements), dtype=object)
    for index, each in enumerate(elements):
        grid[index] = np.ravel(each)
    return grid.reshape(sizes, order="F").tolist()
