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
from connector.trainers._forecasting.session import Places, Session
from connector.trainers._forecasting.start import first_latents

_FILTERED, _FORECAST = (3, 10), (3, 4)
"""A window's two parts: in units of the session's `memory`, and the fewest bins of each."""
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

    def __init__(self, session: Session, rank: int, nuisance: int) -> None:
        self.session, self.rank, context = session, rank, session.context
        self.carriers = subset(len(session.mean), _MOST_NEURONS, context.spawn("carriers").rng())
        nuisance = min(nuisance, len(self.carriers) // 4)
        z = first_latents(session, self.carriers, rank)
        self.tuning = Tuning(session, self.carriers, z, nuisance)
        self.tuning.tune(context.tensor(z), _TUNING_STEPS, 0.1)
        self.field = Field(z[session.training], session.v.cpu().numpy()[session.training], context)
        self.guess = pad(context.tensor(z), (0, nuisance))
        self.tuning.start_nuisance(context.tensor(z))

        self.direct = session.zeros(session.v.shape[2], rank)
        """The inputs' drive on the latents. It only shifts them by a part of v."""
        self.Q_root = session.zeros(rank, rank)
        self.lasting = session.zeros(nuisance)
        self.forecast_noise = session.zeros(*self.tuning.noise.shape)
        self.late_gain = 0.0
        """What the forecasts' R² gained in the last third of the steps."""

        filtered, forecast = (
            max(round(n * session.memory), least) for n, least in (_FILTERED, _FORECAST)
        )
        share = min(_MOST_OF_TRIAL * np.median(session.lengths) / (filtered + forecast), 1)
        self.filtered, self.ahead = max(int(share * filtered), 1), max(int(share * forecast), 1)

    def model(self, tuning: Tuning) -> tuple[LatentModel, Tensor]:
        """The model of these neurons, and the constant force that it needs."""
        session, eye = self.session, torch.eye(self.rank, device=self.guess.device)
        N, constant = self.field.outgoing(tuning.rates(self.field.z, self.field.v))
        root = torch.exp(2 * self.Q_root.diagonal())[:, None] * (eye + self.Q_root.tril(-1))
        model = LatentModel(
            TensorNetwork(tuning.M, N, tuning.B, tuning.biases, session.alpha, session.activation),
            *tuning.offset_and_scale(),
            session.observation,
            tuning.noise,
            tuning.L,
            # A nuisance latent cannot turn, nor outlast a neuron. Either would take recurrence.
            a=torch.sigmoid(2 * self.lasting) * math.exp(-session.alpha),
            Q=_FIRST_NOISE**2 * session.alpha * root @ root.T,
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
        session, bins = self.session, int(self.session.training.sum())
        starts, allowed = self._starts(session.training), session.mask(session.training)
        done, earlier = count(), [0.0]

        def loss(generator: torch.Generator) -> Tensor:
            if next(done) == 2 * steps // 3:
                earlier[0] = self._r2()
            rows = draw_indices(len(starts.step), _WINDOWS, generator)
            likelihood, z, _, later, forecast = self.scores(starts.take(rows), allowed, generator)
            ahead = session.observation.log_prob(later.values, forecast, self.forecast_noise)
            prior = self.tuning.penalty() + self.field.penalty() + self.direct.square().sum() / 2
            fit = likelihood.mean() + torch.sum(ahead * later.seen, -1).mean()
            return prior / bins - fit + _WHITENESS * _off_white(z.flatten(0, 1))

        own = self.field.weights, self.direct, self.Q_root, self.lasting, self.forecast_noise
        minimise(
            "network",
            loss,
            [*self.tuning.parameters(), *own],
            session.context,
            steps=steps,
            learning_rate=learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=_STEEPEST,
        )
        self.late_gain = self._r2() - earlier[0]

    @torch.no_grad()
    def smoothed(self) -> Tensor:
        """The most probable (z, w) in every bin, (trials, time, ·)."""
        session, (model, constant) = self.session, self.model(self.tuning)
        steps, path = session.valid.shape[1], torch.zeros_like(self.guess)
        length = math.ceil(steps / math.ceil(steps / _LONGEST_SMOOTHED))
        starts = session.places(session.valid & (np.arange(steps) % length == 0))
        valid = session.mask(session.valid)
        for rows in blocks(len(starts.step), length * len(self.carriers) // 16):
            bins, data = self._windows(starts.take(rows), length, valid, constant)
            found = model.smooth(data, self.guess[bins])
            own = bins.step - bins.step[0] == session.index(np.arange(length))[:, None]
            path[bins.trial[own], bins.step[own]] = found[own]
        return path

    @torch.no_grad()
    def errors(self, tested: Array, most: int) -> tuple[Array, Array]:
        """The squared errors of forecasts of the `tested` bins, and those of the neurons' means.

        They are of means over a time constant, in each neuron's s.d., and summed in blocks of
        windows that start near each other.
        """
        session, generator = self.session, self.session.context.generator()
        starts, allowed = self._starts(tested), session.mask(session.training | tested)
        starts = starts.take(session.index(subset(len(starts.step), most, session.context.rng())))
        for _ in range(3):  # The filter may not have met these bins, so its guess must settle.
            self.scores(starts, allowed, generator, 2)
        found = self.scores(starts, allowed, generator, 4 * _DRAWS)
        mean, sd = (session.context.tensor(x[self.carriers]) for x in (session.mean, session.sd))
        weight = found.later.seen * session.mask(tested)[found.bins][..., None] / sd
        pooled = min(round(1 / session.alpha), self.ahead)
        place = starts.trial * session.lengths.max() + starts.step // self.filtered
        block = np.unique(place.cpu().numpy(), return_inverse=True)[1]

        def squares(expected: Tensor) -> Array:
            errors = ((found.later.values - expected) * weight).unfold(0, pooled, pooled)
            return np.bincount(block, to_array(errors.mean(-1).square().sum((0, 2))))

        return squares(found.forecast), squares(mean)

    def _r2(self) -> float:
        ours, plain = self.errors(self.session.training, 4 * _WINDOWS)
        return float(1 - ours.sum() / (plain.sum() + 1e-30))

    def _starts(self, scored: Array) -> Places:
        """Those of the windows whose first forecast, or whose trial's last bin, is to be `scored`.

        Windows that would start a little before a trial start with it. So its first bins, in which
        the latents are often far from any attractor, count as much as any others.
        """
        lengths = self.session.lengths[:, None]
        steps = np.arange(-(self.filtered // 4), lengths.max())
        first_forecast = np.minimum(steps.clip(min=0) + self.filtered, lengths - 1)
        fits = steps < (lengths - self.filtered).clip(min=1)
        trial, place = np.nonzero(fits & np.take_along_axis(scored, first_forecast, 1))
        return Places(self.session.index(trial), self.session.index(steps[place].clip(min=0)))

    def _windows(
        self, starts: Places, length: int, allowed: Tensor, constant: Tensor
    ) -> tuple[Places, Seen]:
        session, chosen = self.session, self.tuning.chosen
        bins, seen = session.windows(starts, length, allowed)
        force = session.next_u[bins] @ self.direct + constant
        values, drift = session.values[bins][..., chosen], session.slow[bins] @ self.tuning.drift.T
        return bins, Seen(values, seen[..., chosen], session.v[bins], force, drift)


def _off_white(z: Tensor) -> Tensor:
    eye = torch.eye(z.shape[1], device=z.device)
    return z.mean(0).square().sum() + (z.T @ z / len(z) - eye).square().sum()
