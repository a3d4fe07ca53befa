"""A latent dynamics model of spikes in the manner of FINDR (Kim et al. 2025).

    z follows the gated dynamics of `model.gated`, with drift F and noise ε
    counts ~ Poisson(unit · softplus(M z + ω))

The posterior is the same process with a control added to ε, which an encoder computes from the
spikes and inputs. Its KL divergence from the prior is then half the squared control.

The inputs u are not filtered, so the field without input is learned wherever they are absent.
Latents past the `rank` are nuisance: they only decay, at least as fast as a neuron, and F of the
others does not see them.

Every weight has a leading axis of independent starts, which train as one batch.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from connector.model.gated import LEAST_GATE, gate, gated_drift, with_one
from connector.support import Array, Context, solve

_TIME_CONSTANTS = (2.0, 6.0, 20.0)
"""Bins over which the encoder averages the spikes: from a burst to about two usual τ."""
_HANDOVER = 2.0
"""How hard a steady push of the control is handed over to F. It leaves the bound's value alone."""
_QUIET = 0.02
"""The σ of a latent without noise. The encoder's control is in units of σ, so it cannot be zero."""
_REACH = 64
"""Bins that a filter spans: three of the longest time constant, which hold 95% of its weight."""
_EVIDENCE_BINS = 10.0
"""The encoder weighs the spikes' evidence against a unit prior as if it had this many bins."""


class Batch(NamedTuple):
    """A batch, time first: `counts` and `omega` (time, trials, neurons), the inputs `v` that act on
    each bin's step, and `valid`."""

    counts: Tensor
    omega: Tensor
    v: Tensor
    valid: Tensor

    def take(self, trials: Tensor) -> "Batch":
        """The chosen trials."""
        return Batch(*(part[:, trials] for part in self))


