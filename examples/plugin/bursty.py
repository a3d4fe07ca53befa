"""An observation model of one's own: counts that vary more than Poisson's. From any folder:

connector --config-dir examples/plugin dataset=bistable dataset.spike_rate=30 lrrnn_trainer=bursty
"""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from connector.model.observations import Counts, Observation
from connector.support import storable
from connector.trainers.state_space.poisson import PoissonStateSpace


@storable
@dataclass(frozen=True)
class NegativeBinomial(Counts):
    """Counts of variance mean + mean² / k, with a shape k for each neuron."""

    noise_parameters: ClassVar[int] = 1

    def shape(self, noise: Tensor) -> Tensor:
        """k. It starts at 3, between bursty and Poisson."""
        return 3 * noise[0].exp()

    def variance(self, mean: Tensor, noise: Tensor) -> Tensor:
        return mean + mean**2 / self.shape(noise)

    def log_prob(self, values: Tensor, mean: Tensor, noise: Tensor) -> Tensor:
        k = self.shape(noise)
        ways = torch.lgamma(values + k) - torch.lgamma(k) - torch.lgamma(values + 1)
        return ways + values * torch.log(mean / (mean + k)) - k * torch.log1p(mean / k)

    def draw(self, mean: Tensor, noise: Tensor, generator: torch.Generator) -> Tensor:
        k = self.shape(noise).expand_as(mean)
        # torch's own Gamma takes no generator, and this is the function behind it.
        return torch.poisson(mean * torch._standard_gamma(k, generator) / k, generator)


class Bursty(PoissonStateSpace):
    """The usual fit, with that model of the counts."""

    def observation(self, usual: Observation) -> Observation:
        return NegativeBinomial()
