"""One session of a fit in progress, and how well the model foretells windows of it.

In a window's first part each bin is scored given those before it, which is the likelihood. The
rest is forecast with no further look at the neurons. The likelihood alone would let a wrong model
chase whatever the neurons share, and the forecasts alone would leave the field blurred.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model._filter import Expansion, Filtering, Seen, sum_seen
from connector.support import Array, blocks, subset, to_array
from connector.support.training import draw_indices
from connector.trainers._forecasting.prepared import Places, Prepared
from connector.trainers._forecasting.weights import Weights

_STEP, _FEWEST_STEPS = 0.3, 20
"""Bins are joined into steps of about this many time constants, if a trial then has so many. A
neuron changes little in that time, and a fit's cost no longer depends on the bin width."""
_SPAN, _FILTERED, _FORECAST = 3, (10, 30), (4, 30)
"""Each part of a window in units of `Prepared.memory`, and the fewest and most steps of either."""
_MOST_OF_TRIAL = 0.8
"""A longer window is shortened to this share of a trial, so that forecasts start at many times."""
WINDOWS, _DRAWS = 32, 4
"""In an update, and the noisy runs of each forecast."""
_LONGEST_SMOOTHED = 400
"""Steps. A longer trial is smoothed in parts, which can run side by side."""


class Foretold(NamedTuple):
    """Some windows: the filter's pass over their first part, and a `forecast` of the `later`."""

    about: Expansion
    past: Filtering
    bins: Places
    later: Seen
    forecast: Tensor


