"""Measure the tables of docs/performance.md: python scripts/benchmark.py [--again] [SECTION…]

Run nothing else meanwhile. Times are also given in products, so that the machine's speed cancels:
one product is the median time of X.T @ X in torch for a float32 X of 14,256 × 1,000.
"""

import compileall
import contextlib
import os
import tempfile
from pathlib import Path

from connector.cli.exits import clean_exit
from scripts.tables import ROOT
from scripts.tables.command import run_command
from scripts.tables.page import Page, sources_in

PAGE = Page(
    "performance",
    sources_in(
        "scripts.measurements",
        timings="noisy rat rat_days default sweep peers scaling clean_scaling hour imaging "
        "answers automatic_rank baseline sampling teacher prediction binning",
        beside_release="release",
    ),
)


def main() -> None:
    """The sections work in one temporary folder, where they share their files."""
    if "CONNECTOR_TEST_DATA" in os.environ:
        os.environ["CONNECTOR_TEST_DATA"] = str(Path(os.environ["CONNECTOR_TEST_DATA"]).resolve())
    compileall.compile_dir(ROOT / "connector", quiet=1)  # As pip does on installing.
    with clean_exit(), tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_command(PAGE, __doc__)


if __name__ == "__main__":
    main()
