"""A file's content as one flat mapping of named variables.

A variable is an array, or a list with one array per trial. Nested names are joined by "/".
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from connector.errors import DataError, listing
from connector.support import Array, check_shape

Variable = Array | list[Array]


TORCH_SUFFIXES = (".pt", ".pth", ".ckpt", ".pkl", ".pickle")


class Variables(dict[str, Variable]):
    """A file's variables. `pickled` names those that were not read because they need unpickling.

    `skipped` has the shape of each other thing that was not read, where it has one. `nested` holds
    the two-way cells of vectors, which are not among the variables. `dimensions` has the names that
    the file gives to a variable's axes.
    """

    def __init__(
        self,
        path: Path,
        content: Mapping[str, Any],
        pickled: tuple[str, ...] = (),
        skipped: Mapping[str, tuple[int, ...]] | None = None,
        dimensions: Mapping[str, tuple[str, ...]] | None = None,
    ) -> None:
        self.dimensions = dict(dimensions or {})
        self.path, self.pickled, self.skipped = path, pickled, dict(skipped or {})
        self.nested: dict[str, list[list[Array]]] = {}
        for name, value in _flatten(content, ""):
            if isinstance(value, tuple):
                self.nested[name] = list(value)
            elif value is None or _is_matlab_object(value):
                self.skipped[name] = ()
            else:
                self[name] = value

    @property
    def arrays(self) -> dict[str, Array]:
        """The variables that are not lists."""
        return {key: value for key, value in self.items() if not isinstance(value, list)}

    def below(self, parent: str) -> "Variables":
        """Those within a structure or a group, by the rest of their names."""
        prefix, found = f"{parent}/" if parent else "", Variables(self.path, {})
        found.update({k.removeprefix(prefix): v for k, v in self.items() if k.startswith(prefix)})
        return found

    def refuse_oversized(self, *names: str) -> None:
        """Raise for a variable that was skipped for its size: one of `names`, or else any."""
        for name, shape in self.skipped.items():
            if not names or last_name(name) in names or name in names:
                check_shape(shape, f"'{name}' in {self.path}")

    def find(self, *names: str) -> str | None:
        """The one variable whose last name, in any letter case, is the first of `names` found."""
        for name in names:
            if name.lower() in map(str.lower, self.pickled):
                raise pickle_error(self.path, name)
            found = [key for key in self if last_name(key).lower() == name.lower()]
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


def last_name(key: str) -> str:
    """A variable's own name, without those of the groups around it."""
    return key.rpartition("/")[2]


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


def _is_matlab_object(value: Variable) -> bool:
    """Whether this is MATLAB's pointer to a string, a datetime or a table, and not numbers."""
    first = value[0] if isinstance(value, list) else value
    return bool(first.dtype == np.uint32 and first.size and first.flat[0] == 0xDD000000)


def _flatten(
    node: Any, name: str
) -> Iterator[tuple[str, Variable | tuple[list[Array], ...] | None]]:
    """Each variable by its whole name, with None for one that is neither numbers nor text."""
    if isinstance(node, np.ndarray) and node.dtype.names and not node.dtype.hasobject:
        node = {field: node[field] for field in node.dtype.names}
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
            yield name, tuple(vectors) if all(len(r) == len(node[0]) for r in vectors) else None
        elif node:
            yield name, None
    elif node is not None:
        yield name, _as_array(node)


def _gather_numbered(group: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The group with its `trial_0`, `trial_1`, … (or `0`, `1`, …) made one list, in that order."""
    numbers = {
        key: re.fullmatch(r"(?:trial)?[_ -]?(\d+)", str(key), re.IGNORECASE) for key in group
    }
    numbered = sorted((int(found[1]), key) for key, found in numbers.items() if found)
    # Vectors under bare numbers are no trials. They may be each unit's spike times.
    vectors = all(str(k).isdecimal() and getattr(group[k], "ndim", 2) < 2 for _, k in numbered)
    if len(numbered) < 2 or vectors:
        return group
    rest = {key: value for key, value in group.items() if not numbers[key]}
    return rest | {"trials": [group[key] for _, key in numbered]}


def _as_array(node: Any) -> Array | None:
    """An array of numbers or text, or None for anything else."""
    if isinstance(node, torch.Tensor) or hasattr(node, "toarray"):
        check_shape(node.shape, "An array in the file")
        node = _from_tensor(node) if isinstance(node, torch.Tensor) else node.toarray()
    try:
        array = np.asarray(node)
    except ValueError:  # Rows of unequal length.
        return None
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "backslashreplace")
    if array.dtype.kind == "O" and all(isinstance(x, str) for x in array.flat):
        array = array.astype(str)
    if array.dtype.kind == "U":  # MATLAB pads the rows of a character matrix with spaces.
        bare = np.asarray(np.char.rstrip(array))
        return bare if len(np.unique(bare)) == len(np.unique(array)) else array
    return array if array.dtype.kind in "biufc" else None


def _from_tensor(tensor: torch.Tensor) -> Array:
    """In double precision, unless that would round its whole numbers, which may be ids."""
    tensor = tensor.detach().to_dense()
    double = tensor.double()
    is_rounded = tensor.dtype == torch.int64 and not torch.equal(double.long(), tensor)
    return (tensor if is_rounded else double).numpy()
