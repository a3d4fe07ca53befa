"""The network's equations on tensors: batched, differentiable, and on any device."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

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

    def rates(self, z: Tensor, v: Tensor) -> Tensor:
        """r = φ(M z + B v + d) (Eq. 3). The inputs `v` broadcast against the latents."""
        return self._rates(z, pad(v, (0, 1), value=1.0), self._loadings())

    def _loadings(self) -> Tensor:
        return torch.column_stack([self.M, self.B, self.d]).T

    def _rates(self, z: Tensor, v_and_1: Tensor, loadings: Tensor) -> Tensor:
        """As one product, since every further pass over the neurons costs as much again."""
        state = torch.cat([z, v_and_1.expand(*z.shape[:-1], -1)], -1)
        return ACTIVATIONS[self.activation].phi(state @ loadings)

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

    def following(self, z: Tensor, r: Tensor, v: Tensor, later: Tensor, force: Tensor) -> Tensor:
        """The state after `z`, which has the rates `r`, as the inputs `v` go on to the `later`."""
        if self.midway:
            between = torch.lerp(z, self.step(z, r, force), self.midway)
            r = self.rates(between, torch.lerp(v, later, self.midway))
        return self.step(z, r, force)

    def mean_rates(self, z: Tensor, v: Tensor, force: Tensor) -> Tensor:
        """The mean over runs, (time − 1, trials, neurons), in the bins after the first.

        Args:
            z: The runs' first states, (runs, trials, rank).
            v, force: With time as their first axis. The last bin's force is not used.
        """
        loadings, v = self._loadings(), pad(v, (0, 1), value=1.0)
        r, sums = self._rates(z, v[0], loadings), []
        for push, midway, later in zip(force, v[:-1].lerp(v[1:], self.midway), v[1:], strict=False):
            if self.midway:  # As in `following`.
                r = self._rates(z.lerp(self.step(z, r, push), self.midway), midway, loadings)
            z = self.step(z, r, push)
            r = self._rates(z, later, loadings)
            sums.append(r.sum(0))
        return torch.stack(sums) / len(z)
