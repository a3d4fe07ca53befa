"""A recording as the fit reads it: in standard units, on the device, and in windows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model._levels import Drift, gains_of
from connector.model.network import filter_inputs, next_inputs
from connector.model.spikes.baseline import fit_baseline
from connector.support import Array, Context, to_array
from connector.support.arrays import valid_bins
from connector.trainers._forecasting.drift import find_drift
from connector.trainers._forecasting.options import Options
from connector.trainers.problem import Problem


class Places(NamedTuple):
    """Bins, by their `trial` and their `step` in it. It indexes a tensor (trials, time, ...)."""

    trial: Tensor
    step: Tensor

    def take(self, rows: Tensor | slice) -> "Places":
        """Those in these `rows`."""
        return Places(self.trial[rows], self.step[rows])


class InputScale(NamedTuple):
    """The mean and the s.d. of the inputs, so that their unit does not change the fit."""

    u_mean: Array
    u_sd: Array
    v_mean: Array
    v_sd: Array

    @classmethod
    def of(cls, inputs: Sequence[tuple[Array, Array, Array]], alpha: float) -> "InputScale":
        """From each session's u and v, and the mask of its training bins."""
        u_mean = np.concatenate([u[bins] for u, _, bins in inputs]).mean(axis=0, dtype=np.float64)
        v = np.concatenate([v[bins] for _, v, bins in inputs])
        # v rises from zero to an input's level, so the size of what the input does is found apart.
        moved = np.concatenate([filter_inputs(u - u_mean, alpha)[bins] for u, _, bins in inputs])
        return cls(u_mean, _sd(moved, v.mean(axis=0)), v.mean(axis=0), _sd(v, v.mean(axis=0)))


