"""A stage: a function with its arguments, which are also its cache key."""

import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar, TypeVarTuple

from connector.support.context import Context

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Stage(Generic[T]):
    """`function(*arguments, context)`, which is computed once for each content of the arguments.

    The function must be a plain one. A closure or a bound method could read a value that the key
    lacks, and so be answered with another value's result.
    """

    def __init__(
        self, name: str, function: Callable[[*Arguments, Context], T], *arguments: *Arguments
    ) -> None:
        if not inspect.isfunction(function) or function.__closure__:
            raise TypeError(f"The stage {name} must be given all that it reads as arguments.")
        self.name = name
        self.function: Callable[..., T] = function
        self.arguments: tuple[Any, ...] = arguments

    def __call__(self, context: Context) -> T:
        """Compute it here and now, whatever the cache holds."""
        return self.function(*self.arguments, context)

    def start(self, context: Context) -> None:
        """Let the helper begin it, if there is one."""
        if context.helper.cores:
            context.start(self.name, self.arguments, self)

    def result(self, context: Context) -> T:
        """From the helper, from the cache, or else computed here."""
        return context.cached(self.name, self.arguments, self)
