"""Predicting a few time constants ahead: the score of dynamics for long or noisy recordings.

There a rollout over a whole trial is poor for the true model too. So each model sees two time
constants of activity, and predicts the mean activity from two to three time constants later.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from connector.model._figures import Ahead
from connector.model.fitted import Fit
from connector.model.linear import Runs
from connector.support import Array, leading, r_squared, subset
from connector.support.arrays import _known_mean

_SEEN, _WHOLE = 2, 5
"""Time constants in a window: those that are seen, and all. The last one is predicted."""
_WINDOWS, _VALUES = 400, 4_000_000
"""The most that are scored, and the most activity in them. Training takes five times as many."""
_DRAWS = 12
"""Runs in the network's forecast. They come in opposite pairs, so few are enough."""


def score_ahead(
    activity: Array, fit: Fit, trials: Array, rng: np.random.Generator, filled: Array | None = None
) -> Ahead:
    """The R² of the network, of a linear system of its rank, and of its last state held fixed.

    They are scored on the masked `trials`, and predict `bins` ahead.

    Args:
        filled: Where the activity has NaN: the same without those, for the linear system.
    """
    same = deepcopy(rng)
    unit, (training, scored) = _unit(fit), _windows_to_score(activity, fit, trials, rng)
    if not unit or min(len(training[0]), len(scored[0])) < 2:
        return Ahead(bins=None, r2=None, linear_r2=None, no_change_r2=None)
    (recorded, v, _), seen = scored, _SEEN * unit
    z = _seen_states(fit, scored)
    ours = _foretold(fit, z, recorded, v, rng)
    fixed = _after(fit, z, recorded, v, fit.activity(z[:, -1:], v[:, seen - 1 : seen]))
    target = _last(recorded, unit)
    if filled is not None:
        training, scored = _windows_to_score(filled, fit, trials, same)
    linear = _linear(training, scored, fit.network.rank, unit)
    return Ahead(
        bins=v.shape[1] - seen,
        r2=r_squared(target, _last(ours, unit)),
        linear_r2=r_squared(target, linear),
        no_change_r2=r_squared(target, _last(fixed, unit)),
    )


def _seen_states(fit: Fit, windows: Runs) -> Array:
    """The latents in the part of each window that is seen."""
    (recorded, v, lengths), seen = windows, _SEEN * _unit(fit)
    return _from_anywhere(fit).infer_runs((recorded[:, :seen], v[:, :seen], lengths.clip(max=seen)))


def _foretold(fit: Fit, z: Array, recorded: Array, v: Array, rng: np.random.Generator) -> Array:
    """What the network expects in whole windows, which open with the latents `z`."""
    later = fit.forecast(z[:, -1], v[:, z.shape[1] - 1 :], _DRAWS, rng)[:, 1:]
    return _after(fit, z, recorded, v, later)


def _after(fit: Fit, z: Array, recorded: Array, v: Array, later: Array) -> Array:
    """The windows' traces, if the latents `z` are followed by this `later` activity."""
    activity, seen = np.empty(recorded.shape), z.shape[1]
    activity[:, :seen], activity[:, seen:] = fit.activity(z, v[:, :seen]), later
    shown = np.broadcast_to(np.arange(v.shape[1]) < seen, v.shape[:2])
    return fit.indicated(activity, recorded, shown)


def _windows_to_score(
    activity: Array, fit: Fit, trials: Array, rng: np.random.Generator
) -> tuple[Runs, Runs]:
    """Those on which the linear system is trained, and those of the masked `trials`."""
    most = _most_windows(fit)
    training = windows(activity, fit, ~fit.held_out, _WHOLE, 5 * most, rng)
    return training, windows(activity, fit, trials, _WHOLE, most, rng)


def _most_windows(fit: Fit) -> int:
    return int(np.clip(_VALUES // (_WHOLE * max(_unit(fit), 1) * fit.network.size), 20, _WINDOWS))


def _unit(fit: Fit) -> int:
    """The bins in a time constant, or fewer where a usual trial would not hold a window."""
    return min(round(1 / fit.network.alpha), int(np.median(fit.lengths)) // _WHOLE)


def windows(
    activity: Array, fit: Fit, trials: Array, units: int, most: int, rng: np.random.Generator
) -> Runs:
    """At most `most` windows of this many time constants, from anywhere in the masked `trials`."""
    bins = _places(fit, trials, units, most, rng)
    return activity[bins], fit.filtered_inputs[bins], np.full(len(bins[0]), bins[1].shape[1])


def _places(
    fit: Fit, trials: Array, units: int, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The trials (windows, 1) and the steps (windows, time) of those `windows`."""
    length = units * _unit(fit)
    fits = np.arange(fit.latents.shape[1]) + length <= fit.lengths[:, None]
    trial, start = np.nonzero(fits & trials[:, None])
    rows = subset(len(trial), most, rng)
    return trial[rows, None], start[rows, None] + np.arange(length)


def _from_anywhere(fit: Fit) -> Fit:
    """The fit for windows, which start at any visited state and not where trials do."""
    assert fit.latent_noise is not None
    z = fit.latents[fit.paths.valid & ~fit.held_out[:, None]]
    spread = np.atleast_2d(np.cov(z.T))
    noise = replace(fit.latent_noise, first=z.mean(axis=0), first_covariance=spread)
    return replace(fit, latent_noise=noise)


def _last(values: Array, bins: int) -> Array:
    return _known_mean(values[:, -bins:], 1)


def _linear(training: Runs, scored: Runs, rank: int, unit: int) -> Array:
    """The best that a linear system does from the leading components, and from the inputs.

    It is a regression for this very distance ahead. Its state is the mean of the last bins that are
    seen, of as many as serves the training windows best.
    """
    seen, target = _SEEN * unit, _last(training[0], unit)
    mean, found = target.mean(axis=0), []
    axes = leading(target - mean, rank).axes.T
    for bins in sorted({1, max(unit // 2, 1), unit, seen}):
        known, new = (
            np.column_stack(
                [
                    _last(x[:, :seen], bins) @ axes,
                    *v[:, seen - 1 :: unit].swapaxes(0, 1),
                    np.ones(len(x)),
                ]
            )
            for x, v, _ in (training, scored)
        )
        weights = np.linalg.pinv(known, rcond=1e-7) @ target
        found.append((np.sum((target - known @ weights) ** 2), new @ weights))
    return min(found, key=lambda each: each[0])[1]
