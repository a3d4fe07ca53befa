"""From structs, cells, groups and dicts of any depth to flat names. No element is lost."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from connector.support import Array, check_shape


class Unopened(NamedTuple):
    """A part of a file that was not read."""

    what: str
    could_be_activity: bool = True


class Rows(NamedTuple):
    """A list of lists of arrays, such as a two-way cell."""

    rows: list[list[Array]]


def flatten(node: Any, name: str) -> Iterator[tuple[str, Array | list[Array] | Rows | Unopened]]:
    """Each variable by its whole name. A list of structs gives one list for each field."""
    if isinstance(node, np.ndarray) and node.dtype.names:
        node = {field: node[field] for field in node.dtype.names}
    elif isinstance(node, np.ndarray) and node.dtype.kind == "O" and as_array(node) is None:
        node = node.tolist()
    if isinstance(node, Unopened):
        yield name, node
    elif isinstance(node, Mapping):
        for key, value in _gather_numbered(node).items():
            yield from flatten(value, f"{name}/{key}" if name else str(key))
    elif isinstance(node, list | tuple):
        yield from _flatten_list(list(node), name)
    elif node is not None:
        array = as_array(node)
        yield name, Unopened("neither numbers nor text") if array is None else array


def by_field(structs: list[Any]) -> dict[str, list[Any]] | None:
    """Each field's values, if these are structs. One that lacks a field has it empty."""
    filled = [each for each in structs if not is_empty(each)]
    if not filled or not all(isinstance(each, Mapping) for each in filled):
        return None
    fields = dict.fromkeys(key for each in filled for key in each)
    whole: list[Any] = [{} if is_empty(each) else each for each in structs]
    return {key: [each.get(key, np.zeros(0)) for each in whole] for key in fields}


def is_empty(node: Any) -> bool:
    """Whether this is MATLAB's []."""
    return isinstance(node, np.ndarray) and not node.size


def _flatten_list(
    items: list[Any], name: str
) -> Iterator[tuple[str, Array | list[Array] | Rows | Unopened]]:
    if not items:
        return
    if unopened := [item for item in items if isinstance(item, Unopened)]:
        yield name, max(unopened, key=lambda item: item.could_be_activity)
    elif (fields := by_field([_struct_of(item) for item in items])) is not None:
        yield from flatten(fields, name)
    elif (entries := _arrays_of(items)) is not None:
        yield name, entries if any(entry.ndim for entry in entries) else np.array(entries)
    elif all(rows := [_arrays_of(item) if isinstance(item, list) else None for item in items]):
        yield name, Rows([row or [] for row in rows])
    else:
        yield name, Unopened("mixed, or a cell of over two ways, which must be reshaped")


def _struct_of(item: Any) -> Any:
    """A list of structs as one struct of lists, and anything else as it is."""
    return (by_field(item) or item) if isinstance(item, list) else item


def _arrays_of(items: list[Any]) -> list[Array] | None:
    entries = [entry for item in items if (entry := as_array(item)) is not None]
    return entries if len(entries) == len(items) else None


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
    name = "numbered_trials" if "trials" in rest else "trials"
    return rest | {name: [group[key] for _, key in numbered]}


def as_array(node: Any) -> Array | None:
    """An array of numbers, dates or text, or None for anything else."""
    if isinstance(node, torch.Tensor) or hasattr(node, "toarray"):
        check_shape(node.shape, "An array in the file")
        node = _from_tensor(node) if isinstance(node, torch.Tensor) else node.toarray()
    if isinstance(node, list) and node and isinstance(node[0], Unopened):
        return None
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
    return array if array.dtype.kind in "biufcmM" else None


def _from_tensor(tensor: torch.Tensor) -> Array:
    """In double precision, unless that would round its whole numbers, which may be ids."""
    tensor = tensor.detach().cpu().to_dense()
    double = tensor.double()
    is_rounded = tensor.dtype == torch.int64 and not torch.equal(double.long(), tensor)
    return (tensor if is_rounded else double).numpy()
