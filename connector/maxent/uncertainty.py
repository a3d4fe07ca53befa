"""How far μ may be off at each recorded neuron, given all that the fit leaves open."""

from dataclasses import dataclass

import numpy as np

from connector.maxent.automatic import recorded_posterior
from connector.model import Fit, Poisson, whitening_basis
from connector.model.inference import LOADINGS, Trials
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context, eigenpairs, storable, subset

_STATES = 500
"""Far more than the modes of the rates that count."""
_WIDE = 2.0
"""The s.d. of the latents, as potentials, that would take every neuron through the bend of φ."""
_RESOLVED = 5e-3
"""The trials show a mode of the rates if it has about this share of the strongest one's power."""
_BINS = 4000
"""Enough to know the information in a bin. That of all the bins is scaled up from these."""


@storable
@dataclass(frozen=True, eq=False)
class MeanDoubt:
    """What a fit leaves open of μ at the recorded neurons, whatever estimates it."""

    loadings: Array
    mean: Array
    variance: Array
    """The posterior of μ, given the field and the choice of recorded neurons; (neurons, rank)."""
    loading_covariance: Array
    unvisited: Array
    """The share of μ's variance that only states beyond the trials would show, (neurons,)."""

    @classmethod
    def of(cls, fit: Fit, landmarks: Landmarks, context: Context) -> "MeanDoubt":
        """That of this `fit`. α is taken as right."""
        (found, modes), X = recorded_posterior(fit, landmarks, context), fit.network.loadings
        mean = np.sqrt(len(X)) * modes.V @ found.smooth + X @ found.affine[:-1] + found.affine[-1]
        others = _loading_covariance(fit, context), _unvisited_share(fit, context.rng())
        return cls(X, mean, found.variance, *others)

    def squared_error(self, mu: Array) -> Array:
        """What is expected of the estimate `mu`: all of these, and its distance from `mean`."""
        design = np.column_stack([self.loadings, np.ones(len(mu))])
        slopes = np.linalg.lstsq(design, mu, rcond=1e-7)[0][:-1]
        from_loadings = np.einsum("ia,kij,ja->ka", slopes, self.loading_covariance, slopes)
        unvisited = self.unvisited[:, None] * mu.var(axis=0)
        return self.variance + (mu - self.mean) ** 2 + unvisited + from_loadings


def _unvisited_share(fit: Fit, rng: np.random.Generator) -> Array:
    """For each neuron: the share of μ's variance that only states beyond the trials would show.

    μ is a sum of the neurons' rates at all states, and the trials fix those of their own.
    """
    fit = fit.change_basis(whitening_basis(fit.network.M))
    rows = subset(int(fit.paths.valid.sum()), _STATES, rng)
    z, v = (each[fit.paths.valid][rows] for each in (fit.latents, fit.filtered_inputs))
    r = fit.network.rates(z, v)
    wide = fit.network.rates(z.mean(axis=0) + _WIDE * rng.standard_normal(z.shape), v)
    power, states = eigenpairs(r @ r.T)
    modes = r.T @ states / np.sqrt(power + _RESOLVED * power[0] + 1e-30)
    left = wide - wide @ modes @ modes.T
    return np.mean(left**2, axis=0) / (wide.var(axis=0).mean() + 1e-30)


def _loading_covariance(fit: Fit, context: Context) -> Array:
    """The posterior covariance of each neuron's loadings, (neurons, columns, columns).

    Where the trials keep a neuron on a straight part of φ, its gain trades off with its m. The
    prior is the spread of each weight over the neurons.
    """
    if fit.observation is None:  # Nothing is known of its noise.
        return np.zeros((*fit.network.loadings.shape, fit.network.loadings.shape[1]))
    each = [_information(own, context) for own in fit._each]
    information, theta = map(np.concatenate, zip(*each, strict=True))
    prior = np.atleast_2d(np.cov(theta.T))
    return (prior @ np.linalg.inv(np.eye(len(prior)) + information @ prior))[:, LOADINGS, LOADINGS]


def _information(fit: Fit, context: Context) -> tuple[Array, Array]:
    """What one session's trials say of each of its neurons' weights, and those weights."""
    fit, readout = fit.in_stretches(), fit.smoother.readout
    training = np.flatnonzero(~fit.held_out)
    chosen = training[subset(len(training), max(_BINS // fit.latents.shape[1], 10), context.rng())]
    paths = fit.paths.take(chosen)
    # The information does not depend on the activity itself.
    runs = np.zeros((*paths.valid.shape, fit.network.size), np.float32), paths.v, paths.lengths
    if isinstance(fit.observation, Poisson):
        trials = fit.observation.take(chosen).trials(*runs, context)
    else:
        trials = Trials.of(*runs, context)
    certain = np.zeros((*paths.z.shape, fit.network.rank))
    information = readout.normal(trials, paths.z, certain, 1).curvature
    information *= (
        readout.precision[:, None, None] * fit.lengths[training].sum() / paths.valid.sum()
    )
    return information, readout.theta
