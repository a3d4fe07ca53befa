"""Dissimilarity between connectivities: the paper's D, and the measure of Valente et al. (2022)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from connector.errors import DataError
from connector.model import LowRankRNN
from connector.support import Array, to_double

MeanFunction = Callable[[Array], Array]

_SCALING = 0.95
"""The factor by which each step lowers the blur. geomloss takes one step at each blur, so its
default of 0.5 ends up to a fifth short of the limit. This ends within about 1%."""


def sinkhorn(a: Array, b: Array) -> float:
    """The W of Eq. 11, between two sets of points (points, columns).

    Returns:
        geomloss's debiased Sinkhorn divergence at blur 0.05, with cost ‖x − y‖²/2 and no root.

    Examples:
        >>> round(sinkhorn(np.zeros((5, 1)), np.full((5, 1), 2.0)), 2)
        2.0
    """
    from geomloss import SamplesLoss  # It takes a while to import, and few runs need it.

    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise DataError("A transport distance needs finite points; these hold NaN or infinities.")
    both = np.vstack([a, b])
    if not np.ptp(both, axis=0).any():
        return 0.0
    centre = both.mean(axis=0)  # Squared distances lose fewer digits about it.
    # geomloss turns autograd on, and the context puts the caller's setting back.
    with torch.no_grad():
        loss = SamplesLoss("sinkhorn", p=2, blur=0.05, scaling=_SCALING, backend="tensorized")
        return max(float(loss(to_double(a - centre), to_double(b - centre))), 0.0)


class Dissimilarity(NamedTuple):
    """D = W(p₁(x), p₂(x)) + E_{x ~ p₂} ‖μ₁(x) − μ₂(x)‖²."""

    transport: float
    mean: float

    @property
    def total(self) -> float:
        """D."""
        return self.transport + self.mean


def dissimilarity(x1: Array, mu1: MeanFunction, x2: Array, mu2: MeanFunction) -> Dissimilarity:
    """D (Eq. 11) from the loadings (neurons, columns) and the μ of each side, in one latent basis.

    Returns:
        Its two terms, and their `total`.

    Examples:
        >>> x = np.linspace(-1, 1, 20)[:, None]
        >>> round(dissimilarity(x, lambda x: x, x, lambda x: x + 3).total, 2)
        9.0
    """
    return Dissimilarity(sinkhorn(x1, x2), float(np.mean(np.sum((mu1(x2) - mu2(x2)) ** 2, axis=1))))


def effective_connectivity(network: LowRankRNN, mu: MeanFunction) -> Array:
    """The connectivity that the dynamics fix.

    Returns:
        M N̂ᵀ / K with N̂ = μ(X), of shape (neurons, neurons).

    Examples:
        >>> effective_connectivity(result.fit.network, result.distribution.mean).shape
        (60, 60)
    """
    return network.M @ mu(network.loadings).T / network.size


def valente_connectivity(network: LowRankRNN) -> Array:
    """M N∥ᵀ / K, where N∥ is the projection of N on the span of M, B and d."""
    slope = np.linalg.lstsq(network.loadings, network.N, rcond=None)[0]
    return effective_connectivity(network, lambda x: x @ slope)


class Valente(NamedTuple):
    """1 − correlation, and the mean squared difference, of two effective matrices' entries."""

    correlation: float
    mse: float


def valente(a: LowRankRNN, b: LowRankRNN, corresponding: bool = False) -> Valente:
    """Valente's measure between two networks of one size, which keeps only N∥ of Eq. 66.

    Returns:
        1 − correlation and the mean squared difference of their effective matrices' entries, which
        are sorted first unless the neurons are `corresponding`.

    Examples:
        >>> valente(result.sample, result.sample).mse
        0.0
    """
    if a.size != b.size:
        raise DataError(f"Valente's measure needs networks of one size, not {a.size} and {b.size}.")
    first, second = valente_connectivity(a).ravel(), valente_connectivity(b).ravel()
    if not corresponding:
        first, second = np.sort(first), np.sort(second)
    return Valente(
        float(1 - np.corrcoef(first, second)[0, 1]), float(np.mean((first - second) ** 2))
    )
