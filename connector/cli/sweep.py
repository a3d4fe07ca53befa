"""A sweep's folder: which jobs belong to it, which are still to do, and their summary."""

import itertools
import json
import random
import sys
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from hydra.core.override_parser.overrides_parser import OverridesParser

from connector.cli.exits import brief
from connector.errors import StorageError
from connector.pipeline.logger import scalars
from connector.pipeline.run_folder import FAILURE, METRICS, _digest_of, _is_whole, _neuron_rows
from connector.report.tables import SweepJob, write_csv
from connector.support import Array, storage

JOB_FILE = "job.json"
SUMMARY = "summary.csv"
_SWEEP_FILE, _DATA_FILE = "sweep.json", "data.json"


def begin(folder: Path, overrides: list[str], overwrite: bool) -> None:
    """Start a sweep in `folder`, or go on with the same one if anything of it is still to do."""
    storage.check_writable(folder, "hydra.sweep.dir")
    earlier, own = _read(folder / _SWEEP_FILE), uuid.uuid4().hex
    is_same = sorted(earlier.get("jobs", ())) == sorted(_combinations(overrides))
    done = [_is_done(path) for path in _enrolled(folder)]
    is_complete = is_same and all(done) and len(done) >= len(earlier["jobs"])
    has_ended = is_complete and (folder / SUMMARY).exists()
    if is_same and any(done) and not (overwrite or has_ended):
        own = earlier["id"]
    elif not overwrite and (any(done) or any(folder.glob(f"*/{METRICS}"))):
        raise StorageError(
            f"{folder} holds finished runs. Choose another hydra.sweep.dir, or set "
            "overwrite=true to replace them; cached stages are reused either way."
        )
    (folder / SUMMARY).unlink(missing_ok=True)
    # Hydra's shuffle() takes its order from `random`, here and again when it launches the jobs.
    # Both must give one order, in which a resumed job keeps its number.
    random.seed(own)
    storage.write_json(folder / _SWEEP_FILE, {"id": own, "jobs": _combinations(overrides)})
    random.seed(own)


def enrol(sweep: Path, folder: Path, number: int, overrides: list[str]) -> bool:
    """Mark `folder` as a job of the sweep. False if it has finished as one already."""
    record = {"job": number, "overrides": overrides, "sweep": _read(sweep / _SWEEP_FILE)["id"]}
    noted = _read(folder / JOB_FILE)
    if record.items() <= noted.items() and _is_done(folder):
        return False
    is_damaged = (folder / JOB_FILE).exists() and not (noted and _is_whole(folder))
    if is_damaged:  # It needs no leave to be replaced.
        (folder / METRICS).unlink(missing_ok=True)
    (folder / FAILURE).unlink(missing_ok=True)
    storage.write_json(folder / JOB_FILE, record | {"replaces": _mark_of(folder), "in": str(sweep)})
    return True


def sweep_of(folder: Path) -> str | None:
    """What identifies the sweep that the job in `folder` is enrolled in, if it is."""
    return _read(folder / JOB_FILE).get("sweep")


def _note_data(folder: Path, source: str, content: str) -> None:
    """Note what the job in `folder` has read. Refuse it if that source has since changed."""
    record = _read(folder / JOB_FILE)
    noted = Path(record["in"], _DATA_FILE)
    with FileLock(noted.with_name(".data.lock")):
        versions = _read(noted).get(record["sweep"], {})
        if versions.setdefault(source, content) != content:
            raise StorageError(
                "The data have changed since this sweep's other jobs read them. Put them back, "
                "choose another hydra.sweep.dir, or set overwrite=true to run every job again."
            )
        storage.write_json(noted, {record["sweep"]: versions})
    storage.write_json(folder / JOB_FILE, record | {"data": content})


def _is_done(folder: Path) -> bool:
    """Whether the folder has a whole run, and not the one that its job is to replace."""
    return _is_whole(folder) and _mark_of(folder) != _read(folder / JOB_FILE).get("replaces")


def _mark_of(folder: Path) -> str | None:
    return _digest_of(folder / METRICS) if (folder / METRICS).exists() else None


@contextmanager
def failure_in(folder: Path) -> Iterator[None]:
    """Write an error to the job's folder in place of raising it."""
    try:
        yield
    except Exception as error:
        message = brief(error) or traceback.format_exc()
        print(f"Job {folder.name} failed. {message}", file=sys.stderr)
        storage.write_text(folder / FAILURE, message)


def write_summary(folder: Path) -> tuple[int, int]:
    """Write the summary of the sweep in `folder`; return the numbers of jobs and of failures."""
    from connector.report.sweep_page import write_sweep_page  # Matplotlib is slow to import.

    planned = _read(folder / _SWEEP_FILE)["jobs"]
    places = {n: (overrides, folder / str(n)) for n, overrides in enumerate(planned)}
    started = _enrolled(folder)
    for path, record in started.items():
        places[record["job"]] = record["overrides"], path
    records = [places[number] for number in sorted(places)]
    given = [dict(item.lstrip("+~").partition("=")[::2] for item in o) for o, _ in records]
    keys = dict.fromkeys(key for overrides in given for key in overrides)
    swept = [key for key in keys if len({overrides.get(key) for overrides in given}) > 1]

    jobs = []
    for (_, path), overrides in zip(records, given, strict=True):
        error = ""
        metrics: dict[str, Any] = {}
        if path not in started:
            error = "The job never started."
        elif (path / FAILURE).exists():
            error = (path / FAILURE).read_text("utf-8").strip().splitlines()[-1]
        elif _is_done(path):
            metrics = _read(path / METRICS)
        else:
            error = "The job was killed before it finished, or its files are damaged."
        values = {key: overrides.get(key, "") for key in swept}
        S = json.dumps(metrics.pop("settings", {}).get("S"))
        name, data = path.relative_to(folder).as_posix(), started.get(path, {}).get("data", "")
        types = None if error else _types_in(path)
        jobs.append(SweepJob(name, values, S, scalars(metrics), error, metrics, types, data))
    write_sweep_page(folder, jobs)
    write_csv(folder / SUMMARY, [job.row() for job in jobs])
    return len(jobs), sum(bool(job.error) for job in jobs)


def _types_in(folder: Path) -> Array | None:
    """Each fitted neuron's cell type, if the job looked for types."""
    rows = [row for row in _neuron_rows(folder) if row.get("cell_type_probability")]
    return np.array([int(row["cell_type"]) for row in rows]) if rows else None


def _combinations(overrides: list[str]) -> list[list[str]]:
    """Each job's overrides, in Hydra's order. Of two for one key the later counts."""
    choices = {}
    for override in OverridesParser.create().parse_overrides(overrides):
        key = override.get_key_element()
        if override.is_discrete_sweep() and "glob(" not in (override.input_line or ""):
            choices[key] = [f"{key}={value}" for value in override.sweep_string_iterator()]
        else:
            choices[key] = [override.input_line or key]
    return [list(job) for job in itertools.product(*choices.values())]


def _enrolled(folder: Path) -> dict[Path, dict[str, Any]]:
    """The record of each job that this sweep has started, and none of an earlier sweep."""
    own = _read(folder / _SWEEP_FILE).get("id")
    records = {file.parent: _read(file) for file in folder.rglob(JOB_FILE)}
    return {path: record for path, record in records.items() if own and record.get("sweep") == own}


def _read(path: Path) -> dict[str, Any]:
    """A file that is missing or cut short says nothing."""
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (FileNotFoundError, ValueError):
        return {}
