"""The dynamics of a teacher: a gated network of one hidden layer, as in FINDR (Kim et al. 2025).

z_{t+1} = z_t + α F(z_t, u_{t+1}) + √α σ ε_t,     F = gate(G(z, u)) ⊙ (−z + H(z, u))
"""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor
from torch.nn import functional

from connector.support import Array, storable, to_array, to_double

LEAST_GATE = 0.25
"""A gate that shuts makes a plateau of false fixed points."""


def gate(logit: Tensor) -> Tensor:
    """A sigmoid with a floor."""
    return logit.sigmoid() + LEAST_GATE


def with_one(u: Tensor) -> Tensor:
    """The inputs and a last channel of ones, whose weights are the biases."""
    return functional.pad(u, (0, 1), value=1.0)


def gated_drift(z: Tensor, u: Tensor, from_z: Tensor, from_u: Tensor, out: Tensor) -> Tensor:
    """F, for states z (..., points, rank) and inputs u (points, inputs)."""
    logit, target = ((z @ from_z + with_one(u) @ from_u).tanh() @ out).chunk(2, dim=-1)
    return gate(logit) * (target - z)


@storable
@dataclass(frozen=True, eq=False)
class GatedDynamics:
    """The weights of F and the noise σ (rank,), in the latents that they were trained in."""

    from_z: Array
    from_u: Array
    out: Array
    pace: float
    """A factor on F."""
    noise: Array
    alpha: float
    basis: Array
    """The map from those latents to the ones that the methods take and return."""

    def change_basis(self, A: Array) -> "GatedDynamics":
        """The same dynamics in latents z′ = A z."""
        return replace(self, basis=A @ self.basis)

    def drift(self, z: Array, u: Array) -> Array:
        """F for rows of states and of unfiltered inputs."""
        parts = (z @ np.linalg.inv(self.basis).T, u, self.from_z, self.from_u, self.out)
        return self.pace * to_array(gated_drift(*map(to_double, parts))) @ self.basis.T

    def simulate(self, first: Array, inputs: Array, rng: np.random.Generator) -> Array:
        """Noisy latents (trials, time, rank) from the `first` states, under unfiltered `inputs`."""
        path = [first]
        for u in inputs.swapaxes(0, 1)[1:]:
            kick = np.sqrt(self.alpha) * self.noise * rng.standard_normal(first.shape)
            path.append(path[-1] + self.alpha * self.drift(path[-1], u) + kick @ self.basis.T)
        return np.stack(path, axis=1)
