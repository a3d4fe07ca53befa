"""Fast fluctuations that neurons share, as latents w of their own outside the dynamics.

    w_{t+1} = a w_t + Normal(0, 1 − a²)
    expected count = what the rest of the model expects · exp(l · w − |l|² / 2)

Without them the likelihood pays a dynamical latent for following such fluctuations. None may be
slower than a single neuron, since anything slower takes recurrence and so belongs to the network.
Counts and expected counts are (neurons, trials, time), and w is (trials, time, latents).
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.linalg import solveh_banded
from torch import Tensor

from connector.model.spikes.components import shared_components
from connector.support import Array, storable, to_array

_FREQUENCIES = np.pi * ((np.arange(64) + 0.5) / 64) ** 2
_BANDS = np.gradient(_FREQUENCIES) / np.gradient(_FREQUENCIES).sum()
"""A grid over the spectrum that is finer where slow latents have their power, and its weights."""
_LONGEST_STEP = 1.0
"""Of a latent, in its own s.d. A Newton step overshoots after a burst of spikes."""
_LARGEST_LOADING = 2.0
"""One s.d. then changes a rate sevenfold. For a neuron that fires in rare bursts the first guess is
larger, and Newton's steps would diverge from there."""
_TRACE = 0.005
"""A latent is dropped once the spikes explain less than this share of its variance."""


@storable
@dataclass(frozen=True, eq=False)
class Nuisance:
    """The `loadings` l (neurons, latents), and the share a of each latent that a bin `kept`."""

    loadings: Array
    kept: Array

    @classmethod
    def left_by(cls, counts: Tensor, expected: Tensor, most: int, alpha: float) -> "Nuisance":
        """A first guess: the components of the residuals that stand above Poisson noise."""
        # Each starts at half of the longest time constant, and the smoothing is to match.
        found = shared_components(counts, expected, most, 1 / alpha / 4)
        loadings = _bounded(found.loadings[:, found.clear])
        return cls(loadings, np.full(loadings.shape[1], (1 - alpha) ** 2))

    def strong(self, mean_counts: Array) -> Array:
        """Mask of the latents of which the spikes tell more than a trace."""
        return self.spread(mean_counts)[0].diagonal() < 1 - _TRACE

    def take(self, neurons: Array) -> "Nuisance":
        """The part of the chosen neurons."""
        return replace(self, loadings=self.loadings[neurons])

    def factor(self, w: Array, spread: Array, like: Tensor) -> Tensor:
        """The mean factor on each count, given latents `w` of covariance `spread`."""
        L = self.loadings
        shift = np.sum(L @ (spread - np.eye(len(spread))) * L, axis=1, keepdims=True) / 2
        exponent = torch.addmm(*map(like.new_tensor, (shift, L, w.reshape(-1, w.shape[2]).T)))
        return exponent.exp_().unflatten(1, w.shape[:2])

    def spread(self, mean_counts: Array) -> tuple[Array, Array]:
        """The posterior covariance of w at lags 0 and 1, in a long trial at these mean counts."""
        a, cosine = self.kept, np.cos(_FREQUENCIES)
        prior = (1 + a**2 - 2 * a * cosine[:, None]) / (1 - a**2)
        curvature = self.loadings.T @ (self.loadings * mean_counts[:, None])
        spectrum = np.linalg.inv(curvature + prior[:, :, None] * np.eye(len(a)))
        return np.tensordot(_BANDS, spectrum, 1), np.tensordot(_BANDS * cosine, spectrum, 1)

    def step(self, w: Array, counts: Tensor, expected: Tensor) -> Array:
        """One Newton step from `w`, at which the counts `expected` include this model's factor."""
        (trials, steps, size), a, L = w.shape, self.kept, self.loadings
        rows, columns = np.tril_indices(size)
        pairs = expected.new_tensor((L[:, rows] * L[:, columns]).T) @ expected.flatten(1)
        pull = to_array(expected.new_tensor(L.T) @ (counts - expected).flatten(1)).T.reshape(
            w.shape
        )

        # The prior's precision ties each bin to the next, so the Hessian is banded.
        own = np.tile((1 + a**2) / (1 - a**2), (steps, 1))
        tie = np.tile(-a / (1 - a**2), (steps, 1))
        own[[0, -1]], tie[-1] = 1 / (1 - a**2), 0
        pull -= own * w + tie * np.roll(w, -1, axis=1) + np.roll(tie * w, 1, axis=1)
        bands = np.zeros((size + 1, trials, steps, size))
        bands[rows - columns, :, :, columns] = to_array(pairs).reshape(-1, trials, steps)
        bands[0] += own
        bands[size] = tie
        change = solveh_banded(
            bands.reshape(size + 1, -1), pull.ravel(), lower=True, check_finite=False
        )
        return w + change.reshape(w.shape).clip(-_LONGEST_STEP, _LONGEST_STEP)

    def refit(
        self, w: Array, counts: Tensor, expected: Tensor, valid: Array, alpha: float
    ) -> tuple["Nuisance", Array]:
        """One step for the loadings and the decays, and `w` in the new unit."""
        L, count = self.loadings, w.shape[2]
        totals = to_array(expected.sum(dim=(1, 2)))
        spread, lagged = self.spread(totals / valid.sum())
        flat = expected.new_tensor(w.reshape(-1, count))
        curvature = to_array(expected.flatten(1) @ (flat[:, :, None] * flat[:, None]).flatten(1))
        curvature = curvature.reshape(-1, count, count) + totals[:, None, None] * spread
        prior = 1 / (np.mean(L**2, axis=0) + 1e-6)
        pull = to_array((counts - expected).flatten(1) @ flat) - totals[:, None] * (L @ spread)
        L = L + np.linalg.solve(curvature + np.diag(prior), (pull - prior * L)[..., None])[..., 0]

        # MacKay's updates: what the latents show, over what the data can determine of it.
        power = np.mean(w[valid] ** 2, axis=0) / (1 - spread.diagonal()).clip(min=1e-9)
        moves = np.mean(np.diff(w, axis=1)[valid[:, 1:]] ** 2, axis=0) / 2
        moves /= (1 - self.kept - (spread - lagged).diagonal()).clip(min=1e-12)
        lost = (1 - self.kept) * (moves / (power + 1e-12)).clip(0.5, 2)
        size = np.sqrt(power.clip(0.5, 2))
        return Nuisance(_bounded(L * size), 1 - lost.clip(alpha, 1)), w / size


def _bounded(loadings: Array) -> Array:
    length = np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings * (_LARGEST_LOADING / np.maximum(length, _LARGEST_LOADING))
