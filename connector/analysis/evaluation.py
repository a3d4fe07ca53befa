"""Scores of a fit and of a sampled network, against the recording and against a known truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from connector.analysis.dynamics import flow_field
from connector.arrays import Array, blocks, r_squared, subset
from connector.basis import regression_basis
from connector.context import Context
from connector.datasets.base import Truth
from connector.fitted import Fit
from connector.network import LowRankRNN
from connector.recording import Recording
from connector.region import Region
from connector.storage import storable
from connector.trainers.readout import encode_bins

_MOST_SCORED_BINS = 50_000


@storable
@dataclass(frozen=True, eq=False)
class FitScores:
    """How well a fit explains the scored trials: those held out, or all where none is."""

    trials: Array
    observed: Array
    """The latents that the activity shows in each valid bin of those trials, (bins, rank)."""
    neuron_r2: Array
    """Each neuron's variance explained by the latents."""
    metrics: dict[str, Any]


def score_fit(recording: Recording, fit: Fit, context: Context) -> FitScores:
    """R² of the activity from the latents and from the rollout, and of the rolled-out latents."""
    pool = np.flatnonzero(fit.scored)
    trials = pool[
        subset(len(pool), max(_MOST_SCORED_BINS // fit.latents.shape[1], 5), context.rng())
    ]
    bins = recording.valid & np.isin(np.arange(len(fit.lengths)), trials)[:, None]
    activity, z, v = recording.activity[bins], fit.latents[bins], fit.filtered_inputs[bins]
    variance = activity.var(axis=0, dtype=np.float64) + 1e-30
    metrics: dict[str, Any] = {"scored_on": "held-out" if fit.held_out.any() else "in-sample"}

    def error(z: Array) -> Array:
        parts = blocks(len(z), fit.network.size)
        squares = [np.sum((activity[i] - fit.activity(z[i], v[i])) ** 2, axis=0) for i in parts]
        return np.sum(squares, axis=0) / len(z)

    if fit.expected_counts is not None:
        residual = np.mean((activity - fit.expected_counts[bins]) ** 2, axis=0, dtype=np.float64)
        return FitScores(trials, z, 1 - residual / variance, metrics)
    rolled, residual = roll_out(fit.network, fit, trials, context), error(z)
    # Latents that are themselves a rollout would score 1 by construction, so each bin is read anew.
    observed = encode_bins(fit, recording.activity, bins, context)
    metrics |= {
        "rate_r2": 1 - residual.sum() / variance.sum(),
        "rollout_rate_r2": 1 - error(rolled).sum() / variance.sum(),
        "rollout_latent_r2": r_squared(observed, rolled),
    }
    return FitScores(trials, observed, 1 - residual / variance, metrics)


def score_sample(
    sample: LowRankRNN, fit: Fit, scores: FitScores, region: Region, context: Context
) -> dict[str, float]:
    """The sampled network against the fitted one: its rollout, and its field where visited."""
    metrics = field_scores(
        fit.network.velocity(region.states, region.v), sample, region.states, region.v
    )
    if fit.expected_counts is None:
        rolled = roll_out(sample, fit, scores.trials, context)
        metrics["rollout_latent_r2"] = r_squared(scores.observed, rolled)
    return metrics


def field_scores(
    reference: Array, network: LowRankRNN, z: Array, v: Array | None = None
) -> dict[str, float]:
    """The MSE (over points and components) and R² of a network's field against `reference`."""
    field = network.velocity(z, v)
    return {
        "field_mse": float(np.mean((field - reference) ** 2)),
        "field_r2": r_squared(reference, field),
    }


def roll_out(network: LowRankRNN, fit: Fit, trials: Array, context: Context) -> Array:
    """The network's latents (bins, rank) from the fit's first states, under the trials' inputs."""
    paths = fit.paths.take(trials)
    return network.simulate(paths.z[:, 0], v=paths.v, device=context.device)[paths.valid]


def truth_basis(fit: Fit, truth: Truth) -> Array:
    """The map from the fit's latents to the true ones, by regression."""
    valid = fit.paths.valid
    return regression_basis(fit.latents[valid], truth.latents[valid])


def comparable(fit: Fit, truth: Truth) -> bool:
    """Whether the fitted and the true network have loadings of the same form."""
    return (fit.network.rank, fit.network.n_inputs) == (truth.network.rank, truth.network.n_inputs)


def score_truth(
    fit: Fit, sample: LowRankRNN, mu: Array, truth: Truth, trials: Array, context: Context
) -> dict[str, float]:
    """Errors against the truth, in its basis. `mu` holds the sampled neurons' μ.

    Fields are compared on a 30 × 30 grid over the true first states for autonomous networks of
    rank 2, and otherwise at states that the true network visited.
    """
    valid, A = fit.paths.valid, truth_basis(fit, truth)
    true_z, v = truth.latents[valid], fit.filtered_inputs[valid]
    metrics = {"latent_r2": r_squared(true_z, fit.latents[valid] @ A.T)}
    if not comparable(fit, truth):
        return metrics
    fitted, sample = fit.network.change_basis(A), sample.change_basis(A)

    rows = subset(len(true_z), 900, context.rng())
    z, v = true_z[rows], v[rows]
    if fitted.rank == 2 and not fitted.n_inputs:
        z, _ = flow_field(fitted, np.abs(truth.latents[:, 0]).max())
        v = z[:, :0]
    reference = truth.network.velocity(z, v)
    rolled = roll_out(sample, fit.change_basis(A), trials, context)
    metrics |= {
        "fitted_field_mse": field_scores(reference, fitted, z, v)["field_mse"],
        "sampled_field_mse": field_scores(reference, sample, z, v)["field_mse"],
        "sampled_latent_r2": r_squared(truth.latents[trials][valid[trials]], rolled),
    }
    if truth.mu is not None:
        error = mu @ A.T - truth.mu(sample.loadings)
        metrics["mu_error"] = float(np.mean(np.sum(error**2, axis=1)))
    return metrics
