"""The network's equations on tensors: batched, differentiable, and on any device."""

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

    @classmethod
    def of(cls, network: LowRankRNN, context: Context) -> "TensorNetwork":
        """Those of this `network`, on the context's device."""
        M, N, B, d = map(context.tensor, (network.M, network.N, network.B, network.d))
        return cls(M, N, B, d, network.alpha, network.activation)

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

    def run(self, z: Tensor, bias: Tensor, force: Tensor) -> Tensor:
        """The rates (time − 1, ..., neurons) in the bins after the first, which has the state `z`.

        Args:
            bias, force: With time as their first axis. The last bin's force is not used.
        """
        r, later = self.rates(z, bias[0]), []
        for push, next_bias in zip(force.unbind(), bias[1:].unbind(), strict=False):
            z = self.step(z, r, push)
            r = self.rates(z, next_bias)
            later.append(r)
        return torch.stack(later)
