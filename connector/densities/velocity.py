"""A flow's velocity field, and the ODE that carries noise along it.

Every tensor has a leading axis of independent flows, so that many can train as one batch.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from connector.support import Context


@dataclass(frozen=True)
class Velocity:
    """A Swish MLP of (x, condition, t). Each of `layers` is (flows, fan-in + 1, fan-out), with
    the bias in its last row.

    If `residual`, the MLP is added to the velocity that carries one standard normal to another
    along the straight paths, and so has only the departure from a Gaussian to learn.
    """

    layers: Sequence[Tensor]
    residual: bool

    @classmethod
    def initial(
        cls, flows: int, sizes: Sequence[int], residual: bool, context: Context
    ) -> "Velocity":
        """Trainable layers between the given `sizes`. The last is zero."""
        rng = context.rng()
        layers = [
            rng.standard_normal((flows, fan_in + 1, fan_out)) * math.sqrt(1.5 / fan_in)
            for fan_in, fan_out in itertools.pairwise(sizes)
        ]
        layers[-1] = np.zeros_like(layers[-1])
        return cls([context.parameter(layer) for layer in layers], residual)

    def __call__(self, x: Tensor, t: Tensor, condition: Tensor) -> Tensor:
        """The velocity at x (flows, points, columns) and t (flows, points, 1)."""
        h = torch.cat([x, condition, 4 * t - 2], dim=2)
        for index, layer in enumerate(self.layers):
            weight, bias = layer.split([layer.shape[1] - 1, 1], dim=1)
            h = torch.baddbmm(bias, functional.silu(h) if index else h, weight)
        return torch.addcmul(h, (2 * t - 1) / (t**2 + (1 - t) ** 2), x) if self.residual else h

    def transport(self, noise: Tensor, condition: Tensor, steps: int) -> Tensor:
        """Carry `noise` from t = 0 to 1 by the midpoint rule."""
        x, clock = noise, torch.ones_like(noise[..., :1])
        for step in range(steps):
            middle = x + self(x, clock * (step / steps), condition) / (2 * steps)
            x = x + self(middle, clock * ((step + 0.5) / steps), condition) / steps
        return x

    def log_prob(self, x: Tensor, condition: Tensor, steps: int, *, train: bool = False) -> Tensor:
        """log p(x) = log p(x₀) − ∫ div v dt, by running the ODE backwards with the exact trace."""
        clock, change = torch.ones_like(x[..., :1]), torch.zeros_like(x[..., 0])
        for step in range(steps, 0, -1):
            middle = x - self(x, clock * (step / steps), condition) / (2 * steps)
            with torch.enable_grad():
                middle = middle if middle.requires_grad else middle.requires_grad_()
                v = self(middle, clock * ((step - 0.5) / steps), condition)
                for column in range(x.shape[2]):
                    (slope,) = torch.autograd.grad(
                        v[..., column].sum(), middle, create_graph=train, retain_graph=True
                    )
                    change = change + slope[..., column] / steps
            x = x - (v if train else v.detach()) / steps
        return -(x.square() + math.log(2 * math.pi)).sum(dim=2) / 2 - change
