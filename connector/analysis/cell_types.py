"""Cell types: clusters of neurons in the space of their loadings (m, b, d) and n."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from connector.densities.mixture import Mixture, normalised
from connector.helper import Helper
from connector.model import FOLDS, LowRankRNN
from connector.support import Array, Component, matrix_root, storable, subset
from connector.support.clusters import best_clusters, silhouette

MOST_TYPES = 9
"""As many as the paper tries, and as many as the figures have colours for."""
FEWEST_NEURONS = 10
"""With fewer recorded neurons than this, no cell types are reported."""
_SCORED_NEURONS, _SILHOUETTE_NEURONS = 1500, 600
"""Enough for nine types. The silhouette takes the distance of every pair, and so gets fewer."""
_FLOOR = 0.01
"""A mixture's least variance, as a share of each column's. With S = 0 the neurons lie on a
surface, and without a floor every bend in it would count as a type."""


@storable
@dataclass(frozen=True, eq=False)
class Evidence:
    """Scores for 1, 2, … types. The likelihoods are held out, per neuron, and (counts, folds)."""

    log_likelihood: Array
    icl: Array
    """The log-likelihood less the mean entropy of the assignments."""
    silhouette: Array
    inertia: Array

    @property
    def best_count(self) -> int:
        """The number of types with the highest ICL.

        The likelihood alone keeps rising past the true count, since a type whose μ is curved is
        not Gaussian. The entropy term charges for types that overlap.
        """
        return int(self.icl.mean(axis=1).argmax()) + 1


@storable
@dataclass(frozen=True, eq=False)
class CellTypes:
    """A network's types, numbered from 0 by falling size, and the rule that assigns any neuron."""

    labels: Array
    columns: Array
    """Mask of the columns of (m, b, d, n) that vary."""
    spread: Array
    """The standard deviations that those columns are divided by for the `mixture`."""
    mixture: Mixture | None
    centres: Array | None
    """The k-means centres, where there is no mixture."""

    @property
    def count(self) -> int:
        """The number of types."""
        return int(self.labels.max()) + 1

    def probabilities(self, x: Array, n: Array) -> Array:
        """p(type | x, n), of shape (neurons, types)."""
        points = np.column_stack([x, n])[:, self.columns]
        if self.mixture is not None:
            return self.mixture.responsibilities(points / self.spread)
        assert self.centres is not None
        return np.eye(len(self.centres))[cdist(points, self.centres).argmin(axis=1)]

    def assign(self, network: LowRankRNN) -> Array:
        """The most likely type of each of a network's neurons."""
        return self.probabilities(network.loadings, network.N).argmax(axis=1)

    def probabilities_given(self, x: Array, mu: Array, S: Array, rng: np.random.Generator) -> Array:
        """p(type | x) for recorded neurons, whose n is known only as Normal(μ, S)."""
        noise = rng.standard_normal((32, len(S))) @ matrix_root(S)
        return np.mean([self.probabilities(x, mu + xi) for xi in (*noise, *-noise)], axis=0)