@dataclass(frozen=True)
class TeacherModel:
    """The weights, by name, and the constants that they are scaled by."""

    weights: dict[str, Tensor]
    spread: Tensor
    """The size of each neuron's loading that Poisson noise hides equally well."""
    unit: float
    """Counts per bin at a softplus of 1."""
    alpha: float
    task_driven: bool = False
    """Whether the dynamical latents start at zero in every trial, and only the first has noise.
    A latent with noise of its own would go to slow fluctuations that the task does not drive."""

    @classmethod
    def initial(
        cls,
        loadings: Array,
        inputs: int,
        hidden: int,
        spread: Array,
        unit: float,
        alpha: float,
        context: Context,
        nuisance: int = 0,
        task_driven: bool = False,
    ) -> "TeacherModel":
        """A model with these first `loadings` (starts, neurons, latents), in units of `spread`."""
        rng, (starts, neurons, latents) = context.rng(), loadings.shape
        rank = latents - nuisance
        features = (len(_TIME_CONSTANTS) + 1) * (latents + inputs + 1) + inputs

        def layer(fan_in: int, fan_out: int, gain: float = 1.0) -> Array:
            return gain * rng.standard_normal((starts, fan_in, fan_out)) / math.sqrt(fan_in)

        values = {
            "loadings": loadings,
            "offset": np.zeros((starts, 1, neurons)),
            "drift_z": layer(rank, hidden),
            "drift_v": layer(inputs + 1, hidden),
            "drift_out": layer(hidden, 2 * rank, 0.1),
            "haste": np.zeros((starts, 1, latents - rank)),
            "control_z": layer(latents, hidden),
            "control_in": layer(features, hidden),
            "control_out": layer(hidden, latents, 0.1),
            "first_out": layer(hidden, 2 * latents, 0.1),
            "first_prior": np.zeros((starts, 1, 2 * latents)),
            "log_noise": np.log(np.where(np.arange(latents) < rank, 0.3, 1.5))
            * np.ones((starts, 1, 1)),
        }
        weights = {name: context.parameter(value) for name, value in values.items()}
        return cls(weights, context.tensor(spread), unit, alpha, task_driven)

    def start(self, index: int) -> "TeacherModel":
        """One of the starts, detached."""
        weights = {name: value[index : index + 1].detach() for name, value in self.weights.items()}
        return replace(self, weights=weights)

    @property
    def rank(self) -> int:
        """The number of latents that are not nuisance."""
        return int(self.weights["drift_z"].shape[1])

    @property
    def M(self) -> Tensor:
        """The loadings (starts, neurons, latents)."""
        return self.weights["loadings"] * self.spread[:, None]

    @property
    def noise(self) -> Tensor:
        """σ, (starts, 1, latents)."""
        sigma = self.weights["log_noise"].exp()
        index = torch.arange(sigma.shape[2], device=sigma.device)
        return sigma.masked_fill((index > 0) & (index < self.rank * self.task_driven), _QUIET)

    def prior_cost(self) -> Tensor:
        """−log of a standard normal prior on the drift's weights, which keeps it smooth."""
        weights = [self.weights[f"drift_{part}"].flatten(1) for part in ("z", "v", "out")]
        return torch.cat(weights, dim=1).square().sum(dim=1) / 2

    def drift(self, z: Tensor, v: Tensor) -> Tensor:
        """F, for z (starts, points, rank) and inputs v (points, inputs)."""
        w = self.weights
        return gated_drift(z, v, w["drift_z"], w["drift_v"], w["drift_out"])

    def expected_counts(self, z: Tensor, omega: Tensor) -> Tensor:
        """For latents (starts, time, trials, ·); the result has neurons on the last axis."""
        h = torch.baddbmm(omega.flatten(0, 1), z.flatten(1, 2), self.M.mT)
        h = h + self.weights["offset"] * self.spread
        return (self.unit * (functional.softplus(h) + 1e-4)).unflatten(1, omega.shape[:2])

    def noise_shape(self, batch: Batch) -> tuple[int, ...]:
        """The shape of the standard normal noise that one draw from the posterior takes."""
        return (len(self.M), *batch.valid.shape, self.M.shape[2])

    def posterior(self, batch: Batch, seen: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """A draw of the latents (starts, time, trials, ·) given the `seen` neurons, and each
        start's KL divergence from the prior, summed over the batch."""
        w, rank, latents = self.weights, self.rank, self.M.shape[2]
        encoded = self._features(batch, seen) @ w["control_in"][:, None]
        mean, log_sd = (encoded[:, 0].tanh() @ w["first_out"]).chunk(2, dim=-1)
        prior_mean, prior_log_sd = w["first_prior"].chunk(2, dim=-1)

        free = torch.arange(latents, device=mean.device) >= rank * self.task_driven
        z = free * (mean + (log_sd - 1).exp() * noise[:, 0])
        log_ratio = log_sd - 1 - prior_log_sd
        gap = (mean - prior_mean) / prior_log_sd.exp()
        each_kl = (2 * log_ratio).exp() + gap**2 - 1 - 2 * log_ratio
        first_kl = (free * each_kl).sum(dim=(1, 2)) / 2

        # Drift and control share each product in the loop; the zeros keep the spikes out of F.
        driven = with_one(batch.v[:-1]) @ w["drift_v"][:, None]
        biases = torch.cat([driven, encoded[:, 1:]], dim=-1).unbind(1)
        extra = latents - rank
        inner = torch.cat([functional.pad(w["drift_z"], (0, 0, 0, extra)), w["control_z"]], dim=-1)
        drift_out = functional.pad(w["drift_out"].unflatten(2, (2, rank)), (0, extra)).flatten(2)
        control_out = functional.pad(w["control_out"], (2 * latents, 0))
        outer = torch.cat([functional.pad(drift_out, (0, latents)), control_out], dim=1)
        # A nuisance latent has a gate at rest and a target of zero. Each bin takes α to 1 of it.
        lost = self.alpha + (1 - self.alpha) * (w["haste"] - 2).sigmoid()
        pace = functional.pad(lost / (0.5 + LEAST_GATE), (rank, 0), value=self.alpha)
        sd = math.sqrt(self.alpha) * self.noise
        states, controls = [z], []
        for bias, kick in zip(biases, (sd[:, None] * noise[:, 1:]).unbind(1), strict=True):
            out = torch.bmm(torch.baddbmm(bias, z, inner).tanh(), outer)
            logit, target, control = out.chunk(3, dim=-1)
            z = torch.addcmul(z + kick, gate(logit) * pace, target - z)
            z = torch.addcmul(z, sd, control)
            states.append(z)
            controls.append(control)
        path = torch.stack(states, dim=1)
        pushes = torch.stack(controls, dim=1) * batch.valid[1:, :, None]
        kl = first_kl + pushes.square().sum(dim=(1, 2, 3)) / 2
        if torch.is_grad_enabled():
            # F and the control can cancel, and gradients through time part them only slowly. This
            # term is zero, but its gradient hands any steady push of the control over to F.
            drift = self.drift(
                path[:, :-1, :, :rank].detach().flatten(1, 2), batch.v[:-1].flatten(0, 1)
            )
            pull = (pushes.flatten(1, 2) * self.alpha / sd).detach()[..., :rank]
            kl = kl - _HANDOVER * (pull * (drift - drift.detach())).sum(dim=(1, 2))
        return path, kl

    def _features(self, batch: Batch, seen: Tensor) -> Tensor:
        """What the encoder reads: filtered copies of the inputs, and of the spikes' evidence on z.

        The evidence is the score of the likelihood at z = 0 over its Fisher information. It uses
        the readout's own loadings, so the encoder has no weight per neuron to overfit with.
        """
        rate = self.unit * (functional.softplus(batch.omega) + 1e-4)
        slope = self.unit * batch.omega.sigmoid()
        weight = slope / rate * seen * batch.valid[..., None]
        M = self.M
        information = M.mT @ (M * (weight * slope).sum(dim=(0, 1))[:, None]) / batch.valid.sum()
        information = information + torch.eye(M.shape[2], device=M.device) / _EVIDENCE_BINS
        readout = solve(information, M.mT)
        evidence = (readout @ (weight * (batch.counts - rate)).flatten(0, 1).T).mT.unflatten(
            1, batch.valid.shape
        )
        given = (with_one(batch.v) * batch.valid[..., None]).expand(len(M), -1, -1, -1)
        return torch.cat(
            [_filter_bank(torch.cat([evidence, given], dim=-1)), given[..., :-1]], dim=-1
        )


def _filter_bank(signals: Tensor) -> Tensor:
    """Exponential means of what follows each bin, at several time constants, and of what precedes
    it at one. `signals` is (starts, time, trials, channels)."""
    steps = signals.shape[1]
    lags = torch.arange(-_REACH, _REACH + 1, device=signals.device)
    kernels = [(lags <= 0) * torch.exp(-lags.abs() / tau) / tau for tau in _TIME_CONSTANTS]
    kernels.append(kernels[1].flip(0))
    size = steps + 2 * _REACH
    spectrum = torch.fft.rfft(signals.movedim(1, -1), size)[..., None, :]
    filtered = torch.fft.irfft(spectrum * torch.fft.rfft(torch.stack(kernels), size), size)
    return filtered[..., _REACH : _REACH + steps].flatten(2, 3).movedim(-1, 1)
