import csv
import json
from pathlib import Path

import numpy as np
import pytest

import connector
from connector.cli.schemas import compose_job
from connector.datasets.synthetic import Bistable
from connector.pipeline import _keys
from connector.pipeline.registry import GROUPS
from tests.helpers import BARE, QUICK, ROOT, SMALL, assert_same_arrays, load, metrics_of, wandb_runs

pytestmark = pytest.mark.usefixtures("small_pool")

FILE = ("dataset=file", "dataset.path=rates.npz", "rank=2", "alpha=0.1", *BARE[3:])


@pytest.mark.parametrize(
    ("group", "option"), [(group, name) for group in GROUPS for name in GROUPS[group].options]
)
def test_every_option_composes_and_builds(group, option):
    needs = {"file": ["dataset.path=a.npz"], "matrix": ["S.value=[[1,0],[0,1]]"]}.get(option, [])
    job = compose_job(f"{group}={option}", *needs, "K=1e3")
    assert (
        type(getattr(job, group, None) or getattr(job.settings, group))
        is GROUPS[group].options[option]
    )
    assert job.settings.sample_size == (5000 if option == "rat_clicks" else 1000)


def test_the_rat_defaults_give_way_to_the_command_line():
    assert compose_job("dataset=rat_clicks").settings.as_dict()["S"] == {"option": "zero"}
    settings = compose_job(
        "dataset=rat_clicks", "S=identity", "sample_size=7", "clustering=none"
    ).settings
    assert settings.S.scale == 1 and settings.sample_size == 7


@pytest.mark.usefixtures("unrendered")
def test_a_run_writes_its_folder_and_logs_to_wandb(cli):
    status, printed = cli(*SMALL, "seed=3", "sampler=iid", "hydra.run.dir=run")
    assert status == 0 and "report.html" in printed
    sample, fitted = np.load("run/sample.npz"), np.load("run/lrrnn.npz")
    assert {"M", "N", "B", "d", "alpha", "activation", "mu", "labels", "format_version"} == set(
        sample.files
    )
    assert fitted["latents"].shape == (25, 20, 2) and fitted["B"].shape == (80, 0)
    np.testing.assert_allclose(fitted["M"].T @ fitted["M"] / 80, np.eye(2), atol=1e-8)
    np.testing.assert_array_equal(connector.load("run").sample(200, seed=3).N, sample["N"])
    assert metrics_of("run")["fit"]["scored_on"] == "held-out"

    (log,) = map(json.dumps, wandb_runs("run"))
    assert all(
        key in log
        for key in ("loss/marginal flow", "truth.mu_error", "figures/fields", "quadstable")
    )


@pytest.mark.usefixtures("rough_fits")
def test_the_cache_redoes_only_what_changed(cli):
    rates = load(Bistable(neurons=60, trials=25, steps=20)).recording.activity
    np.savez("rates.npz", rates=rates)

    def computed(name, *overrides):
        assert cli(*FILE, f"hydra.run.dir={name}", *overrides)[0] == 0
        return {"lrrnn", "marginal_flow", "ridge", "conditional"} - set(metrics_of(name)["cached"])

    assert (
        len(computed("cold"))
        == len(computed("off", "cache.dir=null"))
        == len(computed("seed", "seed=1"))
        == 4
    )
    assert computed("warm") == set()
    assert computed("S", "S.scale=2") == {"conditional"}
    assert computed("c", "ridge.c=1e-4") == {"ridge", "conditional"}
    for entry in Path("outputs/cache/marginal_flow").glob("*.npz"):
        entry.write_bytes(entry.read_bytes()[:-100])
    assert computed("damaged") == {"marginal_flow"}
    for other in ("off", "warm", "damaged"):
        for name in ("lrrnn.npz", "sample.npz", "distribution.npz"):
            assert_same_arrays(f"cold/{name}", f"{other}/{name}")

    np.savez("rates.npz", rates=rates[::-1, :-1])
    assert len(computed("edited")) == 4


def test_the_cache_follows_the_code(monkeypatch):
    data = load(Bistable(neurons=40, trials=9, steps=20))
    assert [bool(connector.fit(data, cache="c", **QUICK).metrics["cached"]) for _ in range(2)] == [
        False,
        True,
    ]
    monkeypatch.setattr(_keys, "_code", lambda: "another release")
    assert not connector.fit(data, cache="c", **QUICK).metrics["cached"]


@pytest.mark.usefixtures("unrendered")
def test_a_failed_job_shows_as_failed_and_the_others_finish(cli):
    status, printed = cli(
        "-m",
        *SMALL,
        "report=false",
        "clustering=none",
        "rank=2,30",
        "S=zero,identity",
        "dataset.seen=20",
        "hydra.sweep.dir=sweep",
    )
    assert status == 1 and "2 of 4 jobs failed" in printed and "Traceback" not in printed
    with Path("sweep/summary.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["S"], row["status"]) for row in rows] == [
        (S, s) for s in ("finished", "failed") for S in ("zero", "identity")
    ]
    assert "rank=30 exceeds" in rows[2]["error"] and float(rows[0]["truth.mu_error"]) > 0
    assert "attractors" in Path("sweep/summary.html").read_text("utf-8")

    logs = [json.dumps(log) for log in wandb_runs("sweep")]
    assert ['"failed"' in log for log in logs] == [False, False, True, True]
    assert "finished runs" in cli("-m", *BARE, "hydra.sweep.dir=sweep")[1]


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [("sweep_S", "S.scale", 4), ("sweep_c", "ridge.c", 4), ("sweep_K", "K", 4)],
)
def test_presets_are_sweeps(cli, name, key, values):
    status, printed = cli(f"experiment={name}", *SMALL[:3], "dry_run=true")
    assert status == 0 and printed.count(f"{key}=") == printed.count("What was read") == values


def test_a_dry_run_says_what_it_read_and_writes_nothing(cli):
    np.savez("rates.npz", rates=np.random.default_rng(0).poisson(1, (5, 30, 4)) * [1, 1, 0, 1])
    status, printed = cli(
        *FILE[:2], "dataset.bin_width=0.02", "tau=0.1", "dry_run=true", "hydra.run.dir=run"
    )
    assert status == 0 and not Path("run").exists()
    for words in (
        "5 trials × 30 time bins × 4 neurons",
        "Kind: spikes",
        "Alpha: 0.2",
        "silent: neuron 2",
        "poisson",
    ):
        assert words in printed


def test_a_users_own_dataset_and_trainer_plug_in(cli):
    own = (
        "--config-dir",
        ROOT / "examples/plugin",
        "dataset=my_session",
        "lrrnn_trainer=my_trainer",
    )
    assert cli(*own, *BARE[3:], "dataset.trials=30", "hydra.run.dir=run")[0] == 0
    metrics = metrics_of("run")
    assert metrics["fit"]["trainer"] == "MyTrainer" and metrics["recording"]["trials"] == 30
    assert metrics["fit"]["rollout_rate_r2"] > 0.95
    assert "lrrnn_trainer.clip=2 is not allowed" in cli(*own, "lrrnn_trainer.clip=2")[1]
