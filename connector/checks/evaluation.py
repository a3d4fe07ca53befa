"""Scores of a fit and of a sampled network, against the recording and against a known truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import gammaincc

from connector.analysis.dynamics import flow_field
from connector.checks import baselines
from connector.checks._rivals import Contest, against_rivals, contest
from connector.checks.ceiling import against_ceiling
from connector.checks.likeness import likeness
from connector.checks.spike_baselines import spike_baselines
from connector.datasets.base import Truth
from connector.model import OPENING_BINS, Fit, LowRankRNN, Recording, Region, augment, with_noise
from connector.model._figures import FitTests, RateScores
from connector.model._sessions import pooled, session_sizes, spans
from connector.model.ahead import score_ahead
from connector.model.basis import regression_basis
from connector.model.inference import Trials
from connector.model.observation import Poisson
from connector.support import Array, Context, blocks, r_squared, storable, subset
from connector.support.arrays import _known_mean

_MOST_SCORED_BINS = 50_000
"""More would change an R² only in its third digit, and the time would grow with the recording."""


@storable
@dataclass(frozen=True, eq=False)
class FitScores:
    """How well a fit explains the scored trials: those held out, or all where none is."""

    trials: Array
    """Their indices, which count stretches where the fit has those."""
    observed: Array
    """The latents that the activity shows in each valid bin of those trials, (bins, rank)."""
    neuron_r2: Array
    """Each neuron's variance explained by the latents."""
    metrics: RateScores
    first: Array | None = None
    """The states (trials, rank) from which those trials are rolled out."""
    baselines: dict[str, float | None] = field(default_factory=dict)
    """The scores of linear models on the same trials."""
    dynamics: FitTests = field(default_factory=FitTests)
    """The fit against its `ceiling`, its forecasts `ahead`, and its `simulation`."""
    _sessions: tuple["FitScores", ...] = ()
    """For many sessions: each one's own, of which these are the means."""


def score_fit(
    recording: Recording, fit: Fit, context: Context, imported: bool = False
) -> FitScores:
    """R² of the activity from the latents and from the rollout, and of the rolled-out latents.

    Args:
        imported: Whether the activity is the network's own simulation, which leaves no score.
    """
    parts, found = fit._by_session(recording) or [(recording, fit)], []
    for part, own in parts:
        found.append(_score_session(part, own, context, imported))
        context.monitor.progress("scores", len(found), len(parts))
    each, contests = zip(*found, strict=True)
    scores = _pooled(each, parts) if fit.sessions else each[0]
    if imported:
        return scores
    return replace(scores, dynamics=scores.dynamics | {"rivals": against_rivals(contests, fit)})


def _pooled(each: Sequence[FitScores], parts: list[tuple[Recording, Fit]]) -> FitScores:
    """The scores of many sessions as one's. Their p-values are joined by Fisher's method."""
    sizes = session_sizes([part for part, _ in parts])
    pieces = spans([len((own.stretches or own).lengths) for _, own in parts])
    tests = pooled([own.dynamics for own in each], sizes)
    surprise = -sum(np.log(own.dynamics["ceiling"]["p_value"]) for own in each)
    tests["ceiling"]["p_value"] = float(gammaincc(len(each), surprise))
    return FitScores(
        trials=np.concatenate(
            [own.trials + at.start for own, at in zip(each, pieces, strict=True)]
        ),
        observed=np.vstack([own.observed for own in each]),
        neuron_r2=np.concatenate([own.neuron_r2 for own in each]),
        metrics=pooled([own.metrics for own in each], sizes),
        first=np.vstack([own.first for own in each if own.first is not None]),
        baselines=pooled([own.baselines for own in each], sizes),
        dynamics=tests,
        _sessions=tuple(each),
    )


