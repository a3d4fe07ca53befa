"""Algorithm 1 of the paper, from a fitted network on. Runs, surrogates and refits all call it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from connector.densities.base import DensityEstimator
from connector.densities.matching import FlowMatching, FlowTrainer
from connector.maxent.conditional import ConditionalEstimator
from connector.maxent.mean import KernelMean, MeanEstimator, fit_landmarks, pool_size
from connector.model import ConnectivityDistribution, Density, Fit
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context, fingerprint


@dataclass(frozen=True)
class Recipe:
    """The choice for each step."""

    flow: DensityEstimator
    ridge: MeanEstimator
    S: Callable[[Array], Array]
    """S, given the μ of many neurons; both in the reported basis."""
    conditional: ConditionalEstimator
    K: int
    pool: int | None = None
    """How many neurons stand for p(x). The default is about 20,000."""


class Solution(NamedTuple):
    """The distribution, with the μ and the landmarks behind it in the fit's own basis."""

    distribution: ConnectivityDistribution
    mu: KernelMean
    landmarks: Landmarks


def infer_distribution(
    fit: Fit,
    recipe: Recipe,
    context: Context,
    basis: Array | None = None,
    marginal: Density | None = None,
    landmarks: Landmarks | None = None,
) -> Solution:
    """Learn p(x), estimate μ(x), and put the maximum-entropy p(n | x) about it.

    Each stage is cached on just what it reads, so a sweep redoes only what changed.

    Args:
        basis: The map from the fit's latents to the reported ones.
        marginal, landmarks: Those that a caller has already, to spare their stages.
    """
    network, flow, K = fit.network, recipe.flow, recipe.K
    X, A = network.loadings, np.eye(network.rank) if basis is None else basis
    density = marginal or context.cached("marginal_flow", (X, flow), lambda c: flow.fit(X, c))
    size = recipe.pool or pool_size(K)
    pool = context.cached(
        "pool", (density, size), lambda c: density.sample(size, c.rng(), c.device)
    )
    dynamics = fingerprint((network, fit.training_paths, fit.N_modes, fit.N_is_smooth))
    states = landmarks or context.cached("landmarks", dynamics, lambda c: fit_landmarks(fit, c))

    def ridge(c: Context) -> tuple[KernelMean, Array]:
        mu = recipe.ridge.estimate(fit, states, pool, K, c)
        return mu, mu(pool, c.device)

    mu, pool_mu = context.cached("ridge", (dynamics, pool, K, recipe.ridge), ridge)

    back = np.linalg.inv(A)
    S = back @ recipe.S(pool_mu @ A.T) @ back.T
    trainer = flow if isinstance(flow, FlowTrainer) else FlowMatching()
    conditional = context.cached(
        "conditional",
        (pool, pool_mu, S, K, trainer, recipe.conditional),
        lambda c: recipe.conditional.fit(pool, pool_mu, S, trainer, K, c),
    )
    distribution = ConnectivityDistribution(
        density, mu, conditional, S, A, network.n_inputs, network.alpha, network.activation
    )
    return Solution(distribution, mu, states)
