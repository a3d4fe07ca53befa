"""Trajectories of the latents, with the inputs that they ran under."""

from dataclasses import dataclass, replace

import numpy as np

from connector.model.network import LowRankRNN
from connector.support import Array, storable
from connector.support.arrays import valid_bins


@storable
@dataclass(frozen=True, eq=False)
class Paths:
    """Latent trajectories `z` and filtered inputs `v`, (trials, time, ·), with their lengths."""

    z: Array
    v: Array
    lengths: Array

    @classmethod
    def simulated(cls, network: LowRankRNN, first: Array, v: Array) -> "Paths":
        """The network's own trajectories from the `first` states, under filtered inputs `v`."""
        return cls(network.simulate(first, v=v), v, np.full(len(first), v.shape[1]))

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.z.shape[1])

    def take(self, trials: Array) -> "Paths":
        """The chosen trials."""
        return Paths(self.z[trials], self.v[trials], self.lengths[trials])

    def _between(self, start: int, stop: int) -> "Paths":
        """The bins from `start` up to `stop` of trials that all reach `start`."""
        lengths = self.lengths.clip(max=stop) - start
        return Paths(self.z[:, start:stop], self.v[:, start:stop], lengths)

    def change_basis(self, A: Array) -> "Paths":
        """The same trajectories as z′ = A z."""
        return replace(self, z=self.z @ A.T)
