"""Whether the answers repeat: refits on halves of the recording, and at two other α."""

from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from connector.analysis import count_attractors, fixed_points, portrait_of
from connector.checks.dynamic_part import DynamicPart, dynamic_agreement
from connector.checks.structure import FEWEST_TO_TELL, Structure, tuning
from connector.densities.mixture import MixtureEstimator
from connector.errors import TrainingError
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.maxent.conditional import ExactConditional
from connector.maxent.mean import MeanEstimator
from connector.model import Fit, Paths, visited_region, with_noise
from connector.model.held_inputs import held_inputs
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array, Context, subset
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem

CHECKED_VALUES = 1_000_000
"""Up to this size even a slow trainer's four refits take seconds, so they are made by default."""
_COMPARED_NEURONS = 500
"""M μᵀ has their square as entries, which is ample for one correlation."""
_HALF_BINS = {"rates": 6000, "spikes": 12_000}
"""The most in a half, which bounds the time. A spike says less than a rate."""
_POOL = 4000
"""Neurons that stand for p(x) in a refit: a fifth of a run's, since there are several of these."""
_COMMON_BINS = 2000
"""Those at which two halves' dynamics are compared: ample for the few modes that count."""


class _Answer(NamedTuple):
    """What one fit found."""

    fit: Fit
    J: Array
    """M μᵀ among the compared neurons, which is the same in every basis."""
    dynamics: str
    attractors: int
    types: int | None


def check_stability(
    problem: Problem,
    trainer: Trainer,
    fit: Fit,
    ridge: MeanEstimator,
    K: int,
    context: Context,
    alphas: tuple[float, float] | None = None,
) -> dict[str, Any]:
    """How μ, the dynamics and the count of types change in four refits of `fit`'s problem.

    Halves of the trials are set against each other. Averages have no trials to spare, so halves of
    the neurons are each set against the whole.

    Args:
        alphas: The two other α. The default is half and twice the problem's.
    """
    rng, alphas = context.rng(), alphas or (problem.alpha / 2, min(2 * problem.alpha, 1.0))
    refits = _Refits(problem, trainer.for_refits(), ridge, K, context)
    changed = [replace(problem, alpha=alpha) for alpha in alphas]
    try:
        if halves := _trial_halves(problem, rng):
            parts, figures = refits.on_trials(halves, rng)
            base, changed = parts[0], [_part(each, halves[0], refits.compared) for each in changed]
        else:
            base = refits.answer(fit)
            parts, figures = refits.on_neurons(base, rng)
        others = [refits.refit(each) for each in changed]
    except (TrainingError, np.linalg.LinAlgError) as error:
        return {"failed": str(error)}
    context.monitor.progress("stability", 4, 4)
    size = np.linalg.norm(base.J) + 1e-30
    changes = {"values": alphas, "mu_change": [np.linalg.norm(o.J - base.J) / size for o in others]}
    return {"halves": figures | _found(parts), "alpha": changes | _found(others)}


