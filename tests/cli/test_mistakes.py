import re
from pathlib import Path

import numpy as np
import pytest
import torch
import wandb

from connector.pipeline import api
from connector.pipeline.run_folder import claim
from tests.helpers import BARE, SMALL, metrics_of

pytestmark = pytest.mark.usefixtures("small_pool")

MISTAKES = {
    "dataset=file dataset.path=absent.npz": "absent.npz does not exist",
    "dataset=file": "dataset.path must be set",
    "dataset=file dataset.path=a.npz rank=9": "rank=9 exceeds the 4 usable neurons",
    "dataset=file dataset.path=a.npz basis=truth": "basis=standard",
    "dataset=file dataset.path=a.npz tau=0.1": "dataset.bin_width",
    "dataset=file dataset.path=a.npz lrrnn_trainer=distill": "holds rates",
    "dataset=file dataset.path=a.npz lrrnn_trainer=pretrained": "lrrnn_trainer=auto",
    "dataset=file dataset.path=a.npz S=matrix S.value=[[1,2],[2,1]]": "positive semidefinite",
    "ridge.c=-1": "ridge.c=-1 is not allowed: use greater than 0, or 'auto'",
    "ridge.c=nan": "ridge.c=nan",
    "alpha=0": "alpha=0 is not allowed",
    "alpha=1.5": "less than or equal to 1",
    "rank=1.5": "rank=1.5",
    "activation=than": "'tanh'",
    "rank=2 S=matrix S.value=[[1]]": "S.value must be 2 × 2",
    "S=matrix S.value=[[1,2],[2,1]] dataset.trials=9": "positive semidefinite",
    "device=cuda:99": "device=cpu",
    "device=gpu": "auto, cpu, cuda",
    "sample_size=1000000000000": "use less than or equal to 10000000",
    "K=1e9": "K=",
    "dataset.trials=1000000000": "past the limit",
    "rnak=2": "Did you mean 'rank'",
    "+rnak=2": "Did you mean 'rank'",
    "ridge.cc=1": "Did you mean 'ridge.c'",
    "flow=matchng": "Did you mean 'matching'",
    "datset=ring": "Did you mean 'dataset'",
    "dataset.path=a.npz": "It needs dataset=rat_clicks or dataset=fly_compass or dataset=file",
    "S=zero,identity": "-m",
    "rank": "key=value",
    "hydra.run.dir=a.npz/run": "hydra.run.dir",
    "-m S=zero hydra.sweep.dir=a.npz/sweep": "hydra.sweep.dir",
    "cache.dir=a.npz/cache": "cache.dir",
}
if not torch.cuda.is_available():
    MISTAKES["device=cuda"] = "torch finds 0 cuda devices"


@pytest.mark.parametrize(("arguments", "words"), MISTAKES.items())
def test_a_mistake_is_refused_before_any_training(cli, monkeypatch, arguments, words):
    monkeypatch.setattr(api, "infer", lambda *_: pytest.fail("training began"))
    np.savez("a.npz", rates=np.random.default_rng(0).random((5, 20, 4)))
    status, printed = cli(*arguments.split(), "logger=none")
    assert status != 0 and re.search(rf"Error: .*{re.escape(words)}", printed), printed


def test_a_finished_run_is_replaced_only_when_asked(cli):
    assert cli(*BARE, "hydra.run.dir=run")[0] == 0
    Path("run/notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in Path("run").iterdir() if path.name != ".lock"}
    assert "overwrite=true" in cli(*BARE, "seed=1", "hydra.run.dir=run")[1]
    assert all(path.read_bytes() == content for path, content in before.items())
    assert cli(*BARE, "seed=1", "hydra.run.dir=run", "overwrite=true")[0] == 0
    assert metrics_of("run")["settings"]["seed"] == 1 and Path("run/notes.txt").exists()


def test_two_runs_never_share_a_folder(cli, monkeypatch):
    with claim(Path("run"), overwrite=False):
        assert "Another run is writing" in cli(*BARE, "hydra.run.dir=run")[1]
    monkeypatch.setattr(
        "connector.cli.job.Job.execute", lambda self, folder, *_: (folder / "mark").touch()
    )
    for _ in range(4):
        cli()
    assert len(list(Path("outputs").rglob("mark"))) == 4


def test_a_diverging_loss_stops_with_its_cause(cli):
    status, printed = cli(*BARE, "flow.learning_rate=1e30", "hydra.run.dir=run")
    assert (
        status == 1
        and "Lower flow.learning_rate" in printed
        and not Path("run/metrics.json").exists()
    )


@pytest.mark.parametrize("broken", ["init", "Image"])
@pytest.mark.usefixtures("unrendered")
def test_a_wandb_failure_costs_only_a_warning(cli, monkeypatch, broken):
    monkeypatch.setattr(wandb, broken, lambda *a, **k: 1 / 0)
    status, printed = cli(*SMALL, "clustering=none", "hydra.run.dir=run")
    assert (
        status == 0
        and "Logging to W&B failed" in printed
        and metrics_of("run")["fit"]["rate_r2"] > 0.9
    )
