"""What neurons share outside the network: fast fluctuations, and one slow gain."""

from typing import NamedTuple

import torch
from torch import Tensor

from connector.model.observations import Observation


class Shared(NamedTuple):
    """Latents w of unit variance, each of which keeps a share `a` of itself in a step.

        mean = observation.mean(level · exp(gain · w_last), baseline + L w_others)

    `gain` has one entry, or none where the model has no gain. Every factor is made to average 1.
    """

    L: Tensor
    gain: Tensor
    a: Tensor

    def factor(self, w: Tensor, variance: Tensor | float = 0.0) -> Tensor:
        """The gain's mean, (..., 1), where its latent is `w` but for this `variance`."""
        log = w[..., self.L.shape[1] :] * self.gain + (variance - 1) * self.gain**2 / 2
        return log.sum(-1, keepdim=True).exp()

    def scaled(self, level: Tensor, w: Tensor) -> Tensor:
        """The neurons' `level` times the gain, if there is one."""
        return level * self.factor(w) if len(self.gain) else level

    def term(self, w: Tensor, baseline: Tensor, observation: Observation) -> Tensor:
        """What the `observation` is given as shared, (..., neurons)."""
        if not self.L.shape[1]:
            return baseline
        centre = self.L.square().sum(1) / 2 if observation.is_positive else 0
        return w[..., : self.L.shape[1]] @ self.L.T + (baseline - centre)

    def factors_after(self, w: Tensor, steps: int) -> Tensor:
        """The gain that is expected in each of the next `steps`, (steps, ..., 1)."""
        kept = self.a ** torch.arange(1, steps + 1, device=w.device)[:, None, None]
        return self.factor(kept * w, 1 - kept[..., self.L.shape[1] :] ** 2)
