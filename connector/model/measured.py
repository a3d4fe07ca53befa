"""Measuring the noise of a fit whose trainer has no model of it, from what the fit leaves."""

from dataclasses import replace

import numpy as np

from connector.model.fitted import Fit
from connector.model.inference import LatentNoise, Readout, Trials, squared_errors
from connector.model.network import LowRankRNN
from connector.model.observation import Gaussian, Poisson
from connector.model.paths import Paths
from connector.model.recording import Recording
from connector.model.spikes.baseline import fit_baseline
from connector.support import Array, Context

_TRIALS = 100
"""Enough to know a variance to a few percent."""
LEAST_VARIANCE = 1e-6
"""In φ's unit. It keeps the weights finite for activity without noise."""


def with_noise(fit: Fit, recording: Recording, context: Context) -> Fit:
    """The fit of `recording`, with any `observation` or `latent_noise` that it lacks."""
    pieces, network = fit.in_stretches(), fit.network
    chosen = np.flatnonzero(~pieces.held_out)[:_TRIALS]
    paths = pieces.paths.take(chosen)
    if fit.latent_noise is None:
        fit = replace(fit, latent_noise=latent_noise_of(network, paths))
    if fit.observation is not None:
        return fit
    recording = recording.cut(fit.stretches)
    if fit.expected_counts is not None:
        baseline = fit_baseline(recording, ~pieces.held_out, drift=fit.stretches is None)
        return replace(fit, observation=Poisson.on(baseline, recording.valid))
    readout = Readout.of(network, fit.rate_offset, fit.rate_scale, np.ones(network.size))
    activity, seen = recording._with_gaps[chosen], paths.lengths.sum()
    if recording.missing is not None:  # Where the fit stands in for a value, it leaves no error.
        expected = fit.traces(paths.z, paths.v, activity, paths.valid)
        seen = (seen - recording.missing[chosen].sum(axis=(0, 1))).clip(min=1)
        activity = np.where(recording.missing[chosen], expected, activity)
    trials = Trials.of(activity, paths.v, paths.lengths, context)
    errors = squared_errors(replace(readout, kept=fit.calcium_kept), trials, paths.z)
    variance = errors.sum(axis=1) / seen
    least = LEAST_VARIANCE * (variance.mean() + fit.rate_scale**2)
    return replace(fit, observation=Gaussian(variance + least))


def latent_noise_of(network: LowRankRNN, paths: Paths) -> LatentNoise:
    """The noise that would make the `network` take these `paths`."""
    kicks = _kicks(network, paths)[paths.valid[:, 1:]]
    return LatentNoise.of(paths.z, paths.valid, kicks.T @ kicks / len(kicks))


def _kicks(network: LowRankRNN, paths: Paths) -> Array:
    """What the `paths` add to each of the network's own steps, (trials, time − 1, rank)."""
    moved = paths.z + network.alpha * network.velocity(paths.z, paths.v)
    return paths.z[:, 1:] - moved[:, :-1]
