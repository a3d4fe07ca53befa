"""The command that measures a page's sections, stores their records and rewrites the page."""

import argparse
import pkgutil
from collections.abc import Sequence

from connector.errors import ConfigError, ConnectorError, suggest
from scripts.tables.digest import Code
from scripts.tables.page import Page, line_of
from scripts.tables.records import Record, Row, current_commit, this_machine


def run_command(page: Page, description: str | None) -> None:
    """Measure the sections that the command line names."""
    parser = argparse.ArgumentParser(description=description)
    listed = ", ".join(page.sources)
    parser.add_argument("sections", nargs="*", help=f"any of {listed}; the default is all")
    parser.add_argument("--again", action="store_true", help="measure current sections too")
    arguments = parser.parse_intermixed_args()
    renew(page, arguments.sections or list(page.sources), arguments.again)


def renew(page: Page, names: Sequence[str], again: bool = False) -> None:
    """Measure those of the sections that are stale. One that fails does not stop the others."""
    for name in names:
        if name not in page.sources:
            raise ConfigError(f"There is no section {name}. {suggest(name, page.sources)}")

    # Taken first, so that an edit during the measurements leaves their records stale.
    code, commit = Code(page.root), current_commit(page.root)
    digests = {name: code.digest(page.sources[name]) for name in names}
    records, failures = page.records(), []
    page.write()
    for name, digest in digests.items():
        if not again and name in records and records[name].digest == digest:
            print(f"{name} is current; --again measures it all the same.")
            continue
        print(f"Measuring {name}", flush=True)
        try:
            rows = _measured(page.sources[name])
        except ConnectorError as error:
            print(f"{name} was not measured.", flush=True)
            failures.append(f"{name}: {error}")
            continue
        machine = this_machine() if "Seconds" in rows[0] else None
        Record(page.sources[name], digest, commit, machine, rows).save(page.root, page.name, name)
        page.write()
    if failures:
        opening = "These sections were not measured, and their tables are as they were."
        raise ConnectorError("\n".join([opening, *failures]))


def _measured(source: str) -> list[Row]:
    """A section's rows, each of which is shown as it comes."""
    rows = []
    for row in pkgutil.resolve_name(source)():
        print(line_of(row), flush=True)
        rows.append(row)
    return rows
