"""Finding labels, and their values, by what a user typed."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from connector.errors import ConfigError, suggest
from connector.support.arrays import Array


def spelling(value: Any) -> str:
    """One spelling for 1, 1.0, "1" and true, since a file and a command line differ in that."""
    text = str(value).strip()
    text = {"true": "1", "false": "0"}.get(text.lower(), text)
    try:
        return str(int(text)) if text.isdecimal() else f"{float(text):.7g}"
    except ValueError:
        return text


def having(values: Array, wanted: Iterable[Any], refusal: str) -> Array:
    """Mask of the `values` that are `wanted`. For one that none has, `refusal` opens the error."""
    known, names = np.array([spelling(v) for v in values]), [spelling(v) for v in wanted]
    for name in names:
        if name not in known:
            raise ConfigError(f"{refusal}{name}. {suggest(name, np.unique(known[known != '']))}")
    return np.isin(known, names)


def find_label(labels: Mapping[str, Array], name: str, option: str) -> Array:
    """The label that the setting `dataset.<option>` names, in any letter case."""
    found = [key for key in labels if key.lower() == name.lower()]
    if not found:
        raise ConfigError(
            f"dataset.{option}={name} is not a label in the file. {suggest(name, labels)}"
        )
    return labels[name if name in labels else found[0]]
