"""Gaussian mixtures: a density with a strong prior, for recordings of few neurons."""

from dataclasses import dataclass

import numpy as np
import torch
from pydantic import Field

from connector.densities.base import DensityEstimator
from connector.densities.standardiser import Standardiser
from connector.support import CPU, Array, Context, storable
from connector.support.clusters import best_clusters

_MOST_STEPS, _LEAST_GAIN = 100, 1e-3
"""When EM stops; the gain is in nats per point. Both are scikit-learn's defaults."""


@storable
@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with `weights`, `means` and the lower Cholesky `roots` of their covariances."""

    weights: Array
    means: Array
    roots: Array

    @classmethod
    def fit(
        cls,
        points: Array,
        count: int,
        seed: int,
        *,
        starts: int = 1,
        floor: float = 1e-3,
        tied: bool = False,
    ) -> "Mixture":
        """`count` Gaussians by EM, with `floor` added to each variance. If `tied`, they share one
        covariance."""
        centre, rng = points.mean(axis=0, dtype=float), np.random.default_rng(seed)
        groupings = (best_clusters(points - centre, count, rng).labels for _ in range(starts))
        fits = (_em(points - centre, labels, count, floor, tied) for labels in groupings)
        _, best = max(fits, key=lambda fit: fit[0])
        return cls(best.weights, best.means + centre, best.roots)

    @property
    def log_peaks(self) -> Array:
        """log p(point, component) at each component's own mean."""
        volume = np.log(self.roots.diagonal(axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return np.log(self.weights) - volume

    def joint(self, points: Array) -> Array:
        """log p(point, component), of shape (points, components)."""
        white = np.linalg.inv(self.roots) @ (np.ascontiguousarray(points.T) - self.means[..., None])
        return self.log_peaks - np.einsum("kdp,kdp->kp", white, white).T / 2

    def log_prob(self, points: Array) -> Array:
        """log p(point)."""
        return normalised(self.joint(points).T)[0]

    def responsibilities(self, points: Array) -> Array:
        """p(component | point)."""
        return normalised(self.joint(points).T)[1].T

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Draws (count, columns)."""
        component = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.means.shape[1]))
        for index, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            points[component == index] = mean + points[component == index] @ root.T
        return points


def normalised(joint: Array) -> tuple[Array, Array]:
    """log p(point) and p(component | point), from their `joint` (components, points)."""
    top = joint.max(axis=0)
    odds = np.exp(joint - top)
    total = odds.sum(axis=0)
    return top + np.log(total), odds / total


def _em(x: Array, labels: Array, count: int, floor: float, tied: bool) -> tuple[float, Mixture]:
    """The mean log-likelihood and the mixture that EM reaches from a grouping of centred points.

    The steps are those of scikit-learn's `GaussianMixture`. A run fits hundreds of small mixtures,
    and that class loops over the components, which takes several times as long.
    """
    width, (rows, columns) = x.shape[1], np.triu_indices(x.shape[1])
    # A Gaussian's log density is linear in these, and their sums give its mean and covariance.
    terms = np.vstack([x.T[rows] * x.T[columns], x.T, np.ones(len(x))])

    def maximise(shares: Array) -> Mixture:
        products, sums, sizes = np.split(shares @ terms.T, [len(rows), -1], axis=1)
        sizes = sizes + 1e-15
        means, scatter = sums / sizes, np.empty((count, width, width))
        scatter[:, rows, columns] = scatter[:, columns, rows] = products
        scatter -= sums[:, :, None] * means[:, None]
        if tied:
            scatter[:] = scatter.sum(axis=0) / len(x)
        else:
            scatter /= sizes[..., None]
        roots = np.linalg.cholesky(scatter + floor * np.eye(width))
        return Mixture(sizes[:, 0] / len(x), means, roots)

    def joint(mixture: Mixture) -> Array:
        whiten = np.linalg.inv(mixture.roots)
        precision = whiten.mT @ whiten
        on_products = precision[:, rows, columns] * np.where(rows == columns, -0.5, -1)
        on_x = (precision @ mixture.means[..., None])[..., 0]
        at_zero = mixture.log_peaks - np.sum(on_x * mixture.means, axis=1) / 2
        return np.column_stack([on_products, on_x, at_zero]) @ terms

    mixture, likelihood = maximise(np.eye(count)[:, labels]), -np.inf
    for _ in range(_MOST_STEPS):
        of_points, shares = normalised(joint(mixture))
        last, likelihood, mixture = likelihood, of_points.mean(), maximise(shares)
        if abs(likelihood - last) < _LEAST_GAIN:
            break
    return likelihood, mixture


def select_mixture(u: Array, most: int, seed: int) -> Mixture:
    """The mixture of white points with the least BIC, among those with at most `most` components.

    Components may share one covariance, which lets a few hundred points show their modes. The
    floor on the variances grows as points get few, so that no component fits a chance clump.
    """
    count, width = u.shape
    spread = width * (width + 1) // 2

    def scored(components: int, tied: bool) -> tuple[float, Mixture]:
        starts, floor = (2, min(2 / count, 0.1)) if components > 1 else (1, 1e-9)
        mixture = Mixture.fit(u, components, seed, starts=starts, floor=floor, tied=tied)
        size = components * (1 + width) + spread * (1 if tied else components)
        return size * np.log(count) - 2 * mixture.log_prob(u).sum(), mixture

    best = scored(1, False)
    for components in range(2, min(most, count // (5 * (1 + width))) + 1):
        if components > len(best[1].weights) + 4:
            break
        forms = (True, False) if count > 3 * components * (1 + width + spread) else (True,)
        best = min(best, *(scored(components, tied) for tied in forms), key=lambda fit: fit[0])
    return best[1]


@storable
@dataclass(frozen=True, eq=False)
class MixtureDensity:
    """A Gaussian mixture in white coordinates."""

    standardiser: Standardiser
    mixture: Mixture

    def sample(self, count: int, rng: np.random.Generator, device: torch.device = CPU) -> Array:
        """Draws of shape (count, columns)."""
        return self.standardiser.restore(self.mixture.sample(count, rng))

    def log_prob(self, x: Array, device: torch.device = CPU) -> Array:
        """The log density of each row."""
        return self.mixture.log_prob(self.standardiser.whiten(x)) - self.standardiser.log_volume


class MixtureEstimator(DensityEstimator):
    """A Gaussian mixture in place of the flow, with its size chosen by BIC."""

    max_components: int = Field(default=12, ge=1)
    """The most Gaussians to try."""

    def fit(self, x: Array, context: Context) -> MixtureDensity:
        standardiser = Standardiser.of(x)
        mixture = select_mixture(standardiser.whiten(x), self.max_components, context.seed)
        return MixtureDensity(standardiser, mixture)
