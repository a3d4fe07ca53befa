"""Fitting a stochastic low-rank RNN directly, by variational sequential Monte Carlo."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from connector.errors import ConfigError
from connector.model.activations import ACTIVATIONS
from connector.model.basis import whitening_basis
from connector.model.by_products import OtherStart
from connector.model.fitted import Fit
from connector.model.inference import LatentNoise
from connector.model.network import LowRankRNN, augment
from connector.model.observation import Gaussian, Poisson
from connector.model.recording import Recording
from connector.model.spikes.baseline import Baseline, fit_baseline
from connector.model.spikes.components import slow_components
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.regression.transitions import transitions
from connector.support import Array, Context, blocks, minimise, subset, to_array
from connector.trainers.base import StretchTrainer, Trainer
from connector.trainers.problem import Problem
from connector.trainers.smc.particles import Observations, StochasticRNN
from connector.trainers.spectral.trainer import Spectral

_SMOOTHING_PARTICLES = 64
"""For the final latents. They are worked out once, and so can take more than training does."""


class SequentialMonteCarlo(StretchTrainer):
    """A network with noise in its latents, fitted to single trials by a particle filter."""

    observations: Literal["auto", "poisson", "gaussian"] = "auto"
    """`auto` is Poisson for spike counts and Gaussian for rates."""
    steps: int = Field(default=600, ge=1)
    """Training steps."""
    particles: int = Field(default=12, ge=2, le=4096)
    """Particles for each trial in training."""
    batch_size: int = Field(default=24, ge=1)
    """Trials in each step."""
    window: int = Field(default=40, ge=2)
    """Bins of each trial in each step."""
    learning_rate: float = Field(default=0.03, gt=0)
    """Adam's peak learning rate."""
    drift: bool = True
    """For counts, let each neuron's gain drift across trials, which must then be in order."""
    starts: int = Field(default=1, ge=1, le=64)
    """The first gives the fit. The others, from other seeds, show whether its attractors repeat."""

    def suited_to(self, recording: Recording) -> Trainer:
        if self.observations == "poisson" and recording.kind != "spikes":
            raise ConfigError(
                "lrrnn_trainer.observations=poisson needs spike counts. Use gaussian."
            )
        return self

    def settings_for_stretches(self) -> dict[str, Any]:
        return {"drift": False}

    def for_refits(self) -> Trainer:
        return self.model_copy(update={"starts": 1})

    def fit_trials(self, problem: Problem, context: Context) -> Fit:
        fit = self._fit(problem, context)
        others = (self._fit(problem, context.aside(f"start {i}")) for i in range(1, self.starts))
        starts = (OtherStart.of(each.network, each.paths) for each in others)
        return replace(fit, other_starts=tuple(starts))

    def _fit(self, problem: Problem, context: Context) -> Fit:
        recording, baseline = problem.recording, None
        if recording.kind == "spikes" and self.observations != "gaussian":
            if problem.activation == "identity":
                raise ConfigError("Poisson rates cannot be negative: use another activation.")
            baseline = fit_baseline(recording, ~problem.held_out, self.drift)
            start = _start_from_counts(problem, baseline, context)
        else:
            start = Spectral(refine_steps=0).fit(problem, context)
        parameters, build = _parameterise(start, recording, baseline is not None, context)

        known = augment(start.latents[..., :0], start.filtered_inputs)
        parts = (
            context.tensor(p).transpose(0, 1) for p in (recording.activity, known, recording.valid)
        )
        gain = np.ones_like(recording.activity[:, 0]) if baseline is None else baseline.gain
        data = Observations._make([*parts, context.tensor(gain)])
        self._train(build, parameters, data, problem, context)
        with torch.no_grad():
            return _conclude(build(), data, problem, baseline, context)

    def _train(
        self,
        build: Callable[[], StochasticRNN],
        parameters: list[Tensor],
        data: Observations,
        problem: Problem,
        context: Context,
    ) -> None:
        pool = context.tensor(np.flatnonzero(~problem.held_out), torch.int64)
        window = min(self.window, len(data.valid))
        slack = context.tensor((problem.recording.lengths - window).clip(min=0))
        bins = context.tensor(np.arange(window)[:, None], torch.int64)
        seen = torch.ones_like(data.gain[0])

        def loss(generator: torch.Generator) -> Tensor:
            size = (self.batch_size,)
            trials = pool[torch.randint(len(pool), size, generator=generator, device=pool.device)]
            # Half the windows open their trial, where the transients are.
            place = torch.rand(len(trials), generator=generator, device=pool.device)
            steps = bins + ((2 * place - 1).clamp(min=0) * (slack[trials] + 0.99)).long()
            batch = data.take(steps, trials)
            bound = build().filter(batch, seen, self.particles, generator).log_likelihood
            return -bound.sum() / batch.valid.sum()

        minimise(
            "SMC",
            loss,
            parameters,
            context,
            steps=self.steps,
            learning_rate=self.learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=1.0,
        )


