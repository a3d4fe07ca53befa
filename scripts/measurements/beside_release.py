"""This code and the last release, timed in turns, so that both meet the same machine."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from unittest.mock import patch

from scripts.measurements.processes import Cost, call, checked, measure, rounded
from scripts.measurements.timings import SWEPT, rat_clicks, rates
from scripts.tables import ROOT
from scripts.tables.records import Row

_RELEASE = "dd81372"
_ITS_OWN = ("pymatreader", "xmltodict")
"""What that release imports and this code does not. Both use one copy of every other library."""
_TURNS = 3


def release() -> Iterator[Row]:
    """It needs the repository's history, the network, and the public data for the slug."""
    yield "What", "Release 1.2: seconds", "products", "Now: seconds", "products", "Now / then"
    call("git", "-C", str(ROOT), "archive", _RELEASE, "--output", str(Path("old.tar").resolve()))
    shutil.unpack_archive("old.tar", old := Path("old").resolve())
    call(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", str(old), *_ITS_OWN)
    call(sys.executable, "-m", "compileall", "-q", str(old / "connector"))
    slug = Path(os.environ.get("CONNECTOR_TEST_DATA", ""), "aplysia/Jun1114.npz")
    commands = {
        "`make run`": ["dataset.view=hz", "dataset.seen=300", "dataset.trials=144"],
        "a rat's day as spikes, at rank 2": rat_clicks(),
        "an Aplysia, `rank=auto`": ["dataset=file", f"dataset.path={slug}", "tau=1", "rank=auto"],
        "18 jobs over S, c and K": ["-m", *rates(), *SWEPT],
    }
    for name, arguments in commands.items():
        turns = [[_cold(code, arguments) for code in (old, ROOT)] for _ in range(_TURNS)]
        then, now = zip(*turns, strict=True)
        ratio = median(each.seconds for each in now) / median(each.seconds for each in then)
        yield name, *_cells(then), *_cells(now), f"{ratio:.2f}"


def _cold(code: Path, arguments: list[str]) -> Cost:
    """A whole command of the `code` in that folder, with an empty cache."""
    for folder in ("turn", "turn_cache"):
        shutil.rmtree(folder, ignore_errors=True)
    places = "hydra.run.dir=turn", "hydra.sweep.dir=turn", "cache.dir=turn_cache"
    with patch.dict(os.environ, PYTHONPATH=str(code)):
        cost = measure(str(code / "run.py"), *arguments, *places)
    for metrics in Path("turn").rglob("metrics.json") if code == ROOT else ():
        checked(metrics.parent)
    return cost


def _cells(costs: tuple[Cost, ...]) -> tuple[str, str]:
    seconds = sorted(each.seconds for each in costs)
    spread = f"({rounded(seconds[0])} to {rounded(seconds[-1])})"
    return f"{rounded(median(seconds))} {spread}", f"{median(e.products for e in costs):,.0f}"
