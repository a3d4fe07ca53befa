"""Monitors: progress on the console, the time of each stage, and both at once with a logger."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from threading import Event, Thread
from time import monotonic

from rich.console import Console
from rich.progress import Progress, TaskID, TimeElapsedColumn

from connector.support import Monitor

_LINE_SECONDS = 10.0


class Relay(Monitor):
    """Passes everything on to other monitors."""

    def __init__(self, *monitors: Monitor) -> None:
        self.monitors = monitors

    @contextmanager
    def during(self, stage: str) -> Iterator[None]:
        with ExitStack() as blocks:
            for monitor in self.monitors:
                blocks.enter_context(monitor.during(stage))
            yield

    def progress(self, task: str, done: int, total: int) -> None:
        for monitor in self.monitors:
            monitor.progress(task, done, total)

    def curve(self, task: str, first_step: int, losses: Sequence[float]) -> None:
        for monitor in self.monitors:
            monitor.curve(task, first_step, losses)

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        for monitor in self.monitors:
            monitor.finished(stage, seconds, cached)


class Stopwatch(Relay):
    """Keeps the seconds of each stage, and which stages came from the cache."""

    def __init__(self, *monitors: Monitor) -> None:
        super().__init__(*monitors)
        self.seconds: dict[str, float] = {}
        self.cached: list[str] = []

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        self.seconds[stage] = seconds
        if cached:
            self.cached.append(stage)
        super().finished(stage, seconds, cached)


class ConsoleMonitor(Monitor):
    """A bar for each long task on a terminal, and a plain line now and then elsewhere."""

    def __init__(self) -> None:
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        self._last_line = monotonic()

    @contextmanager
    def during(self, stage: str) -> Iterator[None]:
        """A stage that has no steps to count still shows that it is at work."""
        start, ended = monotonic(), Event()

        def watch() -> None:
            while not ended.wait(_LINE_SECONDS / 2):
                if monotonic() - self._last_line > 2 * _LINE_SECONDS:
                    self._print(f"  {stage.replace('_', ' ')}: {monotonic() - start:.0f} s so far")

        Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def progress(self, task: str, done: int, total: int) -> None:
        if not self._console.is_terminal:
            if done < total and monotonic() - self._last_line > _LINE_SECONDS:
                self._print(f"  {task}: {done} of {total}")
            return
        self._last_line = monotonic()
        if self._bars is None:
            columns = (*Progress.get_default_columns(), TimeElapsedColumn())
            self._bars = Progress(*columns, console=self._console, transient=True)
            self._bars.start()
        if task not in self._tasks:
            self._tasks[task] = self._bars.add_task(task)
        self._bars.update(self._tasks[task], completed=done, total=total)

    def finished(self, stage: str, seconds: float, cached: bool) -> None:
        self.close()
        self._print(f"{stage.replace('_', ' '):<16}{'cached' if cached else f'{seconds:.1f} s':>9}")

    def close(self) -> None:
        """Take down the bars, and give the terminal its cursor back."""
        if self._bars is not None:
            self._bars.stop()
        self._bars, self._tasks = None, {}

    def _print(self, line: str) -> None:
        self._console.print(line)
        self._last_line = monotonic()
