"""A fit's observation model with its fitted weights, as it is stored and as it meets new trials."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from connector.model._dynamics import TensorNetwork
from connector.model._filter import LatentModel, Seen
from connector.model._shared import Shared
from connector.model.inference import LatentNoise
from connector.model.linear import Runs
from connector.model.network import LowRankRNN
from connector.model.observations import Observation
from connector.support import Array, Context, storable, to_array
from connector.support.arrays import decaying_noise, valid_bins

_BATCH_VALUES = 1_000_000
"""Inferred at once. It bounds the memory."""


class Observed(NamedTuple):
    """The latents of some trials, and the values that those lead one to expect."""

    z: Array
    own: Array
    whole: Array
    """From the network on each neuron's baseline, and with all else that the neurons share."""
    settled: bool
    factor: Array
    """The shared gain, (trials, time, 1)."""


@storable
@dataclass(frozen=True, eq=False)
class Observer:
    """The `observation` with each neuron's `unit` and `noise`, what is `Shared`, and a baseline."""

    observation: Observation
    unit: Array
    noise: Array
    L: Array
    gain: Array
    a: Array
    course: Array
    """What every trial's first bins have, (bins, neurons). There may be none."""
    drift: Array
    """That of each fitted trial or stretch, (trials, neurons)."""
    factor: Array | None = None
    """The shared gain in each of their bins, (trials, time, 1)."""

    def model(
        self,
        network: LowRankRNN,
        offset: Array,
        scale: Array,
        latent_noise: LatentNoise,
        context: Context,
    ) -> LatentModel:
        """The whole model, given the `offset` and the `scale` in the recording's unit."""
        tensor = context.tensor
        return LatentModel(
            TensorNetwork.of(network._closed, context),
            tensor(offset / self.unit),
            tensor(scale / self.unit),
            self.observation,
            tensor(self.noise),
            self._shared(context),
            *map(tensor, (latent_noise.Q, latent_noise.first, latent_noise.first_covariance)),
        )

    def infer(
        self,
        model: LatentModel,
        runs: Runs,
        guess: Array,
        context: Context,
        neurons: Array | None = None,
        trials: Array | None = None,
        near: bool = False,
    ) -> Observed:
        """The most probable latents of some trials, from a `guess` of z that may be `near`.

        Args:
            neurons: A mask of the only ones whose values may be used. No NaN is used either.
            trials: Their indices, if they are fitted ones. Only then is their drift known.
        """
        (values, v, lengths), settled = runs, True
        found: list[Array] = []
        drift = np.zeros_like(values[:, 0]) if trials is None else self.drift[trials]
        size = max(_BATCH_VALUES // values[0].size, 1)

        def tensor(array: Array) -> torch.Tensor:
            return context.tensor(array).transpose(0, 1).contiguous()

        for rows in (slice(start, start + size) for start in range(0, len(values), size)):
            seen = valid_bins(lengths[rows], v.shape[1])[..., None]
            if neurons is not None or np.isnan(values[rows]).any():
                seen = seen & ~np.isnan(values[rows]) & (True if neurons is None else neurons)
            z, shown = tensor(guess[rows]), tensor(np.where(seen, values[rows] / self.unit, 0))
            baseline = tensor(drift[rows, None] + self._course(v.shape[1]))
            data = Seen(shown, tensor(seen), tensor(v[rows]), torch.zeros_like(z), baseline)
            path, done = model.smooth(data, torch.nn.functional.pad(z, (0, len(self.a))), near)
            means = (each * context.tensor(self.unit) for each in model.expected(data, path))
            z, w = path.tensor_split([model.rank], -1)
            parts, settled = (z, *means, model.shared.factor(w)), settled and done
            arrays = [each.transpose(0, 1).cpu().numpy() for each in parts]
            # Two are as large as the recording, so they are filled in place and not joined.
            found = found or [np.empty((len(values), *a.shape[1:]), a.dtype) for a in arrays]
            for result, array in zip(found, arrays, strict=True):
                result[rows] = array
        latents, own, whole, factor = found
        return Observed(latents.astype(np.float64), own, whole, settled, factor)

    def draw(self, level: Array, rng: np.random.Generator) -> Array:
        """Values (trials, time, neurons) about the network's activity, after any indicator."""
        context = Context(int(rng.integers(2**31)))
        w = context.tensor(decaying_noise(self.a, (*level.shape[:2], len(self.a)), rng))
        shared, course = self._shared(context), context.tensor(self._course(level.shape[1]))
        # A network that runs away would pass what a generator can draw.
        finite = context.tensor(np.nan_to_num(level / self.unit, nan=1e9).clip(-1e9, 1e9))
        term = shared.term(w, course, self.observation)
        mean = self.observation.mean(finite * shared.factor(w), term)
        drawn = self.observation.draw(mean, context.tensor(self.noise), context.generator())
        return to_array(drawn) * self.unit

    def steady(self, values: Array, trials: Array | slice = slice(None)) -> Array:
        """These fitted trials' `values` (trials, time, neurons), without their drift and gain."""
        drift = self.drift[trials, None]
        if self.observation.is_positive:
            values = values * np.exp(-drift).astype(np.float32)
        else:
            values = values - (drift * self.unit).astype(np.float32)
        return values if self.factor is None else values / self.factor[trials]

    def _shared(self, context: Context) -> Shared:
        return Shared(*map(context.tensor, (self.L, self.gain, self.a)))

    def _course(self, bins: int) -> Array:
        return np.pad(self.course[:bins], [(0, max(bins - len(self.course), 0)), (0, 0)])
