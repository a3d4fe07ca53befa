"""How a network's activity was observed: with Gaussian noise, or as spike counts."""

from dataclasses import dataclass, replace

import numpy as np

from connector.model.inference import Smoother, Trials
from connector.model.recording import Recording
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.components import private_noise
from connector.model.spikes.inference import CountSmoother
from connector.model.spikes.nuisance import Nuisance
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.support import Array, Context, storable
from connector.support.arrays import decaying_noise

_BATCH_BINS = 20_000
"""Inferred at once. It bounds the memory, and changes no result."""
_MOST_SPIKES = 1e9
"""In a bin. A network that runs away would pass what a Poisson generator can draw."""


@storable
@dataclass(frozen=True, eq=False)
class Gaussian:
    """Noise of each neuron's `variance`, which is added after any indicator."""

    variance: Array
    shared_bins: float = 1.0
    """How many bins share their noise, as after smoothing, and so count as one observation."""

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        """Activity (trials, time, neurons) about `mean`."""
        kept = (self.shared_bins - 1) / (self.shared_bins + 1)  # Its correlations sum to that.
        return mean + np.sqrt(self.variance) * decaying_noise(kept, mean.shape, rng)


@storable
@dataclass(frozen=True, eq=False)
class Poisson:
    """Counts, whose mean is the network's rate times a baseline and the nuisance latents' factor.

    Its methods take the `activity`, the filtered inputs `v` and the `lengths` of the trials that
    `gain` has.
    """

    gain: Array
    course: Array
    """The baseline: a drift (trials, neurons), times the average trial's counts (time, neurons)."""
    mean: Array
    """Each neuron's mean count."""
    course_given: bool
    """Whether the course multiplies the network's rate. Otherwise the network must produce it."""
    left: Array
    """The part of the course that the network leaves, as a factor (time, neurons)."""
    weight: Array
    """Of each neuron's log-likelihood. It is below 1 for one that bursts on its own."""
    nuisance: Nuisance | None = None

    @classmethod
    def on(cls, baseline: Baseline, valid: Array, course_given: bool = False) -> "Poisson":
        """Plain Poisson counts on the `baseline` of trials with these `valid` bins."""
        mean, ones = np.array(baseline.without_course(valid).course[0]), np.ones_like
        return cls(*baseline, mean, course_given, ones(baseline.course), ones(mean))

    @property
    def baseline(self) -> Baseline:
        """The counts that are expected without any network."""
        return Baseline(self.gain, self.course)

    @property
    def given(self) -> Array:
        """The counts (trials, time, neurons) that are expected where the network is at `mean`."""
        course = self.course if self.course_given else np.broadcast_to(self.mean, self.left.shape)
        return Baseline(self.gain, course).counts

    def take(self, trials: Array | slice) -> "Poisson":
        """The same for the chosen trials."""
        return replace(self, gain=self.gain[trials])

    def for_new(self, trials: int, steps: int) -> "Poisson":
        """The same for new trials. They have the average gain, and no course past the old ones."""
        more = np.ones((max(steps - len(self.left), 0), len(self.mean)))
        course, left = np.vstack([self.course, more * self.mean]), np.vstack([self.left, more])
        gain = np.ones((trials, len(self.mean)))
        return replace(self, gain=gain, course=course[:steps], left=left[:steps])

    def trials(self, activity: Array, v: Array, lengths: Array, context: Context) -> Trials:
        """The counts as the smoother reads them: they and their exposure are times `weight`."""
        trials = Trials.of(activity * self.weight.astype(np.float32), v, lengths, context)
        exposure = self.given * (self.weight / self.mean).astype(np.float32)
        return trials.scaled(trials.tensor(np.moveaxis(exposure, 2, 0) * trials.valid))

    def weighed(self, trials: Trials, alpha: float) -> "Poisson":
        """With the weights that these unweighted `trials` show."""
        assert trials.exposure is not None
        expected = trials.exposure * trials.tensor(self.mean[:, None, None])
        return replace(self, weight=1 / private_noise(trials.activity, expected, alpha))

    def infer(
        self,
        model: Smoother,
        activity: Array,
        v: Array,
        lengths: Array,
        seen: Array,
        context: Context,
    ) -> tuple[Array, ExpectedCounts]:
        """The latents that the `seen` neurons show, and the counts that follow for every neuron."""
        smoother = CountSmoother(model, self.nuisance, context.tensor(self.left.T[:, None]))
        z = np.empty((*activity.shape[:2], model.network.rank))
        network, whole = (np.empty(activity.shape, dtype=np.float32) for _ in range(2))
        size = max(_BATCH_BINS // activity.shape[1], 1)
        for rows in (slice(start, start + size) for start in range(0, len(z), size)):
            batch = self.take(rows).trials(activity[rows], v[rows], lengths[rows], context)
            z[rows], *counts = smoother.infer(batch, np.flatnonzero(seen))
            network[rows], whole[rows] = (
                each.permute(1, 2, 0).cpu().numpy() / self.weight for each in counts
            )
        return z, ExpectedCounts(network, whole)

    def scores(
        self,
        model: Smoother,
        recording: Recording,
        v: Array,
        scored: Array,
        context: Context,
        constant: Array | None = None,
    ) -> dict[str, float]:
        """Bits per spike on hidden neurons of the `scored` trials, beside the baseline's."""
        own, given = self.take(scored), (recording.activity[scored], v[scored])

        def predict(seen: Array) -> ExpectedCounts:
            return own.infer(model, *given, recording.lengths[scored], seen, context)[1]

        return spike_scores(recording, scored, self.baseline, self.course_given, predict, constant)

    def draw(self, rate: Array, rng: np.random.Generator) -> Array:
        """The counts (trials, time, neurons) of new trials in which the network has this `rate`."""
        new = self.for_new(*rate.shape[:2])
        expected = rate.clip(min=0) * new.given / new.mean * new.left
        if self.nuisance is not None:
            L, kept = self.nuisance.loadings, self.nuisance.kept
            w = decaying_noise(kept, (*rate.shape[:2], len(kept)), rng)
            expected *= np.exp(w @ L.T - np.sum(L**2, axis=1) / 2)
        return rng.poisson(np.nan_to_num(expected, nan=_MOST_SPIKES).clip(max=_MOST_SPIKES))
