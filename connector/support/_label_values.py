"""When two values of a label are the same one.

Values of one type are the same only if they are equal. Looser keys serve across types alone, as
between a file and a command line, and only where they take no two stored values for one.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from connector.support.arrays import Array

_DIGITS = 7
"""Those that survive in single precision, in which many files store their labels."""
_LONGEST_WHOLE = 2**64
"""A float past this is no id, and is named with an exponent."""


def has_value(values: Array) -> Array:
    """Where a label is neither blank nor NaN."""
    return (values == values) & (values.astype(str) != "")


def exact_name(value: Any) -> str:
    """A text as it is, and a number in as few digits as tell it from any other of its type."""
    if not isinstance(value, int | float | np.bool_ | np.integer | np.floating):
        return str(value)
    is_whole = abs(float(value)) < _LONGEST_WHOLE and value == int(value)
    return str(int(value)) if is_whole else str(value)


def loose_name(value: Any) -> str:
    """One name for 1, 1.0, "01" and true. Numbers that differ keep names that differ."""
    text = exact_name(value).strip()
    text = {"true": "1", "false": "0"}.get(text.lower(), text)
    try:
        number, nearest = Decimal(text), float(text)
    except (InvalidOperation, ValueError):
        return text
    is_whole = text.isdecimal() or (abs(nearest) < _LONGEST_WHOLE and number == int(number))
    return str(int(number)) if is_whole else str(nearest)


def rounded_name(value: Any) -> str:
    """The `loose_name`, less what rounding may have changed. A whole number loses no digit."""
    name = loose_name(value)
    try:
        number = float(name)
    except ValueError:
        return name
    if 10 ** (_DIGITS - 1) <= abs(number) < math.inf:
        return str(round(Decimal(name)))
    return f"{number:.{_DIGITS}g}"


def shared_names(parts: Sequence[Array]) -> list[Array] | None:
    """Each source's values under names that match across the sources.

    None if their types differ, and values that one type tells apart would be one in another.
    """
    by_type = defaultdict(list)
    for part in parts:
        by_type["text" if part.dtype.kind == "U" else part.dtype.name].append(part)
    name: Callable[[Any], str] = exact_name
    if len(by_type) > 1:
        name = rounded_name if by_type.keys() & {"float16", "float32"} else loose_name
    for alike in by_type.values():
        levels = np.unique(np.concatenate(alike))
        if len(set(map(name, levels))) < len(levels):
            return None
    return [np.array([name(value) for value in part]) for part in parts]


def joined_labels(sources: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """The labels that all the `sources` have, each with one source's values after another's."""
    shared = [name for name in sources[0] if all(name in source for source in sources)]
    return {name: _joined([source[name] for source in sources]) for name in shared}


def _joined(parts: list[Array]) -> Array:
    """NumPy's common type would round a large id, and part a single-precision 0.1 from a double."""
    values = np.concatenate(parts)
    if len({part.dtype for part in parts}) == 1 or all(part.dtype.kind == "U" for part in parts):
        return values
    if (shared := shared_names(parts)) is None:
        return np.array([exact_name(value) for part in parts for value in part])
    names = np.concatenate(shared)
    if list(map(rounded_name, values)) != list(map(rounded_name, names)):
        return names
    _, first, index = np.unique(names, return_index=True, return_inverse=True)
    return values[first][index]


def visible(name: str) -> str:
    """A name as it is, or in quotes if it has blanks that a reader would miss."""
    return name if name == name.strip() and name.isprintable() else repr(name)
