"""Using a second core: when a command gets a helper process, and how a sweep's jobs are shared."""

import json
import math
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from connector.helper import MOST_VALUES, Helper, HelperProcess, collect_seldom, import_quickly

_MODULES = ("connector.cli.worker", "connector.report.page")


class Order(NamedTuple):
    """One job of a sweep, with its settings checked."""

    values: dict[str, Any]
    sweep: Path
    folder: Path
    number: int
    overrides: list[str]


def thread_count(asked: int | None) -> int:
    """The threads that were `asked` for, or else those that this process was given."""
    given = str(asked or os.environ.get("OMP_NUM_THREADS"))
    if given.isdecimal():
        return max(int(given), 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def can_be_helped(values: Any) -> bool:
    """Whether the job of these settings has work for a helper, and a core to spare."""
    # A class in the user's main script exists in this process alone.
    private = "'__main__." in repr(values)
    return not (values["dry_run"] or private) and thread_count(values["threads"]) > 1


def start_helper(values: Any) -> Helper:
    """A helper process if the job can use one. Meanwhile this process imports what jobs need."""
    helper = Helper()
    # The helper knows that its parent has died by being adopted, which only POSIX systems do.
    if can_be_helped(values) and os.name == "posix":
        try:
            helper = HelperProcess(*_MODULES)
        except OSError as error:
            print(f"No helper process can start ({error}), so the run is slower.", file=sys.stderr)
    import_quickly(_MODULES[0])
    collect_seldom()
    return helper


def run_orders(orders: list[Order], helper: Helper) -> None:
    """Run a sweep's jobs: one at a time until one has shown that two fit, and then two at once.

    The first job also fills the cache with the stages that all of them share.
    """
    waiting, fits_twice = list(orders), False
    while waiting and not (fits_twice and len(waiting) > 1):
        order = waiting.pop(0)
        _run(order, helper)
        fits_twice = _was_small(order.folder)
    helper.share(partial(_run, _with_half_the_threads(order)) for order in waiting)


def _with_half_the_threads(order: Order) -> Order:
    half = thread_count(order.values["threads"]) // 2
    return order._replace(values=order.values | {"threads": half})


def _run(order: Order, helper: Helper | None = None) -> None:
    from connector.cli.sweep import enrol, failure_in
    from connector.cli.worker import execute

    with failure_in(order.folder):
        if enrol(order.sweep, order.folder, order.number, order.overrides):
            execute(order.values, order.folder, order.sweep.name, helper=helper)


def _was_small(folder: Path) -> bool:
    """Whether the job in `folder` finished, on the CPU and with a recording of modest size."""
    from connector.cli.sweep import _is_done
    from connector.pipeline.run_folder import METRICS

    if not _is_done(folder):
        return False
    metrics = json.loads((folder / METRICS).read_text("utf-8"))
    size = math.prod(metrics["recording"][axis] for axis in ("trials", "time_bins", "neurons"))
    return bool(metrics["device"] == "cpu" and size <= MOST_VALUES)
