"""Opening NumPy, HDF5, MATLAB and torch files, each as its `Variables`.

Declared sizes are checked before anything is read, and nothing is ever unpickled.
"""

import math
import pickle
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

from connector.datasets.readers.hdf5 import (
    check_hdf5_sizes,
    hdf5_shapes,
    open_classic_netcdf,
    open_hdf5,
    too_large,
)
from connector.datasets.readers.variables import TORCH_SUFFIXES, Variables, pickle_error
from connector.errors import ConnectorError, DataError
from connector.support import Array, check_shape
from connector.support.storage import npy_header, npz_headers

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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


def open_variables(path: Path, wanted: Sequence[str] = ()) -> Variables:
    """The variables of an array file. Its first bytes say what it is, and its suffix if not.

    Of an HDF5 file, large variables that are not `wanted` are left unread, if any is wanted.
    """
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
            return open_hdf5(path, wanted)
        if start.startswith(b"CDF"):
            return open_classic_netcdf(path)
        if suffix in TORCH_SUFFIXES:
            return _open_torch(path)
        if start.startswith(b"\x80"):
            raise pickle_error(path)
        if suffix in (".npz", ".npy") or (start.startswith(b"PK")):
            return _open_npz(path)
    raise DataError(
        f"{path} is not in a format that Connector reads. Save it as .npz, .npy, .h5, .nc, .mat, "
        ".nwb, .csv, .tsv or .xlsx, or give a torch state dict (.pt)."
    )


def open_array(path: Path) -> Array:
    """The array in an `.npy` file."""
    if "rates" not in (variables := open_variables(path)):
        raise DataError(f"{path} is not one array of numbers or text. {variables.contents()}")
    return np.asarray(variables["rates"])


def _open_npy(path: Path) -> Variables:
    with path.open("rb") as file:
        shape, dtype = npy_header(file)
    if dtype.hasobject:
        raise pickle_error(path)
    check_shape(shape, str(path))
    # Mapping the file fails at once if it is shorter than its header says.
    array = np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    return Variables(path, {name: array[name] for name in dtype.names or ()} or {"rates": array})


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
    if {"format", "shape", "data"} <= headers.keys() and not pickled:
        from scipy.sparse import load_npz

        return Variables(path, {"sparse_matrix": load_npz(path)})
    with np.load(path, allow_pickle=False) as file:
        return Variables(
            path, {name: file[name] for name in headers if name not in pickled}, pickled
        )


def _open_matlab(path: Path) -> Variables:
    import h5py
    from pymatreader import read_mat
    from scipy.io.matlab import matfile_version, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            large, names = too_large(hdf5_shapes(file)), [n for n in file if n[0] != "#"]
        if any(name.startswith("#") for name in large):  # Part of a cell, which cannot be skipped.
            check_hdf5_sizes(path)
        skipped = {name.partition("/")[0]: shape for name, shape in large.items()}
    elif matfile_version(path)[0] == 0:  # Version 4 has neither objects nor compression.
        names, skipped = [name for name, *_ in whosmat(path)], {}
    else:
        shapes, objects = _matlab_5_contents(path)
        names, skipped = list(shapes), too_large(shapes) | dict.fromkeys(objects, ())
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
            if name == "None":  # Before SciPy 1.18, an object's own name is in its first field.
                objects.append(loadmat(single)[name][0][0].decode(errors="replace"))
            elif name:
                try:
                    shapes[name] = whosmat(single)[0][1]
                except TypeError:  # From 1.18 on an object has its name, and still no shape.
                    objects.append(name)
    return shapes, objects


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
