"""How neurons are observed: as rates, through a calcium indicator, or as spike counts.

An `Observation` has no weights of its own. Its methods work value by value on tensors whose last
axis is the neurons, so they are batched and differentiable, and stay on their device.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from connector.support import Array, storable

_LEAST_VARIANCE = 1e-3
"""Of a neuron's own. No network follows a real neuron more closely, and a fit that tried to would
give its whole attention to the cleanest one."""
_LEAST_COUNT = 1e-4
"""Expected in a bin. It keeps the cost of a single spike finite."""
_MOST_SHARED = 5.0
"""On the log of a count. A first step overshoots after a burst, and would overflow."""


def _factor(shared: Tensor) -> Tensor:
    return shared.clamp(-_MOST_SHARED, _MOST_SHARED).exp()


@dataclass(frozen=True)
class Observation(ABC):
    """From the activity that a network gives a neuron to the value that was recorded of it.

    `noise` (parameters, neurons) is fitted with the network, may take any real values, and starts
    at zero. `shared` is what the neurons share outside the network, such as drift.
    """

    noise_parameters: ClassVar[int] = 0
    is_positive: ClassVar[bool] = False
    """Whether the activity must stay above zero, and what is `shared` scales it."""

    kept: Any = 0.0
    """γ in c_t = γ c_{t−1} + (1 − γ) activity_t, where the values show c. It is a number, or a
    tensor while it is being fitted."""

    @property
    def lags(self) -> bool:
        """Whether the values show the activity through an indicator."""
        return isinstance(self.kept, Tensor) or self.kept > 0

    def unit(self, variance: Array) -> Array:
        """What each neuron's values are divided by, before any other method sees them."""
        return np.sqrt(variance)

    def mean(self, level: Tensor, shared: Tensor) -> Tensor:
        """The value that is expected, at the `level` that `lagged` gives."""
        if self.is_positive:
            return level.clamp(min=_LEAST_COUNT) * _factor(shared)
        return level + shared

    def slopes(self, mean: Tensor, shared: Tensor) -> tuple[Tensor, Tensor]:
        """The derivatives of `mean` by the level and by what is shared. They broadcast with it."""
        if self.is_positive:
            return _factor(shared), mean
        return mean.new_ones(1), mean.new_ones(1)

    def lagged(self, values: Tensor, before: Tensor | None = None) -> Tensor:
        """Values (time, ...) as an indicator shows them, from the level that it had `before`.

        The default is their first.
        """
        if not self.lags:
            return values
        levels = [values[0] if before is None else before]
        for value in values.unbind():
            levels.append(torch.lerp(value, levels[-1], self.kept))
        return torch.stack(levels[1:])

    def shown(
        self, activity: Tensor, gain: Tensor | float, shared: Tensor, values: Tensor, seen: Tensor
    ) -> Tensor:
        """The level that `activity` gives, before a `gain`. An indicator's starts from wherever
        suits the `values` best."""
        if not self.lags:
            return activity
        level = self.lagged(activity)
        errors = (values - self.mean(gain * level, shared)) / gain
        fading = self.kept ** torch.arange(1, len(level) + 1, device=level.device)
        weights = fading.view(-1, *[1] * (level.ndim - 1))
        fitted = torch.sum(weights * errors * seen, 0) / (torch.sum(weights**2 * seen, 0) + 1e-3)
        return level + weights * fitted

    @abstractmethod
    def variance(self, mean: Tensor, noise: Tensor) -> Tensor:
        """That of a value about its `mean`, in a shape that broadcasts with it."""

    @abstractmethod
    def log_prob(self, values: Tensor, mean: Tensor, noise: Tensor) -> Tensor:
        """The log-probability of each value."""

    @abstractmethod
    def draw(self, mean: Tensor, noise: Tensor, generator: torch.Generator) -> Tensor:
        """Values about their `mean`."""


@storable
@dataclass(frozen=True)
class Rates(Observation):
    """Gaussian noise, with a variance for each neuron."""

    noise_parameters: ClassVar[int] = 1

    def variance(self, mean: Tensor, noise: Tensor) -> Tensor:
        return torch.exp(2 * noise[0] - 1) + _LEAST_VARIANCE

    def log_prob(self, values: Tensor, mean: Tensor, noise: Tensor) -> Tensor:
        variance = self.variance(mean, noise)
        mean, values = torch.broadcast_tensors(mean, values)
        squares = mse_loss(mean, values, reduction="none")
        return torch.addcmul(-0.5 * torch.log(2 * math.pi * variance), squares, -0.5 / variance)

    def draw(self, mean: Tensor, noise: Tensor, generator: torch.Generator) -> Tensor:
        standard = torch.empty_like(mean).normal_(generator=generator)
        return mean + self.variance(mean, noise).sqrt() * standard


@storable
@dataclass(frozen=True)
class Calcium(Rates):
    """The same noise, on top of an indicator of which each bin has `kept` a share of the last."""


@storable
@dataclass(frozen=True)
class Counts(Observation):
    """Poisson counts."""

    is_positive: ClassVar[bool] = True

    def unit(self, variance: Array) -> Array:
        return np.ones_like(variance)

    def variance(self, mean: Tensor, noise: Tensor) -> Tensor:
        return mean

    def log_prob(self, values: Tensor, mean: Tensor, noise: Tensor) -> Tensor:
        return values * mean.log() - mean - torch.lgamma(values + 1)

    def draw(self, mean: Tensor, noise: Tensor, generator: torch.Generator) -> Tensor:
        return torch.poisson(mean, generator)
