"""Measures that several experiments share."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import gaussian_kde

from connector.analysis.cell_types import find_types
from connector.analysis.dynamics import count_attractors, fixed_points, flow_field
from connector.checks.evaluation import field_scores
from connector.datasets.base import Truth
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.support.arrays import Array, grid, r_squared
from experiments.claims import Control, Numbers

EXTENT = 2.4
DRAWS = 5
"""A figure of a drawn network is the median over this many, so that no one draw decides."""
GAUSSIAN = Control("gaussian", "Gaussian neurons with the same mean and covariance")
_MOST_POINTS = 1000
"""As in the paper. The exact distance between so many takes a fraction of a second."""


def truth_of(result: Result) -> Truth:
    """The truth of a run on a simulated dataset."""
    assert result.truth is not None
    return result.truth


def true_mu(result: Result, network: LowRankRNN) -> Array:
    """The true E[n | x] of the run's benchmark, at the network's neurons."""
    mu = truth_of(result).mu
    assert mu is not None
    return mu(network.loadings)


def at_true_mu(result: Result) -> LowRankRNN:
    """The true network with each n replaced by its mean."""
    true = truth_of(result).network
    return replace(true, N=true_mu(result, true))


def at_zero_s(result: Result, network: LowRankRNN) -> LowRankRNN:
    """The network with each n at the μ that the run inferred."""
    return replace(network, N=result.distribution.mean(network.loadings))


def draws_of(result: Result, size: int | None = None) -> list[LowRankRNN]:
    """Networks from the run's distribution, by default of the size of the fitted one."""
    rng = np.random.default_rng([result.settings["seed"], 2])
    return [result.distribution.sample(size or result.fit.network.size, rng) for _ in range(DRAWS)]


def medians(rows: Iterable[Numbers]) -> Numbers:
    """The median of each number over the rows."""
    rows = list(rows)
    return {name: float(np.median([row[name] for row in rows])) for name in rows[0]}


def gaussian_twin(network: LowRankRNN, rng: np.random.Generator) -> LowRankRNN:
    """The network of the control `GAUSSIAN`. It has no structure beyond its second moments."""
    points, rank = np.column_stack([network.loadings, network.N]), network.rank
    drawn = rng.multivariate_normal(points.mean(axis=0), np.cov(points.T), len(points))
    X, N = drawn[:, :-rank], drawn[:, -rank:]
    return LowRankRNN.from_loadings(X, N, network.alpha, network.activation)


def count_modes(points: Array) -> int:
    """The peaks of a kernel estimate of the density of `points` (·, 2), from a fifth of its top."""
    scaled, side = (points - points.mean(axis=0)) / points.std(axis=0), 40
    density = gaussian_kde(scaled.T)(grid(2.5, side).T).reshape(side, side)
    return int(np.sum((density == maximum_filter(density, 5)) & (density > density.max() / 5)))


def transport(a: Array, b: Array) -> float:
    """The paper's W without its blur: the least mean of ‖x − y‖²/2 over pairings of the points."""
    count = min(len(a), len(b), _MOST_POINTS)
    cost = cdist(a[:count], b[:count], "sqeuclidean") / 2
    return float(cost[linear_sum_assignment(cost)].mean())


def joint_distance(a: LowRankRNN, b: LowRankRNN) -> float:
    """W between two networks' neurons in the space of (m, n)."""
    return transport(np.column_stack([a.M, a.N]), np.column_stack([b.M, b.N]))


def field_error(network: LowRankRNN, true: LowRankRNN, extent: float = EXTENT) -> Numbers:
    """`field_mse` and `field_r2` against the true field, on the paper's 30 × 30 grid."""
    z, reference = flow_field(true, extent)
    return field_scores(reference, network, z)


def attractors(network: LowRankRNN) -> int:
    """The number of stable fixed points within the benchmarks' square."""
    return count_attractors(fixed_points(network, grid(EXTENT, 10)))


def dynamics_scores(network: LowRankRNN, true: LowRankRNN) -> Numbers:
    """The `field_error`, and the number of `attractors`."""
    return field_error(network, true) | {"attractors": attractors(network)}


def k_means_types(network: LowRankRNN, count: int) -> Array:
    """The neurons' labels by k-means, as in the paper's figures."""
    return find_types(network, count, "kmeans").labels


def silence_corner(
    network: LowRankRNN, labels: Array, corner: tuple[float, float] = (0.87, 0.87)
) -> LowRankRNN:
    """The network without the type whose mean m is nearest to the `corner`."""
    centres = np.stack([network.M[labels == label].mean(axis=0) for label in np.unique(labels)])
    return network.clamp(
        labels == np.unique(labels)[np.linalg.norm(centres - corner, axis=1).argmin()]
    )


def silencing_scores(silenced: LowRankRNN, true: LowRankRNN) -> Numbers:
    """Table S1: the field's MSE, the R² of 100 steps from each grid point, and the attractors."""
    first = grid(EXTENT, 30)
    wanted, found = (net.simulate(first, 100).reshape(-1, 1) for net in (true, silenced))
    mse = field_error(silenced, true)["field_mse"]
    return {"mse": mse, "r2": r_squared(wanted, found), "attractors": attractors(silenced)}
