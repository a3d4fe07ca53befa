"""Errors that a user can mend. Each message names the cause and the fix."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any


class ConnectorError(Exception):
    """The base of every error that a user can mend; the command line prints it in brief."""


class ConfigError(ConnectorError):
    """A setting is misspelt, out of range or at odds with the data."""


class DataError(ConnectorError):
    """A recording or a network is missing, damaged or ambiguous."""


class LimitError(ConnectorError):
    """A size is past the limits in `connector.support.limits`."""


class StorageError(ConnectorError):
    """A result cannot be written, or a stored one cannot be opened."""


class NotStoredError(StorageError, AttributeError):
    """A part of a result that its folder does not hold."""


class TrainingError(ConnectorError):
    """An optimisation diverged."""


class PoorFitWarning(UserWarning):
    """A result comes from a fit, or a drawn network, that failed its test."""


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence that names the option nearest to `word`, then all of them."""
    known = list(options)
    lowered = {option.lower(): option for option in known}
    nearest = get_close_matches(word.lower(), lowered, n=1, cutoff=0.5)
    guess = f"Did you mean '{lowered[nearest[0]]}'? " if nearest else ""
    return f"{guess}The choices are: {listing(known) or 'none'}."


def listing(items: Iterable[object], most: int = 25) -> str:
    """The items joined by commas, cut short where there are many."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def explain_invalid(
    error: Any, settings: Mapping[str, Any], group: str, meanings: Mapping[str, str]
) -> str:
    """One line for pydantic's `error` over a group's `settings`, given what each key means."""
    prefix, first = f"{group}." if group else "", error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        known = (prefix + key for key in meanings)
        return f"There is no setting {prefix}{name}. {suggest(prefix + name, known)}"
    if first["type"] == "missing" and name not in settings:
        return f"{prefix}{name} must be set. {meanings[name]}"
    wanted = dict.fromkeys(
        problem["msg"].removeprefix("Input should be ")
        for problem in error.errors()
        if problem["loc"][0] == name
    )
    return f"{prefix}{name}={settings.get(name)} is not allowed: use {', or '.join(wanted)}."
