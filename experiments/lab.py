"""What an experiment is, and the pipeline runs that it is made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from matplotlib.figure import Figure

from connector.cli.schemas import compose_job
from connector.datasets.base import Data
from connector.pipeline.api import Result, run
from connector.support.context import Context
from connector.support.storage import fingerprint

T = TypeVar("T")
Numbers = dict[str, float]

PAPER_COUNT = ("clustering.count_from=sampled",)
PAPER = ("ridge.c=1e-4", "K=1000", "basis=truth", "sampler=iid")
"""The paper's method, for networks with a known truth."""
DEFAULT = ("basis=truth", "sampler=iid")
"""Connector's defaults, but in the truth's basis and with independent neurons, as in the paper."""
NO_TYPES = ("clustering=none",)

_SMALL = ("flow.steps=250", "flow.width=32", "flow.solver_steps=4")
_SMALL_DATA = {
    "cddm": ("dataset.neurons=128", "dataset.trials=60", "dataset.training_steps=400"),
    "benchmark": ("dataset.neurons=400", "dataset.trials=64", "dataset.steps=40"),
}


class Outcome(NamedTuple):
    """What one seed of an experiment gives."""

    figure: Figure
    numbers: Numbers


@dataclass(frozen=True)
class Claim:
    """One statement of the paper. `ours` and `default` are format strings over the numbers."""

    text: str
    paper: str
    ours: str
    holds: Callable[[Numbers], Sequence[bool]]
    """The parts of the claim: it holds on a seed only if all of them do."""
    criterion: str
    default: str = "–"
    why: str = ""
    """Why ours differs, shown unless the claim is reproduced."""


@dataclass(frozen=True)
class Experiment:
    """A figure of the paper, the function that makes it, and the claims that it tests."""

    name: str
    title: str
    make: Callable[["Lab"], Outcome]
    claims: Sequence[Claim]
    cheap: bool = True
    """Whether it is run on several seeds."""
    method: str = ""
    """Where the procedure departs from the paper's."""


@dataclass(frozen=True)
class Lab:
    """Runs the pipeline for one seed. The user's `overrides` come last and so win."""

    seed: int = 0
    small: bool = False
    overrides: Sequence[str] = ()
    rat_path: str | None = None
    _loaded: dict[str, Data] = field(default_factory=dict)

    def size(self, full: T, small: T) -> T:
        """A value for the full setting or for the small one."""
        return small if self.small else full

    def run(self, dataset: str, *overrides: str) -> Result:
        """The result of `python run.py dataset=DATASET OVERRIDES`, through the stage cache."""
        chosen = ["stability=false", *self._data_overrides(dataset), *overrides]
        if self.small and not any(item.startswith("flow=") for item in (*chosen, *self.overrides)):
            chosen = [*_SMALL, *chosen]
        job = compose_job(f"dataset={dataset}", f"seed={self.seed}", *chosen, *self.overrides)
        key = fingerprint((job.dataset, job.settings.seed))
        if key not in self._loaded:  # Successive runs mostly share their data; keep just the last.
            self._loaded.clear()
            self._loaded[key] = job.load(job.context())
        return run(self._loaded[key], job.settings, job.context())

    def context(self, name: str) -> Context:
        """A context for work outside the pipeline, with the same cache and device."""
        shared = [item for item in self.overrides if item.startswith(("cache.", "device="))]
        return replace(compose_job(*shared).context(), seed=self.seed).spawn(name)

    def lint(self, *options: str, epochs: int = 200) -> tuple[str, ...]:
        """Overrides for LINT as the paper ran it, but on short, small batches, to afford it."""
        settings = ("bias=false", "horizon=30", "batch_size=4", f"epochs={epochs}", *options)
        if self.small:
            settings += ("epochs=50", "horizon=15", "learning_rate=0.03")
        return ("lrrnn_trainer=lint", *(f"lrrnn_trainer.{item}" for item in settings))

    def _data_overrides(self, dataset: str) -> Sequence[str]:
        if dataset == "rat_clicks":
            return [f"dataset.path='{self.rat_path}'"] * (self.rat_path is not None)
        return _SMALL_DATA.get(dataset, _SMALL_DATA["benchmark"]) * self.small
