"""The one objective: how well the model foretells windows of the recording.

In a window's first part each bin is scored given those before it, which is the likelihood. The
rest is forecast with no further look at the neurons. The likelihood alone would let a wrong model
chase whatever the neurons share, and the forecasts alone would leave the field blurred.
"""

import math
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.model._dynamics import TensorNetwork
from connector.model._filter import LatentModel, Seen, towards
from connector.support import Array, blocks, subset, to_array
from connector.support.training import draw_indices, minimise
from connector.trainers._forecasting.field import Field
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.prepared import Places, Prepared
from connector.trainers._forecasting.start import first_latents

_FILTERED, _FORECAST = (3, 10), (3, 4)
"""A window's two parts: in units of `Prepared.memory`, and the fewest bins of each."""
_MOST_OF_TRIAL = 0.8
"""A longer window is shortened to this share of a trial, so that forecasts start at many times."""
_WINDOWS, _DRAWS = 32, 4
"""In a step, and the noisy runs of each forecast."""
_MOST_NEURONS = 300
"""Those that carry the dynamics while those are fitted. More would add time and little else."""
_FIRST_NOISE = 0.3
"""The s.d. that noise adds to a latent in a time constant, at the start."""
_TUNING_STEPS = 60
"""Enough to bend each neuron's tuning into shape, before the latents may move."""
_WHITENESS = 0.1
"""Any basis of the latents is as good as another. This holds them to that of the anchors."""
_LONGEST_SMOOTHED = 400
"""Bins. A longer trial is smoothed in parts, which can run side by side."""
_STEEPEST = 10.0
"""The largest norm of a gradient. Now and then a window runs away, and its gradient with it."""


class Scores(NamedTuple):
    """Of some windows: the log-likelihood and z in their first part, and a forecast of the rest."""

    likelihood: Tensor
    z: Tensor
    bins: Places
    later: Seen
    forecast: Tensor


