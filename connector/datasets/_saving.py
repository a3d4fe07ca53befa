"""Saving what a pickle held as plain arrays."""

from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np

from connector.datasets.readers._nesting import as_array
from connector.errors import DataError


def save_arrays(path: str | PathLike[str], data: Any) -> list[str]:
    """Save the arrays in dicts, lists or a torch model as an `.npz` file that `read` opens.

    Args:
        path: The file to write.
        data: Such as a pickle that you trust holds, and that Connector will not open itself.

    Returns:
        The names of what is neither numbers nor text, and was left out.

    Examples:
        >>> connector.save_arrays("safe.npz", {"rates": recording.activity, "mouse": {"id": 3}})
        []
        >>> connector.read("safe.npz").shape
        (25, 20, 60)
    """
    if hasattr(data, "iloc"):
        raise DataError("Give a DataFrame to connector.read as it is, or save it with to_csv.")
    leaves = dict(_leaves(data, ""))
    arrays: dict[str, Any] = {k or "data": v for k, v in leaves.items() if v is not None}
    np.savez(path, **arrays)
    return [name for name, values in leaves.items() if values is None]


def _leaves(node: Any, name: str) -> Iterator[tuple[str, np.ndarray | None]]:
    if hasattr(node, "state_dict"):
        node = node.state_dict()
    if not isinstance(node, Mapping) and (array := as_array(node)) is not None:
        yield name, array
    elif isinstance(node, np.ndarray):
        yield from _leaves(node.tolist(), name)
    elif isinstance(node, Mapping | list | tuple):
        for key, value in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from _leaves(value, f"{name}/{key}".lstrip("/"))
    else:
        yield name, None
