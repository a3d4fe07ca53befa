"""p(n | x) = Normal(μ(x), S), the maximum-entropy choice: drawn exactly, or learned by a flow."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from connector.densities.flow import Flow
from connector.densities.matching import FlowTrainer
from connector.densities.standardiser import Standardiser
from connector.model.distribution import Conditional, Mean
from connector.support import CPU, Array, Component, Context, matrix_root, storable


@storable
@dataclass(frozen=True, eq=False)
class GaussianConditional:
    """n = μ(x) + ε @ root, where root² = S."""

    root: Array

    def sample(
        self, x: Array, mu: Mean, rng: np.random.Generator, device: torch.device = CPU
    ) -> Array:
        """One n for each row of `x`."""
        return mu(x, device) + rng.standard_normal((len(x), len(self.root))) @ self.root


@storable
@dataclass(frozen=True, eq=False)
class FlowConditional:
    """A flow for what is left of n after its linear regression `slope` on the white loadings."""

    condition: Standardiser
    slope: Array
    flow: Flow

    def sample(
        self, x: Array, mu: Mean, rng: np.random.Generator, device: torch.device = CPU
    ) -> Array:
        """One n for each row of `x`."""
        u = self.condition.whiten(x)
        return u @ self.slope + self.flow.sample_given(u, rng, device)


class ConditionalEstimator(Component):
    """A way to turn μ and S into p(n | x)."""

    group: ClassVar[str] = "conditional"

    @abstractmethod
    def fit(
        self, pool: Array, mu: Array, S: Array, flow: FlowTrainer, K: int, context: Context
    ) -> Conditional:
        """p(n | x), given a `pool` of neurons from p(x) and their `mu`."""


class ExactConditional(ConditionalEstimator):
    """Draw n from Normal(μ(x), S) directly."""

    def fit(
        self, pool: Array, mu: Array, S: Array, flow: FlowTrainer, K: int, context: Context
    ) -> Conditional:
        return GaussianConditional(matrix_root(S))


class LearnedConditional(ConditionalEstimator):
    """Train a conditional flow on μ(x) + ξ, as Algorithm 1 does.

    Where S is singular the target has no density for a flow to learn, and n is drawn exactly.
    """

    def fit(
        self, pool: Array, mu: Array, S: Array, flow: FlowTrainer, K: int, context: Context
    ) -> Conditional:
        root, variances = matrix_root(S), np.linalg.eigvalsh(S)
        if variances[0] <= 1e-10 * variances[-1]:
            return GaussianConditional(root)
        # Each ξ comes with −ξ, so that the noise in the training set leaves μ where it is.
        xi = context.rng().standard_normal((3, *mu.shape)) @ root
        n = (mu + np.concatenate([xi, -xi])).reshape(-1, mu.shape[1])
        condition = Standardiser.of(pool)
        u = np.tile(condition.whiten(pool), (6, 1))
        slope = u.T @ n / len(u)
        residual = n - u @ slope
        standardiser = Standardiser.of(residual)
        points = standardiser.whiten(residual)
        velocity = flow.train(
            "conditional flow", points[None], u[None], flow.step_count(K), context
        )
        return FlowConditional(
            condition, slope, Flow.of(velocity, 0, standardiser, flow.solver_steps)
        )
