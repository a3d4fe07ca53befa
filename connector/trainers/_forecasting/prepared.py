"""A recording as the fit reads it: in standard units, on the device, and in windows."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model.network import filter_inputs, next_inputs
from connector.model.observations import Observation
from connector.support import Array, Context
from connector.trainers._forecasting.drift import find_drift
from connector.trainers.problem import Problem


class Places(NamedTuple):
    """Bins, by their `trial` and their `step` in it. It indexes a tensor (trials, time, ...)."""

    trial: Tensor
    step: Tensor

    def take(self, rows: Tensor | slice) -> "Places":
        """Those in these `rows`."""
        return Places(self.trial[rows], self.step[rows])


class Prepared:
    """The trials of a problem, in their recorded order. A value that is NaN was not seen.

    Inputs are centred and scaled, so that their unit does not change the fit.

    Args:
        training: (trials, time) mask of the bins that weights may be learned from.
    """

    def __init__(
        self, problem: Problem, observation: Observation, training: Array, context: Context
    ) -> None:
        recording, v = problem.recording, problem.filtered_inputs
        self.observation, self.training, self.context = observation, training, context
        self.alpha, self.activation = problem.alpha, problem.activation
        self.lengths, self.valid = recording.lengths, recording.valid
        self.memory = 1 / self.alpha + observation.kept / (1 - observation.kept)
        """The bins for which a neuron's value remembers: its time constant, and any indicator's."""

        self.seen = self.valid[..., None] & ~np.isnan(recording.activity)
        values, counted = (
            np.where(self.seen, recording.activity, 0),
            self.seen & training[..., None],
        )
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

        # v rises from zero to an input's level, so the size of what the input does is found apart.
        centred = recording.inputs - recording.inputs[training].mean(axis=0, dtype=np.float64)
        self.v_mean, sizes = v[training].mean(axis=0), (v, filter_inputs(centred, self.alpha))
        self.v_sd, self.u_sd = (_sd(each[training], self.v_mean) for each in sizes)
        self.v = context.tensor((v - self.v_mean) / self.v_sd)
        self.next_u = context.tensor((next_inputs(v, self.alpha) - self.v_mean) / self.u_sd)

        drift = find_drift(values, counted, self.valid, self.memory, observation.is_positive)
        self.slow, self.drift = (
            context.tensor(drift[0]),
            context.tensor(drift[1] / self.unit[:, None]),
        )
        self._seen, self._lengths = context.tensor(self.seen, torch.bool), self.index(self.lengths)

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
        """The bins (length, windows) from these `starts` on, and 1 for each value that was seen in
        one of the `allowed` bins. A window that runs past its trial sees nothing there."""
        steps = starts.step + torch.arange(length, device=starts.step.device)[:, None]
        last = self._lengths[starts.trial] - 1
        bins = Places(starts.trial.expand_as(steps), torch.minimum(steps, last))
        return bins, (self._seen[bins] & (allowed[bins] & (steps <= last))[..., None]).float()

    def mask(self, bins: Array) -> Tensor:
        """A mask on the device."""
        return self.context.tensor(bins, torch.bool)


def _sd(values: Array, level: Array) -> Array:
    """That of each column. One that is constant gets an infinite one, and so no weight."""
    sd = values.std(axis=0)
    return np.where(sd > 1e-6 * np.abs(level), sd, np.inf)
