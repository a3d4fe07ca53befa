"""A second process, for the work that cannot use a second thread.

Mixtures, figures and small networks are mostly Python, so threads do not speed them up. A helper
only ever saves time: a call that it cannot take or finish is made here, with the same result.
Nothing heavy is imported here, so that a helper can start while its caller imports torch.

A library's pool would cost more than it saved. `ProcessPoolExecutor` cannot end a worker that is
at work before Python 3.14, so Ctrl-C would wait for a refit. Its workers import the caller's
`__main__` again, and outlive a parent that is killed. joblib's loky mends the first two, and starts
a further process to track resources. Neither serves the latest call first nor lets the caller take
a waiting call back, so that scheduling, which is most of this file, would stay.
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

    It takes the latest call first, so a caller starts last what it will want first. Calls and
    results are pickled, over pipes that only these two processes hold.
    """

    cores = 1

    def __init__(self, *modules: str) -> None:
        """Start the process, which imports the `modules` at once."""
        self._thread, self._lock, self._busy = ThreadPoolExecutor(1), threading.Lock(), False
        self._waiting: list[_Order[Any]] = []  # Those that neither process has begun.
        self._has_failed = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        )

    def start(self, call: Callable[[], T]) -> Callable[[], T]:
        order = _Order(call)
        with self._lock:
            if self._busy:
                self._waiting.append(order)
            else:
                self._busy = True
                self._thread.submit(self._pass_on, order)
        return partial(self._result, order)

    def _pass_on(self, order: "_Order[Any] | None") -> None:
        """Have the helper make this call, and then those that wait, the latest first."""
        while order is not None:
            answer, found = order.answer, self._ask(order.call)
            with self._lock:
                order = self._waiting.pop() if self._waiting else None
                self._busy = order is not None
            answer.set_result(found)

    def _result(self, order: "_Order[T]") -> T:
        """While the helper is at it, this process makes the calls that wait, the earliest first."""
        while not order.answer.done():
            with self._lock:
                if not self._waiting:
                    break
                taken = order if order in self._waiting else self._waiting[0]
                self._waiting.remove(taken)
            if taken is order:
                return order.call()
            taken.answer.set_result(_attempt(taken.call))
        found = order.answer.result()
        if not isinstance(found, str):
            return found[0]
        result = order.call()  # A call that failed is made again, where its error reaches the user.
        if not self._has_failed:
            self._has_failed = True
            note = f"The helper process failed ({found}). Its work is done here, more slowly."
            print(note, file=sys.stderr)
        return result

    def close(self) -> None:
        if self._busy:  # An idle process ends by itself once its input is closed.
            self._process.kill()
        self._thread.shutdown()
        threading.Thread(target=self._reap, daemon=True).start()

    def _reap(self) -> None:
        with suppress(OSError), self._process:  # Leaving the block closes its pipes, and waits.
            pass

    def _ask(self, call: Callable[[], T]) -> list[T] | str:
        """The helper's `_attempt`. What it printed is printed now."""
        assert self._process.stdin is not None and self._process.stdout is not None
        try:
            pickle.dump(sys.path, self._process.stdin)  # A user's classes may have joined it.
            pickle.dump(call, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()
            found, output, errors = pickle.load(self._process.stdout)
            sys.stdout.write(output)
            sys.stderr.write(errors)
        except Exception as error:  # It was killed, or half a call is in the pipe.
            self._process.kill()
            return f"it has ended, or cannot be sent a call: {error!r}"
        return found


@dataclass(frozen=True, eq=False)
class _Order(Generic[T]):
    """A call that was started. Its `answer` is as that of `_attempt`, from either process."""

    call: Callable[[], T]
    answer: Future[list[T] | str] = field(default_factory=Future)


def _attempt(call: Callable[[], T]) -> list[T] | str:
    """The result in a list, or else the error in words."""
    try:
        return [call()]
    except Exception as error:
        return repr(error)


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
        with (
            redirect_stdout(io.StringIO()) as output,
            redirect_stderr(io.StringIO()) as errors,
        ):
            sys.path[:] = pickle.load(calls)
            found = _attempt(pickle.load(calls))
        pickle.dump((found, output.getvalue(), errors.getvalue()), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        del found  # It may hold a recording.


if __name__ == "__main__":
    _serve()
