"""Opening NumPy, HDF5, MATLAB and torch files as one flat mapping of named variables.

A variable is an array, or a list with one array per trial. Nested names are joined by "/".
Declared sizes are checked before anything is read, and nothing is ever unpickled.
"""

import math
import pickle
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from connector.errors import ConnectorError, DataError, listing
from connector.support.arrays import Array
from connector.support.limits import MAX_VALUES, check_shape
from connector.support.storage import npy_header, npz_headers

Variable = Array | list[Array]
TORCH_SUFFIXES = (".pt", ".pth", ".ckpt", ".pkl", ".pickle")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Variables(dict[str, Variable]):
    """A file's variables. `pickled` names those that were not read because they need unpickling.

    `skipped` has the shape of each other thing that was not read, where it has one. `nested` holds
    the two-way cells of vectors, which are not among the variables.
    """

    def __init__(
        self,
        path: Path,
        content: Mapping[str, Any],
        pickled: tuple[str, ...] = (),
        skipped: Mapping[str, tuple[int, ...]] | None = None,
    ) -> None:
        self.path, self.pickled, self.skipped = path, pickled, dict(skipped or {})
        self.nested: dict[str, list[list[Array]]] = {}
        for name, value in _flatten(content, ""):
            if isinstance(value, tuple):
                self.nested[name] = list(value)
            elif _is_matlab_object(value):
                self.skipped[name] = ()
            else:
                self[name] = value

    def refuse_oversized(self, *names: str) -> None:
        """Raise for a variable that was skipped for its size: one of `names`, or else any."""
        for name, shape in self.skipped.items():
            if not names or name.rpartition("/")[2] in names or name in names:
                check_shape(shape, f"'{name}' in {self.path}")

    def find(self, *names: str) -> str | None:
        """The one variable whose last name, in any letter case, is the first of `names` found."""
        for name in names:
            if name.lower() in map(str.lower, self.pickled):
                raise pickle_error(self.path, name)
            found = [key for key in self if key.rpartition("/")[2].lower() == name.lower()]
            if found:
                return found[0] if len(found) == 1 else None
        return None

    def named(self, key: str, option: str) -> str:
        """The variable that the user names by `key` in the setting `option`."""
        self.refuse_oversized(key.strip("/"))
        found = [
            name
            for name in (*self, *self.nested)
            if name.replace("/", ".") == key.strip("/").replace("/", ".")
        ]
        name = found[0] if found else self.find(key)
        if name is None:
            raise DataError(
                f"{option}={key}, but {self.path} has no such variable. {self.contents()}"
            )
        return name

    def contents(self) -> str:
        """A sentence that lists the variables and their shapes."""
        shapes = (
            f"{name} ({len(value)} entries, the first {value[0].shape})"
            if isinstance(value, list)
            else f"{name} {value.shape}"
            for name, value in self.items()
        )
        return f"It holds: {listing(shapes, 40) or 'no arrays'}."


