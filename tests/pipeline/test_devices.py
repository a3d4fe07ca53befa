"""The rules of a GPU, held on a pretend one."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import connector
from connector.cli import launch
from connector.cli._cards import own_card
from connector.cli._device_figures import differing, figures_of
from connector.datasets.synthetic import Bistable, Quadstable
from connector.maxent.conditional import GaussianConditional
from connector.support import Context, training
from tests.helpers import BARE, QUICK, ROOT, assert_same_arrays, load, metrics_of
from tests.pretend_device import DeviceError, pretending

pytestmark = pytest.mark.usefixtures("small_pool", "rough_fits")

BRIEF = QUICK | {"alpha": 0.1, "rank": 2, "K": 100, "flow": QUICK["flow"] | {"steps": 5}}
DISTILL, SMC, POISSON = ({"option": name, "steps": 3} for name in ("distill", "smc", "poisson"))
LINT, BY_LIKELIHOOD = {"option": "lint", "epochs": 2}, {"option": "likelihood", "steps": 2}
CASES = {
    "exact rates": ("rates", {"rank": "auto", "sampler": "matched", "bootstrap": 2}),
    "lint": ("rates", {"lrrnn_trainer": LINT, "flow": BY_LIKELIHOOD, "ridge": "bayes"}),
    "distill": ("spikes", {"lrrnn_trainer": DISTILL, "rank": "auto", "ridge": {"c": 1e-4}}),
    "calcium": ("calcium", {"rank": "auto", "stability": True}),
    "smc": ("spikes", {"lrrnn_trainer": SMC, "clustering": {"null_draws": 1}}),
    "spikes": ("spikes", {"stability": True, "dale": 0.2, "predict": {"silence": [0]}}),
    "spectral": ("sums", {"lrrnn_trainer": {"option": "spectral", "refine_steps": 3}}),
}


def recording_of(kind, rank=2):
    # Over 600 training bins are searched for a rank in one fold, and short trials are quick.
    size = {"trials": 81, "steps": 10} if rank == "auto" else {"trials": 25, "steps": 20}
    given = {"rates": {}, "calcium": {"view": "calcium"}}.get(kind, {"spike_rate": 50})
    recording = load(Bistable(neurons=30, **size, **given)).recording
    if kind == "sums":
        return connector.Recording(np.cumsum(recording.activity, axis=1))
    return replace(recording, calcium_decay=0.095) if kind == "calcium" else recording


def fit_on(kind, recording, **settings):
    with pretending(kind) as gpu:
        found = connector.fit(recording, **BRIEF | settings, device=kind)
    assert found.metrics["device"] == kind and gpu.operations > 500
    # MPS leaves its small solves to the CPU, and `distill` keeps the recording there.
    waits = [place for place in gpu.waits_in_updates if "teacher_starts" not in place]
    assert kind == "mps" or not waits
    assert np.isfinite(found.sample.N).all() and np.isfinite(found.fit.latents).all()
    return found


@pytest.mark.parametrize(
    ("device", "case"),
    [("cuda", case) for case in CASES] + [("mps", "exact rates"), ("mps", "spectral")],
)
def test_every_trainer_keeps_to_the_device_and_never_waits_in_an_update(device, case):
    kind, settings = CASES[case]
    found = fit_on(device, recording_of(kind, settings.get("rank")), **settings)
    assert ("halves" in (found.metrics.get("stability") or {})) == ("stability" in settings)


def test_so_do_many_sessions_with_laser_trials():
    whole = load(Quadstable(trials=48, view="hz", seen=40, steps=16, laser_share=0.3)).recording
    days = [
        whole.take_trials(np.arange(24) + 24 * i).take_neurons(np.arange(20) + 20 * i)
        for i in range(2)
    ]
    found = fit_on("cuda", days, perturbed=[{"silence": {"opsin": 1}, "trials": {"laser": 1}}])
    assert len(found.metrics["sessions"]["each"]) == 2 and len(found.metrics["perturbed"]) == 1


def test_a_killed_command_resumes_on_the_device_to_the_same_result(cli, monkeypatch):
    job = (*BARE, "lrrnn_trainer=lint", "lrrnn_trainer.epochs=2", "threads=1")
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", -1)
    update, updates, last = training._update, [], None

    def counted(*arguments):
        if len(updates) == last:
            raise KeyboardInterrupt
        updates.append(None)
        return update(*arguments)

    monkeypatch.setattr(training, "_update", counted)
    with pretending():
        assert cli(*job, "hydra.run.dir=whole", "cache.dir=null")[0] == 0
        needed, last = len(updates), 2 * len(updates) - 10
        assert cli(*job, "hydra.run.dir=resumed")[0] == 130
        last = None
        assert cli(*job, "hydra.run.dir=resumed")[0] == 0
    assert len(updates) == 2 * needed and metrics_of("resumed")["device"] == "cuda"
    assert_same_arrays("whole/distribution.npz", "resumed/distribution.npz")


@pytest.mark.parametrize(("launcher", "has_run"), [("slurm_gpu", False), ("slurm_cpu", True)])
def test_a_launcher_for_gpus_refuses_to_run_without_one(cli, monkeypatch, launcher, has_run):
    stated = OmegaConf.load(ROOT / f"conf/hydra/launcher/{launcher}.yaml")
    run = launch._run_in_sweep
    monkeypatch.setattr(launch, "_run_in_sweep", lambda *place: run(*place[:-1], stated))
    with pretending(cards=0):
        status, printed = cli("-m", *BARE, "threads=1", "hydra.sweep.dir=s")
    assert (status == 0, "finds 0 cuda devices" not in printed) == (has_run, has_run)


def test_parallel_jobs_share_out_the_cards(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,6")
    with pretending(cards=2), ExitStack() as jobs:

        def start(stack, device="auto"):
            return stack.enter_context(own_card(Path(), device)).get("CUDA_VISIBLE_DEVICES")

        with ExitStack() as short:
            assert [start(short), start(jobs), start(jobs, "cpu")] == ["4", "6", None]
        assert [start(jobs) for _ in range(3)] == ["4", "4", "6"]


def test_the_check_of_a_gpu_sees_each_stage_go_wrong(quadstable):
    def differing_in(**changes):
        found = differing(
            figures_of(quadstable, "cpu"), figures_of(replace(quadstable, **changes), "cpu")
        )
        return {name.partition(":")[0] for name in found}

    lacking = {"refits", "signs"}  # This run has neither, and a NaN agrees with nothing.
    assert differing_in() == lacking
    whole = quadstable.distribution
    layers = tuple(1.5 * layer for layer in whole.marginal.layers)
    for stage, parts in {
        "flow": {"marginal": replace(whole.marginal, layers=layers)},
        "ridge": {"mu": replace(whole.mu, beta=0.5 * whole.mu.beta)},
        "conditional": {"conditional": GaussianConditional(1.5 * np.eye(2))},
    }.items():
        assert stage in differing_in(distribution=replace(whole, **parts))


FAULTS = {
    "meet one on the CPU": lambda x, _: (x + torch.ones(3)).sum(),
    "generator is on another": lambda x, generator: x[0] * torch.rand(1, generator=generator),
    "NumPy cannot read": lambda x, _: x.sum() * x.detach().numpy().sum(),
    "no double precision": lambda x, _: x.double().sum(),
    "index or value": lambda x, _: x.sum() * torch.ones(3)[x.long()][0],
}


def descend(loss):
    with pretending("mps") as gpu:
        context = Context(device=gpu.device)
        x = context.parameter(np.ones(3))
        training.minimise(
            "t", lambda g: loss(x, g), [x], context, steps=2, learning_rate=0.1, setting=""
        )
    return gpu


@pytest.mark.parametrize("fault", FAULTS)
def test_the_pretend_device_refuses_what_a_real_one_would(fault):
    with pytest.raises(DeviceError, match=fault):
        descend(FAULTS[fault])


def test_it_sees_a_wait():
    assert not descend(lambda x, _: (x * torch.tensor(2.0)).sum()).waits_in_updates
    for loss in (lambda x, _: x.sum() * x.max().item(), lambda x, _: x[x > 0].sum()):
        assert descend(loss).waits_in_updates.total() == 2


def test_a_tensor_planted_in_a_fit_without_its_device_is_caught(monkeypatch):
    eye = torch.eye
    monkeypatch.setattr(torch, "eye", lambda size, **_: eye(size))
    with pytest.raises(DeviceError, match="meet one on the CPU"):
        fit_on("cuda", recording_of("spikes"))
