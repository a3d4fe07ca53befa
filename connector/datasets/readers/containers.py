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
from typing import Any

import numpy as np
import torch

from connector.datasets.readers._matlab import open_matlab
from connector.datasets.readers.hdf5 import open_classic_netcdf, open_hdf5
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
    except BlockingIOError as error:  # HDF5 locks a file that is open for writing.
        raise DataError(f"{path} is open in another program. Close it there.") from error
    except PermissionError as error:
        raise DataError(
            f"{path} may not be read. Close it in any other program, and check its permissions."
        ) from error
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
            return open_matlab(path)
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
        ".nwb, .csv, .tsv, .xlsx or .parquet, or give a torch state dict (.pt)."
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
        arrays = {name: file[name] for name in headers if name not in pickled}
    return Variables(path, _in_groups(arrays), pickled)


def _in_groups(arrays: dict[str, Array]) -> dict[str, Any]:
    """A slash in a name opens a group, as it does in HDF5."""
    content: dict[str, Any] = {}
    for name, values in arrays.items():
        group, slash, rest = name.partition("/")
        if slash and group not in arrays:
            content.setdefault(group, {})[rest] = values
        else:
            content[name] = values
    return {k: _in_groups(v) if isinstance(v, dict) else v for k, v in content.items()}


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
