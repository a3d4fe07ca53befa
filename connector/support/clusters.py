"""k-means from SciPy's parts, which spares a run the import of scikit-learn."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist

from connector.support.arrays import Array

_MOST_STEPS, _LEAST_GAIN = 100, 1e-3
"""Lloyd's steps stop once one lowers the inertia by less than this share."""


class Clusters(NamedTuple):
    """Each point's group, the groups' means, and the mean squared distance from those."""

    labels: Array
    centres: Array
    inertia: float


def best_clusters(points: Array, count: int, rng: np.random.Generator, starts: int = 1) -> Clusters:
    """The tightest of `starts` groupings of the points into `count`. A group may be empty."""
    tries = 2 + int(np.log(count))  # As Arthur and Vassilvitskii (2007) have it.
    found = (_settled(points, spread_centres(points, count, rng, tries)) for _ in range(starts))
    return min(found, key=lambda each: each.inertia)


def spread_centres(points: Array, count: int, rng: np.random.Generator, tries: int = 1) -> Array:
    """k-means++: points that are drawn in proportion to their squared distance from those before.

    Of `tries` draws, the one is kept that leaves the least such distance.
    """
    chosen = [rng.integers(len(points))]
    distance = cdist(points[chosen], points, "sqeuclidean")[0]
    for shares in rng.random((count - 1, tries)):
        total = distance.cumsum()
        drawn = total.searchsorted(shares * total[-1])
        left = np.minimum(distance, cdist(points[drawn], points, "sqeuclidean"))
        best = left.sum(axis=1).argmin()
        distance = left[best]
        chosen.append(drawn[best])
    return points[chosen]


def silhouette(points: Array, labels: Array) -> float:
    """Rousseeuw's mean of (b − a) / max(a, b); NaN for one group.

    a is a point's mean distance to the rest of its group, and b that to the nearest other group.
    """
    members = np.equal.outer(labels, np.unique(labels))
    if members.shape[1] < 2:
        return np.nan
    sums, sizes = cdist(points, points) @ members, members.sum(axis=0)
    companions = members @ sizes - 1
    a, b = sums[members] / companions.clip(min=1), np.where(members, np.inf, sums / sizes).min(1)
    return float(np.mean((companions > 0) * (b - a) / (np.maximum(a, b) + 1e-300)))


def cell_means(values: Array, cell: Array, count: int = 0) -> Array:
    """The mean of the rows in each of at least `count` cells; zero for an empty one."""
    sums = np.column_stack([np.bincount(cell, column, count) for column in values.T])
    return sums / np.maximum(np.bincount(cell, minlength=count), 1)[:, None]


def _settled(points: Array, centres: Array) -> Clusters:
    inertia = np.inf
    for _ in range(_MOST_STEPS):
        labels, distance = vq(points, centres, check_finite=False)
        before, inertia = inertia, float(distance @ distance) / len(points)
        if inertia >= (1 - _LEAST_GAIN) * before:
            break
        centres = cell_means(points, labels, len(centres))
    return Clusters(labels, centres, inertia)
