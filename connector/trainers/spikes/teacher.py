"""Training the teacher, or reading one that was trained elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from sklearn.utils.extmath import randomized_svd
from torch import Tensor

from connector.activations import inverse_softplus
from connector.arrays import Array, blocks, to_array
from connector.context import Context
from connector.trainers.base import Problem
from connector.trainers.spikes.baseline import HIDDEN_GROUPS, Baseline, hidden_neuron_scores
from connector.trainers.spikes.teacher_model import TeacherModel, Trials
from connector.training import draw_indices, draw_normal, minimise

MEAN_SOFTPLUS = 4.0
"""The population's mean rate in the softplus's units, which makes the model free of any unit."""
_VALIDATION_SHARE = 8
_BATCH_BINS = 4800
_SEEN_SHARE = 0.8
_PAIRS = 4
_SMOOTHING = 5.0


@dataclass(frozen=True)
class TrainedTeacher:
    """The best start, as the functions and arrays that distillation needs."""

    M: Array
    latents: Array
    expected_counts: Array
    drift: Callable[[Array, Array], Array]
    """F(z, v) for rows of states and filtered inputs."""
    metrics: dict[str, Any]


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
    """Maximise the evidence lower bound, and stop on the likelihood of hidden neurons.

    Stopping and the choice among starts use trials set aside from the training ones, so the
    held-out trials stay untouched for the scores.
    """
    recording, rng = problem.recording, context.rng()
    mean_counts = baseline.course.mean(axis=0)
    unit = float(mean_counts.mean()) / MEAN_SOFTPLUS
    v = problem.filtered_inputs
    v_scale = np.sqrt(np.mean(v[recording.valid] ** 2, axis=0)) + 1e-12
    parts = (recording.activity, baseline.counts / unit, v / v_scale, recording.valid)
    data = Trials(*(context.tensor(part).transpose(0, 1) for part in parts))
    data = data._replace(omega=inverse_softplus(data.omega))

    order = rng.permutation(np.flatnonzero(~problem.held_out))
    set_aside = max(len(order) // _VALIDATION_SHARE, 1)
    pool = context.tensor(order[set_aside:] if len(order) > 1 else order, torch.int64)
    validation = data.take(context.tensor(order[:set_aside], torch.int64))

    axes = leading_loadings(
        departures(problem, baseline)[problem.training_bins], problem.rank, context.seed
    )
    spread = np.sqrt(mean_counts / unit) / 2
    loadings = 2 * axes / np.sqrt(unit)
    loadings = loadings * (1 + 0.3 * rng.standard_normal((starts, *axes.shape)))
    model = TeacherModel.initial(loadings, v.shape[2], hidden, spread, unit, problem.alpha, context)
    batch_size = max(_BATCH_BINS // len(data.valid), 1)

    total_bins = int(problem.training_bins.sum())

    def loss(generator: torch.Generator) -> Tensor:
        batch = data.take(pool[draw_indices(len(pool), batch_size, generator)])
        # Hiding neurons from the encoder keeps it from passing a neuron's noise on to itself.
        seen = torch.rand(len(axes), generator=generator, device=context.device) < _SEEN_SHARE
        z, kl = model.posterior(batch, seen, draw_normal(model.noise_shape(batch), generator))
        cost = _surprise(model.expected_counts(z, batch.omega), batch).sum(dim=1)
        return (
            (cost + kl_weight * kl) / batch.valid.sum() + model.prior_cost() / total_bins
        ).mean()

    group = context.tensor(np.arange(len(axes)) % HIDDEN_GROUPS)

    def validation_costs() -> Tensor:
        costs = []
        for hide in (group == index for index in range(HIDDEN_GROUPS)):
            _, counts = _posterior_means(model, validation, ~hide, context, pairs=1)
            costs.append((_surprise(counts, validation) * hide).sum(dim=1))
        return torch.stack(costs).sum(dim=0)

    minimise(
        "teacher",
        loss,
        list(model.weights.values()),
        context,
        steps=steps,
        learning_rate=learning_rate,
        setting="lrrnn_trainer.learning_rate",
        clip=0.5,
        validate=lambda: float(validation_costs().mean()),
        patience=8,
    )
    costs = to_array(validation_costs())
    best = model.start(int(costs.argmin()))

    def infer(trials: Array, seen: Array) -> tuple[Array, Array]:
        batch = data.take(context.tensor(np.flatnonzero(trials), torch.int64))
        z, counts = _posterior_means(best, batch, context.tensor(seen), context, _PAIRS)
        return to_array(z[0].transpose(0, 1)), counts[0].transpose(0, 1).cpu().numpy()

    def drift(z: Array, v: Array) -> Array:
        return to_array(best.drift(context.tensor(z[None]), context.tensor(v / v_scale))[0])

    scored = problem.held_out if problem.held_out.any() else ~problem.held_out
    metrics = hidden_neuron_scores(recording, scored, baseline, lambda seen: infer(scored, seen)[1])
    metrics["validation_nats_behind_best"] = (costs - costs.min()).tolist()
    latents, counts = infer(np.ones_like(scored), np.ones(len(axes), dtype=bool))
    return TrainedTeacher(to_array(best.M[0]), latents, counts, drift, metrics)


def _surprise(expected: Tensor, batch: Trials) -> Tensor:
    """The negative Poisson log-likelihood, (starts, neurons)."""
    return ((expected - batch.counts * expected.log()) * batch.valid[..., None]).sum(dim=(1, 2))


@torch.no_grad()
def _posterior_means(
    model: TeacherModel, data: Trials, seen: Tensor, context: Context, pairs: int
) -> tuple[Tensor, Tensor]:
    """The latents and the expected counts, averaged over draws from the posterior.

    The draws come in pairs of opposite noise, which cancels most of it.
    """
    generator, latents, counts = context.generator(), [], []
    steps, trials, neurons = data.counts.shape
    for rows in blocks(trials, steps * neurons // 4):
        batch = Trials(*(part[:, rows] for part in data))
        noises = [draw_normal(model.noise_shape(batch), generator) for _ in range(pairs)]
        z = [model.posterior(batch, seen, sign * noise)[0] for noise in noises for sign in (1, -1)]
        latents.append(torch.stack(z).mean(dim=0))
        counts.append(
            torch.stack([model.expected_counts(one, batch.omega) for one in z]).mean(dim=0)
        )
    return torch.cat(latents, dim=2), torch.cat(counts, dim=2)