def _start_from_counts(problem: Problem, baseline: Baseline, context: Context) -> Fit:
    """A first network from the slow components of the counts."""
    recording, flat = problem.recording, baseline.without_course(problem.recording.valid)
    counts, expected = (
        context.tensor(part).permute(2, 0, 1)
        for part in (recording.activity, flat.counts * recording.valid[..., None])
    )
    found = slow_components(counts, expected, problem.rank, problem.alpha, ~problem.held_out)
    M, z, mean = found.loadings, found.latents, flat.course[0]
    d = np.full(len(M), float(problem.activation != "tanh"))
    B = np.zeros((len(M), problem.recording.inputs.shape[2]))
    network = LowRankRNN(M, 0 * M, B, d, problem.alpha, problem.activation)
    fit = problem.solution(network, z, mean, mean).change_basis(whitening_basis(M))

    # N along M, by least squares, makes the first dynamics roughly neutral where the data lie.
    rows = transitions(fit.training_paths, problem.alpha)
    some = subset(len(rows.y), 5000, context.rng())
    M = fit.network.M
    z, v = rows.y[some, : problem.rank], rows.y[some, problem.rank : -1]
    overlap = fit.network.rates(z, v) @ M / len(M)
    slope = np.linalg.lstsq(overlap, rows.drive[some], rcond=None)[0]
    return replace(fit, network=replace(fit.network, N=M @ slope))


def _parameterise(
    start: Fit, recording: Recording, poisson: bool, context: Context
) -> tuple[list[Tensor], Callable[[], StochasticRNN]]:
    """Unconstrained parameters at `start`, and the function that makes the model from them."""
    network, valid = start.network, recording.valid
    z, v = start.latents[valid], start.filtered_inputs[valid]
    size = np.sqrt(np.mean(z**2)) + 1e-6
    # The loadings of each known regressor move in steps that change the potentials alike.
    pace = np.concatenate(
        [np.ones(network.rank), 0.3 / (np.sqrt(np.mean(v**2, axis=0)) + 1e-9), [1.0]]
    )
    step = context.tensor(pace * (0.5 if poisson else 0.02))
    X, N = context.parameter(network.loadings / to_array(step)), context.parameter(network.N)
    log_noise = context.parameter(np.full(network.rank, np.log(0.1 * size)))
    first = context.parameter(np.stack([z.mean(axis=0), np.log(z.std(axis=0) + 0.1 * size)]))
    offset, scale = context.tensor(start.rate_offset), context.tensor(start.rate_scale)
    if poisson:
        levels = context.parameter(np.log(np.outer([0.1, 0.9], start.rate_scale)))
    else:
        some = subset(len(z), 5000, context.rng())
        error = recording.activity[valid][some] - start.activity(z[some], v[some])
        floor = context.tensor(0.01 * start.rate_scale)
        levels = context.parameter(np.log(error.std(axis=0) + 1e-3 * start.rate_scale))

    def build() -> StochasticRNN:
        output: tuple[Tensor, Tensor, Tensor | None]
        if poisson:  # A floor plus a positive multiple of φ − inf φ is always a valid rate.
            lowest, span = levels.exp()
            output = (lowest - span * ACTIVATIONS[network.activation].low, span, None)
        else:
            output = (offset, scale, floor + levels.exp())
        noise = log_noise.exp() + 1e-3 * size, first[0], first[1].exp()
        form = network.alpha, network.activation
        return StochasticRNN(X * step, N, *output[:2], *noise, output[2], *form)

    return [X, N, log_noise, first, levels], build


def _conclude(
    model: StochasticRNN,
    data: Observations,
    problem: Problem,
    baseline: Baseline | None,
    context: Context,
) -> Fit:
    """The fit: the smoothed latents of every trial, and for counts the scores on hidden neurons."""

    def infer(trials: Array, seen: Array) -> tuple[Array, Array]:
        indices = context.tensor(np.flatnonzero(trials), torch.int64)
        generator = context.generator()
        latents, means = [], []
        for rows in blocks(len(indices), _SMOOTHING_PARTICLES * len(seen)):
            batch = data.take(slice(None), indices[rows])
            latents.append(
                model.smooth(batch, context.tensor(seen), _SMOOTHING_PARTICLES, generator)
            )
            means.append(model.expected(model.rates(latents[-1], batch.known), batch.gain))
        z, mean = (torch.cat(parts, dim=1).transpose(0, 1) for parts in (latents, means))
        return to_array(z), mean.cpu().numpy()

    latents, counts = infer(np.ones_like(problem.held_out), np.ones(len(model.N), dtype=bool))
    network = LowRankRNN.from_loadings(
        to_array(model.X), to_array(model.N), model.alpha, model.activation
    )
    fit = problem.solution(network, latents, to_array(model.offset), to_array(model.scale))
    first, noise = (np.diag(to_array(sd) ** 2) for sd in (model.first_sd, model.noise_sd))
    fit = replace(fit, latent_noise=LatentNoise(to_array(model.first_mean), first, noise))
    if model.observation_sd is not None:
        fit = replace(fit, observation=Gaussian(to_array(model.observation_sd) ** 2))
    if baseline is not None:
        fit = replace(fit, observation=Poisson.on(baseline, problem.recording.valid))

        def predict(seen: Array) -> ExpectedCounts:
            return ExpectedCounts(*[infer(fit.scored, seen)[1]] * 2)

        scores = spike_scores(problem.recording, fit.scored, baseline, False, predict)
        fit = replace(fit, expected_counts=counts, metrics={"spikes": scores})
    z = latents[problem.training_bins]
    return fit.with_own_paths(z[subset(len(z), 500, context.rng())], context.rng())