def count_evidence(
    network: LowRankRNN, seed: int = 0, most: int = MOST_TYPES, helper: Helper | None = None
) -> Evidence:
    """The paper's scores of 1 to `most` types among a network's neurons.

    Returns:
        Held-out mixture likelihoods and ICL (counts, folds), and k-means silhouette and inertia
        (counts,).

    Examples:
        >>> count_evidence(result.sample, most=3).icl.shape
        (3, 5)
    """
    rng = np.random.default_rng(seed)
    points, _ = varying_columns(network)
    points = rng.permutation(points[subset(len(points), _SCORED_NEURONS, rng)])
    counts = range(1, max(min(most, len(points) // FOLDS), 1) + 1)
    with threadpool_limits(1):  # With so few points, threads spend their time waiting.
        rows = (helper or Helper()).share(partial(_scores, points, n, seed) for n in counts)
    return Evidence(*(np.array(column) for column in zip(*rows, strict=True)))


def _scores(points: Array, count: int, seed: int) -> tuple[Array, Array, float, float]:
    """The fields of `Evidence` for one count of types."""
    spread, fold = points.std(axis=0) + 1e-12, np.arange(len(points)) % FOLDS
    splits = ((points[fold != f] / spread, points[fold == f] / spread) for f in range(FOLDS))
    scores = np.array([held_out_scores(train, test, count, seed) for train, test in splits])
    likelihood, icl = scores.T - np.log(spread).sum()
    labels, _, inertia = best_clusters(points, count, np.random.default_rng(seed), starts=2)
    some = slice(_SILHOUETTE_NEURONS)
    return likelihood, icl, silhouette(points[some], labels[some]), inertia


def held_out_scores(train: Array, test: Array, count: int, seed: int) -> tuple[float, float]:
    """The log-likelihood and the ICL, per test point, of a mixture fitted to scaled points."""
    joint = Mixture.fit(train, count, seed, floor=_FLOOR).joint(test)
    likelihood, shares = normalised(joint.T)
    # The likelihood less the entropy of the assignments is the expected log p(point, type).
    return likelihood.mean(), np.sum(shares * joint.T) / len(test)


def find_types(network: LowRankRNN, count: int, method: str = "gmm", seed: int = 0) -> CellTypes:
    """Sort a network's neurons into `count` types, by `gmm` or `kmeans`.

    Returns:
        The `labels` (neurons,), and the rule that assigns any other neuron.

    Examples:
        >>> types = find_types(result.sample, count=2)
        >>> types.labels.shape, types.assign(result.fit.network).shape
        ((1000,), (60,))
    """
    points, columns = varying_columns(network)
    rng, spread = np.random.default_rng(seed), points.std(axis=0)
    points = points[subset(len(points), 20_000, rng)]
    blank = CellTypes(np.zeros(1, dtype=int), columns, spread, None, None)
    if method == "kmeans":
        types = replace(blank, centres=best_clusters(points, count, rng, starts=10).centres)
    else:
        types = replace(
            blank, mixture=Mixture.fit(points / spread, count, seed, starts=3, floor=_FLOOR)
        )

    sizes = np.bincount(types.assign(network))
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    if types.mixture is not None:
        types = replace(
            types, mixture=Mixture(*(part[order] for part in vars(types.mixture).values()))
        )
    elif types.centres is not None:
        types = replace(types, centres=types.centres[order])
    return replace(types, labels=types.assign(network))


def agreement(labels: Array, others: Array) -> float:
    """Match the types of two labellings (neurons,) as well as can be done.

    Returns:
        The share of the neurons on which they then agree.

    Examples:
        >>> agreement(np.array([0, 0, 1, 1]), np.array([1, 1, 0, 1]))
        0.75
    """
    ours, theirs = (np.equal.outer(np.unique(each), each) for each in (labels, others))
    table = ours.astype(int) @ theirs.T
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / len(labels))


def varying_columns(network: LowRankRNN) -> tuple[Array, Array]:
    """The neurons as points (m, b, d, n) without constant columns, and the mask of those kept."""
    points = np.column_stack([network.loadings, network.N])
    columns = np.ptp(points, axis=0) > 1e-9 * np.abs(points).max()
    return points[:, columns], columns


class Clustering(Component):
    """How cell types are found."""

    group: ClassVar[str] = "clustering"


class NoClustering(Clustering):
    """No cell types."""


class MixtureClustering(Clustering):
    """Full-covariance Gaussian mixtures."""

    method: ClassVar[str] = "gmm"

    count: int | None = Field(default=None, ge=1, le=MOST_TYPES)
    """The number of types. The default is the number that the recorded neurons support."""
    null_draws: int | None = Field(default=None, ge=0, le=999)
    """One-population surrogates for a further test; p ≤ 0.05 needs at least 19. The
    default is the dataset's: 19 for `rat_clicks`, otherwise 0."""
    count_from: Literal["recorded", "sampled"] = "recorded"
    """Whose types to count. `sampled` is the paper's way, by held-out ICL; it can find types that
    are only sampling noise."""


class KMeansClustering(MixtureClustering):
    """k-means. The count is chosen as for `gmm`."""

    method: ClassVar[str] = "kmeans"
