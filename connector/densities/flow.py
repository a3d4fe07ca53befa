"""A trained continuous normalising flow, which serves as p(x) and, given x, as p(n | x)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from connector.densities.standardiser import Standardiser
from connector.densities.velocity import Velocity
from connector.support import CPU, Array, blocks, storable, to_array, to_tensor


@storable
@dataclass(frozen=True, eq=False)
class Flow:
    """The weights of a `Velocity`, and the map from its white coordinates to the data's."""

    standardiser: Standardiser
    layers: tuple[Array, ...]
    residual: bool
    solver_steps: int

    @classmethod
    def of(cls, velocity: Velocity, index: int, standardiser: Standardiser, steps: int) -> "Flow":
        """The flow at `index` in a trained batch."""
        layers = tuple(to_array(layer[index]).astype(np.float32) for layer in velocity.layers)
        return cls(standardiser, layers, velocity.residual, steps)

    def sample(self, count: int, rng: np.random.Generator, device: torch.device = CPU) -> Array:
        """Draws of shape (count, columns)."""
        return self.sample_given(np.zeros((count, 0)), rng, device)

    def sample_given(
        self, condition: Array, rng: np.random.Generator, device: torch.device = CPU
    ) -> Array:
        """One draw for each row of `condition`. The noise comes from NumPy, whatever the device."""
        noise = rng.standard_normal((len(condition), self.standardiser.dimension))
        return self.standardiser.restore(self._solve(Velocity.transport, noise, condition, device))

    def log_prob(self, x: Array, device: torch.device = CPU) -> Array:
        """The log density of each row."""
        white = self._solve(Velocity.log_prob, self.standardiser.whiten(x), x[:, :0], device)
        return white - self.standardiser.log_volume

    @torch.no_grad()
    def _solve(
        self, ode: Callable[..., Tensor], start: Array, condition: Array, device: torch.device
    ) -> Array:
        velocity = Velocity(
            [to_tensor(layer[None], device) for layer in self.layers], self.residual
        )
        parts = []
        for rows in blocks(len(start), 2 * self.layers[0].shape[1]):
            x = to_tensor(start[None, rows], device)
            given = to_tensor(condition[None, rows], device)
            parts.append(to_array(ode(velocity, x, given, self.solver_steps)[0]))
        return np.concatenate(parts)