class _Refits:
    """Fits parts of one problem. All have the same seed, so that only their data and α differ."""

    def __init__(
        self, problem: Problem, trainer: Trainer, ridge: MeanEstimator, K: int, context: Context
    ) -> None:
        recording = problem.recording
        self.problem, self.trainer, self.monitor = problem, trainer, context.monitor
        self.context, self.done = context.aside("refit"), count()
        self.compared = subset(recording.shape[2], _COMPARED_NEURONS, self.context.rng())
        self.held = held_inputs(recording.inputs[recording.valid])[0].v
        # The density only corrects μ a little, so a quick one serves.
        flow, pool = MixtureEstimator(max_components=4), K * max(_POOL // K, 1)
        self.recipe = Recipe(flow, ridge, lambda mu: 0 * mu.T @ mu, ExactConditional(), K, pool)

    def refit(self, part: Problem) -> _Answer:
        self.monitor.progress("stability", next(self.done), 4)
        fit = self.trainer.fit(part, self.context)
        return self.answer(with_noise(fit, part.recording, self.context))

    def answer(self, fit: Fit) -> _Answer:
        network, compared, types = fit.network, self.compared, None
        rows = compared if network.size > len(compared) else np.arange(network.size)
        mu = infer_distribution(fit, self.recipe, self.context).mu(network.loadings[rows])
        if len(rows) == len(compared) >= FEWEST_TO_TELL:
            types = Structure.of(tuning(network), self.context.seed).best_count
        points = fixed_points(network, visited_region(fit.paths).states, self.held)
        portrait = portrait_of(network, fit.in_stretches().paths, self.held)
        return _Answer(fit, network.M[rows] @ mu.T, portrait.name, count_attractors(points), types)

    def on_trials(
        self, halves: list[Array], rng: np.random.Generator
    ) -> tuple[list[_Answer], dict[str, Any]]:
        """Each half's answer, and their agreement at the states of some trials of both."""
        first, second = (self.refit(_part(self.problem, each, self.compared)) for each in halves)
        both = np.concatenate(halves)
        some = both[subset(len(both), max(_COMMON_BINS // first.fit.latents.shape[1], 20), rng)]
        runs = _part(self.problem, some, self.compared).take(np.arange(len(some)))
        a, b = (
            DynamicPart.of(fit.network, Paths(fit.infer_runs(runs), *runs[1:]), slice(None))
            for fit in (first.fit, second.fit)
        )
        agreement, part = _correlation(first.J, second.J), dynamic_agreement([(a, b)], rng)
        return [first, second], {"of": "trials", "mu_agreement": agreement, "dynamic_part": part}

    def on_neurons(
        self, whole: _Answer, rng: np.random.Generator
    ) -> tuple[list[_Answer], dict[str, Any]]:
        """Each half's answer, and its agreement with the `whole` among its own neurons."""
        dynamic = DynamicPart.of(whole.fit.network, whole.fit.paths, self.compared)
        parts, agreements, pairs = [], [], []
        for rows in np.array_split(rng.permutation(len(self.compared)), 2):
            recording = self.problem.recording.take_neurons(self.compared[rows])
            half = self.refit(replace(self.problem, recording=recording))
            own = DynamicPart.of(half.fit.network, half.fit.paths, slice(None))
            parts.append(half)
            agreements.append(_correlation(half.J, whole.J[np.ix_(rows, rows)]))
            pairs.append((dynamic.take(rows), own))
        agreement, part = np.mean(agreements), dynamic_agreement(pairs, rng)
        return parts, {"of": "neurons", "mu_agreement": agreement, "dynamic_part": part}


def _trial_halves(problem: Problem, rng: np.random.Generator) -> list[Array]:
    """Two random halves of the trials or stretches, by index, or none if there are too few."""
    lengths = (problem.stretches() or problem.recording).lengths
    if len(lengths) < MIN_TRIALS_TO_HOLD_OUT:
        return []
    bins = _HALF_BINS.get(problem.recording.kind, _HALF_BINS["rates"])
    most = max(round(bins / lengths.mean()), 2 * MIN_TRIALS_TO_HOLD_OUT)
    return [np.sort(half[:most]) for half in np.array_split(rng.permutation(len(lengths)), 2)]


def _part(problem: Problem, trials: Array, neurons: Array) -> Problem:
    """The problem of just these trials, or stretches, and neurons."""
    if (stretches := problem.stretches()) is not None:
        problem = problem.cut(stretches)
    recording = problem.recording.take_trials(trials).take_neurons(neurons)
    held_out, v = problem.held_out[trials], problem.filtered_inputs[trials]
    return replace(problem, recording=recording, held_out=held_out, carried_inputs=v)


def _found(answers: list[_Answer]) -> dict[str, Any]:
    return {
        "dynamics": [each.dynamics for each in answers],
        "attractors": [each.attractors for each in answers],
        "types": [each.types for each in answers],
    }


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
