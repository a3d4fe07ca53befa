"""What was measured, and on which code: `records/PAGE/SECTION.json`."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from connector.errors import StorageError

Row = tuple[str, ...]
"""The cells of a table's row. A section's first row is its header."""


@dataclass(frozen=True)
class Record:
    """One section's measurement."""

    source: str
    """The function that measured it, as `module:name`."""
    digest: str
    """Of the code that this function ran."""
    commit: str
    machine: str | None = None
    """Where the rows hold times."""
    rows: Sequence[Row] = ()
    """An experiment has none, since it writes its page itself."""

    def save(self, root: Path, page: str, section: str) -> None:
        """Store it as that section's, in the repository at `root`."""
        lines = [" | ".join(row) for row in self.rows]  # A row to a line, for readable diffs.
        text = json.dumps(asdict(self) | {"rows": lines}, indent=1, ensure_ascii=False)
        replace_text(root / "records" / page / f"{section}.json", f"{text}\n")


def read_records(root: Path, page: str) -> dict[str, Record]:
    """A page's records, by section."""
    return {file.stem: _read(file) for file in sorted(root.glob(f"records/{page}/*.json"))}


def _read(file: Path) -> Record:
    try:
        fields = json.loads(file.read_bytes())
        return Record(**fields | {"rows": [tuple(row.split(" | ")) for row in fields["rows"]]})
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise StorageError(f"{file} is not a record ({error}). Restore it from git.") from error


def replace_text(file: Path, text: str) -> None:
    """Write a file whole or not at all. The package's own `atomic` would import torch."""
    partial = file.with_name(f".{file.name}.partial")
    file.parent.mkdir(parents=True, exist_ok=True)
    partial.write_bytes(text.encode())
    partial.replace(file)


def current_commit(root: Path) -> str:
    """The commit that is checked out, and whether the code differs from it."""

    def git(*arguments: str) -> str:
        done = subprocess.run(["git", *arguments], cwd=root, capture_output=True, check=True)
        return done.stdout.decode().strip()

    try:
        edits = git("status", "--porcelain", "connector", "conf", "scripts", "experiments")
        return git("rev-parse", "--short", "HEAD") + (" with edits" if edits else "")
    except (FileNotFoundError, subprocess.CalledProcessError):
        return "an unknown commit"


def this_machine() -> str:
    """Its cores and their kind, which `platform` does not name on Linux."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text("utf-8")) if info.exists() else None
    kind = named[1] if named else platform.processor() or platform.machine()
    return f"{os.cpu_count()} cores ({kind})"