class Objective:
    """The weights of a fit in progress, and the loss that they lower."""

    def __init__(self, prepared: Prepared, rank: int, nuisance: int) -> None:
        self.prepared, self.rank, context = prepared, rank, prepared.context
        self.carriers = subset(len(prepared.mean), _MOST_NEURONS, context.spawn("carriers").rng())
        nuisance = min(nuisance, len(self.carriers) // 4)
        z = first_latents(prepared, self.carriers, rank)
        self.tuning = Tuning(prepared, self.carriers, z, nuisance)
        self.tuning.tune(context.tensor(z), _TUNING_STEPS, 0.1)
        self.field = Field(
            z[prepared.training], prepared.v.cpu().numpy()[prepared.training], context
        )
        self.guess = pad(context.tensor(z), (0, nuisance))
        self.tuning.start_nuisance(context.tensor(z))

        self.direct = prepared.zeros(prepared.v.shape[2], rank)
        """The inputs' drive on the latents. It only shifts them by a part of v."""
        self.Q_root = prepared.zeros(rank, rank)
        self.lasting = prepared.zeros(nuisance)
        self.forecast_noise = prepared.zeros(*self.tuning.noise.shape)
        self.late_gain = 0.0
        """What the forecasts' R² gained in the last third of the steps."""

        filtered, forecast = (
            max(round(n * prepared.memory), least) for n, least in (_FILTERED, _FORECAST)
        )
        share = min(_MOST_OF_TRIAL * np.median(prepared.lengths) / (filtered + forecast), 1)
        self.filtered, self.ahead = max(int(share * filtered), 1), max(int(share * forecast), 1)

    def model(self, tuning: Tuning) -> tuple[LatentModel, Tensor]:
        """The model of these neurons, and the constant force that it needs."""
        prepared, eye = self.prepared, torch.eye(self.rank, device=self.guess.device)
        N, constant = self.field.outgoing(tuning.rates(self.field.z, self.field.v))
        root = torch.exp(2 * self.Q_root.diagonal())[:, None] * (eye + self.Q_root.tril(-1))
        model = LatentModel(
            TensorNetwork(
                tuning.M, N, tuning.B, tuning.biases, prepared.alpha, prepared.activation
            ),
            *tuning.offset_and_scale(),
            prepared.observation,
            tuning.noise,
            tuning.L,
            # A nuisance latent cannot turn, nor outlast a neuron. Either would take recurrence.
            a=torch.sigmoid(2 * self.lasting) * math.exp(-prepared.alpha),
            Q=_FIRST_NOISE**2 * prepared.alpha * root @ root.T,
            first=0 * eye[0],
            first_covariance=eye,
        )
        return model, constant

    def scores(
        self, starts: Places, allowed: Tensor, generator: torch.Generator, draws: int = _DRAWS
    ) -> Scores:
        """Those of the windows from these `starts`, which see only the `allowed` bins.

        The filter's states become the guess for the next window that has these bins.
        """
        (model, constant), split = self.model(self.tuning), self.filtered
        bins, data = self._windows(starts, split + self.ahead, allowed, constant)
        past = bins.take(slice(split))
        likelihood, found, level = model.log_likelihood(data.between(0, split), self.guess[past])
        self.guess[past] = towards(self.guess[past], found.x[..., : model.size].detach())
        forecast = model.forecast(found, level, data.between(split - 1), draws, generator)
        later = bins.take(slice(split, None))
        return Scores(likelihood, found.x[..., : self.rank], later, data.between(split), forecast)

    def minimise(self, steps: int, learning_rate: float) -> None:
        """Lower the loss, on windows from anywhere in the training trials."""
        prepared, bins = self.prepared, int(self.prepared.training.sum())
        starts, allowed = self._starts(prepared.training), prepared.mask(prepared.training)
        done, earlier = count(), [0.0]

        def loss(generator: torch.Generator) -> Tensor:
            if next(done) == 2 * steps // 3:
                earlier[0] = self._r2()
            rows = draw_indices(len(starts.step), _WINDOWS, generator)
            likelihood, z, _, later, forecast = self.scores(starts.take(rows), allowed, generator)
            ahead = prepared.observation.log_prob(later.values, forecast, self.forecast_noise)
            prior = self.tuning.penalty() + self.field.penalty() + self.direct.square().sum() / 2
            fit = likelihood.mean() + torch.sum(ahead * later.seen, -1).mean()
            return prior / bins - fit + _WHITENESS * _off_white(z.flatten(0, 1))

        own = self.field.weights, self.direct, self.Q_root, self.lasting, self.forecast_noise
        minimise(
            "network",
            loss,
            [*self.tuning.parameters(), *own],
            prepared.context,
            steps=steps,
            learning_rate=learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=_STEEPEST,
        )
        self.late_gain = self._r2() - earlier[0]

    @torch.no_grad()
    def smoothed(self) -> Tensor:
        """The most probable (z, w) in every bin, (trials, time, ·)."""
        prepared, (model, constant) = self.prepared, self.model(self.tuning)
        steps, path = prepared.valid.shape[1], torch.zeros_like(self.guess)
        length = math.ceil(steps / math.ceil(steps / _LONGEST_SMOOTHED))
        starts = prepared.places(prepared.valid & (np.arange(steps) % length == 0))
        valid = prepared.mask(prepared.valid)
        for rows in blocks(len(starts.step), length * len(self.carriers) // 16):
            bins, data = self._windows(starts.take(rows), length, valid, constant)
            found = model.smooth(data, self.guess[bins])
            own = bins.step - bins.step[0] == prepared.index(np.arange(length))[:, None]
            path[bins.trial[own], bins.step[own]] = found[own]
        return path

    @torch.no_grad()
    def errors(self, tested: Array, most: int) -> tuple[Array, Array]:
        """The squared errors of forecasts of the `tested` bins, and those of the neurons' means.

        They are of means over a time constant, in each neuron's s.d., and summed in blocks of
        windows that start near each other.
        """
        prepared, generator = self.prepared, self.prepared.context.generator()
        starts, allowed = self._starts(tested), prepared.mask(prepared.training | tested)
        starts = starts.take(prepared.index(subset(len(starts.step), most, prepared.context.rng())))
        for _ in range(3):  # The filter may not have met these bins, so its guess must settle.
            self.scores(starts, allowed, generator, 2)
        found = self.scores(starts, allowed, generator, 4 * _DRAWS)
        mean, sd = (prepared.context.tensor(x[self.carriers]) for x in (prepared.mean, prepared.sd))
        weight = found.later.seen * prepared.mask(tested)[found.bins][..., None] / sd
        pooled = min(round(1 / prepared.alpha), self.ahead)
        place = starts.trial * prepared.lengths.max() + starts.step // self.filtered
        block = np.unique(place.cpu().numpy(), return_inverse=True)[1]

        def squares(expected: Tensor) -> Array:
            errors = ((found.later.values - expected) * weight).unfold(0, pooled, pooled)
            return np.bincount(block, to_array(errors.mean(-1).square().sum((0, 2))))

        return squares(found.forecast), squares(mean)

    def _r2(self) -> float:
        ours, plain = self.errors(self.prepared.training, 4 * _WINDOWS)
        return float(1 - ours.sum() / (plain.sum() + 1e-30))

    def _starts(self, scored: Array) -> Places:
        """Those of the windows whose first forecast, or whose trial's last bin, is to be `scored`.

        Windows that would start a little before a trial start with it. So its first bins, in which
        the latents are often far from any attractor, count as much as any others.
        """
        lengths = self.prepared.lengths[:, None]
        steps = np.arange(-(self.filtered // 4), lengths.max())
        first_forecast = np.minimum(steps.clip(min=0) + self.filtered, lengths - 1)
        fits = steps < (lengths - self.filtered).clip(min=1)
        trial, place = np.nonzero(fits & np.take_along_axis(scored, first_forecast, 1))
        return Places(self.prepared.index(trial), self.prepared.index(steps[place].clip(min=0)))

    def _windows(
        self, starts: Places, length: int, allowed: Tensor, constant: Tensor
    ) -> tuple[Places, Seen]:
        prepared, chosen = self.prepared, self.tuning.chosen
        bins, seen = prepared.windows(starts, length, allowed)
        force = prepared.next_u[bins] @ self.direct + constant
        values, drift = (
            prepared.values[bins][..., chosen],
            prepared.slow[bins] @ self.tuning.drift.T,
        )
        return bins, Seen(values, seen[..., chosen], prepared.v[bins], force, drift)


def _off_white(z: Tensor) -> Tensor:
    eye = torch.eye(z.shape[1], device=z.device)
    return z.mean(0).square().sum() + (z.T @ z / len(z) - eye).square().sum()
