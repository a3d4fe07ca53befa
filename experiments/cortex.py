"""The paper's analysis of rat frontal cortex, for one day and for days that are pooled.

The paper's recording of 240 neurons is not among the public ones, so other days stand in for it.
The small setting takes simulated days through the same code.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from connector.analysis.cell_types import find_types
from connector.analysis.dynamics import DifferenceIndices, difference_indices
from connector.datasets.base import Data
from connector.datasets.rat_clicks import RatClicks
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.model import (
    ConnectivityDistribution,
    Fit,
    LowRankRNN,
    Recording,
    Region,
    filter_inputs,
    standard_basis,
    visited_region,
)
from connector.pipeline.api import Result, run
from connector.support.arrays import Array
from connector.trainers.distill.velocities import match_velocities, probe
from experiments import findr
from experiments.lab import Lab

DAYS = ("T176_2018_05_15", "T176_2018_05_03", "T176_2018_05_18")
"""Those for which FINDR's averages are published. The teacher's settings were chosen on 05_03."""
AS_FINDR = (
    "time_course=true",
    "learn_inputs=false",
    "task_driven=true",
    "kl_weight=2",
    "steps=600",
)
_PAPER = ("flow=paper", "ridge.c=1e-6", "K=1000", "sampler=iid")


@dataclass(frozen=True, eq=False)
class Cortex:
    """A distilled network, its distribution, a `sample` of it and the teacher's `averages`."""

    fit: Fit
    distribution: ConnectivityDistribution
    sample: LowRankRNN
    averages: Array

    @classmethod
    def of(cls, result: Result, lab: Lab) -> "Cortex":
        """From the run of one day."""
        averages = findr.teacher_averages(result.fit, lab.rng(), lab.size(2000, 100))
        return cls(result.fit, result.distribution, result.sample, averages)

    @cached_property
    def region(self) -> Region:
        """Where the latents of single trials went."""
        return visited_region(self.fit.paths)

    def indices(self, network: LowRankRNN, labels: Array) -> DifferenceIndices:
        """The paper's indices over the region, for a network that is cut in two by `labels`."""
        return difference_indices(network, labels == 0, labels == 1, self.region.states)


def two_types(network: LowRankRNN, method: str = "kmeans") -> Array:
    """The labels of types A and B."""
    return find_types(network, 2, method).labels


def main_day(lab: Lab) -> str:
    """The name of the day that the figures show."""
    return RatClicks().name if lab.rat_path is None else lab.rat_path.stem


def file_of(lab: Lab, day: str) -> Path | None:
    """Where a day lies, if recordings are not to be downloaded: beside the one that was given."""
    return lab.rat_path and lab.rat_path.with_stem(day)


def run_day(lab: Lab, day: str, *overrides: str) -> Result:
    """The paper's method (its Appendices G.4 and G.6) on one day."""
    options = (*AS_FINDR, *lab.size((), ("steps=30", "starts=1")))
    chosen = (*_PAPER, "lrrnn_trainer=distill", *(f"lrrnn_trainer.{x}" for x in options))
    if lab.small:
        job = lab.job("rat_clicks", *chosen, "sample_size=500", *overrides)
        return run(
            simulated_day(DAYS.index(day) if day in DAYS else 0), job.settings, job.context()
        )
    path = file_of(lab, day)
    source = f"dataset.name={day}" if path is None else f"dataset.path='{path}'"
    return lab.run("rat_clicks", source, *chosen, *overrides)


def pool(days: list[Cortex], lab: Lab) -> Cortex:
    """All the days' neurons in one network, which is distilled from the first day's teacher.

    An affine map between two days' averages says how one's latents follow from the other's, and so
    what each neuron's m is in the first day's latents.
    """
    first, context = days[0], lab.context("pooled days")
    fit, teacher, alpha = first.fit, first.fit.teacher, first.fit.network.alpha
    assert teacher is not None and teacher.dynamics is not None
    M = np.vstack(
        [d.fit.network.M @ findr.affine_map(first.averages, d.averages)[0].T for d in days]
    )
    paths = replace(fit.paths, v=0 * fit.filtered_inputs)
    teacher, y, velocity = probe(teacher.dynamics.drift, M, paths, alpha, context.rng())
    network = match_velocities(M, y, velocity, alpha, fit.network.activation, context)
    plain = np.zeros(len(M)), np.ones(len(M))
    fit = Fit(network, fit.latents, fit.filtered_inputs, fit.lengths, *plain, fit.held_out)
    fit = replace(fit, teacher=teacher).with_own_paths(teacher.states, context.rng())
    A = standard_basis(M, fit.latents[fit.paths.valid])

    chosen = lab.job("rat_clicks", *_PAPER).settings
    recipe = Recipe(chosen.flow, chosen.ridge, chosen.S.matrix, chosen.conditional, chosen.K)
    fit = fit.change_basis(A)
    distribution = infer_distribution(fit, recipe, context).distribution
    sample = distribution.sample(first.sample.size, lab.rng())
    return Cortex(fit, distribution, sample, first.averages @ A.T)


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
