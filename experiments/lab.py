"""What an experiment is, and the pipeline runs that it is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.figure import Figure

from connector.cli.job import Job
from connector.cli.schemas import compose_job
from connector.datasets.base import Data
from connector.pipeline.api import Result, run
from connector.support.arrays import Array
from connector.support.context import Context
from connector.support.storage import fingerprint
from experiments.claims import PAPERS, Cases, Claim, Standing

T = TypeVar("T")

PAPER = ("flow=paper", "ridge.c=1e-4", "K=1000", "basis=truth", "sampler=iid")
"""The paper's method (its Appendix G.6), for networks with a known truth."""
DEFAULT = ("basis=truth", "sampler=iid")
"""Connector's defaults, but in the truth's basis and with independent neurons, as in the paper."""
LINT = ("bias=false", "horizon=30", "batch_size=4", "epochs=200")
"""The paper does not say how long LINT trains. These 16,000 steps take under a minute."""
LINT_METHOD = (
    "LINT trains for 16,000 steps, on the first 30 bins of four trials at a time. If it sticks in "
    "a local minimum, it starts again from smaller weights."
)
LINT_SETTINGS = {
    "E": (),
    "F": ("init=orthogonal", "init_scale=1"),
    "G": ("init=orthogonal", "init_scale=10"),
    "H": ("init=uniform", "init_scale=5", "learning_rate=5e-3"),
    "I": ("init=uniform", "init_scale=1", "learning_rate=5e-3"),
    "J": ("init=uniform", "init_scale=3", "learning_rate=3e-3", "penalty=1e-5"),
    "K": ("init=uniform", "init_scale=3", "penalty=5e-4"),
    "L": ("init=xavier", "init_scale=1e-3", "divide_by_size=false"),
}
"""Those of the paper's Figure S5, by panel."""
STUCK = 0.95
"""An R² of the rates. On the benchmarks a fit reaches 0.999, and about 0.8 if it lacks a latent."""

_SMALL_FLOW = ("flow.steps=100", "flow.batch_size=256", "flow.width=32", "flow.solver_steps=3")
_SMALL_LINT = ("epochs=50", "horizon=15", "learning_rate=0.03")
_SMALL_BENCHMARK = ("dataset.neurons=160", "dataset.trials=25", "dataset.steps=16")
_SMALL_DATA = {
    "cddm": ("dataset.neurons=128", "dataset.trials=24", "dataset.training_steps=150"),
    "rat_clicks": (),
}

_composed = cache(compose_job)
"""Hydra takes a fifth of a second for each job, and the experiments share many."""


class Outcome(NamedTuple):
    """What one seed of an experiment gives. Each of the `arrays` is saved under its name."""

    figure: Figure
    cases: Cases
    arrays: Mapping[str, Array] = {}


@dataclass(frozen=True)
class Experiment:
    """A figure of the paper, the function that makes it, and the claims that it tests."""

    name: str
    title: str
    make: Callable[["Lab"], Outcome]
    claims: Sequence[Claim]
    standing: Standing = PAPERS
    method: str = ""
    """What the paper leaves open, and where the procedure departs from it."""

    @property
    def source(self) -> str:
        """Where `make` is defined, as `module:name`."""
        return f"{self.make.__module__}:{self.make.__name__}"


@dataclass(frozen=True)
class Lab:
    """Runs the pipeline for one seed. The user's `overrides` come last and so win."""

    seed: int = 0
    small: bool = False
    overrides: Sequence[str] = ()
    rat_path: Path | None = None
    findr_path: Path | None = None
    _loaded: dict[str, Data] = field(default_factory=dict)

    def size(self, full: T, small: T) -> T:
        """A value for the full setting or for the small one."""
        return small if self.small else full

    def rng(self) -> np.random.Generator:
        """A generator whose draws have nothing in common with those of the seed's dataset."""
        return np.random.default_rng([self.seed, 1])

    def job(self, dataset: str, *overrides: str) -> Job:
        """The job of `python run.py dataset=DATASET OVERRIDES`, without refits or cell types."""
        chosen = ["stability=false", "clustering=none", *overrides]
        if self.small:
            chosen = [item for item in chosen if item != "flow=paper"]
            if not any(item.startswith("flow=") for item in (*chosen, *self.overrides)):
                chosen = [*_SMALL_FLOW, *chosen]
            chosen = [*_SMALL_DATA.get(dataset, _SMALL_BENCHMARK), *chosen]
        return _composed(f"dataset={dataset}", f"seed={self.seed}", *chosen, *self.overrides)

    def run(self, dataset: str, *overrides: str) -> Result:
        """The result of that `job`, through the stage cache."""
        job = self.job(dataset, *overrides)
        key = fingerprint((job.dataset, job.settings.seed))
        if key not in self._loaded:  # Successive runs mostly share their data; keep just the last.
            self._loaded.clear()
            self._loaded[key] = job.load(job.context())
        return run(self._loaded[key], job.settings, job.context())

    def run_paper(self, dataset: str, *options: str) -> Result:
        """The paper's method on a fit by LINT, with any further `options` of that trainer.

        A fit with options is kept however it ends, since its options are what is being tested.
        """
        settings = (*LINT, *options, *self.size((), _SMALL_LINT))
        trainer = (f"lrrnn_trainer.{item}" for item in settings)
        result = self.run(dataset, *PAPER, "lrrnn_trainer=lint", *trainer)
        if options or self.small or result.metrics["fit"]["rate_r2"] > STUCK:
            return result
        return self.run_paper(dataset, "init_scale=1")

    def context(self, name: str) -> Context:
        """A context for work outside the pipeline, with the same cache and device."""
        shared = [item for item in self.overrides if item.startswith(("cache.", "device="))]
        return replace(_composed(*shared).context(), seed=self.seed).spawn(name)
