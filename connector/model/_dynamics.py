"""The network's equations on tensors: batched, differentiable, and on any device."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from connector.model.activations import ACTIVATIONS
from connector.model.network import LowRankRNN
from connector.support import Context


class TensorNetwork(NamedTuple):
    """The weights of a `LowRankRNN`. Its methods take latents z of shape (..., rank)."""

    M: Tensor
    N: Tensor
    B: Tensor
    d: Tensor
    alpha: float
    activation: str
    midway: float = 0.0
    """Where one step stands for several bins: the share of it at which the drive is taken."""

    @classmethod
    def of(cls, network: LowRankRNN, context: Context) -> "TensorNetwork":
        """Those of this `network`, on the context's device."""
        M, N, B, d = map(context.tensor, (network.M, network.N, network.B, network.d))
        return cls(M, N, B, d, network.alpha, network.activation)

    def in_steps_of(self, bins: int) -> "TensorNetwork":
        """The network whose one step matches so many of this one's, to second order in α.

        Its α makes the leak exact, and its `midway` gives slow latents their right speed.
        """
        alpha = 1 - (1 - self.alpha) ** bins
        midway = (bins * self.alpha / alpha - 1) / alpha if bins > 1 else 0.0
        return self._replace(alpha=alpha, midway=midway)

    def beside(self, *others: "TensorNetwork") -> "TensorNetwork":
        """These neurons, and after them those of the `others`."""
        M, N, B, d = map(torch.cat, zip(*(each[:4] for each in (self, *others)), strict=True))
        return self._replace(M=M, N=N, B=B, d=d)

    def take(self, neurons: Tensor | slice) -> "TensorNetwork":
        """The chosen neurons."""
        M, N, B, d = (each[neurons] for each in self[:4])
        return self._replace(M=M, N=N, B=B, d=d)

    def bias(self, v: Tensor) -> Tensor:
        """B v + d, the part of the potentials that the latents do not set; (..., neurons)."""
        return v @ self.B.T + self.d

    def rates(self, z: Tensor, bias: Tensor) -> Tensor:
        """r = φ(M z + B v + d) (Eq. 3)."""
        return ACTIVATIONS[self.activation].phi(z @ self.M.T + bias)

    def slopes(self, r: Tensor) -> Tensor:
        """φ′ at the potentials that give the rates `r`."""
        return ACTIVATIONS[self.activation].slope(r)

    def step(self, z: Tensor, r: Tensor, force: Tensor) -> Tensor:
        """z + α (−z + Nᵀ r / K + force) (Eq. 2), where `force` acts from outside."""
        return torch.lerp(z, torch.add(force, r @ self.N, alpha=1 / len(self.N)), self.alpha)

    def jacobian(self, slopes: Tensor) -> Tensor:
        """That of `step`, (..., rank, rank), where the neurons have these `slopes`."""
        size, rank = self.N.shape
        pairs = (self.alpha / size * self.N[:, :, None] * self.M[:, None]).flatten(1)
        leak = (1 - self.alpha) * torch.eye(rank, device=slopes.device)
        return (slopes @ pairs).unflatten(-1, (rank, rank)) + leak

    def following(self, z: Tensor, r: Tensor, bias: Tensor, later: Tensor, force: Tensor) -> Tensor:
        """The state after `z`, which has the rates `r`, as the `bias` goes on to the `later`."""
        if self.midway:
            between = torch.lerp(z, self.step(z, r, force), self.midway)
            r = self.rates(between, torch.lerp(bias, later, self.midway))
        return self.step(z, r, force)

    def run(self, z: Tensor, bias: Tensor, force: Tensor) -> Tensor:
        """The rates (time − 1, ..., neurons) in the bins after the first, which has the state `z`.

        Args:
            bias, force: With time as their first axis. The last bin's force is not used.
        """
        r, rates = self.rates(z, bias[0]), []
        for push, (now, later) in zip(force, pairwise(bias), strict=False):
            z = self.following(z, r, now, later, push)
            r = self.rates(z, later)
            rates.append(r)
        return torch.stack(rates)
