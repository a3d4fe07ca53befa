"""Errors that a user can mend. Each message names the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class ConnectorError(Exception):
    """The base of every error that a user can mend; the command line prints it in brief."""


class ConfigError(ConnectorError):
    """A setting is misspelt, out of range or at odds with the data."""


class DataError(ConnectorError):
    """A recording or a network is missing, damaged or ambiguous."""


class LimitError(ConnectorError):
    """A size is past the limits in `connector.limits`."""


class StorageError(ConnectorError):
    """A result cannot be written, or a stored one cannot be opened."""


class TrainingError(ConnectorError):
    """An optimisation diverged."""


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
