"""From latents to activity: what the neurons say of the latents, and how they are refitted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model.activations import ACTIVATIONS
from connector.model.calcium import Indicator
from connector.model.inference.trials import Trials
from connector.model.network import LowRankRNN
from connector.support import Array, blocks, to_array

LOADINGS, BIAS, GAIN, FLOOR = slice(None, -2), -3, -2, -1
"""The columns of `Readout.theta`. The bias d is the last of the loadings."""
RANGE = slice(GAIN, None)
"""The gain and the floor together."""
LEAST_RATE = 0.01
"""Of a spiking neuron, as a share of its mean. At a rate of zero one spike would outweigh all."""

_PROBED = 40
"""About this many neurons and trials show the residuals' autocorrelation well enough."""


class Likelihood(NamedTuple):
    """The log-likelihood of the activity, to second order in each bin's latents."""

    gradient: Array
    """(trials, time, rank)."""
    curvature: Array
    """(trials, time, rank, rank)."""
    log_likelihood: float
    alike: float = 1.0
    """Under an indicator: the cosine between the patterns that the latents move in successive
    bins. It is below 1 where they pass quickly through sharply tuned neurons."""


class Block(NamedTuple):
    """Some neurons' residuals. Each tensor is (neurons, trials, time)."""

    rows: slice
    r: Tensor
    weight: Tensor | None
    """How much a change of the rate moves the residual, unless that is 1 throughout."""
    residual: Tensor


class Normal(NamedTuple):
    """Each neuron's least-squares problem in θ, and the residuals that it is linearised at."""

    curvature: Array
    pull: Array
    squares: Array
    """The expected sum of squared residuals, the latents' uncertainty included."""
    autocorrelation: Array
    """Of the residuals at lags 0, 1, …, averaged over the neurons."""


