"""A cache key: a digest of the whole content of a stage's arguments, and of the code."""

import dataclasses
import functools
import hashlib
import inspect
import uuid
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from connector.checks._metrics import LIBRARIES
from connector.model import Fit, Recording
from connector.support import Component, Context, fingerprint

_PACKAGE = Path(__file__).parents[1]


class Keys:
    """The keys of one run. Its recordings and fits are large, so each is read only once."""

    def __init__(self) -> None:
        self._digests: WeakKeyDictionary[Recording | Fit, str] = WeakKeyDictionary()

    def of(self, arguments: Any, context: Context) -> str:
        """The key of a stage with these arguments, at the context's seed and on its device."""
        return fingerprint([self._content(arguments), context.seed, context.device.type, _code()])

    def _content(self, value: Any) -> Any:
        """`value` as a tree that `fingerprint` takes, with the source of any plugin in it."""
        if isinstance(value, Recording | Fit):
            if value not in self._digests:
                self._digests[value] = fingerprint(self._fields(value))
            return self._digests[value]
        if dataclasses.is_dataclass(value):
            return self._fields(value)
        if isinstance(value, Component):
            return [value, _plugin_code(type(value))]
        if isinstance(value, Mapping):
            return {key: self._content(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._content(item) for item in value]
        return value

    def _fields(self, record: Any) -> list[Any]:
        content = [type(record).__name__, _plugin_code(type(record))]
        for field in dataclasses.fields(record):
            if isinstance(record, Recording) and field.name == "activity":
                content.append(record.digest())  # Spares a trained network working out its rates.
            elif not (isinstance(record, Recording) and field.name == "missing"):  # It is in that.
                content.append(self._content(getattr(record, field.name)))
        return content


@functools.cache
def _code() -> str:
    """A digest of the package's source, less the report, and of the numerical libraries."""
    versions = [version(library) for library in LIBRARIES]
    digest = hashlib.sha256(str(versions).encode())
    for file in sorted(_PACKAGE.rglob("*.py")):
        if file.parent.name != "report":
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _plugin_code(cls: type) -> list[str]:
    """The source of each module outside the package that defines this class or a base of it."""
    sources = []
    for each in cls.__mro__:
        is_part = issubclass(each, Component) or dataclasses.is_dataclass(each)
        if is_part and not each.__module__.startswith("connector."):
            try:
                sources.append(Path(inspect.getfile(each)).read_text(errors="replace"))
            except (OSError, TypeError):  # Typed at a prompt: with no source, never reuse a result.
                sources.append(uuid.uuid4().hex)
    return sources
