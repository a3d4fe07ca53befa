"""Running one job, here or as a process of its own that reads its order from standard input."""

import gc
import json
import sys
from pathlib import Path
from typing import Any

from connector.cli.exits import clean_exit
from connector.cli.job import Job
from connector.cli.sweep import failure_in
from connector.helper import Helper, collect_seldom
from connector.support.context import at_most


def execute(
    values: dict[str, Any],
    folder: Path,
    sweep: str | None = None,
    threads: int | None = None,
    helper: Helper | None = None,
) -> None:
    """Run the job of a composed config, on its share of `threads` unless it names a number."""
    job = Job.of(values)
    with at_most(job.options.threads or threads):
        if job.options.dry_run:
            job.dry_run()
        else:
            job.execute(folder, sweep, helper)


if __name__ == "__main__":
    gc.freeze()  # Or the collector would search all that torch imported, also at exit.
    collect_seldom()
    order = json.load(sys.stdin)
    place = Path(order.pop("folder"))
    with clean_exit(), failure_in(place):
        execute(folder=place, **order)
