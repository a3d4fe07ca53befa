"""Pickle-free, versioned, atomic files.

`save` writes a tree of `@storable` dataclasses, containers, scalars and arrays as one `.npz`:
the arrays under their paths in the tree, and a JSON `manifest` for the rest. `load` builds only
registered classes, so opening a file never runs code from it.
"""

import dataclasses
import hashlib
import json
import math
import os
import sys
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
from pydantic import BaseModel

from connector.errors import ConnectorError, StorageError
from connector.support.arrays import Array
from connector.support.limits import check_shape
from connector.support.reprs import short_repr

FORMAT_VERSION = 1
UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)

C = TypeVar("C", bound=type)
_CLASSES: dict[str, dict[str, type]] = {}
"""By name and then by module, since a plugin's class may have the name of one of ours."""


def storable(cls: C) -> C:
    """Let a dataclass be saved. Its name and its fields' names become part of the file format."""
    cls.__repr__ = short_repr  # type: ignore[method-assign, assignment]
    _CLASSES.setdefault(cls.__name__, {})[cls.__module__] = cls
    return cls


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only once it is written in full."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some disk space or choose a folder that you can write to."
        ) from error


def check_writable(folder: Path, key: str) -> None:
    """Make `folder` and prove that it takes a file; `key` is the setting that chooses it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise StorageError(
            f"Cannot write to the folder {folder}: {error.strerror}. Set {key} to another one."
        ) from error


def check_lockable(folder: Path, key: str) -> None:
    """As `check_writable`, and prove that the folder's file system has locks."""
    check_writable(folder, key)
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            raise StorageError(
                f"The file system of {folder} does not support locks ({error.strerror}). Set {key} "
                "to a folder on another one, such as a local disk."
            ) from error


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write text atomically."""
    with atomic(path) as file:
        file.write(text.encode(encoding))


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON: arrays become lists, and NaN and infinities become null."""
    write_text(path, json.dumps(plain(content), indent=1, allow_nan=False, ensure_ascii=False))


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write an `.npz` that carries the format version."""
    with atomic(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: Path) -> dict[str, Array]:
    """Every array of a file from `write_arrays`, after checking its version and sizes."""
    try:
        for name, (shape, _) in npz_headers(path).items():
            check_shape(shape, f"'{name}' in {path}")
        with np.load(path, allow_pickle=False) as file:
            version = int(file["format_version"])
            if version > FORMAT_VERSION:
                raise StorageError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade Connector to open it."
                )
            return dict(file)
    except (ConnectorError, MemoryError):
        raise
    except Exception as error:  # Damage to an archive or a header can raise almost any type.
        raise _unreadable(path, error) from error


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that an `.npy` stream declares, without reading its values."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def npz_headers(path: Path) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
    """The shape and type of each array in an `.npz`."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return {name.removesuffix(".npy"): npy_header(archive.open(name)) for name in names}


def save(path: Path, value: Any) -> None:
    """Write a tree of storable values."""
    arrays: dict[str, Array] = {}
    manifest = json.dumps(_encode(value, "root", arrays))
    write_arrays(path, {"manifest": manifest, **arrays})


def load(path: Path) -> Any:
    """Read what `save` wrote."""
    arrays = read_arrays(path)
    try:
        return _decode(json.loads(str(arrays["manifest"])), arrays)
    except (*UNREADABLE, AttributeError, IndexError, ConnectorError) as error:
        raise _unreadable(path, error) from error


def fingerprint(value: Any) -> str:
    """A SHA-256 digest of the whole content of a tree of values and components."""
    arrays: dict[str, Array] = {}
    digest = hashlib.sha256(json.dumps(_encode(value, "root", arrays)).encode())
    for array in arrays.values():
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def _unreadable(path: Path, error: Exception) -> StorageError:
    return StorageError(
        f"Cannot open {path} ({error}): it is missing, damaged or not written by Connector. "
        "Check the path, or run the fit again."
    )


def _encode(value: Any, path: str, arrays: dict[str, Array]) -> Any:
    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {key: _encode(item, f"{path}.{key}", arrays) for key, item in items.items()}

    if isinstance(value, np.ndarray):
        arrays[path] = value
        return {"array": path}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return list(each({str(index): item for index, item in enumerate(value)}).values())
    if isinstance(value, Mapping):
        return {"dict": each(value)}
    name = type(value).__name__
    if isinstance(value, BaseModel):
        return {"component": name, "settings": json.dumps(value.model_dump(), default=str)}
    module = type(value).__module__
    if dataclasses.is_dataclass(value) and _CLASSES.get(name, {}).get(module) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        node = {"class": name, "fields": each(fields)}
        return node if _home(module) is None else node | {"module": module}
    raise StorageError(f"A {name} cannot be saved. Make it a dataclass marked with @storable.")


def _decode(node: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(node, list):
        return tuple(_decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "dict" in node:
        return {key: _decode(item, arrays) for key, item in node["dict"].items()}
    return _class_of(node)(**_decode({"dict": node["fields"]}, arrays))


def _home(module: str) -> str | None:
    """The module that is stored with a class. Ours have none, so that they are free to move."""
    return None if module.startswith("connector.") else module


def _class_of(node: Mapping[str, Any]) -> type:
    """The class with a stored one's name and fields: from its module, unless that has moved."""
    stored = node.get("module")
    alike = {
        _home(module): cls
        for module, cls in _CLASSES.get(node["class"], {}).items()
        if set(node["fields"]) <= {field.name for field in dataclasses.fields(cls)}
    }
    if stored in alike:
        return alike[stored]
    if len(plugins := [cls for home, cls in alike.items() if home is not None]) != 1:
        raise ValueError(f"it holds a {node['class']}; import the module that defines it first")
    return plugins[0]
