"""The stage cache: a stage is computed once for each content of its inputs, seed and code."""

import functools
import hashlib
import inspect
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from filelock import FileLock

from connector.checks.metrics import LIBRARIES
from connector.errors import ConnectorError
from connector.support import Component, Context, Memo, storage

T = TypeVar("T")
_PACKAGE = Path(__file__).parents[1]


class StageCache(Memo):
    """Keeps each stage's result as one file, `folder/stage/key.npz`. No folder keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._started: dict[str, Callable[[], Any]] = {}
        if folder is not None:
            storage.check_lockable(folder, "cache.dir")

    def __getstate__(self) -> dict[str, Any]:
        """Another process gets the folder, and none of what this one has started."""
        return {"folder": self.folder, "_started": {}}

    def __call__(
        self, name: str, inputs: Any, compute: Callable[[Context], T], context: Context
    ) -> T:
        start = perf_counter()
        started = self._started.pop(name, None)
        result, cached = (
            started() if started else _kept(self._path(name, inputs, context), compute, context)
        )
        context.monitor.finished(name, perf_counter() - start, cached)
        return result

    def start(
        self, name: str, inputs: Any, compute: Callable[[Context], Any], context: Context
    ) -> None:
        path, bare = self._path(name, inputs, context), Context(context.seed, context.device)
        call = functools.partial(_kept, path, compute, bare)
        self._started[name] = call if path and path.exists() else context.helper.start(call)

    def _path(self, name: str, inputs: Any, context: Context) -> Path | None:
        if self.folder is None:
            return None
        key = [inputs, context.seed, context.device.type, _code(), _plugin_code(inputs)]
        return self.folder.absolute() / name / f"{storage.fingerprint(key)[:32]}.npz"


def _kept(path: Path | None, compute: Callable[[Context], T], context: Context) -> tuple[T, bool]:
    """A stage's result, which is kept at `path` as soon as it is made, and whether it was there."""
    if path is None:
        return compute(context), False
    path.parent.mkdir(exist_ok=True)
    # A job that needs the same stage waits here, and then finds it done.
    with FileLock(path.with_suffix(".lock")):
        return _load_or_compute(path, compute, context)


def _load_or_compute(
    path: Path, compute: Callable[[Context], T], context: Context
) -> tuple[T, bool]:
    try:
        found = storage.load(path)
        with suppress(OSError):
            path.touch()  # `connector-cache` prunes what has gone unused the longest.
        return found, True
    except ConnectorError:
        pass  # Absent or damaged, which comes to the same.
    checkpoints = path.with_suffix(".checkpoints")
    storage.save(path, compute(replace(context, checkpoints=checkpoints)))
    shutil.rmtree(checkpoints, ignore_errors=True)
    # Later stages get the stored form, so that a cold run and a cached one see the same bytes.
    return storage.load(path), False


@functools.cache
def _code() -> str:
    """A digest of the package's source, less the report, and of the numerical libraries."""
    versions = [version(library) for library in LIBRARIES]
    digest = hashlib.sha256(str(versions).encode())
    for file in sorted(_PACKAGE.rglob("*.py")):
        if file.parent.name != "report":
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _plugin_code(inputs: Any) -> list[str]:
    """The source of each module outside the package that defines one of the stage's components."""
    parts = inputs if isinstance(inputs, tuple) else (inputs,)
    classes = [cls for part in parts if isinstance(part, Component) for cls in type(part).__mro__]
    own = [
        c for c in classes if issubclass(c, Component) and not c.__module__.startswith("connector.")
    ]
    sources = []
    for cls in own:
        try:
            sources.append(Path(inspect.getfile(cls)).read_text(errors="replace"))
        except (OSError, TypeError):  # Typed at a prompt: with no source, never reuse a result.
            sources.append(str(perf_counter()))
    return sources
