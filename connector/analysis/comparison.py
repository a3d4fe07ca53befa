"""Comparing two connectivity distributions, after bringing them into one latent basis."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from connector.analysis.dissimilarity import Valente, dissimilarity, sinkhorn, valente
from connector.errors import DataError
from connector.model import ConnectivityDistribution, whitening_basis
from connector.model.basis import regression_basis
from connector.support import Array, r_squared, random_rotation

SAMPLES = 1000
"""Neurons drawn from each side, as in the paper. The transport's cost grows with their square."""
_SAME_TRIALS_R2 = 0.98
"""Latents that agree this well bin by bin can hardly come from different trials."""


@dataclass(frozen=True, eq=False)
class Side:
    """A distribution with, where it comes from a run, the latents and identity of its recording."""

    distribution: ConnectivityDistribution
    latents: Array | None = None
    """(bins, rank), without padding."""
    recording_digest: str = ""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The dissimilarity of b from a, in a's basis, from 1,000 neurons of each."""

    D: float
    transport: float
    """The first term of D, between the densities of the loadings."""
    mean: float
    """The second term, between the two μ."""
    floor: float
    """D between two draws from a. A smaller difference cannot be seen."""
    valente: Valente
    """Valente's measure, which is zero for a run against itself."""
    alignment: Literal["regression", "rotation"]
    A: Array
    """The map from b's latents to a's."""


def compare_sides(a: Side, b: Side, seed: int = 0) -> Comparison:
    """Align by regression if both were fitted to the same trials, otherwise by the best rotation
    or reflection of the standard basis."""
    first, second = a.distribution, b.distribution
    if (first.rank, first.n_inputs) != (second.rank, second.n_inputs):
        raise DataError(
            f"Rank {first.rank} with {first.n_inputs} inputs cannot be compared with rank "
            f"{second.rank} with {second.n_inputs}. Fit both with the same rank and inputs."
        )
    rng = np.random.default_rng(seed)
    regression = _regression(a, b)
    A = _best_rotation(first, second, rng) if regression is None else regression
    second = second.change_basis(A)
    one, again, other = (source.sample(SAMPLES, rng) for source in (first, first, second))
    terms = dissimilarity(one.loadings, first.mean, other.loadings, second.mean)
    floor = sinkhorn(one.loadings, again.loadings)
    how: Literal["rotation", "regression"] = "rotation" if regression is None else "regression"
    # One seed gives equal distributions the same neurons, so Valente's measure needs no floor.
    paired = valente(first.sample(SAMPLES, seed), second.sample(SAMPLES, seed))
    return Comparison(terms.total, *terms, floor, paired, how, A)


def _regression(a: Side, b: Side) -> Array | None:
    """The map between the latents, if the trials are the same: the same activity, or latents that
    agree bin by bin, as those of two sets of neurons from one session do."""
    if a.latents is None or b.latents is None or a.latents.shape != b.latents.shape:
        return None
    A = regression_basis(b.latents, a.latents)
    identical = bool(a.recording_digest) and a.recording_digest == b.recording_digest
    return A if identical or r_squared(a.latents, b.latents @ A.T) > _SAME_TRIALS_R2 else None


def _best_rotation(
    a: ConnectivityDistribution, b: ConnectivityDistribution, rng: np.random.Generator
) -> Array:
    """Match neurons and solve for the rotation in turn, from many starts, in whitened bases."""
    seed, rank = int(rng.integers(2**31)), a.rank
    whitenings, turning, fixed = [], [], []
    for source in (a, b):
        whitenings.append(whitening_basis(source.sample(20 * SAMPLES, seed).M))
        source = source.change_basis(whitenings[-1])
        X = source.sample(SAMPLES, seed).loadings
        turning.append(np.stack([X[:, :rank], source.mean(X)], axis=1))
        fixed.append(X[:, rank:])

    def settle(Q: Array, count: int, rounds: int) -> tuple[float, Array]:
        target, moving = turning[0][:count], turning[1][:count]
        base = cdist(fixed[0][:count], fixed[1][:count], "sqeuclidean")
        for _ in range(rounds):
            turned = (moving @ Q).reshape(count, -1)
            cost = base + cdist(target.reshape(count, -1), turned, "sqeuclidean")
            rows, partners = linear_sum_assignment(cost)
            Q, _ = orthogonal_procrustes(
                moving[partners].reshape(-1, rank), target.reshape(-1, rank)
            )
        return float(cost[rows, partners].mean()), Q

    signs = [np.diag(rng.choice([-1.0, 1.0], rank)) for _ in range(4 * rank)]
    turns = [random_rotation(rank, rng) for _ in range(12 * rank)] if rank > 1 else []
    starts = [np.eye(rank), -np.eye(rank), *signs, *turns]
    rough = sorted((settle(Q, 200, 6) for Q in starts), key=lambda found: found[0])
    _, Q = min((settle(Q, SAMPLES, 4) for _, Q in rough[:3]), key=lambda found: found[0])
    return np.linalg.solve(whitenings[0], Q.T @ whitenings[1])
