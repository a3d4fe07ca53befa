"""Short forms for people to read: a repr in which an array is its shape, and a time."""

import dataclasses
from typing import Any

import numpy as np

_MOST_ITEMS, _MOST_CHARACTERS = 6, 40


def short_repr(value: Any) -> str:
    """A dataclass in a line or two, without the fields that are empty."""
    fields = ((field.name, getattr(value, field.name)) for field in dataclasses.fields(value))
    shown = (f"{name}={text}" for name, item in fields if (text := _brief(item)))
    return f"{type(value).__name__}({', '.join(shown)})"


def duration(seconds: float) -> str:
    """A time in milliseconds, or in seconds where those would take four digits."""
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _brief(item: Any) -> str:
    if isinstance(item, np.ndarray):
        return f"<{' × '.join(map(str, item.shape))}>" if item.size else ""
    if dataclasses.is_dataclass(item):
        return f"{type(item).__name__}(…)"
    if isinstance(item, dict):
        return f"{{{', '.join(map(str, list(item)[:_MOST_ITEMS]))}}}" if item else ""
    if isinstance(item, list | tuple):
        return f"<{len(item)} items>" if item else ""
    if isinstance(item, float):
        return f"{item:.4g}"
    return "" if item is None else repr(item)[:_MOST_CHARACTERS]
