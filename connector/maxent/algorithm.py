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
from connector.model.distribution import Conditional
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context
from connector.support._stage import Stage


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
    X, A = fit._distinct.loadings, np.eye(network.rank) if basis is None else basis
    density = marginal or Stage("marginal_flow", _marginal, flow, X).result(context)
    pool = Stage("pool", _pool, density, recipe.pool or pool_size(K)).result(context)
    states = landmarks or Stage("landmarks", fit_landmarks, fit).result(context)
    mu, pool_mu = Stage("ridge", _mean, recipe.ridge, fit, states, pool, K).result(context)

    back = np.linalg.inv(A)
    S = back @ recipe.S(pool_mu @ A.T) @ back.T
    trainer = flow if isinstance(flow, FlowTrainer) else FlowMatching()
    stage = Stage("conditional", _conditional, recipe.conditional, pool, pool_mu, S, trainer, K)
    conditional = stage.result(context)
    distribution = ConnectivityDistribution(
        density, mu, conditional, S, A, network.n_inputs, network.alpha, network.activation
    )
    return Solution(distribution, mu, states)


def _marginal(flow: DensityEstimator, X: Array, context: Context) -> Density:
    return flow.fit(X, context)


def _pool(density: Density, size: int, context: Context) -> Array:
    return density.sample(size, context.rng(), context.device)


def _mean(
    ridge: MeanEstimator, fit: Fit, landmarks: Landmarks, pool: Array, K: int, context: Context
) -> tuple[KernelMean, Array]:
    """μ, and its values at the `pool`."""
    mu = ridge.estimate(fit, landmarks, pool, K, context)
    return mu, mu(pool, context.device)


def _conditional(
    estimator: ConditionalEstimator,
    pool: Array,
    mu: Array,
    S: Array,
    flow: FlowTrainer,
    K: int,
    context: Context,
) -> Conditional:
    return estimator.fit(pool, mu, S, flow, K, context)
