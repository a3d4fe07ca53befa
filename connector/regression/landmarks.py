"""A few weighted states that stand for all, so that no solve grows with the recording."""

import functools
from dataclasses import dataclass, replace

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
        # The floor keeps the factorisation alive where G is singular to rounding.
        ridge = to_double(penalty / self.weights, gram.device) + 1e-12 * gram.diagonal().max()
        target = to_double(self.drive if drive is None else drive, gram.device)
        return to_array(torch.cholesky_solve(target, torch.linalg.cholesky(gram + ridge.diag())))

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
