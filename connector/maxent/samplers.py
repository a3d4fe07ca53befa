"""Drawing a network: independent neurons, or neurons adjusted to have the fitted dynamics."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field

from connector.arrays import CPU, Array
from connector.component import Component
from connector.context import Context
from connector.distribution import ConnectivityDistribution
from connector.fitted import Fit
from connector.maxent.mean import fit_landmarks
from connector.network import LowRankRNN
from connector.regression.landmarks import Landmarks, drive_at


def match(
    network: LowRankRNN, target: Landmarks, penalty: float, device: torch.device = CPU
) -> Array:
    """The least change to N, in the ridge sense, that gives `network` the drive of `target`."""
    X, remainder = network.loadings, target.drive - drive_at(network, target.y)
    return target.expand(X, target.solve(target.gram(X, device), penalty, remainder), device)


class Sampler(Component):
    """A way to draw a network of a given size."""

    group: ClassVar[str] = "sampler"

    @abstractmethod
    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        """The network, in the basis that `distribution` and `fit` share, and figures about it."""


class IidSampler(Sampler):
    """Independent neurons. The dynamics approach the fit's as 1/√size."""

    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        return distribution.sample(size, context.seed, context.device), {}


class MatchedSampler(Sampler):
    """Independent neurons, with the least change to n that gives them the fit's dynamics."""

    penalty: float = Field(default=1e-5, gt=0)
    """The ridge penalty λ on the change. A larger one moves n less and matches less closely."""

    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        network = distribution.sample(size, context.seed, context.device)
        target = fit_landmarks(fit, context).evenly_weighted(fit.network)
        change = match(network, target, self.penalty, context.device)
        figures = {
            "n_change": float(np.mean(change**2)),
            "n_change_relative": float(np.mean(change**2) / np.mean(network.N**2)),
        }
        return replace(network, N=network.N + change), figures