def check_file(path: Path) -> None:
    """Refuse a path that is not a file with something in it."""
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"{path} {what}. Give the path of a file, relative to {Path.cwd()}.")
    if not path.stat().st_size:
        raise DataError(f"{path} is empty. Save or copy it again.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever a library raises over a damaged file as one error that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ConnectorError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
        raise DataError(
            f"{path} cannot be read ({reason}). It is truncated, damaged or not what its name "
            "says. Save or copy it again."
        ) from error


def open_variables(path: Path) -> Variables:
    """The variables of an array file. Its first bytes say what it is, and its suffix if not."""
    check_file(path)
    with reading(path):
        with path.open("rb") as file:
            start = file.read(8)
        suffix = path.suffix.lower()
        if start.startswith(b"\x93NUMPY"):
            return _open_npy(path)
        if start.startswith(b"MATLAB") or (suffix == ".mat" and start != _HDF5_SIGNATURE):
            return _open_matlab(path)
        if start == _HDF5_SIGNATURE or suffix in (".h5", ".hdf5"):
            return _open_hdf5(path)
        if suffix in TORCH_SUFFIXES:
            return _open_torch(path)
        if start.startswith(b"\x80"):
            raise pickle_error(path)
        if suffix in (".npz", ".npy") or (start.startswith(b"PK")):
            return _open_npz(path)
    raise DataError(
        f"{path} is not in a format that Connector reads. Save it as .npz, .npy, .h5, .mat, .nwb, "
        ".csv, .tsv or .xlsx, or give a torch state dict (.pt)."
    )


def pickle_error(path: Path, name: str | None = None) -> DataError:
    """The refusal of a file that needs unpickling, with the lines that save it safely."""
    if path.suffix.lower() in TORCH_SUFFIXES:
        lines = (
            f"model = torch.load({str(path)!r}, weights_only=False)\n"
            "torch.save(model.state_dict(), 'weights.pt')  # or numpy.savez('safe.npz', rates=...)"
        )
    else:
        item = f"[{name!r}]" if name and path.suffix.lower() == ".npz" else ""
        lines = (
            f"trials = numpy.load({str(path)!r}, allow_pickle=True){item}\n"
            "numpy.savez('safe.npz', "
            "**{f'trial_{i}': t.astype(float) for i, t in enumerate(trials)})"
        )
    return DataError(
        f"{path} would need unpickling, which can run any code, so it is not opened. If you trust "
        f"it, save it safely with these two lines:\n{lines}"
    )


def open_array(path: Path) -> Array:
    """The array in an `.npy` file."""
    return np.asarray(open_variables(path)["rates"])


def check_hdf5_sizes(path: Path) -> None:
    """Refuse an HDF5 file whose arrays declare more values than the limit."""
    import h5py

    with h5py.File(path, "r") as file:
        check_shape([sum(map(math.prod, _hdf5_shapes(file).values()))], f"The arrays in {path}")


def _too_large(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, tuple[int, ...]]:
    """The arrays to leave unread, from the largest down, so that the rest are within the limit."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    order = sorted(sizes, key=lambda name: sizes[name])
    totals = np.cumsum([float(sizes[name]) for name in order])
    return {
        name: shapes[name] for name, total in zip(order, totals, strict=True) if total > MAX_VALUES
    }


def _hdf5_shapes(file: Any) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    file.visititems(lambda name, node: shapes.update({name: getattr(node, "shape", None) or ()}))
    return shapes


def _open_npy(path: Path) -> Variables:
    with path.open("rb") as file:
        shape, dtype = npy_header(file)
    if dtype.hasobject:
        raise pickle_error(path)
    check_shape(shape, str(path))
    # Mapping the file fails at once if it is shorter than its header says.
    return Variables(path, {"rates": np.array(np.load(path, mmap_mode="r", allow_pickle=False))})


def _open_npz(path: Path) -> Variables:
    headers = npz_headers(path)
    pickled = tuple(name for name, (_, dtype) in headers.items() if dtype.hasobject)
    sizes = {name: math.prod(shape) * dtype.itemsize for name, (shape, dtype) in headers.items()}
    with zipfile.ZipFile(path) as archive:
        for name, (shape, _) in headers.items():
            check_shape(shape, f"'{name}' in {path}")
            if name not in pickled and sizes[name] > archive.getinfo(f"{name}.npy").file_size:
                raise EOFError(f"'{name}' has fewer values than it declares")
    check_shape([sum(sizes.values()) / 16], f"The arrays in {path}")
    with np.load(path, allow_pickle=False) as file:
        return Variables(
            path, {name: file[name] for name in headers if name not in pickled}, pickled
        )


def _open_hdf5(path: Path) -> Variables:
    import h5py

    arrays: dict[Any, Any] = {}

    def read(group: Any, inside: tuple[Any, ...]) -> dict[str, Any]:
        """Links within the file are followed, and give the very array that they lead to."""
        content = {}
        for name in group:
            external = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
            node = None if external else group.get(name)
            if isinstance(node, h5py.Group) and node not in inside:
                content[name] = read(node, (*inside, node))
            elif isinstance(node, h5py.Dataset) and node not in unread:
                if node not in arrays:
                    text = h5py.check_string_dtype(node.dtype)
                    arrays[node] = node.asstr("utf-8", "replace")[()] if text else node[()]
                content[name] = arrays[node]
            else:
                skipped[f"{group.name}/{name}".strip("/")] = getattr(node, "shape", ())
        return content

    with h5py.File(path, "r") as file:
        skipped = _too_large(_hdf5_shapes(file))
        unread = {file[name] for name in skipped}
        content = read(file, (file,))
    return Variables(path, content, skipped=skipped)


def _open_matlab(path: Path) -> Variables:
    import h5py
    from pymatreader import read_mat
    from scipy.io.matlab import matfile_version, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            large, names = _too_large(_hdf5_shapes(file)), [n for n in file if n[0] != "#"]
        if any(name.startswith("#") for name in large):  # Part of a cell, which cannot be skipped.
            check_hdf5_sizes(path)
        skipped = {name.partition("/")[0]: shape for name, shape in large.items()}
    elif matfile_version(path)[0] == 0:  # Version 4 has neither objects nor compression.
        names, skipped = [name for name, *_ in whosmat(path)], {}
    else:
        shapes, objects = _matlab_5_contents(path)
        names, skipped = list(shapes), _too_large(shapes) | dict.fromkeys(objects, ())
    wanted = [name for name in names if name not in skipped and not name.startswith("__")]
    content = read_mat(path, variable_names=wanted) if wanted else {}
    return Variables(path, {k: v for k, v in content.items() if k in wanted}, skipped=skipped)


def _matlab_5_contents(path: Path) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """The shape of each plain variable, and the names of the strings, tables and other objects."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import varmats_from_mat

    shapes, objects = {}, []
    with path.open("rb") as file:
        for name, single in varmats_from_mat(file):
            if name == "None":  # SciPy's name for every object, whose own is in its first field.
                objects.append(loadmat(single)[name][0][0].decode(errors="replace"))
            elif name:
                shapes[name] = whosmat(single)[0][1]
    return shapes, objects


def _is_matlab_object(value: Variable) -> bool:
    """Whether this is MATLAB's pointer to a string, a datetime or a table, and not numbers."""
    first = value[0] if isinstance(value, list) else value
    return bool(first.dtype == np.uint32 and first.size and first.flat[0] == 0xDD000000)


def _open_torch(path: Path) -> Variables:
    try:
        content = torch.load(path, weights_only=True, map_location="cpu")
    except pickle.UnpicklingError as error:
        raise pickle_error(path) from error
    except RuntimeError as error:
        if "magic number" in str(error):  # A plain pickle, which torch did not write.
            raise pickle_error(path) from error
        raise
    return Variables(path, content if isinstance(content, Mapping) else {"rates": content})


def _flatten(node: Any, name: str) -> Iterator[tuple[str, Variable | tuple[list[Array], ...]]]:
    if isinstance(node, Mapping):
        node = _gather_numbered(node)
        if isinstance(node, Mapping):
            for key, value in node.items():
                yield from _flatten(value, f"{name}/{key}" if name else str(key))
            return
    if isinstance(node, list | tuple) and node and all(isinstance(item, Mapping) for item in node):
        shared = [key for key in node[0] if all(key in item for item in node)]
        yield from _flatten({key: [item[key] for item in node] for key in shared}, name)
    elif isinstance(node, list | tuple):
        entries = [entry for item in node if (entry := _as_array(item)) is not None]
        if entries and len(entries) == len(node):
            yield name, entries if any(entry.ndim for entry in entries) else np.array(entries)
        elif node and all(isinstance(row, list) and len(row) == len(node[0]) for row in node):
            cells = [[_as_array(cell) for cell in row] for row in node]
            vectors = [
                [np.ravel(c) for c in row if c is not None and c.ndim < 2 and c.dtype.kind in "iuf"]
                for row in cells
            ]
            if all(len(row) == len(node[0]) for row in vectors):
                yield name, tuple(vectors)
    elif (array := _as_array(node)) is not None:
        yield name, array


def _gather_numbered(group: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The group with its `trial_0`, `trial_1`, … (or `0`, `1`, …) made one list, in that order."""
    numbers = {
        key: re.fullmatch(r"(?:trial)?[_ -]?(\d+)", str(key), re.IGNORECASE) for key in group
    }
    numbered = sorted((int(found[1]), key) for key, found in numbers.items() if found)
    if len(numbered) < 2:
        return group
    rest = {key: value for key, value in group.items() if not numbers[key]}
    return rest | {"trials": [group[key] for _, key in numbered]}


def _as_array(node: Any) -> Array | None:
    """An array of numbers or text, or None for anything else."""
    if isinstance(node, torch.Tensor) or hasattr(node, "toarray"):
        check_shape(node.shape, "An array in the file")
        node = node.detach().double().numpy() if isinstance(node, torch.Tensor) else node.toarray()
    try:
        array = np.asarray(node)
    except ValueError:  # Rows of unequal length.
        return None
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    if array.dtype.kind == "O" and all(isinstance(x, str) for x in array.flat):
        array = array.astype(str)
    if array.dtype.kind == "U":  # MATLAB pads the rows of a character matrix with spaces.
        return np.asarray(np.char.rstrip(array))
    return array if array.dtype.kind in "biufc" else None
