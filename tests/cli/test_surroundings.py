"""Other people's machines: their encodings, paths, settings, file systems, clusters and cards."""

import csv
import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch

import connector
from connector.cli.cache import prune
from connector.support.context import resolve_device
from tests.helpers import (
    BARE,
    LAUNCHERS,
    QUICK,
    ROOT,
    SMALL,
    assert_same_arrays,
    metrics_of,
    run_process,
    smooth_rates,
)

FRAGILE = """
import os, signal
from pathlib import Path
from connector.trainers.spectral import Spectral

class Fragile(Spectral):
    dies: bool = False

    def fit(self, problem, context):
        if self.dies and not Path("died").exists():
            Path("died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().fit(problem, context)
"""
# submitit would wait 15 s for the killed job's result, in case a network's disk is slow.
IMPATIENT = """
import submitit
from connector.cli.main import main

submitit.Job._results_timeout_s = 1
main()
"""


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_workers_share_stages_and_cores_and_a_killed_one_spoils_no_other(launcher, cli):
    Path("lrrnn_trainer").mkdir()
    Path("fragile.py").write_text(FRAGILE)
    Path("lrrnn_trainer/fragile.yaml").write_text("_target_: fragile.Fragile\ndies: false\n")
    sweep = ["--config-dir", ".", "-m", *BARE, "hydra.sweep.dir=s"]
    sweep += ["lrrnn_trainer=fragile", "lrrnn_trainer.dies=true,false,false"]

    def statuses():
        return [
            row["status"] for row in csv.DictReader(Path("s/summary.csv").read_text().splitlines())
        ]

    environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    done = subprocess.run(
        [sys.executable, "-P", "-c", IMPATIENT, *sweep, f"hydra/launcher={launcher}"],
        capture_output=True,
        text=True,
        timeout=300,
        env=environment | {"PYTHONPATH": str(ROOT)},
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    assert statuses() == ["failed", "finished", "finished"]
    jobs = [metrics_of(f"s/{job}") for job in (1, 2)]
    assert sorted("lrrnn" in job["cached"] for job in jobs) == [False, True]
    assert all(job["threads"] <= max(joblib.cpu_count() // 2, 1) for job in jobs)
    assert_same_arrays("s/1/lrrnn.npz", "s/2/lrrnn.npz")

    survivor = Path("s/1/metrics.json").read_bytes()
    assert cli(*sweep)[0] == 0 and statuses() == ["finished"] * 3
    assert Path("s/1/metrics.json").read_bytes() == survivor


def test_a_notebooks_backend_latex_and_an_ascii_output_do_no_harm():
    Path("matplotlibrc").write_text("text.usetex: True")
    hostile = {"MPLBACKEND": "module://absent.backend", "PYTHONIOENCODING": "ascii"}
    done = run_process(*SMALL, "logger=none", "hydra.run.dir=run", env=os.environ | hostile)
    assert (done.returncode, done.stderr) == (0, "") and "alpha = 0.1" in done.stdout
    assert Path("run/report.html").exists() and "[HYDRA]" not in done.stdout


def test_a_failure_while_drawing_costs_only_the_report(cli, monkeypatch):
    monkeypatch.setattr("connector.report.plots.rendered", lambda *_: 1 / 0)
    assert cli(*BARE, "report=true", "hydra.run.dir=run")[0] == 0
    assert "could not be drawn" in metrics_of("run")["warnings"][-1]


@pytest.mark.parametrize("name", ["~/a.npz", "my file, [2] (é).npz", "back\\slash's.npz"])
def test_a_path_needs_no_quoting(cli, monkeypatch, tmp_path, name):
    monkeypatch.setenv("HOME", str(tmp_path))
    np.savez(Path(name).expanduser(), rates=smooth_rates())
    status, printed = cli("dataset=file", f"dataset.path={name}", "dry_run=true")
    assert status == 0 and "6 trials" in printed


def test_help_and_mistakes_need_no_torch():
    code = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules))\n"
    code += "from connector.pipeline.cli import main; main()"
    for argument in ("--help", "rnak=2", "flow.steps=0"):
        done = subprocess.run(
            [sys.executable, "-c", code, argument], capture_output=True, text=True
        )
        assert done.stdout.endswith("False\n") and "Traceback" not in done.stderr


def test_a_missing_slurm_and_missing_locks_are_named(cli, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_: None)
    status, printed = cli("-m", "hydra/launcher=slurm_cpu", "seed=0,1")
    assert status == 1 and "no Slurm" in printed

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    status, printed = cli(*BARE)
    assert status == 1 and "does not support locks" in printed and "space" not in printed


def test_a_card_that_is_listed_and_does_not_work_is_passed_over(monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch, "ones", lambda *_, **__: torch.zeros(2, 3))
    assert resolve_device("auto").type == "cpu" and "CPU is used" in capsys.readouterr().err


def test_other_labels_refit_and_pruning_keeps_what_is_recent_or_not_ours():
    def cached(labels):
        recording = connector.Recording(smooth_rates(), trial_labels={"side": labels})
        settings = QUICK | {"rank": 1, "lrrnn_trainer": "spectral", "cache": "cache"}
        return "lrrnn" in connector.fit(recording, **settings).metrics["cached"]

    assert [cached(labels) for labels in ([0] * 6, [1] * 6, [1] * 6)] == [False, False, True]
    Path("cache/lrrnn/mine.npz").touch()
    old, _ = Path("cache/lrrnn").glob("?" * 32 + ".npz")
    os.utime(old, (0, 0))
    assert prune(Path("cache"), 30, None) > 0 and len(list(old.parent.glob("*.npz"))) == 2
    prune(Path("cache"), None, 0)
    assert list(Path("cache").glob("*/*.npz")) == [Path("cache/lrrnn/mine.npz")]