@dataclass(frozen=True, eq=False)
class Readout:
    """activity = floor + gain · (φ(x · y) − the least of φ), through the indicator, plus noise.

    For trials with an exposure the activity is a count, with that times the exposure as its mean.
    Each residual is then divided by its Poisson s.d., which makes Gauss-Newton into Fisher scoring.
    """

    theta: Array
    """One row for each neuron: its loadings x = (m, b, d), log(gain / unit) and floor / unit."""
    unit: Array
    noise: Array
    """Each neuron's noise variance."""
    activation: str
    kept: float = 0.0
    """The share of a calcium level that is left after one bin; 0 without an indicator."""
    shared_bins: float = 1.0
    """How many bins share their noise, and so count as one observation."""

    @classmethod
    def of(cls, network: LowRankRNN, offset: Array, scale: Array, unit: Array) -> "Readout":
        """The readout offset + scale · r of a network's rates, with noise of variance 1."""
        unit, floor = np.copysign(unit, scale), offset + scale * least(network.activation)
        theta = np.column_stack([network.loadings, np.log(scale / unit + 1e-30), floor / unit])
        return cls(theta, unit, np.ones(network.size), network.activation)

    @property
    def X(self) -> Array:
        """The loadings."""
        return self.theta[:, LOADINGS]

    @property
    def scale(self) -> Array:
        """The gain."""
        return self.unit * np.exp(self.theta[:, GAIN])

    @property
    def offset(self) -> Array:
        """The activity where φ is zero."""
        return self.unit * self.theta[:, FLOOR] - self.scale * least(self.activation)

    @property
    def precision(self) -> Array:
        """The weight of each neuron's squared error in one bin."""
        return 1 / (self.noise * self.shared_bins)

    def take(self, neurons: Array) -> "Readout":
        """The readout of the chosen neurons."""
        return replace(
            self, theta=self.theta[neurons], unit=self.unit[neurons], noise=self.noise[neurons]
        )

    def rates(self, trials: Trials, z: Array) -> Iterator[tuple[slice, Tensor, Tensor]]:
        """For a block of neurons at a time: r and the rate, both (neurons, trials, time)."""
        y = trials.tensor(np.dstack([z, trials.known])).flatten(0, 1).T.contiguous()
        X, offset, scale = map(trials.tensor, (self.X, self.offset, self.scale))
        lowest = trials.tensor(LEAST_RATE / 2 * np.abs(self.unit))[:, None, None]
        for rows in blocks(len(X), y.shape[1]):
            r = ACTIVATIONS[self.activation].phi(X[rows] @ y).unflatten(1, z.shape[:2])
            rate = torch.addcmul(offset[rows, None, None], scale[rows, None, None], r)
            # A network that was not fitted as a Poisson model can predict negative counts.
            yield rows, r, rate if trials.exposure is None else rate.clamp_(min=lowest[rows])

    def residuals(self, trials: Trials, z: Array) -> Iterator[Block]:
        """The residuals, a block of neurons at a time."""
        indicator = Indicator(self.kept, trials.tensor(trials.observed))
        for rows, r, rate in self.rates(trials, z):
            if trials.exposure is None:
                residual = indicator.unexplained(trials.activity[rows] - indicator.respond(rate))
                weight = None
            else:
                expected = trials.exposure[rows] * rate
                inverse_sd = (expected + 1e-12).rsqrt_()
                residual = (trials.activity[rows] - expected).mul_(inverse_sd)
                weight = inverse_sd.mul_(trials.exposure[rows])
            if trials._recorded is not None:
                own = trials._recorded[rows]
                weight, residual = own if weight is None else weight * own, residual * own
            yield Block(rows, r, weight, residual)

    def evidence(self, trials: Trials, z: Array) -> Likelihood:
        """What the activity says of the latents, about the current ones."""
        rank, indicator = z.shape[2], Indicator(self.kept, trials.tensor(trials.observed))
        M = self.X[:, :rank] * self.scale[:, None]
        weighted = M * self.precision[:, None]
        pairs = trials.tensor((weighted[:, :, None] * M[:, None]).reshape(len(M), -1).T)
        on_residual, precision = trials.tensor(weighted.T), trials.tensor(self.precision)
        gradient, cost = np.zeros((rank, z[..., 0].size)), 0.0
        curvature, overlap = np.zeros((rank**2, z[..., 0].size)), np.zeros(2)
        sizes = trials.tensor(np.sum(weighted * M, axis=1))
        for rows, r, weight, residual in self.residuals(trials, z):
            slope = ACTIVATIONS[self.activation].slope(r)
            slope = (slope if weight is None else slope.mul_(weight)).flatten(1)
            cost += float(precision[rows] @ residual.square().sum(dim=(1, 2)))
            pull = indicator.trace_back(residual).flatten(1) * slope
            gradient += to_array(on_residual[:, rows] @ pull)
            if self.kept:
                overlap += to_array(sizes[rows] @ _successive(slope, trials))
            curvature += to_array(pairs[:, rows] @ slope.square_())
        volume = trials.observed.sum() / self.shared_bins * np.log(self.noise).sum()
        return Likelihood(
            gradient.T.reshape(z.shape),
            curvature.T.reshape(*z.shape, rank),
            -(cost + volume) / 2,
            1 - overlap[0] / (2 * overlap[1] + 1e-300),
        )

    def normal(self, trials: Trials, z: Array, spread: Array, lags: int) -> Normal:
        """The Gauss-Newton step's equations, given latents `z` of covariance `spread`."""
        (size, width), rank = self.theta.shape, z.shape[2]
        indicator = Indicator(self.kept, trials.tensor(trials.observed))
        y = trials.tensor(np.dstack([z, trials.known])).permute(2, 0, 1).contiguous()
        blur = trials.tensor(spread * trials.observed[..., None, None]).reshape(-1, rank**2)
        scale, unit = trials.tensor(self.scale)[:, None, None], trials.tensor(self.unit)
        products, blurred = np.empty((size, width + 1, width + 1)), np.empty((size, rank**2))
        power = np.full(lags, 1e-30)
        for rows, r, weight, residual in self.residuals(trials, z):
            slope = ACTIVATIONS[self.activation].slope(r) * scale[rows]
            columns = r.new_empty((len(r), width + 1, *r.shape[1:]))  # θ's, then the residual.
            on_theta = columns[:, :width]
            torch.mul(slope[:, None], y, out=on_theta[:, LOADINGS])
            on_theta[:, GAIN] = (r - least(self.activation)) * scale[rows]
            on_theta[:, FLOOR] = unit[rows, None, None]
            if trials.exposure is None:
                columns = indicator.unexplained(indicator.respond(columns))
            if weight is not None:
                columns *= weight[:, None]
                slope *= weight
            columns[:, -1] = residual
            columns = columns.flatten(2)
            products[rows] = to_array(columns @ columns.mT)
            blurred[rows] = to_array(slope.square_().flatten(1) @ blur)
            if rows.start < _PROBED and lags > 1:
                power += _lag_products(residual, lags)

        curvature, pull = products[:, :-1, :-1], products[:, :-1, -1]
        blurred = blurred.reshape(size, rank, rank)
        excess = np.einsum("kij,kj->ki", blurred, self.X[:, :rank])
        curvature[:, :rank, :rank] += blurred
        pull[:, :rank] -= excess
        squares = products[:, -1, -1] + np.sum(excess * self.X[:, :rank], axis=1)
        return Normal(curvature, pull, squares, power / power[0])


def least(activation: str) -> float:
    """The least value of φ, or 0 where it has none."""
    low = ACTIVATIONS[activation].low
    return low if math.isfinite(low) else 0.0


def _successive(values: Tensor, trials: Trials) -> Tensor:
    """Each neuron's Σ (x_{t+1} − x_t)² and Σ x_t² in the observed bins, (neurons, 2)."""
    followed = (trials.observed & trials.continues).ravel()[:-1]
    both = torch.stack([values.diff(), values[:, :-1]], dim=1)
    return both.square_() @ trials.tensor(followed)


def _lag_products(residual: Tensor, lags: int) -> Array:
    """Σ e_t e_{t+lag} over trials and neurons, each neuron at unit power."""
    e = residual[:_PROBED, :_PROBED]
    e = e / (torch.linalg.vector_norm(e, dim=(1, 2), keepdim=True) + 1e-30)
    size = e.shape[2] + lags
    power = torch.fft.rfft(e, size).abs().square_().sum(dim=(0, 1))
    return to_array(torch.fft.irfft(power, size)[:lags])
