"""The readout activity ≈ offset + scale · φ(X y), y = (z, v, 1), and its two easy problems.

Given the loadings, each time bin's z is a small nonlinear least-squares problem. Given the
latents, so are each neuron's loadings. Both are solved for all bins or neurons at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from connector.model import ACTIVATIONS, Fit
from connector.support import Context, blocks, by_columns, solve
from connector.support.descent import Damping, State, levenberg_marquardt

MARGIN = 0.02
"""How far inside φ's range rates are moved before φ⁻¹ is taken, for a first guess."""

_DAMPING = Damping(first=1e-4, eased=10, raised=100, least=1e-6, least_after_harm=0.1)
"""These problems get only a few steps, so one that fails is damped hard at once."""

Equations = tuple[Tensor, Tensor, Tensor]
"""For each small problem: its cost, its Gauss-Newton matrix, and minus half its gradient."""


@dataclass(frozen=True)
class BinReadout:
    """Loadings `X` (neurons, rank + known) with each neuron's `offset` and `scale`.

    The known regressors are the filtered inputs, followed by a 1 where there is a bias.
    """

    X: Tensor
    offset: Tensor
    scale: Tensor
    rank: int
    activation: str

    @classmethod
    def of(cls, fit: Fit, context: Context) -> "BinReadout":
        """The readout of a fit, whose known regressors are (v, 1)."""
        network = fit.network
        X, offset, scale = map(context.tensor, (network.loadings, fit.rate_offset, fit.rate_scale))
        return cls(X, offset, scale, network.rank, network.activation)

    def take(self, neurons: Tensor | slice) -> "BinReadout":
        """The readout of the chosen neurons."""
        offset, scale = self.offset[neurons], self.scale[neurons]
        return replace(self, X=self.X[neurons], offset=offset, scale=scale)

    def targets(self, rates: Tensor) -> Tensor:
        """The rates in φ's units."""
        return (rates - self.offset).div_(self.scale)

    def errors(self, rates: Tensor, y: Tensor) -> Tensor:
        """What the states `y` leave unexplained of `rates`, in φ's units."""
        return self.targets(rates).sub_(ACTIVATIONS[self.activation].phi(y @ self.X.T))

    def encode(self, rates: Tensor, known: Tensor, passes: int, z: Tensor | None = None) -> Tensor:
        """The latents (bins, rank) that best explain each row of `rates`, starting from `z`."""
        M, phi = by_columns(self.X[:, : self.rank]), ACTIVATIONS[self.activation]
        pairs, project = by_columns(outer(M)), by_columns(pseudo_inverse(M).T)
        parts = []
        for rows in blocks(len(rates), len(M)):
            target, drive = self.targets(rates[rows]), known[rows] @ self.X[:, self.rank :].T

            def normal(z: Tensor, target: Tensor = target, drive: Tensor = drive) -> Equations:
                r = phi.phi(torch.addmm(drive, z, M.T))
                slope = phi.slope(r)
                error = target - r
                cost = torch.linalg.vector_norm(error, dim=1) ** 2
                pull = error.mul_(slope) @ M
                return cost, (slope.square_() @ pairs).unflatten(1, (self.rank, -1)), pull

            start = (phi.inverse(target, MARGIN) - drive) @ project if z is None else z[rows]
            parts.append(descend(normal, start, passes))
        return torch.cat(parts)

    def refit(self, rates: Tensor, y: Tensor, passes: int) -> "BinReadout":
        """The loadings that best explain `rates` from the states `y`."""
        return replace(self, X=descend(lambda X: self.normal(rates, y, X), self.X, passes))

    def normal(self, rates: Tensor, y: Tensor, X: Tensor) -> Equations:
        """Each neuron's normal equations at the loadings `X`."""
        phi, width = ACTIVATIONS[self.activation], y.shape[1]
        cost, pull = torch.zeros_like(X[:, 0]), torch.zeros_like(X)
        curvature = X.new_zeros((width**2, len(X)))
        for rows in blocks(len(y), len(X)):
            r = phi.phi(y[rows] @ X.T)
            error, slope = self.targets(rates[rows]).sub_(r), phi.slope(r)
            cost += error.square().sum(dim=0)
            pull += (y[rows].T @ error.mul_(slope)).T
            curvature += outer(y[rows]).T @ slope.square_()
        return cost, curvature.T.reshape(-1, width, width), pull


def descend(normal: Callable[[Tensor], Equations], theta: Tensor, passes: int) -> Tensor:
    """Levenberg-Marquardt on many small problems at once; a step that does harm is undone.

    It takes at most `passes` steps, and stops once no problem has anything left to gain.
    """

    def propose(state: State, damping: Tensor) -> tuple[State, Tensor] | None:
        theta, cost, curvature, pull = state
        step = solve(damped(curvature, damping[:, None]), pull)
        if bool(((step * pull).sum(dim=1) <= 1e-4 * cost + 1e-9).all()):
            return None
        there = normal(theta + step)
        return (theta + step, *there), there[0] <= cost * (1 + 1e-5) + 1e-9

    start = (theta, *normal(theta))
    return levenberg_marquardt(start, propose, _DAMPING, passes, like=start[1])[0]


def damped(curvature: Tensor, damping: Tensor | float) -> Tensor:
    """Gauss-Newton matrices with a raised diagonal.

    The share of the mean keeps a saturated neuron or bin, whose curvature vanishes, in place.
    """
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    return curvature + (damping * (diagonal + 1e-2 * diagonal.mean(dim=0)) + 1e-12).diag_embed()


def pseudo_inverse(A: Tensor) -> Tensor:
    """The pseudo-inverse, blind to directions that single precision cannot resolve."""
    return torch.linalg.pinv(A, rtol=1e-5)


def outer(rows: Tensor) -> Tensor:
    """Each row's outer product with itself, flattened."""
    return (rows[:, :, None] * rows[:, None]).flatten(1)
