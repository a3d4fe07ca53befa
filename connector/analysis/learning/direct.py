"""What both fits of an effect share: the patterns of δ, and the weights G by which they reach
the other neurons."""

from dataclasses import replace

import numpy as np

from connector.analysis.intervention import Intervention
from connector.model import augment
from connector.model.effects import filtered_patterns
from connector.model.inference import Readout, Trials
from connector.support import Array, to_array, to_tensor
from connector.trainers.state_space.population import Population, refit_neurons

_MOST_PATTERNS, _WEAKEST_PATTERN = 5, 0.005
"""Of δ: how many are kept, and the least share of its power that one must have."""
_GUESSED_VARIANCE = 0.01
"""The first guess of the variance that each column of G adds to a potential."""
_MISFIT = 0.4
"""The share of the direct effect that two filters of a few patterns may miss."""


def changes(done: Intervention, z: Array, trials: Trials) -> tuple[Array, Array, Array]:
    """At latents `z`: every neuron's intact potential, and the group's δ with its derivative."""
    h = augment(z, trials.known[..., :-1]) @ done.fit.network.loadings.T
    own = to_tensor(h[..., done.group])
    change, slope = done.apply(own, slice(None))[0], done.slope(own)
    return h, to_array(change) * trials.valid[..., None], to_array(slope)


def leading_patterns(done: Intervention, change: Array) -> Array:
    """U (neurons, patterns): the group's mean, and the leading components of the rest of δ."""
    change, count = change[change.any(axis=2)], len(done.group)
    _, strength, axes = np.linalg.svd(change - change.mean(axis=1)[:, None], full_matrices=False)
    strong = axes[strength**2 > _WEAKEST_PATTERN * np.sum(change**2)][: _MOST_PATTERNS - 1]
    patterns = np.zeros((done.fit.network.size, 1 + len(strong)))
    patterns[done.group] = np.column_stack([np.ones(count), strong.T * np.sqrt(count)])
    return patterns / count


class DirectWeights:
    """G of the neurons outside a group. Their other weights stay as the intact fit has them."""

    def __init__(self, done: Intervention, patterns: int, filters: int = 2) -> None:
        columns, self._patterns = filters * patterns, patterns
        self.network, self.others = done.fit.network, done.others
        self.G = np.zeros((self.network.size, columns))
        self.covariance = np.zeros((self.network.size, columns, columns))
        self._readout = done.fit.smoother.readout.take(self.others)
        self._theta = self._readout.theta
        self._population: Population | None = None
        first = self.network.rank + self.network.n_inputs
        self._own = slice(first, first + columns)

    def with_inputs(self, trials: Trials, w: Array) -> tuple[Readout, Trials]:
        """The readout and the trials that have `w` as further inputs."""
        theta = np.insert(self._theta, [self._own.start], self.G[self.others], axis=1)
        known = np.dstack([trials.known[..., :-1], w, trials.known[..., -1:]])
        return replace(self._readout, theta=theta), replace(trials, known=known)

    def step(self, trials: Trials, w: Array, z: Array, spread: Array) -> None:
        """One Gauss-Newton step, given latents `z` ± `spread`."""
        readout, trials = self.with_inputs(trials, w)
        prior = self._population or self._prior(readout.theta, trials)
        self._readout, population = refit_neurons(readout, prior, trials, z, spread)
        # As for weights that are drawn alike, all patterns share one variance in each filter. On
        # its own a weak pattern would take a large one, and run wild where it grows.
        variance, known = (
            population.variance.copy(),
            population.covariance.diagonal(axis1=1, axis2=2),
        )
        determined = np.sum(1 - known / prior.variance, axis=0)[self._own].reshape(
            -1, self._patterns
        )
        squares = np.sum(self._readout.theta[:, self._own] ** 2, axis=0).reshape(determined.shape)
        pooled = (squares.sum(axis=1) + prior.guess[self._own.start]) / (determined.sum(axis=1) + 1)
        variance[self._own] = pooled.repeat(self._patterns)
        self._population = replace(population, variance=variance)
        self.G[self.others] = self._readout.theta[:, self._own]
        self.covariance[self.others] = population.covariance[:, self._own, self._own]

    def sizes(self, change: Array, w: Array, valid: Array) -> tuple[float, Array]:
        """An effect's `spill` and `doubt`, from the first columns of G, which are those of `w`."""
        size = np.sqrt(np.sum(change**2, axis=2, keepdims=True) / self.network.size)
        felt = np.mean(filtered_patterns(size, self.network.alpha)[valid][:, 0] ** 2) + 1e-30
        products, own = w[valid].T @ w[valid] / valid.sum() / felt, slice(w.shape[2])
        spills = np.sum(self.G[:, own] @ products * self.G[:, own], axis=1)
        unknown = np.sum(self.covariance[:, own, own] * products, axis=(1, 2))
        usual = spills[self.others].mean()
        return float(np.sqrt(usual)), np.sqrt(unknown + _MISFIT**2 * (spills + usual) / 2)

    def _prior(self, theta: Array, trials: Trials) -> Population:
        free, guess = np.zeros(theta.shape[1], dtype=bool), np.ones(theta.shape[1])
        w = trials.known[trials.valid][:, self.network.n_inputs : -1]
        free[self._own], guess[self._own] = (
            True,
            _GUESSED_VARIANCE / (np.mean(w**2, axis=0).max() + 1e-12),
        )
        variance = to_array(trials.activity)[:, trials.valid].var(axis=1)
        variance *= trials.observed.sum() / trials._bins  # Elsewhere a neuron stands at its mean.
        variance = np.maximum(variance, 1e-4 * variance.mean() + 1e-30)
        unknown = np.zeros((*theta.shape, len(guess)))
        return Population(theta * ~free, guess, guess, free, None, variance, unknown)
