"""Small data and settings that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from connector import LowRankRNN
from connector.datasets.base import StatedNetwork
from connector.support.context import Context
from connector.trainers.problem import Problem

ROOT = Path(__file__).parents[1]
QUICK = {
    "flow": {"steps": 60, "width": 16, "solver_steps": 3},
    "clustering": "none",
    "stability": False,
}
SMALL = (
    "dataset.neurons=80",
    "dataset.trials=25",
    "dataset.steps=20",
    "flow.steps=30",
    "flow.width=16",
    "flow.solver_steps=2",
    "K=200",
    "stability=false",
)
BARE = (*SMALL, "report=false", "logger=none", "clustering=none")
LAUNCHERS = ["parallel", "submitit_local"]


def load(dataset, seed=0, **stated):
    return dataset.load(StatedNetwork(**stated), Context(seed))


def train(trainer, data, seed=0):
    context, recording = Context(seed), data.recording
    problem = Problem(
        recording, data.rank, data.alpha, data.activation, recording.split(context.rng())
    )
    return trainer.fit(problem, context)


def random_network(rng, size=30, rank=2, inputs=2, activation="tanh"):
    X = rng.standard_normal((size, rank + inputs + 1))
    return LowRankRNN.from_loadings(X, rng.standard_normal((size, rank)), 0.2, activation)


def smooth_rates(trials=6, steps=12, neurons=5, seed=0):
    """Positive rates that are smooth in time alone, and whose neurons differ in their means."""
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 6, (trials, 1, neurons)) + 0.3 * np.arange(steps)[:, None]
    return (3 * np.arange(1, neurons + 1) + np.sin(phase)).round(4).astype(np.float32)


def command(*arguments):
    return [sys.executable, str(ROOT / "run.py"), *map(str, arguments)]


def run_process(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=300, **options
    )


def metrics_of(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(Path(folder, "metrics.json").read_text("utf-8"), parse_constant=refuse)


def assert_same_arrays(first, second):
    with np.load(first) as a, np.load(second) as b:
        assert a.files == b.files
        for name in a.files:
            np.testing.assert_array_equal(a[name], b[name], err_msg=name)


def wandb_runs(folder, summary=True):
    """Each offline run, from its own file: its config, summary and state, or else its records."""
    for path in sorted(Path(folder).glob("**/offline-run-*/*.wandb")):
        command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", path]
        offline = os.environ | {"WANDB_MODE": "offline"}  # Or it would send W&B its telemetry.
        done = subprocess.run(
            command + ["--summary"] * summary, capture_output=True, check=True, env=offline
        )
        yield (
            json.loads(done.stdout) if summary else list(map(json.loads, done.stdout.splitlines()))
        )
