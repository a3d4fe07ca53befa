"""A sweep or a run that is begun again loses nothing, and mixes nothing."""

import csv
import errno
from pathlib import Path

import numpy as np
import pytest

from connector.cli.job import _LAST_READ
from connector.datasets.synthetic import Bistable
from connector.support import storage
from tests.helpers import BARE, load, metrics_of

pytestmark = pytest.mark.usefixtures("small_pool", "unrendered")

JOB = ("dataset=file", "dataset.path=rates.npz", "rank=2", "alpha=0.1", *BARE[3:], "threads=1")


@pytest.fixture
def rates():
    rates = load(Bistable(neurons=30, trials=9, steps=20)).recording.activity
    np.savez("rates.npz", rates=rates)
    return rates


def written():
    return {path.parent.name: path.stat().st_mtime_ns for path in Path("s").glob("*/metrics.json")}


def test_only_the_damaged_jobs_run_again_and_never_on_other_data(cli, rates):
    sweep = ("-m", *JOB, "S.scale=shuffle(0,1,2)", "hydra.sweep.dir=s")
    assert cli(*sweep)[0] == 0
    before, summary = written(), Path("s/summary.csv").read_text()
    assert "finished runs" in cli(*sweep)[1]

    Path("s/summary.csv").unlink()  # As after Ctrl-C between the last job and the summary.
    assert cli(*sweep)[0] == 0 and written() == before

    for damaged in map(Path, ("s/0/metrics.json", "s/2/distribution.npz")):
        damaged.write_bytes(damaged.read_bytes()[:500])
    np.savez("rates.npz", rates=rates[::-1])
    _LAST_READ.clear()  # As in a new process.
    status, printed = cli(*sweep)
    assert status == 1 and "The data have changed" in printed and "Traceback" not in printed

    np.savez("rates.npz", rates=rates)
    _LAST_READ.clear()
    assert cli(*sweep)[0] == 0
    assert [written()[job] == before[job] for job in "012"] == [False, True, False]
    rows = (
        csv.DictReader(text.splitlines()) for text in (summary, Path("s/summary.csv").read_text())
    )
    for old, new in zip(*rows, strict=True):
        assert all(old[key] == new[key] != "" for key in ("S.scale", "findings.fit.status"))


@pytest.mark.usefixtures("rates")
def test_a_sweep_by_glob_is_resumed(cli):
    sweep = ("-m", *JOB, "S=glob([zero,identity])", "hydra.sweep.dir=s")
    assert cli(*sweep)[0] == 0
    before = written()
    Path("s/1/metrics.json").unlink()
    assert cli(*sweep)[0] == 0
    assert [written()[job] == before[job] for job in "01"] == [True, False]


@pytest.mark.usefixtures("rates")
def test_a_full_disk_keeps_the_run_that_was_to_be_replaced(cli, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in Path("r").rglob("*") if path.is_file()}

    def replace(source, target):
        if Path(target).name == "neurons.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        Path(source).rename(target)

    assert cli(*JOB, "hydra.run.dir=r")[0] == 0
    before, again = files(), (*JOB, "S=zero", "overwrite=true", "hydra.run.dir=r")
    with monkeypatch.context() as patch:
        patch.setattr(storage.os, "replace", replace)
        status, printed = cli(*again)
    assert status == 1 and "disk space" in printed and files() == before
    assert cli(*again)[0] == 0 and files().keys() == before.keys()
    assert metrics_of("r")["settings"]["S"] == {"option": "zero"}


@pytest.mark.usefixtures("rates")
def test_relative_paths_hold_where_hydra_changes_the_folder(cli):
    assert cli(*JOB, "hydra.job.chdir=true", "hydra.run.dir=r")[0] == 0
    assert cli("-m", *JOB, "hydra.job.chdir=true", "hydra.sweep.dir=s")[0] == 0
    assert "lrrnn" in metrics_of("s/0")["cached"] and Path("s/summary.html").exists()
