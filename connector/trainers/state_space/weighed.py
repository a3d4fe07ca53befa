"""A recording's spikes as the state-space model reads them, each neuron weighed by its noise."""

from dataclasses import dataclass, replace

import numpy as np

from connector.model.inference.trials import Trials
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.components import private_noise
from connector.support.arrays import Array
from connector.support.context import Context
from connector.trainers.problem import Problem
from connector.trainers.state_space.counts import CountSmoother
from connector.trainers.state_space.trainer import trials_of

_BATCH_BINS = 20_000
"""Inferred at once. It bounds the memory, and changes no result."""


@dataclass(frozen=True, eq=False)
class WeighedCounts:
    """Counts and exposures are both times `weight`, which scales a neuron's log-likelihood."""

    problem: Problem
    baseline: Baseline
    weight: Array
    context: Context

    @classmethod
    def of(
        cls, problem: Problem, baseline: Baseline, training: Array, context: Context
    ) -> "WeighedCounts":
        """With the weights that the `training` trials show."""
        plain = cls(problem, baseline, np.ones(baseline.gain.shape[1]), context)
        trials = plain(training)
        expected = trials.scaled(trials.tensor(plain.mean[:, None, None])).exposure
        assert expected is not None
        return replace(plain, weight=1 / private_noise(trials.activity, expected, problem.alpha))

    @property
    def mean(self) -> Array:
        """Each neuron's mean count, to which its exposure is relative."""
        return self.baseline.without_course(self.problem.recording.valid).course[0]

    def __call__(self, chosen: Array) -> Trials:
        """The `chosen` trials, by index."""
        trials = trials_of(self.problem, chosen, self.context)
        exposure = self.baseline.take(chosen).counts * (self.weight / self.mean).astype(np.float32)
        return replace(
            trials,
            activity=trials.activity * trials.tensor(self.weight[:, None, None]),
            exposure=trials.tensor(np.moveaxis(exposure, 2, 0) * trials.valid),
        )

    def infer(self, model: CountSmoother, chosen: Array, seen: Array) -> tuple[Array, Array, Array]:
        """`CountModel.infer` a batch at a time, with results that are (trials, time, ·)."""
        shape = (len(chosen), self.problem.recording.valid.shape[1])
        z = np.empty((*shape, model.model.network.rank))
        network, whole = (np.empty((*shape, len(seen)), dtype=np.float32) for _ in range(2))
        size = max(_BATCH_BINS // shape[1], 1)
        for rows in (slice(start, start + size) for start in range(0, len(chosen), size)):
            z[rows], *counts = model.infer(self(chosen[rows]), np.flatnonzero(seen))
            network[rows], whole[rows] = (
                c.permute(1, 2, 0).cpu().numpy() / self.weight for c in counts
            )
        return z, network, whole
