"""A fit's observation model with its fitted weights, as it is stored and as it meets new trials."""

from dataclasses import dataclass

import numpy as np
import torch

from connector.model._dynamics import TensorNetwork
from connector.model._filter import LatentModel, Seen
from connector.model.inference import LatentNoise
from connector.model.linear import Runs
from connector.model.network import LowRankRNN
from connector.model.observations import Observation
from connector.support import Array, Context, storable, to_array
from connector.support.arrays import decaying_noise, valid_bins

_BATCH_VALUES = 4_000_000
"""Inferred at once. It bounds the memory, and changes no result."""


@storable
@dataclass(frozen=True, eq=False)
class Observer:
    """The `observation`, with each neuron's `unit` and `noise`, and the nuisance latents."""

    observation: Observation
    unit: Array
    noise: Array
    L: Array
    """The nuisance latents' loadings, (neurons, latents)."""
    a: Array
    """The share of each that a bin keeps."""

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
            TensorNetwork.of(network, context),
            tensor(offset / self.unit),
            tensor(scale / self.unit),
            self.observation,
            *map(tensor, (self.noise, self.L, self.a)),
            *map(tensor, (latent_noise.Q, latent_noise.first, latent_noise.first_covariance)),
        )

    def infer(
        self,
        model: LatentModel,
        runs: Runs,
        guess: Array,
        context: Context,
        neurons: Array | None = None,
        drift: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """The latents z of some trials, and their expected values without the nuisance and with it.

        Args:
            guess: Of z, (trials, time, rank).
            neurons: A mask of the only ones whose values may be used. No NaN is used either.
            drift: That of each trial, (trials, neurons), where it is known.
        """
        (values, v, lengths), found = runs, []
        drift = np.zeros_like(values[:, 0]) if drift is None else drift
        size = max(_BATCH_VALUES // values[0].size, 1)

        def tensor(array: Array) -> torch.Tensor:
            return context.tensor(array).transpose(0, 1)

        for rows in (slice(start, start + size) for start in range(0, len(values), size)):
            seen = valid_bins(lengths[rows], v.shape[1])[..., None] & ~np.isnan(values[rows])
            seen &= True if neurons is None else neurons
            z, shown = tensor(guess[rows]), tensor(np.where(seen, values[rows] / self.unit, 0))
            slow = context.tensor(drift[rows]).expand_as(shown)
            data = Seen(shown, tensor(seen), tensor(v[rows]), torch.zeros_like(z), slow)
            path = model.smooth(data, torch.nn.functional.pad(z, (0, len(self.a))))
            means = (each * context.tensor(self.unit) for each in model.expected(data, path))
            parts = path[..., : model.rank], *means
            found.append([each.transpose(0, 1).cpu().numpy() for each in parts])
        latents, own, whole = map(np.concatenate, zip(*found, strict=True))
        return latents.astype(np.float64), own, whole

    def draw(self, level: Array, rng: np.random.Generator) -> Array:
        """Values (trials, time, neurons) about the network's activity, after any indicator."""
        context = Context(int(rng.integers(2**31)))
        w, L = decaying_noise(self.a, (*level.shape[:2], len(self.a)), rng), self.L
        shared = w @ L.T - self.observation.is_positive * np.sum(L**2, axis=1) / 2
        # A network that runs away would pass what a generator can draw.
        finite = np.nan_to_num(level / self.unit, nan=1e9).clip(-1e9, 1e9)
        mean = self.observation.mean(context.tensor(finite), context.tensor(shared))
        drawn = self.observation.draw(mean, context.tensor(self.noise), context.generator())
        return to_array(drawn) * self.unit
