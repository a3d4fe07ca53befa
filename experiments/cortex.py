"""The paper's analysis of rat frontal cortex, on one network for all of a rat's days.

The paper's recording of 240 neurons is not among the public ones, and no public day has over 132.
The small setting takes simulated days through the same code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from connector.analysis.cell_types import find_types, varying_columns
from connector.analysis.dynamics import DifferenceIndices, difference_indices
from connector.datasets.base import Data
from connector.datasets.rat_clicks import SHA256, RatClicks
from connector.model import LowRankRNN, Recording, Region, filter_inputs, visited_region
from connector.model._sessions import as_sessions
from connector.pipeline.api import Result, run
from connector.support.arrays import Array
from experiments import findr
from experiments.claims import Control
from experiments.lab import Lab

METHOD = (
    "The paper distils a network from FINDR's fit of one day with 240 neurons. We fit [one "
    "network](many-sessions.md) to all the spikes of rat T176's seven public days, and take the "
    "paper's steps from there. One probe stayed in place, so the days may share neurons."
)
PLANES = Control("planes", "the best in ten of cuts along random planes through the neurons")
_PLANES = 20
_AS_FINDR = (
    "time_course=true",
    "learn_inputs=false",
    "task_driven=true",
    "kl_weight=2",
    "steps=600",
)
"""These were chosen on the day 05_03, which no figure shows."""
_PAPER = ("flow=paper", "ridge.c=1e-6", "K=1000", "sampler=iid")


@dataclass(frozen=True, eq=False)
class Cortex:
    """The run of all the days, and its network's `averages` at each level of evidence."""

    result: Result
    averages: Array

    @classmethod
    def of(cls, lab: Lab) -> "Cortex":
        """Make or recall that run."""
        result = run_days(lab)
        return cls(result, findr.network_averages(result.fit, lab.rng(), lab.size(500, 50)))

    @cached_property
    def region(self) -> Region:
        """Where the latents of single trials went."""
        return visited_region(self.result.fit.paths)

    def indices(self, network: LowRankRNN, labels: Array) -> DifferenceIndices:
        """The paper's indices over the region, for a network that is cut in two by `labels`."""
        return difference_indices(network, labels == 0, labels == 1, self.region.states)

    def by_planes(self, score: Callable[[Array], float], lab: Lab) -> float:
        """The control `PLANES`: the `score` that one in ten of such labellings reaches."""
        points = varying_columns(self.result.sample)[0]
        normals = lab.rng().standard_normal((lab.size(_PLANES, 2), points.shape[1]))
        sides = normals @ (points - points.mean(axis=0)).T > 0
        return float(np.quantile([score(side) for side in sides], 0.9))


def two_types(network: LowRankRNN, method: str = "kmeans") -> Array:
    """The labels of types A and B."""
    return find_types(network, 2, method).labels


def main_day(lab: Lab) -> str:
    """The name of the day on which a teacher is trained."""
    return RatClicks().name if lab.rat_path is None else lab.rat_path.stem


def run_days(lab: Lab, *overrides: str) -> Result:
    """The paper's method (its Appendix G.6) on the default fit of all the days."""
    if lab.small:
        days = as_sessions({day: simulated_day(day).recording for day in range(2)})
        options = ("lrrnn_trainer=poisson", "lrrnn_trainer.steps=30")
        return _run_small(lab, Data(days, rank=2, alpha=0.1), *options, *overrides)
    files = ",".join(f"'{file}'" for file in _files(lab))
    return lab.run("rat_clicks", f"dataset.path=[{files}]", *_PAPER, *overrides)


def run_teacher(lab: Lab) -> Result:
    """The same on a network that is distilled from one day's teacher (its Appendix G.4)."""
    settings = (*_AS_FINDR, *lab.size((), ("steps=30", "starts=1")))
    options = ("lrrnn_trainer=distill", *(f"lrrnn_trainer.{each}" for each in settings))
    if lab.small:
        return _run_small(lab, simulated_day(0), *options)
    source = [f"dataset.path='{lab.rat_path}'"] if lab.rat_path else []
    return lab.run("rat_clicks", *source, *_PAPER, *options)


def _files(lab: Lab) -> list[Path]:
    """The days of the main day's rat: those beside its file, or else downloads."""
    rat = main_day(lab).split("_")[0]
    if lab.rat_path:
        return sorted({lab.rat_path, *lab.rat_path.parent.glob(f"{rat}_*.mat")})
    dataset = lab.job("rat_clicks").dataset
    assert isinstance(dataset, RatClicks)
    days = sorted(name for name in SHA256 if name.startswith(rat))
    return [dataset.model_copy(update={"name": day}).download() for day in days]


def _run_small(lab: Lab, data: Data, *overrides: str) -> Result:
    job = lab.job("rat_clicks", *_PAPER, "sample_size=500", *overrides)
    return run(data, job.settings, job.context())


def simulated_day(seed: int, trials: int = 40, neurons: int = 24) -> Data:
    """Spikes of neurons that follow a brief and a lasting sum of the clicks."""
    rng = np.random.default_rng(seed)
    clicks = rng.poisson(findr.click_rates()[np.arange(trials) % findr.LEVELS, :50])
    evidence = np.diff(clicks, axis=2).astype(float)
    z = np.concatenate([filter_inputs(evidence, alpha) for alpha in (0.1, 0.02)], axis=2)
    potentials = (z / z.std(axis=(0, 1))) @ rng.standard_normal((2, neurons))
    labels = {"choice": (z[:, -1, 1] > 0).astype(int), "evidence": evidence.sum(axis=(1, 2))}
    counts = rng.poisson(0.2 * np.logaddexp(0, 2 + potentials))
    return Data(Recording(counts, clicks, kind="spikes", trial_labels=labels), rank=2, alpha=0.1)
