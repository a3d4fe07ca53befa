"""A sweep's folder: which jobs belong to it, which are still to do, and their summary."""

import itertools
import json
import sys
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from connector.cli.exits import brief
from connector.errors import StorageError
from connector.pipeline.logger import scalars
from connector.pipeline.run_folder import FAILURE, METRICS
from connector.report.tables import SweepJob, write_csv
from connector.support import storage

JOB_FILE = "job.json"
SUMMARY = "summary.csv"
_SWEEP_FILE = "sweep.json"


def begin(folder: Path, overrides: list[str], overwrite: bool) -> None:
    """Start a sweep in `folder`, or go on with the same one if some of its jobs did not finish."""
    storage.check_writable(folder, "hydra.sweep.dir")
    planned = _combinations(overrides)
    if not overwrite and (folder / _SWEEP_FILE).exists():
        done = sum((path / METRICS).exists() for path in _enrolled(folder))
        if _read(folder / _SWEEP_FILE)["jobs"] == planned and done < len(planned):
            return
    if not overwrite and ((folder / SUMMARY).exists() or any(folder.glob(f"*/{METRICS}"))):
        raise StorageError(
            f"{folder} holds finished runs. Choose another hydra.sweep.dir, or set "
            "overwrite=true to replace them; cached stages are reused either way."
        )
    storage.write_json(folder / _SWEEP_FILE, {"id": uuid.uuid4().hex, "jobs": planned})


def enrol(sweep: Path, folder: Path, number: int, overrides: list[str]) -> bool:
    """Mark `folder` as a job of the sweep. False if it has finished as one already."""
    record = {"job": number, "overrides": overrides, "sweep": _read(sweep / _SWEEP_FILE)["id"]}
    if (folder / METRICS).exists():
        if (folder / JOB_FILE).exists() and _read(folder / JOB_FILE) == record:
            return False
        if "overwrite=true" in map(str.lower, overrides):
            (folder / METRICS).unlink()  # Or a killed job would pass for finished.
    (folder / FAILURE).unlink(missing_ok=True)
    storage.write_json(folder / JOB_FILE, record)
    return True


def sweep_of(folder: Path) -> str | None:
    """What identifies the sweep that the job in `folder` is enrolled in, if it is."""
    return _read(folder / JOB_FILE)["sweep"] if (folder / JOB_FILE).exists() else None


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
        elif (path / METRICS).exists():
            metrics = _read(path / METRICS)
        else:
            error = "The job was killed before it finished."
        values = {key: overrides.get(key, "") for key in swept}
        S = json.dumps(metrics.pop("settings", {}).get("S"))
        jobs.append(
            SweepJob(path.relative_to(folder).as_posix(), values, S, scalars(metrics), error)
        )
    write_sweep_page(folder, jobs)
    write_csv(folder / SUMMARY, [job.row() for job in jobs])
    return len(jobs), sum(bool(job.error) for job in jobs)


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
    own = _read(folder / _SWEEP_FILE)["id"]
    records = {file.parent: _read(file) for file in folder.rglob(JOB_FILE)}
    return {path: record for path, record in records.items() if record.get("sweep") == own}


def _read(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_text("utf-8")))
