"""The end of a sweep: its jobs' folders gathered into `summary.csv` and one page."""

import json
from pathlib import Path

from connector.pipeline.logger import scalars
from connector.pipeline.run_folder import FAILURE, METRICS
from connector.report.tables import SweepJob, write_csv

JOB_FILE = "job.json"
SUMMARY = "summary.csv"


def summarise(folder: Path) -> tuple[int, int]:
    """Write the summary of the sweep in `folder`; return the numbers of jobs and of failures."""
    from connector.report.sweep_page import write_sweep_page  # Matplotlib is slow to import.

    # Hydra writes multirun.yaml as a sweep starts, so older jobs belong to an earlier one.
    marks = [file.stat().st_mtime for file in folder.glob("multirun.yaml")]
    files = [file for file in folder.rglob(JOB_FILE) if marks and file.stat().st_mtime >= marks[0]]
    if not files:
        return 0, 0
    records = [(json.loads(file.read_text("utf-8")), file.parent) for file in files]
    records.sort(key=lambda record: record[0]["job"])
    given = [
        dict(item.lstrip("+~").partition("=")[::2] for item in r["overrides"]) for r, _ in records
    ]
    keys = dict.fromkeys(key for overrides in given for key in overrides)
    swept = [key for key in keys if len({overrides.get(key) for overrides in given}) > 1]

    jobs = []
    for (_, path), overrides in zip(records, given, strict=True):
        error, metrics = "", {}
        if (path / FAILURE).exists():
            error = (path / FAILURE).read_text("utf-8").strip().splitlines()[-1]
        elif (path / METRICS).exists():
            metrics = json.loads((path / METRICS).read_text("utf-8"))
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
