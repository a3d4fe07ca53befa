"""Show the size of the stage cache, and prune it: connector-cache [--keep-days N] [--keep-gb N]"""

import argparse
import re
import shutil
import time
from pathlib import Path

from filelock import FileLock, Timeout

from connector.cli.exits import clean_exit
from connector.errors import StorageError

_ENTRY = re.compile(r"[0-9a-f]{32}\.(npz|checkpoints)")
"""Nothing else in the folder is ever removed."""


def main() -> None:
    """Prune as asked, and print the size of each stage."""
    parser = argparse.ArgumentParser(prog="connector-cache", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("outputs/cache"))
    parser.add_argument("--keep-days", type=float, help="remove what was not used in this time")
    parser.add_argument("--keep-gb", type=float, help="remove the least recently used beyond this")
    arguments = parser.parse_args()
    with clean_exit():
        if not arguments.folder.is_dir():
            raise StorageError(f"There is no cache at {arguments.folder}. Give its cache.dir.")
        freed = prune(arguments.folder, arguments.keep_days, arguments.keep_gb)
        sizes: dict[str, int] = {}
        for entry in _entries(arguments.folder):
            sizes[entry.parent.name] = sizes.get(entry.parent.name, 0) + _size(entry)
        rows = {**dict(sorted(sizes.items())), "in all": sum(sizes.values()), "removed": freed}
        print(*(f"{name:<16}{size / 1e6:10.1f} MB" for name, size in rows.items()), sep="\n")


def prune(folder: Path, days: float | None, gigabytes: float | None) -> int:
    """Remove entries beyond either bound, but none that a run is using. Returns the bytes freed."""
    total = freed = 0
    for entry in sorted(_entries(folder), key=lambda path: -path.stat().st_mtime):
        size = _size(entry)
        total += size
        old = days is not None and time.time() - entry.stat().st_mtime > days * 86_400
        if old or (gigabytes is not None and total > gigabytes * 1e9):
            try:
                with FileLock(entry.with_suffix(".lock"), blocking=False):
                    shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
            except Timeout:
                continue
            freed += size
    return freed


def _entries(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*/*") if _ENTRY.fullmatch(path.name)]


def _size(entry: Path) -> int:
    return sum(file.stat().st_size for file in (entry, *entry.rglob("*")) if file.is_file())
