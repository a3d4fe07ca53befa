"""What is fitted of each neuron, in units in which a step of one size suits every weight."""

import numpy as np
import torch
from torch import Tensor

from connector.model.activations import ACTIVATIONS
from connector.model.inference.readout import least
from connector.support import Array, subset, to_array, to_double
from connector.support.training import draw_indices, minimise
from connector.trainers._forecasting.prepared import Prepared

_RANGE = 1.5
"""A signed neuron's gain starts at this many of its s.d., so that its values fill φ's bend."""
_FLOOR = 0.135
"""A count's floor starts at this share of its mean."""
_PRIOR_SD = {"M": 1.4, "B": 0.7, "d": 1.4, "gain": 1.0, "L": 0.5}
"""φ bends over about 1, so these allow sharp tuning, and keep a neuron with one spike untuned. An
input should rather act through the latents, and what is shared should be the lesser part."""
_BATCH = 1000
"""Bins in a step of `tune`."""


class Tuning:
    """The loadings, gain, floor, noise and nuisance loadings of the `chosen` neurons."""

    def __init__(self, prepared: Prepared, chosen: Array, z: Array, nuisance: int) -> None:
        """A start at the linear regression on the latents `z`."""
        self.prepared, self.chosen, context = prepared, prepared.index(chosen), prepared.context
        observation, training, count = prepared.observation, prepared.training, len(chosen)
        mean, sd = prepared.mean[chosen], prepared.sd[chosen]
        self._mean = context.tensor(mean)
        self._size = context.tensor(mean if observation.is_positive else _RANGE * sd)

        # At the start φ is 1 above its least value, so the activity is near each neuron's mean.
        phi, self._least = ACTIVATIONS[prepared.activation], least(prepared.activation)
        middle = to_double([self._least + 1.0])
        departures = (
            (prepared.values[prepared.places(training)][:, self.chosen] - self._mean).cpu().numpy()
        )
        departures *= prepared.seen[training][:, chosen]
        slopes = (np.linalg.pinv(z[training]) @ departures).T / self._size.cpu().numpy()[:, None]
        self._d = float(phi.inverse(middle, 0.1))

        zeros = prepared.zeros
        self.M = context.parameter(slopes.clip(-1.5, 1.5) / float(phi.slope(middle)))
        self.B, self.d = zeros(count, prepared.v.shape[2]), zeros(count)
        self.gain, self.floor = zeros(count), zeros(count)
        self.L, self.drift = zeros(count, nuisance), prepared.drift[self.chosen]
        self.noise = zeros(observation.noise_parameters, count)

    def parameters(self) -> list[Tensor]:
        """All that is fitted."""
        return [self.M, self.B, self.d, self.gain, self.floor, self.L, self.noise]

    @property
    def biases(self) -> Tensor:
        """The d of Eq. 3."""
        return self.d + self._d

    def offset_and_scale(self) -> tuple[Tensor, Tensor]:
        """activity = offset + scale · r."""
        scale = self._size * self.gain.exp()
        if self.prepared.observation.is_positive:
            floor = self._size * (_FLOOR * self.floor.exp() + 1e-3)
        else:
            floor = self._mean + self._size * (self.floor / _RANGE - 1)
        return floor - scale * self._least, scale

    def rates(self, z: Tensor, v: Tensor) -> Tensor:
        """r at these states."""
        return ACTIVATIONS[self.prepared.activation].phi(z @ self.M.T + v @ self.B.T + self.biases)

    def penalty(self) -> Tensor:
        """The negative log prior."""
        terms = [getattr(self, name).square().sum() / sd**2 for name, sd in _PRIOR_SD.items()]
        return torch.stack(terms).sum() / 2

    def tune(self, path: Tensor, steps: int, rate: float) -> None:
        """Fit the neurons to a given `path` (trials, time, ·) of z, or of z and w."""
        prepared, rank = self.prepared, self.M.shape[1]
        observation = prepared.observation
        places, allowed = prepared.places(prepared.training), prepared.mask(prepared.training)
        # An indicator's level takes this many bins to forget where it began.
        length = 1 + round(3 * observation.kept / (1 - observation.kept))

        def loss(generator: torch.Generator) -> Tensor:
            rows = draw_indices(len(places.step), max(_BATCH // length, 20), generator)
            bins, seen = prepared.windows(places.take(rows), length, allowed)
            values, seen, x = (
                prepared.values[bins][..., self.chosen],
                seen[..., self.chosen],
                path[bins],
            )
            offset, scale = self.offset_and_scale()
            activity = offset + scale * self.rates(x[..., :rank], prepared.v[bins])
            level, L = observation.lagged(activity, activity[0]), self.L[:, : x.shape[2] - rank]
            shared = prepared.slow[bins] @ self.drift.T + x[..., rank:] @ L.T
            shared = shared - observation.is_positive * L.square().sum(1) / 2
            level = level + observation.left_over(values - observation.mean(level, shared), seen)
            fit = observation.log_prob(values, observation.mean(level, shared), self.noise) * seen
            return self.penalty() / len(places.step) - fit.sum(-1).mean()

        given, setting = (loss, self.parameters(), prepared.context), "lrrnn_trainer.learning_rate"
        minimise("tuning", *given, steps=steps, learning_rate=rate, setting=setting)

    @torch.no_grad()
    def start_nuisance(self, z: Tensor) -> None:
        """Set L along the principal components of what the tuning leaves, at half of their size."""
        prepared, observation, count = self.prepared, self.prepared.observation, self.L.shape[1]
        places = prepared.places(prepared.training)
        rows = prepared.index(subset(len(places.step), 4 * _BATCH, prepared.context.rng()))
        bins, seen = prepared.windows(places.take(rows), 1, prepared.mask(prepared.training))
        offset, scale = self.offset_and_scale()
        mean = offset + scale * self.rates(z[bins], prepared.v[bins])
        errors = (prepared.values[bins][..., self.chosen] - mean) * seen[..., self.chosen]

        usual = observation.mean(mean.mean((0, 1)), 0 * offset)
        noise = observation.variance(usual, self.noise).sqrt()
        standard = to_array(errors[0] / noise)
        power, axes = (
            part[..., ::-1] for part in np.linalg.eigh(standard.T @ standard / len(rows))
        )
        size = np.sqrt((power[:count] - np.median(power)).clip(min=1e-3))
        unit = noise / observation.slopes(usual, 0 * usual)[1]
        self.L.copy_(prepared.context.tensor(axes[:, :count] * size / 2) * unit[:, None])
