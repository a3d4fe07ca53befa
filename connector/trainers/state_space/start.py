"""A first guess: factor analysis for the latents, and a gain and floor from each range."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.model import ACTIVATIONS
from connector.model.inference import Readout, Trials, least
from connector.model.inference.readout import LOADINGS
from connector.support import Array, blocks, leading, subset, to_array, to_tensor
from connector.trainers.scaling import are_outputs, white_noise

Activity = Literal["outputs", "rates", "signed", "counts"]
"""φ's own outputs, a signal that cannot go below zero, any other signal, or spike counts."""


_MOST_BINS = 4000
"""Enough for a first guess, whatever the recording's length."""
_LEAST_RANGE = 1.5
"""A neuron's range starts at no less than this many s.d. about its mean. One that is mostly noise
then gets small loadings, and not large ones in a chance direction."""
_MARGIN = 0.1
"""Noisy rates are kept this far inside φ's range, where its inverse is not yet steep."""
_SATURATION = (0.6, 1.3)
"""Outputs of tanh come this close to ±1, once the noise is taken out."""


class Start(NamedTuple):
    """The first readout and latents, what the activity was taken for, and its variance."""

    readout: Readout
    z: Array
    signal: Activity
    variance: Array


def start_from_rates(
    trials: Trials, rank: int, activation: str, kept: float, rescale: bool | None
) -> Start:
    """The start of the fit. Nothing in it is random, so every seed starts alike.

    Args:
        rescale: Whether neurons get a gain and a floor; None decides from the activity.
    """
    activity = np.moveaxis(trials.activity.cpu().numpy(), 0, 2)
    rates = _without_indicator(activity, kept) if kept else activity
    rng = np.random.default_rng(0)
    trial, step = np.nonzero(trials.observed)
    rows = subset(len(trial), _MOST_BINS, rng)
    bins = trial[rows], step[rows]
    sample = rates[bins].astype(np.float64)
    mean, variance = sample.mean(axis=0), sample.var(axis=0)
    # A neuron that is active in a few bins only may be flat in the sample.
    variance = np.maximum(variance, 1e-4 * np.median(variance) + 1e-30)
    encoder, loadings, noise = _factors(sample - mean, variance, rank)
    z = (rates @ encoder.astype(np.float32) - mean @ encoder) * trials.valid[..., None]
    denoised = mean + z[bins] @ loadings

    recorded = activity[bins].astype(np.float64)
    jitter = white_noise(activity, trials.observed, rng)
    signal = _signal(recorded, denoised, jitter, activation, rescale)
    unit, floor = _range(denoised, variance, signal, activation)
    outputs = (denoised - floor) / unit + least(activation)
    h = to_array(ACTIVATIONS[activation].inverse(to_tensor(outputs), _MARGIN))
    X = np.zeros((len(mean), rank + trials.known.shape[2]))
    # The cut-off drops only latents that are zero, as where the rank exceeds that of the data.
    weights = (np.linalg.pinv(np.column_stack([z[bins], np.ones(len(h))]), 1e-12) @ h).T
    X[:, :rank], X[:, -1] = weights[:, :-1], weights[:, -1]
    theta = np.column_stack([X, np.zeros(len(X)), floor / unit])
    return Start(Readout(theta, unit, noise, activation, kept), z, signal, _variance(trials))


def start_at(z: Array, trials: Trials, activation: str, kept: float, rescale: bool) -> Start:
    """The first guess of the neurons, for latents `z` that are given."""
    start, valid = start_from_rates(trials, z.shape[2], activation, kept, rescale), trials.valid
    # That guess has latents of its own, so its potentials are restated in the given ones.
    potentials = np.dstack([start.z, trials.known])[valid] @ start.readout.X.T
    theta = start.readout.theta.copy()
    theta[:, LOADINGS] = (np.linalg.pinv(np.dstack([z, trials.known])[valid], 1e-6) @ potentials).T
    return start._replace(readout=replace(start.readout, theta=theta), z=z)


def _variance(trials: Trials) -> Array:
    activity, observed = trials.activity.cpu().numpy(), trials.observed
    parts = (activity[rows][:, observed] for rows in blocks(len(activity), observed.size))
    variance = np.concatenate([part.var(axis=1, ddof=1, dtype=np.float64) for part in parts])
    return np.maximum(variance, 1e-6 * variance.mean() + 1e-30)


def _without_indicator(activity: Array, kept: float) -> Array:
    """A rough inverse of the indicator. It amplifies the noise, so it is smoothed a little."""
    rates = (activity[:, 1:] - kept * activity[:, :-1]) / (1 - kept)
    return gaussian_filter1d(np.concatenate([rates[:, :1], rates], axis=1), 2, axis=1)


def _factors(centred: Array, variance: Array, rank: int) -> tuple[Array, Array, Array]:
    """Principal components with each neuron weighed by its noise: encoder, loadings and noise."""
    noise, bins = variance, len(centred)
    if bins > 2 * len(variance):
        # All that follows depends on the bins only through their products, which a square root of
        # those has too. The jitter is for activity that fills fewer dimensions than it has neurons.
        centred = np.linalg.cholesky(centred.T @ centred + np.diag(1e-11 * bins * variance)).T
    for _ in range(5):
        axes = leading(centred / np.sqrt(noise), rank).axes
        encoder = axes.T / np.sqrt(noise)[:, None]
        loadings = axes * np.sqrt(noise)
        share = np.sum((centred - centred @ encoder @ loadings) ** 2, axis=0) / (bins * variance)
        # Half of the average share keeps one neuron from taking a component for itself.
        noise = variance * (share + share.mean() + 1e-9) / 2
    size = np.sqrt(np.sum((centred @ encoder) ** 2, axis=0) / bins) + 1e-12
    return encoder / size, loadings * size[:, None], noise


def _signal(
    recorded: Array, denoised: Array, noise: Array, activation: str, rescale: bool | None
) -> Activity:
    if rescale is None:
        reach = np.quantile(np.abs(denoised), 0.95)
        saturates = activation != "tanh" or _SATURATION[0] < reach < _SATURATION[1]
        rescale = not (saturates and are_outputs(recorded, float(np.median(noise)), activation))
    if not rescale:
        return "outputs"
    centred = recorded.mean(axis=0) < 0.02 * recorded.std(axis=0)
    dips = np.mean(recorded < -3.5 * noise, axis=0) > 0.01
    return "signed" if np.mean((centred & (recorded.min(axis=0) < 0)) | dips) > 0.1 else "rates"


def _range(
    denoised: Array, variance: Array, signal: Activity, activation: str
) -> tuple[Array, Array]:
    """Each neuron's first gain and floor."""
    ones = np.ones(denoised.shape[1])
    if signal == "outputs":
        return ones, least(activation) * ones
    low, high = np.quantile(denoised, [0.01, 0.99], axis=0)
    mean, half = denoised.mean(axis=0), _LEAST_RANGE * np.sqrt(variance)
    low, high = np.minimum(low, mean - half), np.maximum(high, mean + half)
    if signal == "rates":
        low, high = low.clip(min=0), np.maximum(high, half)
    return (high - low) / 2, mean if activation == "identity" else low
