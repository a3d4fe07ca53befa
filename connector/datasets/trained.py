"""A trained network where the pipeline takes a recording, without simulating its every rate."""

from functools import cached_property
from typing import Any

import numpy as np

from connector.model import Fit, LowRankRNN, Paths, Recording, unfiltered
from connector.support import Array, check_shape, fingerprint


class TrainedNetwork(Recording):
    """A network and the latents of its runs. Their rates follow from those, so none are kept.

    Stages take the few that they need through `excerpt`. All of them are worked out only if
    `activity` is read, as by a trainer that fits the network anew.
    """

    trained: Fit

    def __new__(cls, *values: Any, **named: Any) -> Any:
        """A changed copy, as `dataclasses.replace` makes, holds its rates: it is a `Recording`."""
        return Recording(*values, **named) if values or named else super().__new__(cls)

    @classmethod
    def of(cls, network: LowRankRNN, paths: Paths, notes: tuple[str, ...]) -> "TrainedNetwork":
        """The network, with each of its `paths` as a trial."""
        u = unfiltered(paths.v, network.alpha)
        # A stand-in of one neuron checks the lengths and the inputs as any recording's are.
        clock = np.indices((*u.shape[:2], 1))[1]
        checked = Recording(clock, u, paths.lengths, "activations", notes=notes)
        steps, size = checked.shape[1], network.size
        z, v, held_out = paths.z[:, :steps], paths.v[:, :steps], np.zeros(len(u), dtype=bool)
        fit = Fit(network, z, v, checked.lengths, np.zeros(size), np.ones(size), held_out)
        made = cls.__new__(cls)
        vars(made).update(vars(checked), trained=fit, left_out=np.full(size, ""))
        del vars(made)["activity"]
        return made

    @cached_property
    def activity(self) -> Array:
        """Every rate (trials, time, neurons)."""
        check_shape(self.shape, "The network's rates")
        return self.excerpt(np.arange(self.shape[0]), np.arange(self.shape[2]))

    def excerpt(self, trials: Array, neurons: Array) -> Array:
        network, paths = self.trained.network.isolate(neurons), self.trained.paths.take(trials)
        rates = np.zeros((*paths.valid.shape, network.size), dtype=np.float32)
        for trial, z, v, bins in zip(rates, paths.z, paths.v, paths.lengths, strict=True):
            trial[:bins] = network.rates(z[:bins], v[:bins])
        return rates

    def digest(self) -> str:
        return fingerprint(self.trained)

    def __repr__(self) -> str:
        return f"TrainedNetwork({self.trained.network!r}, {len(self.lengths)} runs)"
