"""Work on a recording that each job of a sweep would otherwise do again."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from connector.support import fingerprint

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")
_KEPT = "_worked_out"


def unchanging(recording: R) -> R:
    """Mark a recording whose arrays nobody can change, since no user holds it."""
    vars(recording).setdefault(_KEPT, {})
    return recording


def once(function: Callable[Concatenate[R, P], T]) -> Callable[Concatenate[R, P], T]:
    """For an `unchanging` recording, keep the result with it."""

    @functools.wraps(function)
    def wrapper(recording: R, /, *args: P.args, **kwargs: P.kwargs) -> T:
        kept: dict[Any, T] | None = vars(recording).get(_KEPT)
        if kept is None:
            return function(recording, *args, **kwargs)
        key = function.__qualname__, fingerprint([args, kwargs])
        if key not in kept:
            kept[key] = function(recording, *args, **kwargs)
        return kept[key]

    return wrapper
