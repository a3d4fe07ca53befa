"""What a stage is handed besides its data: randomness, a device, and where to report progress."""

import re
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from connector.errors import ConfigError
from connector.helper import Helper
from connector.support.arrays import CPU, to_tensor

T = TypeVar("T")


class Monitor:
    """Receives progress and loss curves. This base class ignores them."""

    def during(self, stage: str) -> AbstractContextManager[object]:
        """A block in which a pipeline stage runs."""
        return nullcontext()

    def progress(self, task: str, done: int, total: int) -> None:
        """`done` of the `total` steps of `task` are finished."""

    def curve(self, task: str, first_step: int, losses: Sequence[float]) -> None:
        """The losses of `task` at consecutive steps."""

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        """A pipeline stage has ended."""


class Memo:
    """Runs a named computation. This base class keeps nothing; the stage cache extends it."""

    folder: Path | None = None
    """Where results are kept, if they are."""

    def __call__(
        self, name: str, inputs: Any, compute: Callable[["Context"], T], context: "Context"
    ) -> T:
        """`compute(context)`, whose result depends on nothing but `inputs` and the seed."""
        return compute(context)

    def start(
        self, name: str, inputs: Any, compute: Callable[["Context"], Any], context: "Context"
    ) -> None:
        """Hear that this computation will be asked for, and perhaps begin it in the background."""


@dataclass(frozen=True)
class Context:
    """The seed, device and services of one stage."""

    seed: int = 0
    device: torch.device = CPU
    monitor: Monitor = field(default_factory=Monitor)
    memo: Memo = field(default_factory=Memo)
    checkpoints: Path | None = None
    """A folder, private to this stage and its inputs, where long training saves its state."""
    helper: Helper = field(default_factory=Helper)

    def spawn(self, name: str) -> "Context":
        """A context whose random streams are independent of this one's."""
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(name.encode())])
        return replace(self, seed=int(entropy.generate_state(1)[0]))

    def aside(self, name: str) -> "Context":
        """A spawned context for one of many repeats, which caches and reports nothing."""
        return Context(self.spawn(name).seed, self.device)

    def cached(self, name: str, inputs: Any, compute: Callable[["Context"], T]) -> T:
        """Run `compute` with its own seed, or reuse its result for the same `inputs`."""
        with self.monitor.during(name):
            return self.memo(name, inputs, compute, self.spawn(name))

    def start(self, name: str, inputs: Any, compute: Callable[["Context"], Any]) -> None:
        """Let the helper begin what `cached` will be asked for under the same `name`."""
        self.memo.start(name, inputs, compute, self.spawn(name))

    def beside_helper(self) -> AbstractContextManager[None]:
        """Leave the helper its core. Threads wait for each other, so a shared one holds back
        all."""
        fewer = max(torch.get_num_threads() - self.helper.cores, 1)
        return at_most(fewer, "openmp") if self.helper.cores else nullcontext()

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Report the enclosed work as a stage, though it is not cached."""
        start = perf_counter()
        with self.monitor.during(name):
            yield
        self.monitor.finished(name, perf_counter() - start, False)

    def rng(self) -> np.random.Generator:
        """A fresh NumPy generator at this context's seed."""
        return np.random.default_rng(self.seed)

    def generator(self) -> torch.Generator:
        """A fresh torch generator on the device, at this context's seed."""
        return torch.Generator(self.device).manual_seed(self.seed)

    def tensor(self, array: Any, dtype: torch.dtype = torch.float32) -> torch.Tensor:
        """`array` on the device."""
        return to_tensor(array, self.device, dtype)

    def parameter(self, array: Any) -> torch.Tensor:
        """A trainable copy of `array` on the device."""
        return self.tensor(array).detach().clone().requires_grad_()


@contextmanager
def at_most(threads: int | None, kind: str | None = None) -> Iterator[None]:
    """Hold torch and the numerical libraries, or one `kind` of them, to so many CPU threads."""
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise ConfigError(f"threads={threads} is not allowed: use a whole number from 1 up.")
    before = torch.get_num_threads()
    try:
        with threadpool_limits(threads, kind):
            torch.set_num_threads(threads or before)
            yield
    finally:
        torch.set_num_threads(before)


def resolve_device(name: str) -> torch.device:
    """The device that `auto`, `cpu`, `cuda`, `cuda:N` or `mps` names on this machine."""
    if name == "auto":
        if not torch.cuda.is_available():
            return CPU
        if (fault := _fault_of("cuda")) is not None:
            note = f"The GPU cannot run this build of torch ({fault}), so the CPU is used."
            print(note, file=sys.stderr)
            return CPU
        return torch.device("cuda")
    if not re.fullmatch(r"cpu|mps|cuda(:(0|[1-9]\d?))?", name):
        raise ConfigError(f"device={name} is not known: use auto, cpu, cuda, cuda:N or mps.")
    device = torch.device(name)
    found = {
        "cpu": 1,
        "cuda": torch.cuda.device_count(),
        "mps": int(torch.backends.mps.is_available()),
    }[device.type]
    if (device.index or 0) >= found:
        raise ConfigError(
            f"device={name} was asked for, but torch finds {found} {device.type} devices here. "
            "Use device=cpu or device=auto, or install a build of torch for your GPU."
        )
    if device != CPU and (fault := _fault_of(name)) is not None:
        raise ConfigError(
            f"device={name} cannot run this build of torch ({fault}). Use device=cpu, or install a "
            "build for your GPU."
        )
    return device


def _fault_of(device: str) -> str | None:
    """Why one small product fails there. A card that is too old for the build is still listed."""
    try:
        ones = torch.ones(2, 2, device=device)
        (ones @ ones).sum().item()
    except (RuntimeError, AssertionError) as error:
        return (str(error).strip().splitlines() or [type(error).__name__])[0]
    return None
