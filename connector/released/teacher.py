"""The teacher in one call, for programs that distil it themselves. `distill` uses its starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from sklearn.utils.extmath import randomized_svd

from connector.errors import LimitError
from connector.model import Recording
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.scores import bits_per_spike
from connector.support import Array, Context
from connector.trainers.distill.teacher_starts import train_starts
from connector.trainers.problem import Problem

MAX_TEACHER_BINS = 5000
"""Bins in one trial for `train_teacher`. The trainers cut longer trials, and have no such limit."""
_SMOOTHING = 5.0
"""Bins, or half of a usual τ: enough to lower the Poisson noise, and too few to hide dynamics."""


@dataclass(frozen=True)
class TrainedTeacher:
    """The best start, as the functions and arrays that distillation needs."""

    M: Array
    latents: Array
    expected_counts: Array
    drift: Callable[[Array, Array], Array]
    """F(z, v) for rows of states and of inputs that are held at v."""
    metrics: dict[str, Any]


def train_teacher(
    problem: Problem,
    baseline: Baseline,
    context: Context,
    *,
    starts: int,
    steps: int,
    hidden: int,
    kl_weight: float,
    learning_rate: float,
) -> TrainedTeacher:
    """The best of several teachers without nuisance latents, scored on the held-out trials."""
    if problem.recording.lengths.max() > MAX_TEACHER_BINS:
        raise LimitError(
            f"A teacher takes trials of at most {MAX_TEACHER_BINS:,} bins. Cut them, or use the "
            "trainer `distill`, which does."
        )
    options: Any = {"starts": starts, "steps": steps, "hidden": hidden, "nuisance": 0}
    options |= {"kl_weight": kl_weight, "learning_rate": learning_rate}
    (best, *_), costs = train_starts(problem, baseline, context, **options)
    every, scored = np.arange(len(problem.held_out)), np.flatnonzero(problem.scored)

    def predict(seen: Array) -> Array:
        return best.counts(scored, best.latents(scored, seen))

    metrics: dict[str, Any] = hidden_neuron_scores(problem.recording, scored, baseline, predict)
    metrics["validation_nats_behind_best"] = (costs - costs[0]).tolist()
    draws = best.latents(every, np.ones(len(best.M), dtype=bool))
    latents = draws.mean(axis=0, dtype=np.float64)
    return TrainedTeacher(best.M, latents, best.counts(every, draws), best.drift, metrics)


def departures(problem: Problem, baseline: Baseline) -> Array:
    """Counts less the baseline, in units of their Poisson noise and smoothed over time."""
    expected, valid = baseline.counts, problem.recording.valid[..., None]
    residual = (
        (problem.recording.activity - expected) * valid / np.sqrt(baseline.course.mean(axis=0))
    )
    return gaussian_filter1d(residual.astype(np.float32), _SMOOTHING, axis=1, mode="nearest")


def leading_loadings(residual: Array, rank: int, seed: int) -> Array:
    """The loadings (neurons, rank) of the leading unit-variance components of the departures."""
    _, singular, axes = randomized_svd(residual, rank, random_state=seed)
    power, noise = singular**2 / len(residual), 1 / (2 * np.sqrt(np.pi) * _SMOOTHING)
    return axes.T * np.sqrt(np.maximum(power - noise, 0.1 * power))


def hidden_neuron_scores(
    recording: Recording, trials: Array, baseline: Baseline, predict: Callable[[Array], Array]
) -> dict[str, float]:
    """Bits per spike of one prediction and of the baseline; see `scores.bits_per_spike`."""
    alone = baseline.take(trials).counts
    model, base = bits_per_spike(recording, trials, lambda seen: (predict(seen), alone)).tolist()
    own = {"bits_per_spike": model, "baseline_bits_per_spike": base}
    return own | {"bits_over_baseline": model - base}
