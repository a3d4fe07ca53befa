"""Groups of neurons with a mean n of their own, and the lower bound on S that each of them sets.

If a share f of the neurons has n = μ(x) + ν on average, the others must make up for it, and

    S ⪰ f / (1 − f) · ν νᵀ
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import chdtri, expit

from connector.densities.standardiser import Standardiser
from connector.model import ConnectivityDistribution
from connector.model._figures import SBound
from connector.model.distribution import Mean
from connector.model.effects import Effect
from connector.support import CPU, Array, matrix_root, storable

_ERROR_OF_MU = 0.2
"""Relative, in its mean over a group: about what its bands give with a hundred neurons."""
_MEMBERSHIP_PRIOR = 0.05
"""The prior variance of each white loading's weight on the log odds of being a member."""


@dataclass(frozen=True, eq=False)
class GroupMean:
    """How far the mean n of a group's `members` is from their mean μ: an `offset` ν, (rank,)."""

    members: Array
    offset: Array
    error: float
    """The radius of its 95% region, along ν."""

    @classmethod
    def of(cls, effect: Effect, n: Array, mu: Array) -> "GroupMean":
        """From an effect that was fitted on top of `n`, and the fitted neurons' `mu`."""
        members = effect.members
        if effect.push is None or effect.push_covariance is None:  # Nothing was measured.
            return cls(members, np.zeros(mu.shape[1]), np.inf)
        rank, columns = effect.push.shape
        share, count = members.mean(), members.sum()
        whole, expected = (
            n[members].mean(axis=0) + effect.push[:, 0] / share,
            mu[members].mean(axis=0),
        )
        direction = (whole - expected) / (np.linalg.norm(whole - expected) + 1e-30)
        measured = direction @ effect.push_covariance[::columns, ::columns] @ direction / share**2
        # The recorded members stand for all: their share and their mean μ have sampling errors.
        sampled = (np.var(mu[members] @ direction) + (1 - share) * (whole @ direction) ** 2) / count
        variance = measured + sampled + (_ERROR_OF_MU * np.linalg.norm(expected)) ** 2
        return cls(members, whole - expected, float(np.sqrt(chdtri(rank, 0.05) * variance)))

    @property
    def is_clear(self) -> bool:
        """Whether the offset stands out from its error."""
        return bool(np.linalg.norm(self.offset) > self.error)

    @property
    def offsets(self) -> Array:
        """Of each fitted neuron's n from μ: the others make up for the members. Zero if unclear."""
        share = self.members.mean()
        return np.outer((self.members - share) / (1 - share), self.offset * self.is_clear)

    def bound(self, S: Array) -> SBound:
        """The variance of n along the offset that this group accounts for, beside that in S."""
        size, share = float(np.linalg.norm(self.offset)), self.members.mean()
        direction = self.offset / (size + 1e-30)
        ends = np.array([max(size - self.error, 0), size, size + self.error])
        low, estimate, high = (share / (1 - share) * ends**2).tolist()
        chosen = float(direction @ S @ direction)
        return SBound(
            direction=direction,
            low=low,
            estimate=estimate,
            high=high,
            chosen=chosen,
            contradicted=chosen < low,
        )


@storable
@dataclass(frozen=True, eq=False)
class GroupedConditional:
    """n = μ(x) + (g − p(x)) @ contrasts + ε @ root, where g ~ Bernoulli(p(x)) marks the groups."""

    standardiser: Standardiser
    weights: Array
    """Of the white loadings and a constant on each group's log odds, (columns + 1, groups)."""
    contrasts: Array
    """How far a member's n is from that of another neuron with its loadings, (groups, rank)."""
    root: Array

    def chances(self, x: Array) -> Array:
        """p(x), of shape (neurons, groups)."""
        return _chances(self.standardiser.whiten(x), self.weights)

    def members(self, x: Array, rng: np.random.Generator) -> Array:
        """A draw of g, (neurons, groups)."""
        return rng.random((len(x), len(self.contrasts))) < self.chances(x)

    def sample(
        self, x: Array, mu: Mean, rng: np.random.Generator, device: torch.device = CPU
    ) -> Array:
        """One n for each row of `x`."""
        by_group = (self.members(x, rng) - self.chances(x)) @ self.contrasts
        return mu(x, device) + by_group + rng.standard_normal(by_group.shape) @ self.root


def with_groups(
    distribution: ConnectivityDistribution, X: Array, groups: list[GroupMean]
) -> ConnectivityDistribution:
    """The distribution in which these groups of the neurons `X` have their own mean n.

    They take their part of S, which grows only where it is too small for them. `X` is in the
    distribution's own basis, and the offsets are in the reported one.
    """
    if not groups:
        return distribution
    from sklearn.linear_model import LogisticRegression

    standardiser, back = Standardiser.of(X), np.linalg.inv(distribution.basis)
    u = standardiser.whiten(X)
    # Weighing the data so equals that prior, whose own argument scikit-learn is renaming.
    weight = np.full(len(u), _MEMBERSHIP_PRIOR)
    models = [LogisticRegression().fit(u, group.members, weight) for group in groups]
    weights = np.array([np.append(model.coef_, model.intercept_) for model in models]).T
    chances = _chances(u, weights)
    unknown = np.mean(chances * (1 - chances), axis=0)[:, None]
    offsets = np.array([group.members.mean() * group.offset * group.is_clear for group in groups])
    contrasts = offsets @ back.T / unknown
    between = contrasts.T @ (unknown * contrasts)
    root = matrix_root(distribution.covariance - between)
    conditional = GroupedConditional(standardiser, weights, contrasts, root)
    S = distribution.covariance
    if np.linalg.eigvalsh(S - between)[0] < 0:
        S = root @ root + between
    return replace(distribution, conditional=conditional, covariance=S)


def sampled_groups(distribution: ConnectivityDistribution, size: int, seed: int) -> Array | None:
    """Which of `distribution.sample(size, seed)` are in each perturbed group, (neurons, groups)."""
    if not isinstance(distribution.conditional, GroupedConditional):
        return None
    rng = np.random.default_rng(seed)
    return distribution.conditional.members(distribution.marginal.sample(size, rng), rng)


def _chances(whitened: Array, weights: Array) -> Array:
    return expit(whitened @ weights[:-1] + weights[-1])
