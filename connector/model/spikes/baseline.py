"""The task-irrelevant baseline of spike counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import matmul_toeplitz, toeplitz

from connector.model.recording import Recording
from connector.support import Array

_TRIAL_WIDTHS = (2, 4, 8, 16, 32, 64, 128)
_TIME_WIDTHS = (2, 4, 8, 16, 32, 64)
"""The s.d., in trials and in bins, that cross-validation chooses among. Steps of two are fine
enough."""
_DRIFT_MARGIN = 6.0
"""Nats. A chance run of like trials gains a few, in many neurons at once; a real drift tens."""
_PRIOR_SPIKES = 2.0
"""A smoothed ratio starts from this many spikes at a ratio of 1, so that none is ever zero."""
_LONG = 500
"""From this length on, a Fourier transform smooths faster than a matrix does."""
HIDDEN_GROUPS = 4
"""A fit is scored on each quarter of the neurons in turn, given the others."""


class Baseline(NamedTuple):
    """A `gain` across trials (trials, neurons) times a `course` within them (time, neurons)."""

    gain: Array
    course: Array

    @property
    def counts(self) -> Array:
        """The expected counts (trials, time, neurons)."""
        return self.gain[:, None].astype(np.float32) * self.course.astype(np.float32)

    def take(self, trials: Array) -> "Baseline":
        """The baseline of the chosen trials."""
        return Baseline(self.gain[trials], self.course)

    def without_course(self, valid: Array) -> "Baseline":
        """The same, with each neuron's course replaced by its mean over the `valid` bins."""
        mean = np.average(self.course, axis=0, weights=valid.sum(axis=0))
        return Baseline(self.gain, np.broadcast_to(mean, self.course.shape))


def fit_baseline(recording: Recording, training: Array, drift: bool = True) -> Baseline:
    """Smooth each neuron's counts over time and over trials, with cross-validated widths.

    A trial's gain comes from the training trials around it and never from its own spikes, so the
    trials must be in the order in which they were recorded. A file's `baseline_hz` is not used: in
    the Brody lab's files it counts the trial's own spikes, and would leak the hidden neurons.
    """
    counts, used = recording.activity, recording.valid & training[:, None]
    mean = (np.einsum("ktn,kt->n", counts, used, dtype=np.float64) + 0.5) / used.sum()
    constant = np.broadcast_to(mean.astype(np.float32), counts.shape)
    course = mean * time_course(counts, constant, used)
    totals, expected = counts.sum(axis=1, dtype=np.float64) * training[:, None], used @ course

    def gain_at(width: float) -> Array:
        return _ratio(totals, expected, width, leave_out=True)

    # Trials differ by more than Poisson noise, and a drift must stand out from that too.
    smooth = expected * gain_at(_TRIAL_WIDTHS[2])
    fano = np.maximum(np.sum((totals - smooth) ** 2, axis=0) / smooth.sum(axis=0), 1)

    def gain_score(width: float) -> Array:
        return poisson_likelihood(totals, expected * gain_at(width)).sum(axis=0) / fano

    gain = _best(_TRIAL_WIDTHS if drift else (), gain_score, gain_at, _DRIFT_MARGIN)
    return Baseline(gain, course)


def time_course(counts: Array, expected: Array, used: Array) -> Array:
    """The smooth factor (time, neurons) by which the counts in the `used` bins depart from those
    `expected`. Alternate trials choose how smooth it is."""
    halves = [np.float32(used & (np.arange(len(used)) % 2 == half)[:, None]) for half in (0, 1)]
    seen, due = (
        [np.einsum("ktn,kt->tn", values, half).astype(float) for half in halves]
        for values in (counts, expected)
    )

    def score(width: float) -> Array:
        ratios = [_ratio(s, d, width) for s, d in zip(seen, due, strict=True)]
        return np.sum(
            [poisson_likelihood(seen[i], due[i] * ratios[1 - i]) for i in (0, 1)], axis=(0, 1)
        )

    return _best(
        _TIME_WIDTHS, score, lambda width: _ratio(seen[0] + seen[1], due[0] + due[1], width)
    )


def poisson_likelihood(counts: Array, expected: Array) -> Array:
    """The Poisson log-likelihood, less the term that no model changes."""
    return counts * np.log(np.maximum(expected, 1e-12)) - expected


def _ratio(seen: Array, due: Array, width: float, leave_out: bool = False) -> Array:
    """Smoothed spikes over smoothed expected spikes, drawn towards 1 where there are few."""
    if np.isinf(width):
        return np.ones_like(seen)
    kernel = np.exp(-((np.arange(len(seen)) / width) ** 2) / 2)
    kernel[kernel < 1e-16] = 0  # Products with subnormal numbers are slow.
    kernel[0] = not leave_out
    both = np.hstack([seen, due])
    smoothed = toeplitz(kernel) @ both if len(both) < _LONG else matmul_toeplitz(kernel, both)
    top, bottom = np.hsplit(smoothed, 2)
    return (top.clip(min=0) + _PRIOR_SPIKES) / (bottom.clip(min=0) + _PRIOR_SPIKES)


def _best(
    widths: tuple[int, ...],
    score: Callable[[float], Array],
    value: Callable[[float], Array],
    margin: float = 2.0,
) -> Array:
    """Each neuron's value at its best width. A flat one wins unless another gains `margin`."""
    options = (np.inf, *widths)
    chosen = np.argmax([score(width) + margin * np.isinf(width) for width in options], axis=0)
    return np.choose(chosen, [value(width) for width in options])
