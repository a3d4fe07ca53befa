"""A page of the docs, whose prose is written by hand and whose tables come from records."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from scripts.tables import ROOT
from scripts.tables.records import Record, Row, read_records, replace_text

PLACE = re.compile(r"(<!-- table: ([\w ]+) -->\n)(?:(?!<!--).*\n)*(<!-- end -->)")
"""Where a table stands. One that names several sections has the rows of each in turn."""
Summary = Callable[[Mapping[str, Record]], Iterable[Row]]


@dataclass(frozen=True)
class Page:
    """`docs/NAME.md`, and the sections that measure it."""

    name: str
    sources: Mapping[str, str]
    """For each section, the `module:function` that yields its header and then its rows."""
    summaries: Mapping[str, Summary] = field(default_factory=dict)
    """Tables that are worked out from the sections' records."""
    root: Path = ROOT

    @property
    def file(self) -> Path:
        """The page itself."""
        return self.root / "docs" / f"{self.name}.md"

    def records(self) -> dict[str, Record]:
        """Those that are stored, by section."""
        return read_records(self.root, self.name)

    def text(self) -> str:
        """The page with each table as its records give it."""
        records = self.records()

        def filled(place: re.Match[str]) -> str:
            opening, names, end = place.groups()
            return f"{opening}\n{self._table(names, records)}\n{end}"

        return PLACE.sub(filled, self.file.read_text("utf-8"))

    def write(self) -> None:
        """Bring the page's tables into line with the records."""
        replace_text(self.file, self.text())

    def _table(self, names: str, records: Mapping[str, Record]) -> str:
        if names in self.summaries:
            return _markdown(*self.summaries[names](records))
        parts = [records[name] for name in names.split() if name in records]
        if not parts:
            return "Not measured yet.\n"
        table = _markdown(parts[0].rows[0], *(row for part in parts for row in part.rows[1:]))
        machines = dict.fromkeys(part.machine for part in parts if part.machine)
        return table + (f"\nTimed on {', and on '.join(machines)}.\n" if machines else "")


def sources_in(package: str, **modules: str) -> dict[str, str]:
    """`Page.sources`, from the names of the sections that each of a package's modules holds."""
    return {
        name: f"{package}.{module}:{name}"
        for module, names in modules.items()
        for name in names.split()
    }


def line_of(row: Row) -> str:
    """A row in Markdown."""
    return f"| {' | '.join(row)} |"


def _markdown(header: Row, *rows: Row) -> str:
    lines = (line_of(header), "|---" * len(header) + "|", *map(line_of, rows))
    return "".join(f"{line}\n" for line in lines)
