"""The recurrent drive Nᵀ r / K as a regression on the leading modes of the rates, with its prior.

With N = √K V a over the modes V of strength e, the prior is that of `regression.prior`:

    a ~ Normal(0, w₀ I + w₁ diag(e) + w₂ H Hᵀ)

for a finite network's own noise, a smooth μ and an affine μ. A direct drive C u + k stands beside
it, since the readout fixes the latents only up to z + C v + k. Each of its columns has its own w.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model import next_inputs
from connector.model.inference import Trials
from connector.support import Array, to_array

ON_N = 3
"""How many of the prior's terms are about N. Those of the direct drive follow."""
_WEAKEST_MODE = 1e-7
"""Relative to the strongest. Single precision cannot resolve weaker modes, so they are dropped."""
_SPARE_MODES = 12
"""Directions that are searched beside the modes of the last step, in case more have risen."""
_WEAKEST_PRIOR = 1e-6
"""A term that the data do not call for stops here, from where it can still grow back.
One that is set to zero stays off."""
_USUAL_SIZE = 0.3
"""The scale of the prior on each term's size. A term whose n is of order 1, as slow dynamics need,
costs 5 nats, and one of order 10 over 100. Ample data pay either. A few smoothed averages do not,
where the marginal likelihood alone buys each wiggle with an n that no other trials confirm."""
_DEAREST = 100.0
"""That prior is a Student-t of this many degrees of freedom, so no size costs over a few
hundred nats. Sharply tuned neurons are mostly silent, and need an n of 100 to hold a ring."""


@dataclass(frozen=True, eq=False)
class Features:
    """The regressors of the drive in each bin, and the terms of their prior."""

    V: Array
    """The modes, (neurons, modes)."""
    values: Array
    """Vᵀ r / √K, then the direct drive's (u, 1); (trials, time, columns)."""
    terms: Array
    """The covariances that the prior weighs, (terms, columns, columns)."""

    def N(self, weights: Array) -> Array:
        """The N that regression `weights` (rank, columns) stand for."""
        return np.sqrt(len(self.V)) * self.V @ weights[:, : self.V.shape[1]].T

    def direct(self, weights: Array) -> Array:
        """The weights of (u, 1), of shape (inputs + 1, rank)."""
        return weights[:, self.V.shape[1] :].T


def directions_beside(V: Array, most: int) -> Array:
    """The modes `V` and some random directions, `most` at most. Without modes, that many."""
    count = min(V.shape[1] + _SPARE_MODES, most) if V.size else most
    spare = np.random.default_rng(0).standard_normal((len(V), count - V.shape[1]))
    return np.linalg.qr(np.hstack([V, spare])).Q


def features_of(r: Tensor, X: Array, V: Array, trials: Trials, alpha: float) -> Features:
    """The features of the rates `r`. The directions `V` start a subspace iteration."""
    size, bins = len(r), trials.valid.sum()
    probe = trials.tensor(V.T) @ r
    probe /= torch.linalg.vector_norm(probe, dim=1, keepdim=True) + 1e-30
    V = np.linalg.qr(to_array(r @ probe.T)).Q
    f = to_array(trials.tensor(V.T) @ r).T / np.sqrt(size)
    e, turn = (part[..., ::-1] for part in np.linalg.eigh(f.T @ f / bins))
    e, turn = (part[..., e >= _WEAKEST_MODE * e[0]] for part in (e, turn))
    V, f = V @ turn, (f @ turn).reshape(*trials.valid.shape, -1)

    u = next_inputs(trials.known, alpha) * trials.continues[..., None]

    design = np.column_stack([X, np.ones(size)])
    axes, strength, _ = np.linalg.svd(design, full_matrices=False)
    H = V.T @ axes[:, strength > 1e-6 * strength[0]]
    count, width = len(e), len(e) + u.shape[2]
    terms = np.zeros((ON_N + u.shape[2], width, width))
    terms[:ON_N, :count, :count] = np.eye(count), np.diag(e / e[0]), H @ H.T
    for column, power in enumerate(np.mean(u[trials.continues] ** 2, axis=0)):
        terms[ON_N + column, count + column, count + column] = 1 / power if power > 0 else 0
    return Features(V, np.dstack([f, u]), terms)


class Weights(NamedTuple):
    """The posterior of the regression weights."""

    mean: Array
    """(rank, columns)."""
    strengths: Array
    log_occam: float
    """What the weights' uncertainty and prior add to the log marginal likelihood."""


def weights_given(
    precision: Array, pull: Array, features: Features, strengths: Array, rounds: int
) -> Weights:
    """The posterior under the prior strengths that the data favour, given the likelihood's Λ and η.

    Each round is MacKay's update. It scales a term's strength by the size of the weights that the
    term explains, over the number of them that the data determine.
    """
    terms, width = features.terms, features.terms.shape[1]
    rank = len(pull) // width
    # A prior on the root mean square of what each term adds to n, or to the drive.
    size = np.append(np.trace(terms[:ON_N], axis1=1, axis2=2), np.ones(len(terms) - ON_N))
    size[0] = len(features.V)
    for step in range(rounds + 1):
        power, axes = np.linalg.eigh(np.tensordot(strengths, terms, 1))
        root = np.kron(np.eye(rank), axes * np.sqrt(power.clip(min=0)))
        covariance = np.linalg.inv(np.eye(len(root)) + root.T @ precision @ root)
        white = covariance @ (root.T @ pull)
        if step == rounds:
            break
        # Each term's share of the prior, in the coordinates in which the prior is white.
        back = axes / np.sqrt(power.clip(min=1e-14 * power[-1]))
        shares = strengths[:, None, None] * (back.T @ terms @ back)
        by_latent = white.reshape(rank, width)
        unknown = np.einsum("aiaj->ij", covariance.reshape(rank, width, rank, width))
        seen = np.tensordot(shares, by_latent.T @ by_latent, 2).clip(min=0) + 1e-9
        determined = np.tensordot(shares, rank * np.eye(width) - unknown, 2).clip(min=0) + 1e-9
        cost = strengths * size / _USUAL_SIZE**2
        cost /= 1 + cost / _DEAREST
        ratio = 2 * seen / (determined + np.sqrt(determined**2 + 4 * seen * cost))
        strengths = np.maximum(strengths * ratio.clip(1 / 3, 3), _WEAKEST_PRIOR) * (strengths > 0)
    return Weights(
        (root @ white).reshape(rank, width),
        strengths,
        float(np.linalg.slogdet(covariance)[1] - white @ white) / 2,
    )
