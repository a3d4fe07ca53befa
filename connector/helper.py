"""A second process, for the work that cannot use a second thread.

Mixtures, figures and small networks are mostly Python, so threads do not speed them up. A helper
only ever saves time: a call that it cannot take or finish is made here, with the same result.
Nothing heavy is imported here, so that a helper can start while its caller imports torch.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any, Generic, TypeVar

T = TypeVar("T")

MOST_VALUES = 1 << 26
"""In a recording that a helper may get a copy of: 0.27 GB. A larger one may not fit twice."""


class Helper:
    """Takes calls off this process. This base class has no process, and makes them here."""

    cores = 0
    """How many it keeps busy."""

    def start(self, call: Callable[[], T]) -> Callable[[], T]:
        """Begin `call` in the background. The function that is returned waits for its result."""
        return call

    def share(self, calls: Iterable[Callable[[], T]]) -> list[T]:
        """The results of the `calls`, each made by whichever process is free first."""
        return [result() for result in [self.start(call) for call in calls]]

    def close(self) -> None:
        """Take no more calls."""


class HelperProcess(Helper):
    """A Python process that takes one call at a time, and ends when this one does.

    Calls and results are pickled, over pipes that only these two processes hold.
    """

    cores = 1

    def __init__(self, *modules: str) -> None:
        """Start the process, which imports the `modules` at once."""
        self._queue, self._busy = ThreadPoolExecutor(1), False
        self._answers: list[Future[Any]] = []  # Those that the helper still owes.
        self._orders: list[_Order[Any]] = []  # Those whose results nobody has asked for yet.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        )

    def start(self, call: Callable[[], T]) -> Callable[[], T]:
        self._answers = [answer for answer in self._answers if not answer.done()]
        order = _Order(call, self._queue.submit(self._ask, call), queued=bool(self._answers))
        self._answers.append(order.answer)
        self._orders.append(order)
        return partial(self._result, order)

    def _result(self, order: "_Order[T]") -> T:
        """While the helper is at it, this process makes the calls that wait, the latest first."""
        self._orders = [each for each in self._orders if each is not order]
        while not (order.take_back() or order.answer.done()) and self._orders:
            if (other := self._orders.pop()).take_back():
                with suppress(Exception):
                    other.made_here.append(other.call())
        found = order.made_here if order.answer.cancelled() else order.answer.result()
        # A call that failed is made again, where its error can reach the user.
        return found[0] if found else order.call()

    def close(self) -> None:
        # An idle process ends by itself once its input is closed.
        self._queue.shutdown(wait=False, cancel_futures=True)
        if self._busy:
            self._process.kill()
        self._queue.shutdown()
        threading.Thread(target=self._reap, daemon=True).start()

    def _reap(self) -> None:
        with suppress(OSError), self._process:  # Leaving the block closes its pipes, and waits.
            pass

    def _ask(self, call: Callable[[], T]) -> list[T]:
        """The result in a list, which is empty if there is none. What it printed is printed now."""
        assert self._process.stdin is not None and self._process.stdout is not None
        self._busy = True
        try:
            pickle.dump(sys.path, self._process.stdin)  # A user's classes may have joined it.
            pickle.dump(call, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            found, output, errors = pickle.load(self._process.stdout)
        except Exception:  # It was killed, or half a call is in the pipe. It can take no more.
            self._process.kill()
            return []
        self._busy = False
        sys.stdout.write(output)
        sys.stderr.write(errors)
        return list(found)


@dataclass(frozen=True, eq=False)
class _Order(Generic[T]):
    """A call that was started. Its result comes in a list, from one process or the other."""

    call: Callable[[], T]
    answer: Future[list[T]]
    queued: bool
    """Whether it found the helper busy."""
    made_here: list[T] = field(default_factory=list)

    def take_back(self) -> bool:
        """Whether it is now for this process to make, since the helper has not begun it."""
        return self.queued and self.answer.cancel()


def import_quickly(*modules: str) -> None:
    """Import these, and keep the garbage collector off them, since modules are never garbage.

    It would search torch's and SciPy's for a second as they are imported, and again at exit.
    """
    if missing := [name for name in modules if name not in sys.modules]:
        gc.disable()
        try:
            for name in missing:
                import_module(name)
        finally:
            gc.freeze()
            gc.enable()


def collect_seldom() -> None:
    """For a process of our own. Figures make so many objects that the usual search for garbage,
    after every 700, takes a tenth of their time."""
    gc.set_threshold(50_000)


def _end_with(parent: int) -> None:
    """A parent that is killed cannot say so, and its helper must not work on."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints is no answer.
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    import_quickly(*sys.argv[1:])
    collect_seldom()
    calls = os.fdopen(sys.stdin.fileno(), "rb")
    while calls.peek(1):
        found: list[Any] = []
        with (
            redirect_stdout(io.StringIO()) as output,
            redirect_stderr(io.StringIO()) as errors,
        ):
            sys.path[:] = pickle.load(calls)
            call = pickle.load(calls)
            with suppress(Exception):
                found.append(call())
        pickle.dump((found, output.getvalue(), errors.getvalue()), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del call, found  # They may hold a recording.


if __name__ == "__main__":
    _serve()
