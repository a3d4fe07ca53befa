"""A stochastic low-rank RNN and its particle filter (after Pals et al. 2024).

    z_0 ~ Normal(first_mean, first_sd²)
    z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K) + noise_sd ε_t,      r_t = φ(M z_t + B v_t + d)
    activity ~ Poisson or Normal about offset + scale · r_t

The proposal is the transition times a Gaussian approximation of the bin's likelihood. For a
linear network with Gaussian observations that is the optimal proposal.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from connector.model import ACTIVATIONS
from connector.support import by_columns, draw_normal, small_batches, solve
from connector.trainers.spectral.bins import outer

_SMOOTHING_BINS = 9
"""About one time constant. A single bin's counts are too sparse to linearise about."""


class Observations(NamedTuple):
    """A batch, time first."""

    activity: Tensor
    known: Tensor
    """(v, 1)."""
    valid: Tensor
    gain: Tensor
    """A known factor (trials, neurons) on each trial's expected activity."""

    def take(self, steps: Tensor | slice, trials: Tensor) -> "Observations":
        """The chosen bins of the chosen trials."""
        activity, known, valid = (part[steps, trials] for part in self[:3])
        return Observations(activity, known, valid, self.gain[trials])


class Filtered(NamedTuple):
    """The estimate of each trial's log-likelihood, and the particles of every bin."""

    log_likelihood: Tensor
    particles: Tensor
    """(time, trials, particles, rank)."""
    log_weights: Tensor
    predictions: Tensor
    """Each particle's mean next state."""


