"""A calcium indicator: c_t = γ c_{t−1} + (1 − γ) rate_t, from a level c_{−1} that is unknown."""

import torch
from torch import Tensor


class Indicator:
    """The indicator's effect on trials, whose last axes are (trials, time).

    With `kept` = γ = 0 there is no indicator, and activity is the rate itself.
    """

    def __init__(self, kept: float, observed: Tensor) -> None:
        """`observed` is 1 in the bins (..., trials, time) that may be used, otherwise 0."""
        self.kept, self.observed = kept, observed
        if kept:
            bins = torch.arange(observed.shape[-1], device=observed.device)
            lag = bins - bins[:, None]
            # Cutting the tail keeps the products clear of subnormal numbers, which are slow.
            decay = torch.threshold(kept ** lag.abs().to(observed.dtype), 1e-9, 0)
            self._kernel, self._decay = (1 - kept) * decay * (lag >= 0), decay[0]

    def respond(self, rate: Tensor) -> Tensor:
        """The level that `rate` builds up from zero."""
        return rate @ self._kernel if self.kept else rate

    def trace_back(self, residual: Tensor) -> Tensor:
        """The transpose of `respond`, which hands each residual to the rates that caused it."""
        return residual @ self._kernel.T if self.kept else residual

    def left_over(self, residual: Tensor) -> Tensor:
        """The decay of the starting level that best explains `residual` in the observed bins."""
        if not self.kept:
            return torch.zeros_like(residual)
        seen = self._decay * self.observed
        weights = seen / (seen.square().sum(dim=-1, keepdim=True) + 1e-6)
        return (residual * weights).sum(dim=-1, keepdim=True) * self._decay

    def unexplained(self, residual: Tensor) -> Tensor:
        """`residual` in the observed bins, less what a starting level explains. Works in place."""
        if self.kept:
            residual -= self.left_over(residual)
        return residual.mul_(self.observed)
