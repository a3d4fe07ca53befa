"""The stage cache: a stage is computed once for each content of its inputs, seed and code."""

import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from filelock import FileLock, Timeout

from connector.errors import ConnectorError
from connector.pipeline._keys import Keys
from connector.support import Context, Memo, storage

T = TypeVar("T")

_QUIET_WAIT, _LONGEST_WAIT = 5, 3600
"""Seconds for which another job's lock is awaited without a word, and then at most. A job that
holds one for an hour is more likely stopped than at work."""


class _Started(NamedTuple):
    inputs: Any
    seed: int
    path: Path | None
    result: Callable[[], Any]


class StageCache(Memo):
    """Keeps each stage's result as one file, `folder/stage/key.npz`. No folder keeps nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._keys = Keys()
        self._started: dict[str, _Started] = {}
        if folder is not None:
            storage.check_lockable(folder, "cache.dir")

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the folder, and none of what this one has started."""
        return type(self), (None,), {"folder": self.folder}

    def __call__(
        self, name: str, inputs: Any, compute: Callable[[Context], T], context: Context
    ) -> T:
        start, path = perf_counter(), self._path(name, inputs, context)
        call = partial(_kept, path, compute, context)
        if (started := self._started.pop(name, None)) is not None:
            same_arguments = started.inputs is inputs and started.seed == context.seed
            if same_arguments or (path is not None and path == started.path):
                call = partial(started.result)
        result, cached = call()
        context.monitor.finished(name, perf_counter() - start, cached)
        return result

    def start(
        self, name: str, inputs: Any, compute: Callable[[Context], Any], context: Context
    ) -> None:
        path = self._path(name, inputs, context)
        if path is None or not path.exists():
            call = partial(_kept, path, compute, Context(context.seed, context.device))
            self._started[name] = _Started(inputs, context.seed, path, context.helper.start(call))

    def _path(self, name: str, inputs: Any, context: Context) -> Path | None:
        if self.folder is None:
            return None
        return self.folder.absolute() / name / f"{self._keys.of(inputs, context)[:32]}.npz"


def _kept(path: Path | None, compute: Callable[[Context], T], context: Context) -> tuple[T, bool]:
    """A stage's result, which is kept at `path` as soon as it is made, and whether it was there."""
    lock = None if path is None else _locked(path)
    if path is None or lock is None:
        return compute(context), False
    try:
        return _load_or_compute(path, compute, context)
    finally:
        lock.release()


def _locked(path: Path) -> FileLock | None:
    """The lock of an entry, if it can be had. A job that needs the same stage waits for it."""
    lock, stage = FileLock(path.with_suffix(".lock")), path.parent.name
    try:
        path.parent.mkdir(exist_ok=True)
        try:
            lock.acquire(_QUIET_WAIT)
        except Timeout:
            print(f"Waiting for another job, which is computing {stage}.", file=sys.stderr)
            lock.acquire(_LONGEST_WAIT)
    except Timeout:
        why = f"Another job has held {lock.lock_file} for {_LONGEST_WAIT / 60:.0f} minutes"
    except PermissionError:
        why = f"{lock.lock_file} is another user's (set cache.dir to a folder of your own)"
    else:
        return lock
    print(f"{why}, so {stage} is computed without the cache.", file=sys.stderr)
    return None


def _load_or_compute(
    path: Path, compute: Callable[[Context], T], context: Context
) -> tuple[T, bool]:
    if path.exists():
        try:
            found = storage.load(path)
        except ConnectorError:
            print(f"The cache entry {path} cannot be read, so it is made again.", file=sys.stderr)
        else:
            with suppress(PermissionError):  # Only its owner may change its date.
                path.touch()  # `connector-cache` prunes what has gone unused the longest.
            return found, True
    checkpoints = path.with_suffix(".checkpoints")
    storage.save(path, compute(replace(context, checkpoints=checkpoints)))
    shutil.rmtree(checkpoints, ignore_errors=True)
    # Later stages get the stored form, so that a cold run and a cached one see the same bytes.
    return storage.load(path), False