def _score_session(
    recording: Recording, fit: Fit, context: Context, imported: bool
) -> tuple[FitScores, Contest | None]:
    whole_fit, fit = fit, fit.in_stretches()
    pool, steps = np.flatnonzero(fit.scored), fit.latents.shape[1]
    trials = pool[subset(len(pool), max(_MOST_SCORED_BINS // steps, 5), context.rng())]
    paths = fit.paths.take(trials)
    valid, first = paths.valid, paths.z[:, 0]
    if imported:
        none = RateScores(
            scored_on=None, rate_r2=None, rollout_rate_r2=None, rollout_latent_r2=None
        )
        unknown = np.full(fit.network.size, np.nan)
        blank = dict.fromkeys(baselines.RATE_KEYS)
        return FitScores(trials, paths.z[valid], unknown, none, first, blank), None

    whole_fit = with_noise(whole_fit, recording, context)
    fit, whole_fit = (replace(each, network=each.network.roughly()) for each in (fit, whole_fit))
    activity = recording.cut(whole_fit.stretches)._with_gaps
    steady, rng = _without_drift(activity, whole_fit), context.spawn("dynamics").rng()
    activity = steady if fit.expected_counts is None else activity  # Counts have their baseline.
    recorded = activity[trials]
    pieces = whole_fit.in_stretches()
    filled = None if recording.missing is None else _filled(steady, pieces)
    complete = steady if filled is None else filled
    dynamics: FitTests = {
        "ceiling": against_ceiling(activity, pieces, context.spawn("null").rng()),
        "ahead": score_ahead(steady, pieces, fit.scored, rng, filled),
        "simulation": likeness(complete, pieces, rng),
    }
    errors = contest(steady, complete, whole_fit, context.spawn("rivals").rng())
    variance = _mean_square(recorded[valid] - _known_mean(recorded[valid], 0)) + 1e-30
    metrics = RateScores(scored_on="held-out" if fit.held_out.any() else "in-sample")
    if fit.expected_counts is not None:
        neuron_r2 = 1 - _mean_square((recorded - fit.expected_counts[trials])[valid]) / variance
        linear = spike_baselines(recording, whole_fit, context.rng())
        return FitScores(
            trials, paths.z[valid], neuron_r2, metrics, first, dict(linear), dynamics
        ), errors

    def error(z: Array, seen: Array) -> Array:
        total = np.zeros(len(variance))
        for i in blocks(len(z), recorded[0].size):
            residual = recorded[i] - fit.traces(z[i], paths.v[i], recorded[i], seen[i])
            total += np.nansum(residual[valid[i]] ** 2, axis=0)
        return total / valid.sum()

    model, bins = whole_fit.smoother, seen_bins(fit)
    if fit.held_out.any():
        opening = recorded[:, :bins], paths.v[:, :bins], paths.lengths.clip(max=bins)
        first = pieces.infer_runs(opening)[:, 0]
    rolled = fit.network.simulate(first, v=paths.v, device=context.device)
    # Latents that are themselves a rollout would score 1 by construction, so they are read anew.
    whole = Trials.of(complete[trials], paths.v, paths.lengths, context)
    observed = model.infer(whole, dynamics=False, start=paths.z)[valid]
    residual, missed = error(paths.z, valid), error(rolled, valid & (np.arange(steps) < bins))
    metrics |= {
        "rate_r2": 1 - residual.sum() / variance.sum(),
        "rollout_rate_r2": 1 - missed.sum() / variance.sum(),
        "rollout_latent_r2": r_squared(observed, rolled[valid]),
    }
    linear = baselines.linear_baselines(activity, fit, trials, bins, context.rng(), filled)
    neuron_r2 = 1 - residual / variance
    return FitScores(trials, observed, neuron_r2, metrics, first, dict(linear), dynamics), errors


def _mean_square(values: Array) -> Array:
    """That of each column, to which a missing value adds nothing."""
    return np.asarray(np.nansum(values**2, axis=0, dtype=np.float64) / len(values))


def _filled(activity: Array, fit: Fit) -> Array:
    """With what the fit expects in place of NaN, for the simpler models, which know no gaps."""
    expected = fit.traces(fit.latents, fit.filtered_inputs, activity, fit.paths.valid)
    return np.where(np.isnan(activity), expected.astype(np.float32), activity)


def _without_drift(activity: Array, fit: Fit) -> Array:
    """The `activity` of the fitted trials, less the drift across them, which is no dynamics."""
    if fit.observer is not None:
        return fit.observer.steady(activity)
    if isinstance(fit.observation, Poisson):
        return activity / fit.observation.gain[:, None].astype(np.float32)
    return activity


def seen_bins(fit: Fit) -> int:
    """How many bins of a scored trial its rollout has seen: all of them, if it is in sample."""
    return OPENING_BINS if fit.held_out.any() else fit.latents.shape[1]


def score_sample(
    sample: LowRankRNN, fit: Fit, scores: FitScores, region: Region, context: Context
) -> dict[str, float]:
    """The sampled network against the fitted one: its rollout, and its field where visited."""
    fitted, sample = fit.network.roughly(), sample.roughly()
    metrics = field_scores(fitted.velocity(*region.visits), sample, *region.visits)
    if fit.expected_counts is None:
        rolled = roll_out(sample, fit, scores.trials, context, scores.first)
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


def roll_out(
    network: LowRankRNN, fit: Fit, trials: Array, context: Context, first: Array | None = None
) -> Array:
    """The network's latents (bins, rank) under the trials' inputs, from the `first` states or else
    the fit's."""
    paths = fit.in_stretches().paths.take(trials)
    first = paths.z[:, 0] if first is None else first
    return network.simulate(first, v=paths.v, device=context.device)[paths.valid]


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

    A field's MSE is on a 30 × 30 grid over the true first states for autonomous networks of rank
    2, and otherwise at states that the true network visited.
    """
    valid, A = fit.paths.valid, truth_basis(fit, truth)
    true_z, v = truth.latents[valid], fit.filtered_inputs[valid]
    metrics = {"latent_r2": r_squared(true_z, fit.latents[valid] @ A.T)}
    if not comparable(fit, truth):
        return metrics
    rows = subset(len(true_z), 900, context.rng())
    for name, network in (("fitted", fit.network), ("sampled", sample)):
        metrics[f"{name}_field_r2"] = _visited_field_r2(network, fit, truth, rows)
    fitted, sample = fit.network.change_basis(A), sample.change_basis(A)

    z, v = true_z[rows], v[rows]
    if fitted.rank == 2 and not fitted.n_inputs:
        z, _ = flow_field(fitted, np.abs(truth.latents[:, 0]).max())
        v = z[:, :0]
    reference = truth.network.velocity(z, v)
    rolled = roll_out(sample, fit.change_basis(A), trials, context)
    true_paths = replace(fit, latents=truth.latents).in_stretches().paths.take(trials)
    metrics |= {
        "fitted_field_mse": field_scores(reference, fitted, z, v)["field_mse"],
        "sampled_field_mse": field_scores(reference, sample, z, v)["field_mse"],
        "sampled_latent_r2": r_squared(true_paths.z[true_paths.valid], rolled),
    }
    if truth.mu is not None:
        error = mu @ A.T - truth.mu(sample.loadings)
        metrics["mu_error"] = float(np.mean(np.sum(error**2, axis=1)))
    return metrics


def _visited_field_r2(network: LowRankRNN, fit: Fit, truth: Truth, rows: Array) -> float:
    """R², against zero velocity, of a field at the true states of these `rows` of the valid bins.

    The latents are mapped to the true ones by an affine regression.
    """
    valid = fit.paths.valid
    true_z, v = truth.latents[valid], fit.filtered_inputs[valid]
    affine = regression_basis(augment(fit.latents[valid], v[:, :0]), true_z)
    A, shift = affine[:, :-1], affine[:, -1]
    reference = truth.network.velocity(true_z[rows], v[rows])
    velocity = network.velocity((true_z[rows] - shift) @ np.linalg.pinv(A).T, v[rows]) @ A.T
    return float(1 - np.sum((velocity - reference) ** 2) / np.sum(reference**2))