class Windowing(NamedTuple):
    """The bins in a step, and the steps: in a usual time constant, and in each part of a window."""

    stride: int
    usual: float
    filtered: int
    ahead: int

    @classmethod
    def of(cls, recorded: Sequence[Prepared], alpha: float) -> "Windowing":
        """The one for all these sessions, which is set by the one with the shortest trials."""
        lengths = min((each.lengths for each in recorded), key=np.median)
        stride = max(min(round(_STEP / alpha), int(np.median(lengths)) // _FEWEST_STEPS), 1)
        usual, kept = 1 / (alpha * stride), float(recorded[0].observation.kept) ** stride
        span = round(_SPAN * (usual + kept / (1 - kept)))
        filtered, forecast = np.clip(span, *_FILTERED), np.clip(span, *_FORECAST)
        steps = np.median((lengths // stride).clip(min=1))
        share = min(_MOST_OF_TRIAL * steps / (filtered + forecast), 1)
        return cls(stride, usual, max(int(share * filtered), 1), max(int(share * forecast), 1))


class FittedSession:
    """The session as it was `recorded`, and the `weights` of the neurons that are `prepared`."""

    def __init__(self, recorded: Prepared, weights: Weights, pace: Windowing) -> None:
        self.recorded, self.weights, self.pace = recorded, weights, pace
        self.prepared = prepared = weights.tuning.prepared
        self.filtered, self.ahead = pace.filtered, pace.ahead
        self._next_inputs, self._allowed = prepared.next_inputs(), prepared.mask(prepared.training)
        self._training_starts = self._starts(prepared.training)

    def log_likelihood(self, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """That of a step in both parts of some training windows, and the latents of those."""
        starts = self._training_starts
        rows = draw_indices(len(starts.step), WINDOWS, generator)
        _, past, _, later, forecast = self.foretell(starts.take(rows), self._allowed, generator)
        noise = self.weights.forecast_noise
        ahead = self.prepared.observation.log_prob(later.values, forecast, noise)
        return past.log_likelihood.mean() + sum_seen(ahead, later.seen).mean(), past.z.flatten(0, 1)

    def latents_in_training(self) -> Tensor:
        """The guess of z in the training steps, (steps, rank)."""
        return self.weights.guess[self._allowed][:, : self.weights.rank]

    def can_forecast(self, steps: Array) -> bool:
        """Whether any window's forecast reaches these steps."""
        return bool(steps[:, self.filtered :].any())

    def foretell(
        self, starts: Places, allowed: Tensor, generator: torch.Generator, draws: int = _DRAWS
    ) -> Foretold:
        """The windows from these `starts`, which see only the `allowed` bins.

        Their smoothed states become the guess for the next window that has these bins.
        """
        weights, split = self.weights, self.filtered
        model, constant = weights.model()
        bins, data = self._windows(starts, split + self.ahead, allowed, constant)
        early, shown = bins.take(slice(split)), data.between(0, split)
        about = model.about(weights.guess[early], shown)
        weights.guess[early], past = about.better_guess(), model.filtered(about, shown)
        forecast = model.forecast(past, data.between(split - 1), draws, generator)
        return Foretold(about, past, bins.take(slice(split, None)), data.between(split), forecast)

    @torch.no_grad()
    def smoothed(self) -> Tensor:
        """The most probable (z, w) in every step, (trials, time, ·)."""
        prepared, guess = self.prepared, self.weights.guess
        model, constant = self.weights.model()
        steps, path = prepared.valid.shape[1], torch.zeros_like(guess)
        length = math.ceil(steps / math.ceil(steps / _LONGEST_SMOOTHED))
        starts = prepared.places(prepared.valid & (np.arange(steps) % length == 0))
        valid = prepared.mask(prepared.valid)
        for rows in blocks(len(starts.step), length * len(model.network.M) // 16):
            bins, data = self._windows(starts.take(rows), length, valid, constant)
            found = model.smooth(data, guess[bins])[0]
            own = bins.step - bins.step[0] == prepared.index(np.arange(length))[:, None]
            path[bins.trial[own], bins.step[own]] = found[own]
        return path

    @torch.no_grad()
    def errors(self, tested: Array, most: int) -> tuple[Array, Array]:
        """The squared errors of forecasts of the `tested` steps, and those of the neurons' means.

        They are of means over a time constant, in each neuron's s.d., and summed in blocks of
        windows that start near each other. The neurons' means get the drift and the gain too, so
        that only the network can do better.
        """
        prepared, (starts, found) = self.prepared, self._settled(tested, most)
        mean, sd = map(prepared.context.tensor, (prepared.mean, prepared.sd))
        weight = found.later.seen * prepared.mask(tested)[found.bins][..., None] / sd
        shared = self.weights.model()[0].shared
        gain = shared.factors_after(found.past.w[-1], self.ahead)
        pooled = int(np.clip(round(self.pace.usual), 1, self.ahead))
        place = starts.trial * prepared.lengths.max() + starts.step // self.filtered
        block = np.unique(place.cpu().numpy(), return_inverse=True)[1]

        def squares(expected: Tensor) -> Array:
            errors = ((found.later.values - expected) * weight).unfold(0, pooled, pooled)
            return np.bincount(block, to_array(errors.mean(-1).square().sum((0, 2))))

        return squares(found.forecast), squares(
            prepared.observation.mean(gain * mean, found.later.baseline)
        )

    @torch.no_grad()
    def drive_information(self) -> Array:
        """What all the training steps say of a drive that is alike at every state, (rank, rank)."""
        found = self._settled(self.prepared.training, 4 * WINDOWS)[1]
        rank = found.past.z.shape[-1]
        information = found.about.found.information_on_push()[..., :rank, :rank].mean((0, 1))
        return to_array(information) * self.prepared.training.sum() / self.prepared.time_constant**2

    def _settled(self, tested: Array, most: int) -> tuple[Places, Foretold]:
        """At `most` so many windows whose forecasts begin in the `tested` steps."""
        prepared, generator = self.prepared, self.prepared.context.generator()
        starts, allowed = self._starts(tested), prepared.mask(prepared.training | tested)
        starts = starts.take(prepared.index(subset(len(starts.step), most, prepared.context.rng())))
        # The filter may not have met these steps, so its guess must first settle.
        for _ in range(5 * bool(np.any(tested & ~prepared.training))):
            self.foretell(starts, allowed, generator, 2)
        return starts, self.foretell(starts, allowed, generator, 2 * _DRAWS)

    def _starts(self, scored: Array) -> Places:
        """Those of the windows whose first forecast, or whose trial's last step, is to be `scored`.

        Windows that would start a little before a trial start with it. So its first steps, in which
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
        prepared = self.prepared
        bins, seen = prepared.windows(starts, length, allowed)
        force, v = self._next_inputs[bins] @ self.weights.dynamics.direct(), prepared.v[bins]
        return bins, Seen(prepared.values[bins], seen, v, force + constant, prepared.baseline(bins))
