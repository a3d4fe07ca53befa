"""Which terms the model of a recording has, and what of that the recording itself decides."""

import math
from typing import Literal, NamedTuple

import numpy as np

from connector.model.observations import Calcium, Counts, Observation, Rates
from connector.support import Array, leading, subset
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale, white_noise

Signal = Literal["outputs", "rates", "signed"]
"""φ's own outputs, an activity that cannot go below zero, or any other."""

DECAY_BINS = (1.0, 200.0)
"""From an indicator as fast as the frames to a slow one imaged at 100 Hz."""
_SHARED_COMPONENTS = 12
"""More than any rank that is tried, so that what they leave is each neuron's own."""
_CLEAR_CORRELATION = 0.1
"""Below this, the ratio of two autocorrelations is mostly noise."""
_BINS, _NEURONS = 4000, 150
"""Ample for these first looks at a recording."""


class Options(NamedTuple):
    """The terms of a model. The trainers' settings of the same names explain them."""

    observation: Observation
    signal: Signal
    learns_decay: bool = False
    """Whether the indicator's decay is only a first guess."""
    latent_noise: bool = True
    nuisance: int = 4
    drift: bool = True
    gain: bool = True
    time_course: bool = False

    @classmethod
    def of(cls, problem: Problem, rescale: Rescale = "auto") -> "Options":
        """The usual ones for this problem. Sessions share theirs, so that loadings compare."""
        each = [cls._of_session(own, rescale) for own in problem._each()]
        known = [own for own in each if not own.learns_decay] or each
        usual = sorted(known, key=lambda own: own.observation.kept)[len(known) // 2]
        return (
            usual._replace(signal="signed") if "signed" in [own.signal for own in each] else usual
        )

    @classmethod
    def _of_session(cls, problem: Problem, rescale: Rescale) -> "Options":
        recording, signal = problem.recording, _signal(problem, rescale)
        if recording.kind == "spikes":
            return cls(Counts(), signal)
        if recording.calcium_decay is None:
            return cls(Rates(), signal)
        if recording.calcium_decay != "auto":
            return cls(Calcium(recording._kept), signal)
        rng, pool = np.random.default_rng(0), np.flatnonzero(~problem.held_out)
        trials = pool[subset(len(pool), max(_BINS // recording.shape[1], 10), rng)]
        activity = recording.excerpt(trials, subset(recording.shape[2], _NEURONS, rng))
        kept = kept_by_neurons(activity, recording.valid[trials])
        middle = math.exp(-1 / math.sqrt(DECAY_BINS[0] * DECAY_BINS[1]))
        return cls(Calcium(kept or middle), signal, learns_decay=kept is None)


def kept_by_neurons(activity: Array, valid: Array) -> float | None:
    """The indicator's γ, if what each neuron does on its own shows it.

    A neuron's own spikes decay through the indicator too. Lag 0 also holds the shot noise, so γ is
    the ratio of the next two lags' covariances.
    """
    values = activity[valid]
    activity = (activity - values.mean(axis=0)) / (values.std(axis=0) + 1e-30)
    count = max(min(_SHARED_COMPONENTS, activity.shape[2] // 3), 1)
    axes = leading(activity[valid], count).axes
    own = activity - activity @ axes.T @ axes
    pairs = (own[:, lag:] * own[:, : own.shape[1] - lag] for lag in range(3))
    power, first, second = (
        each[valid[:, lag:]].sum() / max(valid[:, lag:].sum(), 1) for lag, each in enumerate(pairs)
    )
    if first <= _CLEAR_CORRELATION * power:
        return None
    return float(np.clip(second / first, *np.exp(-1 / np.array(DECAY_BINS))))


def _signal(problem: Problem, rescale: Rescale) -> Signal:
    recording, rng = problem.recording, np.random.default_rng(0)
    if rescale is False or (rescale == "auto" and recording.kind == "activations"):
        return "outputs"
    if problem.activation == "identity":  # It has no least value to put a floor at.
        return "signed"
    if recording.kind == "spikes":
        return "rates"
    trial, step = np.nonzero(problem.training_bins)
    rows = subset(len(trial), _BINS, rng)
    values = recording.activity[trial[rows], step[rows]]
    noise = white_noise(recording.activity, problem.training_bins, rng)
    centred = (values.mean(axis=0) < 0.02 * values.std(axis=0)) & (values.min(axis=0) < 0)
    dips = np.mean(values < -3.5 * noise, axis=0) > 0.01  # Further below zero than noise goes.
    return "signed" if np.mean(centred | dips) > 0.1 else "rates"
