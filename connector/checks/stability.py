"""Whether the answers repeat: refits on halves of the recording, and at half and twice α."""

from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from connector.analysis import count_attractors, fixed_points
from connector.checks.structure import FEWEST_TO_TELL, Structure, tuning
from connector.densities.mixture import MixtureEstimator
from connector.errors import TrainingError
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.maxent.conditional import ExactConditional
from connector.maxent.mean import MeanEstimator
from connector.model import Fit, visited_region
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array, Context, subset
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem

CHECKED_VALUES = 1_000_000
"""Up to this size the four refits take seconds, so rates are checked by default."""
_COMPARED_NEURONS = 500
"""M μᵀ has their square as entries, which is ample for one correlation."""
_POOL = 4000
"""Neurons that stand for p(x) in a refit: a fifth of a run's, since there are five of these."""


class _Answer(NamedTuple):
    J: Array
    """M μᵀ among the compared neurons, which is the same in every basis."""
    attractors: int
    types: int | None


def check_stability(
    problem: Problem, trainer: Trainer, fit: Fit, ridge: MeanEstimator, K: int, context: Context
) -> dict[str, Any]:
    """How μ, the attractors and the count of types change in four refits of `fit`'s problem.

    Halves of the trials are set against each other. Averages have no trials to spare, so halves of
    the neurons are each set against the whole.
    """
    size, rng = fit.network.size, context.rng()
    compared = subset(size, _COMPARED_NEURONS, rng)
    # The density only corrects μ a little, so a quick one serves. The run's fit takes it too.
    flow, pool = MixtureEstimator(max_components=4), K * max(_POOL // K, 1)
    recipe = Recipe(flow, ridge, lambda mu: 0 * mu.T @ mu, ExactConditional(), K, pool)

    def answer(found: Fit, neurons: Array, inputs: Array, name: str) -> _Answer:
        network, points = found.network, tuning(found.network)
        mu = infer_distribution(found, recipe, context.aside(name)).mu
        region, types = visited_region(found.paths, inputs=inputs), None
        if network.size == size >= FEWEST_TO_TELL:
            types = Structure.of(points, context.seed).best_count
        attractors = count_attractors(fixed_points(network, region.states, region.v))
        return _Answer(network.M[neurons] @ mu(network.loadings[neurons]).T, attractors, types)

    done = count()

    def refit(part: Problem, neurons: Array, name: str) -> _Answer:
        context.monitor.progress("stability", next(done), 4)
        return answer(trainer.fit(part, context.aside(name)), neurons, part.recording.inputs, name)

    whole = answer(fit, compared, problem.recording.inputs, "whole")
    halves, alphas = _trial_halves(problem, rng), (problem.alpha / 2, min(2 * problem.alpha, 1.0))
    try:
        if halves:
            parts = [refit(half, compared, "half") for half in halves]
            agreement = _correlation(parts[0].J, parts[1].J)
        else:
            parts, agreements = [], []
            for rows in np.array_split(rng.permutation(len(compared)), 2):
                part = replace(problem, recording=problem.recording.take_neurons(compared[rows]))
                parts.append(refit(part, np.arange(len(rows)), "half"))
                agreements.append(_correlation(parts[-1].J, whole.J[np.ix_(rows, rows)]))
            agreement = float(np.mean(agreements))
        others = [refit(replace(problem, alpha=alpha), compared, "alpha") for alpha in alphas]
    except TrainingError as error:
        return {"failed": str(error)}
    context.monitor.progress("stability", 4, 4)
    changes = [
        np.linalg.norm(other.J - whole.J) / (np.linalg.norm(whole.J) + 1e-30) for other in others
    ]
    split = {"of": "trials" if halves else "neurons", "mu_agreement": agreement, **_counts(parts)}
    return {"halves": split, "alpha": {"values": alphas, "mu_change": changes, **_counts(others)}}


def _trial_halves(problem: Problem, rng: np.random.Generator) -> list[Problem]:
    """Two random halves of the trials or stretches, or none if there are too few."""
    if (stretches := problem.stretches()) is not None:
        problem = problem.cut(stretches)
    recording, v = problem.recording, problem.filtered_inputs
    if len(recording.lengths) < MIN_TRIALS_TO_HOLD_OUT:
        return []
    halves = []
    for trials in map(np.sort, np.array_split(rng.permutation(len(recording.lengths)), 2)):
        half, held_out = recording.take_trials(trials), problem.held_out[trials]
        carried = v[trials, : half.shape[1]]
        halves.append(replace(problem, recording=half, held_out=held_out, carried_inputs=carried))
    return halves


def _counts(answers: list[_Answer]) -> dict[str, Any]:
    return {"attractors": [a.attractors for a in answers], "types": [a.types for a in answers]}


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
