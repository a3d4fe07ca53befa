"""Finding labels, and their values, by what a user typed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from connector.errors import ConfigError, listing, suggest
from connector.support._label_values import exact_name, loose_name, rounded_name
from connector.support.arrays import Array


def spelling(value: Any) -> str:
    """One spelling for 1, 1.0, "1" and true, since a file and a command line differ in that.

    The texts "1.1" and "1.10" share one too, so it must not be used to tell stored values apart.
    """
    return loose_name(value)


def having(values: Array, wanted: Iterable[Any], refusal: str) -> Array:
    """Mask of the `values` that are `wanted`. For one that none has, `refusal` opens the error."""
    names = [exact_name(value) for value in values]
    levels = dict(zip(names, values, strict=True))
    return np.isin(names, [_meant(typed, levels, refusal) for typed in wanted])


def _meant(typed: Any, levels: dict[str, Any], refusal: str) -> str:
    """The name of the one level that equals what was `typed`, or else of the one that is like it.

    A number never equals a text: whether 1.1 was typed as `1.1` or as `1.10` is no longer known.
    """
    # The last is for a large number in single precision, which prints without its last digits.
    for key in (_in_python, loose_name, rounded_name, str):
        sought = key(typed)
        found = sorted(name for name, level in levels.items() if key(level) == sought)
        if len(found) == 1:
            return found[0]
        if found:
            raise ConfigError(
                f"{refusal}{exact_name(typed)} alone: it could be {listing(map(repr, found))}. "
                f"""Write the one that you mean in full and in quotes, as "{found[-1]}", and on """
                "a command line put the whole setting in single quotes."
            )
    name = exact_name(typed)
    raise ConfigError(f"{refusal}{name}. {suggest(name, sorted(filter(None, levels)))}")


def _in_python(value: Any) -> Any:
    """Python compares an integer with a float exactly, where NumPy would round it first."""
    return value.item() if isinstance(value, np.generic) else value


def find_label(labels: Mapping[str, Array], name: str, option: str) -> Array:
    """The label that the setting `dataset.<option>` names, in any letter case."""
    found = [key for key in labels if key.lower() == name.lower()]
    if not found:
        raise ConfigError(
            f"dataset.{option}={name} is not a label in the file. {suggest(name, labels)}"
        )
    return labels[name if name in labels else found[0]]
