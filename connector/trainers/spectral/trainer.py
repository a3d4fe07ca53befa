"""The fast trainer: factorise the rates, regress for N, and refine through time if that helps."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from connector.model import Fit, LowRankRNN, Recording, whitening_basis
from connector.regression.landmarks import drive_at, find_landmarks
from connector.regression.modes import instrumented_regression, leading_modes
from connector.regression.prior import posterior
from connector.regression.transitions import transitions
from connector.support import Array, Context, subset, to_array
from connector.trainers.base import Trainer, refuse_calcium
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale, choose_scaling
from connector.trainers.spectral.bins import BinReadout
from connector.trainers.spectral.factorisation import factorise, sample_bins
from connector.trainers.spectral.refinement import activity_error, refine

_NEGLIGIBLE_BIAS = 0.003
"""Added to a bias's standard error, which is zero without noise and would make rounding a bias."""
_NEGLIGIBLE_SHIFT = 0.01
"""Of the drive. A constant this small is within the regression's own error."""
_NEGLIGIBLE_GAP = 0.02
"""Of the variance. A rollout that is this close to the latents has too little to gain."""


class Spectral(Trainer):
    """Factorise the rates, then regress for N. Refines through time where that helps."""

    rescale: Rescale = "auto"
    """Scale each neuron into φ's range. `auto` does so unless the rates are φ's own outputs."""
    bias: bool | Literal["auto"] = "auto"
    """Fit the biases d. `auto` sets them to zero if the data cannot tell them from zero."""
    refine_steps: int = Field(default=400, ge=0)
    """Adam steps through time, taken where the rollout misses the recording. 0 turns them off."""
    learning_rate: float = Field(default=0.03, gt=0)
    """The peak learning rate of the refinement."""

    fits_rates_only: ClassVar[bool] = True
    fits_beside_refits: ClassVar[bool] = True

    def suited_to(self, recording: Recording) -> Trainer:
        refuse_calcium(recording, "spectral")
        return self

    def fit(self, problem: Problem, context: Context) -> Fit:
        factorised, needs_bias = self._factorise(problem, context)
        context.monitor.progress("spectral fit", 1, 2)
        fit = factorised
        if self.bias == "auto" and not needs_bias:
            unbiased = replace(fit.network, d=np.zeros(fit.network.size))
            fit = solve_dynamics(replace(fit, network=unbiased), False, context)
            needs_bias = _has_constant_drive(fit, context)
        if needs_bias or self.bias != "auto":
            fit = solve_dynamics(factorised, self.bias is not False, context)
        context.monitor.progress("spectral fit", 2, 2)
        return self._refine(fit, problem.recording.activity, context) if self.refine_steps else fit

    def _factorise(self, problem: Problem, context: Context) -> tuple[Fit, bool]:
        """Loadings and latents with the least |B| and |d|, and whether any bias is left then."""
        recording, rank, rng = problem.recording, problem.rank, context.rng()
        scaling = choose_scaling(problem, self.rescale, rng)
        v = problem.filtered_inputs
        ones = np.ones((*v.shape[:2], int(self.bias is not False)))
        known, rates = context.tensor(np.dstack([v, ones])), context.tensor(recording.activity)

        bins = sample_bins(recording.activity, problem.training_bins, 2000, rng)
        offset, scale = context.tensor(scaling.offset), context.tensor(scaling.scale)
        blank = BinReadout(offset[:, None], offset, scale, rank, problem.activation)
        noise = context.tensor(scaling.noise) if scaling.adjustable else None
        readout, z = factorise(rates[bins], known[bins], blank, noise, context)
        y = torch.cat([z, known[bins]], dim=1)
        needs_bias = self.bias is not False and _has_bias(readout, rates[bins], y)

        # Some of the neurons place every bin roughly, the loadings learn from more of the
        # training bins, and all the neurons then settle the latents.
        rates, known = rates.flatten(0, 1), known.flatten(0, 1)
        some = context.tensor(subset(rates.shape[1], 100 * rank, rng), torch.int64)
        z = readout.take(some).encode(rates[:, some], known, passes=10)
        chosen = sample_bins(recording.activity, problem.training_bins, 10_000, rng)
        more = context.tensor(np.ravel_multi_index(chosen, v.shape[:2]), torch.int64)
        if len(more) > len(y):
            settled = readout.encode(rates[more], known[more], 6, z[more])
            readout = readout.refit(rates[more], torch.cat([settled, known[more]], dim=1), 6)
        z = readout.encode(rates, known, 6, z)

        X = np.pad(to_array(readout.X), [(0, 0), (0, 1 - ones.shape[2])])
        network = LowRankRNN.from_loadings(X, 0 * X[:, :rank], problem.alpha, problem.activation)
        latents = to_array(z).reshape(*v.shape[:2], rank)
        ranges = to_array(readout.offset), to_array(readout.scale)
        fit = problem.solution(network, latents, *ranges, notes=scaling.notes)
        fit = fit.change_basis(whitening_basis(network.M))
        overlap = np.linalg.lstsq(fit.network.M, X[:, rank:], rcond=1e-6)[0].T
        return _shift_latents(fit, overlap), needs_bias

    def _refine(self, fit: Fit, activity: Array, context: Context) -> Fit:
        """Refine if the rollout falls short of the latents, and keep it if it gains enough."""
        pool = np.flatnonzero(~fit.held_out)
        trials = pool[subset(len(pool), max(4_000_000 // activity[0].size, 8), context.rng())]
        variance = activity[trials][fit.paths.valid[trials]].var(axis=0, dtype=np.float64).mean()

        def rollout_error(fit: Fit) -> float:
            fit = replace(fit, network=fit.network.roughly())
            z = fit.network.simulate(fit.latents[trials, 0], v=fit.filtered_inputs[trials])
            return activity_error(fit, activity, trials, z)

        # Each bin's own latents absorb rank/K of the noise, which no rollout can.
        size = fit.network.size
        floor = activity_error(fit, activity, trials, fit.latents[trials])
        floor *= size / max(size - fit.network.rank, 1)
        gap = rollout_error(fit) - floor
        if gap < _NEGLIGIBLE_GAP * variance:
            return fit
        refined = refine(fit, activity, self.refine_steps, self.learning_rate, context)
        # Trials that no deterministic network can follow would only pull N towards their mean.
        # So it must close half the gap, unless the rollout was worse than a constant.
        needed = floor + gap if floor + gap > variance else floor + gap / 2
        if not rollout_error(refined) < needed:
            return fit
        note = "The network was refined through time, and the latents are its rollout."
        return replace(refined, notes=(*fit.notes, note))


def solve_dynamics(fit: Fit, bias: bool | None, context: Context) -> Fit:
    """The fit with N solved for, given its loadings and latents.

    A factorisation leaves z + C v + k open. Such a shift shows in the latent equation as a direct
    drive C u + k, so that drive is estimated together with N and then shifted away. `bias`
    says whether k is allowed; None allows no shift at all.
    """
    network = fit.network
    X, rows = network.loadings, transitions(fit.training_paths, network.alpha)
    landmarks = find_landmarks(rows.y, rows.drive, X, network.activation, 600, context.rng())
    modes = leading_modes(X, landmarks, len(rows.y), context)

    free = np.any(rows.direct != 0, axis=0) & (bias is not None)
    free[-1] = bool(bias)
    size = np.sqrt(np.mean(rows.direct[:, free] ** 2, axis=0))
    coefficients = instrumented_regression(
        rows, X, modes, network.alpha, network.activation, context, rows.direct[:, free] / size
    )
    latent_power = np.mean(rows.y[:, : network.rank] ** 2)
    found = posterior(coefficients, modes, X, np.full(len(size), latent_power))
    direct = np.zeros((len(free), network.rank))
    direct[free] = found.direct / size[:, None]
    fit = replace(fit, network=replace(network, N=found.N))
    return _shift_latents(fit, -direct)


def _shift_latents(fit: Fit, shift: Array) -> Fit:
    """z → z + (v, 1) @ shift, with B and d changed so that the rates stay as they are."""
    network, change = fit.network, fit.network.M @ shift.T
    network = replace(network, B=network.B - change[:, :-1], d=network.d - change[:, -1])
    latents = fit.latents + fit.filtered_inputs @ shift[:-1] + shift[-1]
    return replace(fit, network=network, latents=latents)


def _has_bias(readout: BinReadout, rates: Tensor, y: Tensor) -> bool:
    """Whether the part of d that no shift of z removes exceeds its standard errors."""
    cost, curvature, _ = map(to_array, readout.normal(rates, y, readout.X))
    covariance = np.linalg.inv(curvature + 1e-6 * np.eye(y.shape[1]))
    error = np.sqrt(np.abs(cost / len(y) * covariance[:, -1, -1]) + _NEGLIGIBLE_BIAS**2)
    X = to_array(readout.X) / error[:, None]
    M, d = X[:, : readout.rank], X[:, -1]
    return bool(np.mean((d - M @ np.linalg.lstsq(M, d, rcond=None)[0]) ** 2) > 3)


def _has_constant_drive(fit: Fit, context: Context) -> bool:
    """Whether a network without biases misses a constant drive, as it does when d = M k."""
    rows = transitions(fit.training_paths, fit.network.alpha)
    some = subset(len(rows.y), 4000, context.rng())
    missed = rows.drive[some] - drive_at(fit.network, rows.y[some])
    size = _NEGLIGIBLE_SHIFT * np.sqrt(np.mean(rows.drive**2))
    return bool(
        np.any(np.abs(missed.mean(axis=0)) > size + 4 * missed.std(axis=0) / len(some) ** 0.5)
    )
