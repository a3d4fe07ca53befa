"""What needs real processes: helpers, signals, and limits on memory and disk."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from connector.datasets.synthetic import Quadstable
from connector.pipeline.logger import scalars
from tests.helpers import BARE, SMALL, assert_same_arrays, command, metrics_of, run_process


@pytest.mark.usefixtures("unrendered")
def test_a_sweep_on_two_cores_gives_what_one_core_gives(cli):
    job = (*SMALL, "logger=none", "clustering.count=2", "cache.dir=null")
    swept = ("S.scale=1,2,3", "threads=2", "hydra.sweep.dir=sweep")
    done = run_process("-m", *job, *swept)
    assert done.returncode == 0 and done.stdout.count("Report:") == 3, done.stderr
    assert [metrics_of(f"sweep/{n}")["threads"] for n in range(3)] == [2, 1, 1]

    assert cli(*job, "S.scale=2", "hydra.run.dir=alone")[0] == 0
    alone, helped, shared = map(metrics_of, ("alone", "sweep/0", "sweep/1"))
    assert_same_arrays("alone/sample.npz", "sweep/1/sample.npz")
    assert shared["cell_types"] == alone["cell_types"]
    assert helped["fit"]["rate_r2"] == pytest.approx(alone["fit"]["rate_r2"], abs=1e-4)
    pictures = {file.name for file in Path("alone/figures").iterdir()}
    assert {file.name for file in Path("sweep/0/figures").iterdir()} == pictures


def test_a_helper_finds_the_rank_and_the_refits_that_one_process_finds(cli):
    job = (*BARE, "dataset.view=hz", "dataset.seen=30", "dataset.trials=81", "dataset.steps=10")
    job += ("rank=auto", "stability=true", "cache.dir=null")
    job += ("lrrnn_trainer=state_space", "lrrnn_trainer.steps=4")
    assert run_process(*job, "threads=2", "hydra.run.dir=helped").returncode == 0
    assert cli(*job, "threads=1", "hydra.run.dir=alone")[0] == 0
    helped, alone = map(metrics_of, ("helped", "alone"))
    assert helped["rank"]["r2"] == pytest.approx(alone["rank"]["r2"], abs=1e-4)
    assert scalars(helped["stability"]) == pytest.approx(scalars(alone["stability"]), abs=1e-3)


def test_a_sweep_reads_its_recording_again_only_where_a_job_changes_it(cli, monkeypatch):
    reads, load = [], Quadstable.load
    monkeypatch.setattr(Quadstable, "load", lambda *a: reads.append(a[0].noise) or load(*a))
    swept = ("dataset.noise=0,0.001", "S=zero,identity", "threads=1", "hydra.sweep.dir=sweep")
    assert cli("-m", *BARE, *swept)[0] == 0
    assert reads == [0, 0.001]


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_run_leaves_nothing_false_and_its_stages_are_reused(cli, sent, status):
    arguments = command(*BARE, "flow.steps=1000000", "hydra.run.dir=run")
    default_interrupt = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=default_interrupt,
    ) as process:
        assert any(line.startswith("lrrnn") for line in process.stdout)
        process.send_signal(sent)
        assert process.wait(60) == status and "Traceback" not in process.stderr.read()
    assert not list(Path("run").glob("[!.]*"))
    assert cli(*BARE, "hydra.run.dir=run")[0] == 0 and metrics_of("run")["cached"] == ["lrrnn"]


def test_a_full_disk_leaves_no_file_that_looks_whole_and_is_not():
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    done = run_process(
        *BARE,
        "sample_size=5000",
        "cache.dir=null",
        "hydra.run.dir=run",
        preexec_fn=limit,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.returncode == 1 and "disk space" in done.stderr and "Traceback" not in done.stderr
    assert {path.name for path in Path("run").iterdir()} - {".lock"} == {"lrrnn.npz"}
    assert np.load("run/lrrnn.npz")["M"].shape == (80, 2)


def test_sizes_past_the_limits_are_refused_under_a_memory_cap():
    with open("huge.npy", "wb") as file:  # noqa: PTH123
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (10**5, 10**3, 10**3)}
        )
    for arguments in (["sample_size=1000000000000"], ["dataset=file", "dataset.path=huge.npy"]):
        done = run_process(
            *arguments,
            "logger=none",
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31)),
        )
        assert (
            done.returncode == 1
            and done.stderr.count("\n") == 1
            and ("limit" in done.stderr or "10000000" in done.stderr)
        )
