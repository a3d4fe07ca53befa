"""List the docs' tables whose code has changed since it was measured: python scripts/stale.py"""

import argparse
from collections.abc import Iterator
from pathlib import Path

from connector.cli.exits import clean_exit
from scripts.tables import ROOT
from scripts.tables.digest import Code
from scripts.tables.records import read_records

_COMMANDS = {
    "accuracy": "python scripts/accuracy.py {section}",
    "performance": "python scripts/benchmark.py {section}",
    "reproduction": "python -m experiments all",
}
"""What renews a section of each page."""


def listing(root: Path = ROOT) -> Iterator[str]:
    """For each page a count, and then a line for each stale section."""
    code = Code(root)
    for page, command in _COMMANDS.items():
        records = read_records(root, page)
        stale = {name: r for name, r in records.items() if r.digest != code.digest(r.source)}
        yield f"docs/{page}.md: {len(stale)} of {len(records)} sections are stale"
        for name, record in stale.items():
            yield f"  {name:<16} measured at {record.commit}   {command.format(section=name)}"


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with clean_exit():
        print(*listing(), sep="\n")
