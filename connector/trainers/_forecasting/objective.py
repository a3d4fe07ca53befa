"""The one objective: how well the model foretells windows of the recording.

In a window's first part each bin is scored given those before it, which is the likelihood. The
rest is forecast with no further look at the neurons. The likelihood alone would let a wrong model
chase whatever the neurons share, and the forecasts alone would leave the field blurred.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model._filter import Expansion, Filtering, Seen
from connector.support import Array, blocks, subset, to_array
from connector.support.context import at_most
from connector.support.training import draw_indices, minimise
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import Places, Prepared
from connector.trainers._forecasting.weights import Weights

_STEP, _FEWEST_STEPS = 0.3, 20
"""Bins are joined into steps of about this many time constants, if a trial then has so many. A
neuron changes little in that time, and a fit's cost no longer depends on the bin width."""
_SPAN, _FILTERED, _FORECAST = 3, (10, 30), (4, 30)
"""Each part of a window in units of `Prepared.memory`, and the fewest and most steps of either."""
_MOST_OF_TRIAL = 0.8
"""A longer window is shortened to this share of a trial, so that forecasts start at many times."""
_WINDOWS, _DRAWS = 32, 4
"""In an update, and the noisy runs of each forecast."""
_PRIOR_WEIGHT = 3.0
"""Both parts of the windows count each bin, and the errors of a forecast's bins are alike."""
_WHITENESS = 0.1
"""Any basis of the latents is as good as another. This holds them to that of the anchors."""
_LATER_RATE = 0.6
"""Of the learning rate, in the second half of the updates. That starts near its end already."""
_STEEPEST = 10.0
"""The largest norm of a gradient. Now and then a window runs away, and its gradient with it."""
_LONGEST_SMOOTHED = 400
"""Steps. A longer trial is smoothed in parts, which can run side by side."""


class Foretold(NamedTuple):
    """Some windows: the filter's pass over their first part, and a `forecast` of the `later`."""

    about: Expansion
    past: Filtering
    bins: Places
    later: Seen
    forecast: Tensor


class Objective:
    """The loss of a fit in progress, whose `weights` are those of the `carriers` among the neurons.

    Args:
        pace: The α that sets the steps and the windows, which are then alike for any other.
    """

    def __init__(
        self, recorded: Prepared, rank: int, options: Options, most_neurons: int, pace: float
    ) -> None:
        self.recorded, rng = recorded, recorded.context.spawn("carriers").rng()
        self.carriers = subset(len(recorded.mean), most_neurons, rng)
        stride = min(round(_STEP / pace), int(np.median(recorded.lengths)) // _FEWEST_STEPS)
        self.prepared = prepared = recorded.joined(max(stride, 1), self.carriers)
        self.weights, self._next_inputs = Weights(prepared, rank, options), prepared.next_inputs()
        self.late_gain = 0.0
        """What the forecasts' R² gained in the second half of the updates."""

        self._usual = 1 / (pace * prepared.stride)
        span = round(_SPAN * (prepared.memory - prepared.time_constant + self._usual))
        filtered, forecast = np.clip(span, *_FILTERED), np.clip(span, *_FORECAST)
        share = min(_MOST_OF_TRIAL * np.median(prepared.lengths) / (filtered + forecast), 1)
        self.filtered, self.ahead = max(int(share * filtered), 1), max(int(share * forecast), 1)

    def minimise(self, updates: int, learning_rate: float) -> None:
        """Lower the loss in two descents, between which the nuisance latents are found anew.

        A shared gain that is not clear beforehand comes last, or it would take an amplitude that
        the network can carry.
        """
        with at_most(1):  # Tensors this small gain nothing from threads, whose sums would differ.
            self._descend("network", updates - updates // 2, learning_rate)
            earlier = self._r2()
            self.weights.renew_nuisance()
            self.weights.add_gain()
            self._descend("refinement", updates // 2, _LATER_RATE * learning_rate)
            self.late_gain = self._r2() - earlier

    def foretell(
        self, starts: Places, allowed: Tensor, generator: torch.Generator, draws: int = _DRAWS
    ) -> Foretold:
        """The windows from these `starts`, which see only the `allowed` bins.

        Their smoothed states become the guess for the next window that has these bins.
        """
        weights, split = self.weights, self.filtered
        model, constant = weights.model(weights.tuning)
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
        model, constant = self.weights.model(self.weights.tuning)
        steps, path = prepared.valid.shape[1], torch.zeros_like(guess)
        length = math.ceil(steps / math.ceil(steps / _LONGEST_SMOOTHED))
        starts = prepared.places(prepared.valid & (np.arange(steps) % length == 0))
        valid = prepared.mask(prepared.valid)
        for rows in blocks(len(starts.step), length * len(self.carriers) // 16):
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
        shared = self.weights.model(self.weights.tuning)[0].shared
        gain = shared.factors_after(found.past.w[-1], self.ahead)
        pooled = int(np.clip(round(self._usual), 1, self.ahead))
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
        found = self._settled(self.prepared.training, 4 * _WINDOWS)[1]
        rank = found.past.z.shape[-1]
        information = found.about.found.information_on_push()[..., :rank, :rank].mean((0, 1))
        return to_array(information) * self.prepared.training.sum() / self.prepared.time_constant**2

    def _descend(self, task: str, updates: int, learning_rate: float) -> None:
        prepared, weights, bins = self.prepared, self.weights, int(self.prepared.training.sum())
        starts, allowed = self._starts(prepared.training), prepared.mask(prepared.training)

        def loss(generator: torch.Generator) -> Tensor:
            rows = draw_indices(len(starts.step), _WINDOWS, generator)
            _, past, _, later, forecast = self.foretell(starts.take(rows), allowed, generator)
            ahead = prepared.observation.log_prob(later.values, forecast, weights.forecast_noise)
            fit = past.log_likelihood.mean() + torch.sum(ahead * later.seen, -1).mean()
            basis = _WHITENESS * _off_white(past.z.flatten(0, 1))
            return _PRIOR_WEIGHT * weights.penalty() / bins + basis - fit

        minimise(
            task,
            loss,
            weights.parameters(),
            prepared.context,
            steps=updates,
            learning_rate=learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=_STEEPEST,
            memory=20,
        )

    def _r2(self) -> float:
        ours, plain = self.errors(self.prepared.training, 4 * _WINDOWS)
        return float(1 - ours.sum() / (plain.sum() + 1e-30))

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
        force, v = self._next_inputs[bins] @ self.weights.direct + constant, prepared.v[bins]
        return bins, Seen(prepared.values[bins], seen, v, force, prepared.baseline(bins))


def _off_white(z: Tensor) -> Tensor:
    eye = torch.eye(z.shape[1], device=z.device)
    return z.mean(0).square().sum() + (z.T @ z / len(z) - eye).square().sum()