@dataclass(frozen=True)
class StochasticRNN:
    """The model above, in tensors. Observations are Poisson where `observation_sd` is None."""

    X: Tensor
    N: Tensor
    offset: Tensor
    scale: Tensor
    noise_sd: Tensor
    first_mean: Tensor
    first_sd: Tensor
    observation_sd: Tensor | None
    alpha: float
    activation: str

    def rates(self, z: Tensor, known: Tensor) -> Tensor:
        """r for latents z and known regressors (v, 1) that broadcast against them."""
        y = torch.cat([z, known.expand(*z.shape[:-1], -1)], dim=-1)
        return ACTIVATIONS[self.activation].phi(y @ self.X.T)

    def expected(self, r: Tensor, gain: Tensor) -> Tensor:
        """The mean activity at rates r."""
        return torch.addcmul(gain * self.offset, gain * self.scale, r)

    def filter(
        self, data: Observations, seen: Tensor, count: int, generator: torch.Generator
    ) -> Filtered:
        """Filter with `count` particles, using the likelihood of the `seen` neurons.

        Gradients flow through the particles and not through the resampling.
        """
        (steps, trials), rank = data.valid.shape, self.N.shape[1]
        information, pull = self._approximate_likelihood(data, seen)
        sd = torch.cat([self.first_sd[None], self.noise_sd.expand(steps - 1, -1)])[:, None, None]
        precision = information + (sd[:, 0] ** -2).diag_embed()
        root = small_batches(lambda A: torch.linalg.cholesky_ex(A).L, precision)
        spread = small_batches(lambda A: torch.linalg.inv_ex(A).inverse, root)
        covariance = spread.mT @ spread
        noise = draw_normal((steps, trials, count, rank), generator)
        # A particle is prediction @ carry + rest, and `known_part` is the rest of log p − log q.
        carry, rest = covariance / sd.mT**2, pull[:, :, None] @ covariance + noise @ spread
        volume = root.diagonal(dim1=-2, dim2=-1).log().sum(dim=-1, keepdim=True)
        known_part = noise.square().sum(dim=-1) / 2 - volume - sd.log().sum(dim=-1)
        offsets = torch.rand((steps, trials, 1), generator=generator, device=noise.device)
        positions = (offsets + torch.arange(count, device=noise.device)) / count

        readout, gain = by_columns(self.N) * (self.alpha / len(self.N)), data.gain[:, None]
        prior, history = self.first_mean.expand(trials, count, rank), []
        for t, (carry_t, rest_t, sd_t) in enumerate(zip(carry, rest, sd, strict=True)):
            z = torch.baddbmm(rest_t, prior, carry_t)
            r = self.rates(z, data.known[t, :, None])
            log_weight = self._log_density(data.activity[t, :, None], self.expected(r, gain), seen)
            log_weight = log_weight - ((z - prior) / sd_t).square().sum(dim=-1) / 2
            prediction = (1 - self.alpha) * z + r @ readout
            history.append((z, log_weight, prediction))
            shares = (log_weight + known_part[t]).detach().softmax(dim=1).cumsum(dim=1)
            parents = torch.searchsorted(shares, positions[t]).clamp(max=count - 1)
            prior = prediction.gather(1, parents[..., None].expand(-1, -1, rank))

        particles, log_weights, predictions = map(torch.stack, zip(*history, strict=True))
        log_weights = (log_weights + known_part) * data.valid[..., None]
        total = (log_weights.logsumexp(dim=2) - math.log(count)).sum(dim=0)
        return Filtered(total, particles, log_weights, predictions)

    @torch.no_grad()
    def smooth(
        self, data: Observations, seen: Tensor, count: int, generator: torch.Generator
    ) -> Tensor:
        """The posterior mean latents (time, trials, rank), by reweighting particles backwards."""
        _, particles, log_weights, predictions = self.filter(data, seen, count, generator)
        weights = log_weights.softmax(dim=2)
        for t in range(len(weights) - 2, -1, -1):
            distance = torch.cdist(predictions[t] / self.noise_sd, particles[t + 1] / self.noise_sd)
            parents = (log_weights[t, :, :, None] - distance.square() / 2).softmax(dim=1)
            smoothed = (parents @ weights[t + 1, :, :, None])[..., 0]
            weights[t] = smoothed.where(data.valid[t + 1, :, None] > 0, weights[t])
        return (weights[..., None] * particles).sum(dim=2)

    def _log_density(self, activity: Tensor, mean: Tensor, seen: Tensor) -> Tensor:
        if self.observation_sd is None:
            counts = activity * seen
            return (counts * mean.log() - seen * mean).sum(dim=-1) - (counts + 1).lgamma().sum(
                dim=-1
            )
        constant = (seen * (self.observation_sd.log() + math.log(2 * math.pi) / 2)).sum()
        return (
            -((activity - mean) * (seen / self.observation_sd)).square().sum(dim=-1) / 2 - constant
        )

    @torch.no_grad()
    def _approximate_likelihood(self, data: Observations, seen: Tensor) -> tuple[Tensor, Tensor]:
        """J and h of each bin's likelihood ≈ exp(h·z − z·J z / 2), for all bins at once.

        It is linearised about a path found by Fisher scoring. Counts say little in one bin, so
        for them that path pools neighbouring bins.
        """
        rank, slope_of = self.N.shape[1], ACTIVATIONS[self.activation].slope
        M = by_columns(self.X[:, :rank])
        pairs, prior = by_columns(outer(M)), (self.first_sd**-2).diag()
        z = self.first_mean.expand(*data.valid.shape, rank)
        window = _SMOOTHING_BINS if self.observation_sd is None else 1
        for _ in range(4):
            r = self.rates(z, data.known)
            mean, slope = self.expected(r, data.gain), slope_of(r) * (data.gain * self.scale)
            variance = mean if self.observation_sd is None else self.observation_sd**2
            weight = slope / variance * seen * data.valid[..., None]
            information = ((weight * slope) @ pairs).unflatten(-1, (rank, rank))
            pull = (weight * (data.activity - mean)) @ M + (information @ z[..., None])[..., 0]
            pooled = _window_sums(pull, window) + prior @ self.first_mean
            z = solve(_window_sums(information, window) + prior, pooled)
        return information, pull


def _window_sums(values: Tensor, window: int) -> Tensor:
    """Sums over a centred window along the first axis."""
    lines = values.flatten(1).T[:, None]
    return (window * functional.avg_pool1d(lines, window, 1, window // 2))[:, 0].T.reshape(
        values.shape
    )
