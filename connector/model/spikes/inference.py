"""The latents that spike counts show, with nuisance latents beside the network's."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from connector.model.inference import Readout, Smoother, Trials
from connector.model.spikes.nuisance import Nuisance
from connector.support import Array

_ROUNDS = 5
"""Of the two kinds of latent in turn, for new trials. More change no score's third digit."""


def network_counts(readout: Readout, trials: Trials, z: Array) -> Tensor:
    """The counts (neurons, trials, time) that the latents `z` and the exposure make expected."""
    assert trials.exposure is not None
    return torch.cat([rate for *_, rate in readout.rates(trials, z)]).mul_(trials.exposure)


@dataclass(frozen=True, eq=False)
class CountSmoother:
    """A fitted network, and what stands beside it."""

    model: Smoother
    nuisance: Nuisance | None
    course: Tensor
    """The trial-averaged time course that the network leaves, as a factor (neurons, 1, time)."""

    def infer(self, trials: Trials, neurons: Array) -> tuple[Array, Tensor, Tensor]:
        """The latents that these neurons' spikes show.

        Returns:
            Those, and every neuron's expected counts: from the network, and from the whole model.
        """
        seen, course = trials.take_neurons(neurons), self.course[..., : trials.valid.shape[1]]
        own = replace(self.model, readout=self.model.readout.take(neurons))
        z, beside = own.infer(seen), course
        if self.nuisance is not None:
            nuisance = self.nuisance.take(neurons)
            w = np.zeros((*z.shape[:2], len(nuisance.kept)))
            spread = nuisance.spread(seen.mean)[0]
            for _ in range(_ROUNDS):
                rest = network_counts(own.readout, seen, z) * course[neurons.tolist()]
                w = nuisance.step(w, seen.activity, nuisance.factor(w, spread, rest).mul_(rest))
                z = own.improve(seen.scaled(nuisance.factor(w, spread, rest)), z)
            beside = self.nuisance.factor(w, spread, course).mul_(course)
        network = network_counts(self.model.readout, trials, z)
        return z, network, network * beside
