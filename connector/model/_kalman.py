"""The Kalman filter and smoother, batched and differentiable, for a chain of this form:

    x_{t+1} = A_t x_t + c_t + Normal(0, Q)
    log p(values_t | x_t) = h_tᵀ x_t − x_tᵀ J_t x_t / 2

Time is the first axis of every tensor that has it, trials are the second, and vectors are columns.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from connector.support import small_batches, solve


class Chain(NamedTuple):
    """That chain, with the mean and the covariance of its `first` state."""

    A: Tensor
    c: Tensor
    Q: Tensor
    J: Tensor
    h: Tensor
    first: Tensor
    first_covariance: Tensor

    def filter(self) -> "FilterPass":
        """One pass forwards."""
        x, P = self.first, self.first_covariance.expand_as(self.J[0])
        eye, steps = torch.eye(len(self.Q), device=x.device), []
        for A, c, J, h in zip(self.A, self.c, self.J, self.h, strict=True):
            spread, pull = torch.baddbmm(eye, P, J), torch.baddbmm(h, J, x, alpha=-1)
            P = solve(spread, P)
            x = torch.baddbmm(x, P, pull)
            steps.append((x, P, pull, spread))
            x, P = torch.baddbmm(c, A, x), torch.baddbmm(self.Q, torch.bmm(A, P), A.mT)
        return FilterPass(self, *map(torch.stack, zip(*steps, strict=True)))


class FilterPass(NamedTuple):
    """The state's mean `x` and covariance `P` in each bin, given the bins up to it."""

    chain: Chain
    x: Tensor
    P: Tensor
    pull: Tensor
    """The gradient of a bin's log p at the state that was predicted for it."""
    spread: Tensor
    """I + (the covariance that was predicted) J."""

    def cost(self) -> Tensor:
        """log p(a bin's values | `x`) less log p(those | the bins before), (time, trials)."""
        change = self.P @ self.pull
        surprise = torch.sum(change * (self.pull - self.chain.J @ change), (-1, -2))
        volume = small_batches(lambda S: torch.linalg.slogdet(S).logabsdet, self.spread)
        return (surprise + volume) / 2

    @torch.no_grad()
    def smoothed(self) -> Tensor:
        """The state's mean given all bins, by Bryson and Frazier's pass, which inverts nothing."""
        back = self.chain.A.mT
        unexplained = torch.eye(back.shape[-1], device=back.device) - self.chain.J @ self.P
        own, carried = unexplained @ self.pull, unexplained @ back
        later = [torch.zeros_like(own[0])]
        for t in range(len(own) - 1, 0, -1):
            later.append(torch.baddbmm(own[t], carried[t], later[-1]))
        return self.x + self.P @ (back @ torch.stack(later[::-1]))

    @torch.no_grad()
    def information_on_push(self) -> Tensor:
        """What each bin adds to the Fisher information on a term that is added to every c."""
        J, eye = self.chain.J, torch.eye(self.P.shape[-1], device=self.P.device)
        carried, effects = self.chain.A @ (eye - self.P @ J), [torch.zeros_like(J[0])]
        for step in carried[:-1]:  # The push's effect on the state that is predicted.
            effects.append(torch.baddbmm(eye, step, effects[-1]))
        effect = torch.stack(effects)
        return effect.mT @ (J - J @ self.P @ J) @ effect
