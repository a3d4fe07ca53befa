"""The time and memory of whole processes. A child inherits its parent's size, so import little."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from connector.errors import ConnectorError
from scripts.benchmark_jobs import product
from scripts.tables import ROOT
from scripts.tables.records import Row

RUN = str(ROOT / "run.py")
HEADER = ("What", "Seconds", "Products", "Peak GB")
Job = Callable[..., object]
"""A function of `benchmark_jobs.py`."""


class Cost(NamedTuple):
    """What a process took, and the product's time on either side of it."""

    seconds: float
    gigabytes: float
    product: float
    output: str

    @property
    def products(self) -> float:
        """The time in products."""
        return self.seconds / self.product

    def row(self, name: str, seconds: float | None = None) -> Row:
        """A row under `HEADER` for the whole process, or for `seconds` of it."""
        time, memory = (self.seconds, f"{self.gigabytes:.2f}") if seconds is None else (seconds, "")
        return name, rounded(time), f"{time / self.product:,.0f}", memory


def rounded(seconds: float) -> str:
    """Two digits, or the whole seconds if those are more."""
    return f"{seconds:.1f}" if round(seconds, 1) < 10 else f"{seconds:,.0f}"


def median_row(name: str, costs: Iterable[Cost]) -> Row:
    """The row of the middle one of three runs, with the least and the most products."""
    least, middle, most = sorted(costs, key=lambda cost: cost.products)
    _, seconds, products, memory = middle.row(name)
    return name, seconds, f"{products} ({least.products:,.0f} to {most.products:,.0f})", memory


def call(*command: str) -> str:
    """What a command prints. It is not timed."""
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise _failure(*command)
    return done.stdout


def job(function: Job, *arguments: str) -> str:
    """What a job prints, in a process of its own."""
    return call(sys.executable, inspect.getfile(function), function.__name__, *arguments)


def measure(*arguments: str, may_fail: bool = False) -> Cost:
    """Run Python with these arguments, from process start to exit."""
    before, start = float(job(product)), perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - start
    if status and not may_fail:
        raise _failure(sys.executable, *arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, usage.ru_maxrss * unit / 1e9, (before + float(job(product))) / 2, output)


def timed_part(function: Job, *arguments: str) -> Cost:
    """Run a job whose seconds are those that it prints."""
    cost = measure(inspect.getfile(function), function.__name__, *arguments)
    return cost._replace(seconds=float(cost.output))


def cold(name: str, *overrides: str) -> tuple[Cost, dict[str, float]]:
    """A run with an empty cache, and the seconds of its stages. It must check every finding."""
    shutil.rmtree(f"{name}_cache", ignore_errors=True)
    cost = measure(
        RUN, *overrides, f"hydra.run.dir={name}", f"cache.dir={name}_cache", "overwrite=true"
    )
    return cost, checked(name)["seconds"]


def checked(run: str | Path, report: bool = True) -> dict[str, Any]:
    """The metrics of a run that has made every check, and its `report` if it was to."""
    metrics = json.loads(Path(run, "metrics.json").read_text("utf-8"))
    statuses = [finding["status"] for finding in metrics["findings"].values()]
    unchecked = "not checked" in statuses or "stability" not in metrics
    if unchecked or (report and not Path(run, "report.html").exists()):
        raise ConnectorError(f"{run} left out a check or its report, so its time does not count.")
    return dict(metrics)


def _failure(*command: str) -> ConnectorError:
    return ConnectorError(f"This failed, for the reason that it printed: {' '.join(command)}")
