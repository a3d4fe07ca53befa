"""A few weighted states that stand for all, so that no solve grows with the recording."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from connector.model import ACTIVATIONS, LowRankRNN
from connector.support.arrays import (
    CPU,
    Array,
    blocks,
    matrix_root,
    row_products,
    subset,
    to_array,
    to_double,
)
from connector.support.clusters import cell_means, spread_centres
from connector.support.context import Context
from connector.support.storage import storable

_COUNTS = (600, 1200, 2400)
"""A plane needs the first, and higher ranks the others. A solve's cost grows with their cube."""
_BATCH_VALUES = 1 << 25
"""In the matrices that a GPU factorises at once: 0.27 GB."""
_TOLERANCE = 1e-3
"""Of the squared speed: a tenth of the error that μ's own correction allows."""


@storable
@dataclass(frozen=True, eq=False)
class Landmarks:
    """States `y` = (z, v, 1), the `weights` (summing to 1) of the time spent near each, and the
    mean `drive` w/α there."""

    y: Array
    weights: Array
    drive: Array
    activation: str

    def rates(self, x: Array, device: torch.device = CPU) -> Tensor:
        """φ(x · y), of shape (landmarks, neurons)."""
        phi = ACTIVATIONS[self.activation].phi
        return phi(to_double(self.y, device) @ to_double(x.T, device))

    def gram(self, x: Array, device: torch.device = CPU) -> Tensor:
        """G_st, the mean of φ(x · y_s) φ(x · y_t) over the neurons `x`."""
        parts = (row_products(self.rates(x[rows], device)) for rows in blocks(len(x), len(self.y)))
        return functools.reduce(Tensor.add_, parts).div_(len(x))

    def solve(self, gram: Tensor, penalty: float, drive: Array | None = None) -> Array:
        """The dual ridge solution β = (G + λ / weights)⁻¹ drive, so that μ(x) = Σ φ(x·y) β."""
        parts = (penalty / self.weights, self.drive if drive is None else drive)
        return to_array(_solved(gram, *(to_double(part, gram.device) for part in parts)))

    def _ridge_fits(
        self, draws: Array, drive: Array, penalties: Array, context: Context
    ) -> tuple[Tensor, Array]:
        """The means of G and of G β over `draws` (draws, neurons, ·), with each column's own λ.

        All is sent to the device first, so that the host waits only for the check of each batch.
        """
        device = context.device
        there: Any = {"y": to_double(self.y, device)}
        own, ridges = replace(self, **there), np.unique(penalties)[:, None] / self.weights
        columns = np.unique(penalties)[:, None] == penalties
        x, target, ridge, its = (to_double(a, device) for a in (draws, drive, ridges, columns))
        size = 1 if device == CPU else max(_BATCH_VALUES // len(self.y) ** 2, 1)
        mean_gram, fitted = x.new_zeros(len(self.y), len(self.y)), torch.zeros_like(target)
        for start in range(0, len(x), size):
            grams = torch.stack([own.gram(draw, device) for draw in x[start : start + size]])
            mean_gram += grams.sum(0)
            for penalty, mask in zip(ridge, its, strict=True):
                fitted += (grams @ _solved(grams, penalty, target * mask)).sum(0)
            context.monitor.progress("ridge", start + len(grams), len(x))
        return mean_gram / len(x), to_array(fitted) / len(x)

    def expand(self, x: Array, beta: Array, device: torch.device = CPU) -> Array:
        """Σ_l φ(x · y_l) β_l for each neuron."""
        weights = to_double(beta, device)
        values = np.empty((len(x), beta.shape[1]))
        for rows in blocks(len(x), len(self.y)):
            values[rows] = to_array(self.rates(x[rows], device).T @ weights)
        return values

    def mean_drive(self, x: Array, n: Array, device: torch.device = CPU) -> Array:
        """The mean of n φ(x · y) over the neurons, at each landmark."""
        parts = (
            self.rates(x[rows], device) @ to_double(n[rows].T, device).T
            for rows in blocks(len(x), len(self.y))
        )
        return to_array(functools.reduce(torch.add, parts)) / len(x)

    def evenly_weighted(self, network: LowRankRNN) -> "Landmarks":
        """The same states with equal weights, and the drive that `network` gives there."""
        weights = np.full(len(self.y), 1 / len(self.y))
        return replace(self, weights=weights, drive=drive_at(network, self.y))


def _solved(gram: Tensor, ridge: Tensor, target: Tensor) -> Tensor:
    """(G + diag(ridge))⁻¹ target, for one G or a batch."""
    system = gram.clone()
    diagonal = system.diagonal(dim1=-2, dim2=-1)
    # The floor keeps the factorisation alive where G is singular to rounding.
    diagonal += ridge + 1e-12 * diagonal.amax(-1, keepdim=True)
    factor = torch.linalg.cholesky(system)
    halfway = torch.linalg.solve_triangular(factor, target, upper=False)
    return torch.linalg.solve_triangular(factor.mT, halfway, upper=True)


def drive_at(network: LowRankRNN, y: Array) -> Array:
    """Nᵀ r / K at the states y = (z, v, 1)."""
    z = y[:, : network.rank]
    return network.velocity(z, y[:, network.rank : -1]) + z


def find_landmarks(
    y: Array, drive: Array, X: Array, activation: str, count: int, rng: np.random.Generator
) -> Landmarks:
    """The means of `count` k-means cells of the states, or every state if there are few.

    Distances are those between the potentials of the neurons `X`, so no basis or unit matters.
    """
    if len(y) <= count:
        return Landmarks(y, np.full(len(y), 1 / len(y)), drive, activation)
    points = y @ matrix_root(X.T @ X)
    pool = points[subset(len(y), 12 * count, rng)]
    centres = spread_centres(pool, count, rng)
    for _ in range(2):
        _, cell = np.unique(KDTree(centres).query(points)[1], return_inverse=True)
        centres = cell_means(points, cell)
    weights = np.bincount(cell) / len(y)
    return Landmarks(cell_means(y, cell), weights, cell_means(drive, cell), activation)


def enough_landmarks(y: Array, drive: Array, network: LowRankRNN, context: Context) -> Landmarks:
    """Landmarks, doubled in number until they carry the network's field to other states."""
    rng = context.rng()
    probe = network.isolate(subset(network.size, 1000, rng))
    X, others = probe.loadings, y[subset(len(y), 1000, rng)]
    wanted = drive_at(probe, others)
    for count in _COUNTS:
        landmarks = find_landmarks(y, drive, X, network.activation, count, rng)
        if len(y) <= count:
            break
        beta = landmarks.solve(
            landmarks.gram(X, context.device), 1e-9, drive_at(probe, landmarks.y)
        )
        rebuilt = drive_at(replace(probe, N=landmarks.expand(X, beta, context.device)), others)
        speed = np.mean((wanted - others[:, : network.rank]) ** 2)
        if np.mean((rebuilt - wanted) ** 2) <= _TOLERANCE * speed:
            break
    return landmarks
