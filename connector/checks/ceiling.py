"""How much of a recording could be explained, and whether a fit explains more than chance.

The null is a population of neurons that share nothing. Its surrogates flip each neuron's course in
each trial at random, which keeps every neuron as smooth, and as variable at each moment, as it was.
The noise ceiling is what the fit explains, plus the patterns that it leaves and that stand above
the null. What remains is private to each neuron, and no model of the population could explain it.
"""

import numpy as np

from connector.checks.structure import p_value
from connector.model import Fit, Poisson
from connector.model._figures import Ceiling
from connector.support import Array, subset
from connector.support.arrays import _known_mean, valid_bins

_SURROGATES = 99
"""The fewest that can give p = 0.01."""
_BINS, _NEURONS, _FEWEST_TRIALS = 2000, 100, 20
"""Enough to know a share to a few percent. Each surrogate costs bins × neurons²."""


def against_ceiling(activity: Array, fit: Fit, rng: np.random.Generator) -> Ceiling:
    """What the network's latents explain of the `activity`. Every neuron counts alike.

    Returns:
        For the scored trials: the share of the variance that is `explained`, that which is
        `explainable`, and the first's `share` of the second. For all trials: what as many
        components explain of a surrogate by `chance`, and the `p_value` of the fit against that.
    """
    pooled = _pooled_bins(fit)
    most = max(_BINS * pooled // activity.shape[1], _FEWEST_TRIALS)
    pools = map(np.flatnonzero, (fit.scored, ~fit.scored))
    trials = np.concatenate([pool[subset(len(pool), most, rng)] for pool in pools])
    # Twice as many as are needed, since some may not vary in these trials.
    some = subset(activity.shape[2], 2 * _NEURONS, rng)
    recorded, predicted, v = (
        _means(each, pooled)
        for each in (*_beside_fit(activity, fit, trials, some), fit.filtered_inputs[trials])
    )
    valid = valid_bins(fit.lengths[trials] // pooled, recorded.shape[1])
    mean, sd = recorded[valid].mean(axis=0), recorded[valid].std(axis=0)
    varying = np.flatnonzero(sd > 0)
    neurons = varying[subset(len(varying), _NEURONS, rng)]
    x, left = ((recorded - each)[..., neurons] / sd[neurons] for each in (mean, predicted))

    # The fit has a few more weights than its components have, so it counts for no more than they.
    own, null = _spectra(x, v, valid, rng)
    best, *chance = np.vstack([own, null])[:, : 1 + fit.network.rank].sum(axis=1)
    p = p_value([min(1 - np.mean(left[valid] ** 2), best), *chance])

    x, left, v, valid = (each[fit.scored[trials]] for each in (x, left, v, valid))
    missed = np.mean(left[valid] ** 2) / (np.mean(x[valid] ** 2) + 1e-30)
    explained = max(1 - missed, 0)
    shared, count = _shared(*_spectra(left, v, valid, rng))
    if pooled > 1:  # Shared fluctuations of spikes that are faster than a neuron are no dynamics.
        shared = min(shared, _lasting(left, valid, count))
    explainable = explained + min(missed, 1) * shared
    share = explained / explainable if explained else 0.0
    return Ceiling(
        explained=explained,
        explainable=explainable,
        share=share,
        chance=np.median(chance),
        p_value=p,
    )


def _pooled_bins(fit: Fit) -> int:
    """One bin of spikes is mostly noise, so they are pooled over a time constant."""
    if not isinstance(fit.observation, Poisson):
        return 1
    return int(np.clip(round(1 / fit.network.alpha), 1, max(np.median(fit.lengths) // 4, 1)))


def _beside_fit(activity: Array, fit: Fit, trials: Array, neurons: Array) -> tuple[Array, Array]:
    """The neurons' activity in the trials, and the network's. Spikes lose their baseline."""
    recorded, paths = activity[trials].take(neurons, axis=2), fit.paths.take(trials)
    rates = fit.network.isolate(neurons).rates(paths.z, paths.v)
    fitted = fit.rate_offset[neurons] + fit.rate_scale[neurons] * rates
    if isinstance(fit.observation, Poisson):
        given = fit.observation.take(trials).given[..., neurons]
        recorded, fitted = recorded - given, (fitted / fit.observation.mean[neurons] - 1) * given
    else:
        fitted = fit.indicated(fitted, recorded, paths.valid)
    # At the neuron's mean in both, a missing value adds neither to the variance nor to the error.
    missing, mean = np.isnan(recorded), np.nan_to_num(_known_mean(recorded[paths.valid], 0))
    return np.where(missing, mean, recorded), np.where(missing, mean, fitted)


def _means(values: Array, bins: int) -> Array:
    """The means of values (trials, time, ·) over successive groups of `bins`."""
    trials, steps, width = values.shape
    return (
        values[:, : steps // bins * bins].reshape(trials, steps // bins, bins, width).mean(axis=2)
    )


def _spectra(x: Array, v: Array, valid: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The shares of the variance that the inputs `v` and then each further component explain.

    Returns:
        Those of `x` (trials, time, neurons), and a row for each of its surrogates.
    """
    x = (x / (x[valid].std(axis=0) + 1e-30)).astype(np.float32)
    axes, strength, _ = np.linalg.svd(v[valid] - v[valid].mean(axis=0), full_matrices=False)
    inputs = axes[:, strength > 1e-7 * strength.max(initial=0)].T.astype(np.float32)

    def spectrum(values: Array) -> Array:
        values = values[valid]
        values -= values.mean(axis=0)
        products, driven = values.T @ values, inputs @ values
        rest = np.linalg.eigvalsh(products - driven.T @ driven)[::-1]
        return np.append(np.sum(driven**2), rest) / (np.trace(products) + 1e-30)

    # A neuron's mean in a trial is not flipped, but exchanged with that of another trial.
    bins = valid[..., None].astype(np.float32)
    level = np.sum(x * bins, axis=1, keepdims=True) / bins.sum(axis=1, keepdims=True).clip(min=1)
    signs = rng.choice(np.array([-1, 1], np.float32), (_SURROGATES, *level.shape))
    course = x - level
    null = [spectrum(rng.permuted(level, axis=0) + sign * course) for sign in signs]
    return spectrum(x), np.array(null)


def _shared(own: Array, null: Array) -> tuple[float, int]:
    """The share of the inputs and of the components above the null, and how many those are."""
    above = own[1:] > np.quantile(null[:, 1:], 0.95, axis=0)
    count = int(np.argmin(np.append(above[:-1], False)))
    noise = own[1 + count :].mean()  # Each component takes about this much along.
    return max(own[0] - np.median(null[:, 0]), 0) + np.sum(own[1 : 1 + count] - noise), count


def _lasting(x: Array, valid: Array, count: int) -> float:
    """The share of the variance that is in the leading components and lasts into the next bin."""
    x = (x - x[valid].mean(axis=0)) / (x[valid].std(axis=0) + 1e-30)
    leading = x @ np.linalg.svd(x[valid], full_matrices=False)[2][:count].T
    products = (leading[:, :-1] * leading[:, 1:])[valid[:, 1:]]
    return max(float(products.sum()) / max(len(products), 1) / x.shape[2], 0.0)