class Prepared:
    """The trials of one session's problem, in their recorded order.

    Args:
        training: (trials, time) mask of the bins that weights may be learned from.
    """

    def __init__(
        self,
        problem: Problem,
        training: Array,
        options: Options,
        scale: InputScale,
        context: Context,
    ) -> None:
        recording, observation = problem.recording, options.observation
        self.problem, self.scale = problem, scale
        self.labels = recording.neuron_labels
        self.observation, self.training, self.context = observation, training, context
        self.alpha, self.activation, self.signal = problem.alpha, problem.activation, options.signal
        self.lengths, self.valid, self.stride = recording.lengths, recording.valid, 1

        seen = self.valid[..., None] & (True if recording.missing is None else ~recording.missing)
        values, counted = np.where(seen, recording.activity, 0), seen & training[..., None]
        count = counted.sum(axis=(0, 1)).clip(min=1)
        mean = np.sum(values, axis=(0, 1), dtype=np.float64, where=counted) / count
        squares = np.square(values - mean.astype(np.float32))
        variance = np.sum(squares, axis=(0, 1), dtype=np.float64, where=counted) / count
        # A neuron may be flat in the training bins, and fire once in the others.
        variance = np.maximum(variance, 1e-4 * np.median(variance) + 1e-30)
        self.unit = observation.unit(variance)
        self.mean = (mean + observation.is_positive * 0.5 / count) / self.unit
        self.sd = np.sqrt(variance) / self.unit
        self.values = context.tensor(values / self.unit.astype(np.float32))
        self.seen, self._lengths = context.tensor(seen, torch.bool), self.index(self.lengths)

        self.v = context.tensor((problem.filtered_inputs - scale.v_mean) / scale.v_sd)

        drift = Drift.none(recording)
        if options.drift:
            drift = problem.drift or find_drift(problem, training, observation.is_positive)
        self.cosines = context.tensor(drift.cosines)
        self.drift = context.tensor(drift.weights / self.unit[:, None])
        self.has_gain = bool(options.gain and options.signal != "outputs" and problem.is_session)
        self.gains = np.ones(len(self.lengths))
        """A first guess of each trial's. Within a long trial, a gain may be a state that lasts."""
        if self.has_gain and problem._has_trials:
            used = training.any(axis=1)
            sums = to_array(torch.sum(self.steady() * self.mask(training)[..., None], 1))
            self.gains[used] = gains_of(sums[used] / training.sum(axis=1)[used, None])
        course = np.zeros(values.shape[1:])
        if options.time_course:
            course = np.log(
                fit_baseline(recording, training.sum(axis=1) > 0, False).course / self.mean
            )
        self.course, self._has_course = context.tensor(course), options.time_course

    @property
    def time_constant(self) -> float:
        """τ, in these bins."""
        return 1 / (self.alpha * self.stride)

    @property
    def memory(self) -> float:
        """The bins for which a neuron's value remembers: τ, and any indicator's decay."""
        kept = float(self.observation.kept)
        return self.time_constant + kept / (1 - kept)

    def joined(self, stride: int, neurons: Array) -> "Prepared":
        """These `neurons` in bins that each join `stride`: counts add up, and rates average."""
        new, chosen = copy(self), self.index(neurons)
        new.stride, new.lengths = stride, (self.lengths // stride).clip(min=1)
        new.observation = replace(self.observation, kept=self.observation.kept**stride)
        new.valid = valid_bins(new.lengths, new.lengths.max())
        new.training, new._lengths = new.within(self.training), self.index(new.lengths)

        def means(values: Tensor) -> Tensor:
            return values[:, : new.lengths.max() * stride].unflatten(1, (-1, stride)).mean(2)

        factor = stride if self.observation.is_positive else 1
        new.seen = means((self.seen[..., chosen] if self.seen.shape[2] > 1 else self.seen).float())
        new.values = factor * means(self.values[..., chosen]) / new.seen.clamp(min=1e-6)
        new.unit, new.drift = self.unit[neurons] / factor, self.drift[chosen]
        new.mean, new.sd = factor * self.mean[neurons], factor * self.sd[neurons]
        new.labels = {name: values[neurons] for name, values in self.labels.items()}
        new.v, new.cosines = means(self.v), means(self.cosines)
        new.course = means(self.course[None, :, chosen])[0]
        return new

    def within(self, bins: Array) -> Array:
        """The mask of the joined bins that lie in a mask of the recorded `bins`."""
        trials, steps = self.valid.shape
        return bins[:, : steps * self.stride].reshape(trials, steps, -1).all(axis=2) & self.valid

    def next_inputs(self) -> Tensor:
        """The inputs in the step that follows each bin, in units of what they do to v."""
        u = next_inputs(to_array(self.v), 1 - (1 - self.alpha) ** self.stride)
        u = u * np.nan_to_num(self.scale.v_sd, posinf=0) + self.scale.v_mean
        return self.context.tensor((u - self.scale.u_mean) / self.scale.u_sd)

    def steady(self) -> Tensor:
        """The `values` without their drift and their `gains`, and the mean where none was seen."""
        drift, gains = self.cosines @ self.drift.T, self.context.tensor(self.gains)[:, None, None]
        values = (
            self.values * torch.exp(-drift) if self.observation.is_positive else self.values - drift
        )
        return torch.where(self.seen > 0, values / gains, self.context.tensor(self.mean))

    def baseline(self, bins: Places) -> Tensor:
        """Each neuron's drift and any time course in these `bins`."""
        drift = self.cosines[bins] @ self.drift.T
        return drift + self.course[bins.step] if self._has_course else drift

    def zeros(self, *shape: int) -> Tensor:
        """Weights that start at zero. There may be none, as of inputs where there are no inputs."""
        return torch.zeros(shape, device=self.context.device, requires_grad=0 not in shape)

    def index(self, array: Array) -> Tensor:
        """Whole numbers on the device."""
        return self.context.tensor(array, torch.int64)

    def places(self, bins: Array) -> Places:
        """Those of a mask (trials, time)."""
        return Places(*map(self.index, np.nonzero(bins)))

    def windows(self, starts: Places, length: int, allowed: Tensor) -> tuple[Places, Tensor]:
        """The bins (length, windows) from these `starts` on, and the share of each value that was
        seen in one of the `allowed` bins. A window that runs past its trial sees nothing there."""
        steps = starts.step + torch.arange(length, device=starts.step.device)[:, None]
        last = self._lengths[starts.trial] - 1
        bins = Places(starts.trial.expand_as(steps), torch.minimum(steps, last))
        return bins, self.seen[bins] * (allowed[bins] & (steps <= last))[..., None].float()

    def mask(self, bins: Array) -> Tensor:
        """A mask on the device."""
        return self.context.tensor(bins, torch.bool)


def prepare_sessions(
    problems: Sequence[Problem], training: Sequence[Array], options: Options, context: Context
) -> list[Prepared]:
    """Each session, from its problem and its `training` bins. Their inputs share one scale."""
    pairs = list(zip(problems, training, strict=True))
    inputs = [(own.recording.inputs, own.filtered_inputs, bins) for own, bins in pairs]
    scale = InputScale.of(inputs, problems[0].alpha)
    return [Prepared(own, bins, options, scale, context) for own, bins in pairs]


def _sd(values: Array, level: Array) -> Array:
    """That of each column. One that is constant gets an infinite one, and so no weight."""
    sd = values.std(axis=0)
    return np.where(sd > 1e-6 * np.abs(level), sd, np.inf)
