"""The task-irrelevant baseline of spike counts, and scores in bits per spike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import xlogy

from connector.arrays import Array
from connector.recording import Recording

_TRIAL_WIDTHS = (2, 4, 8, 16, 32, 64, 128)
_TIME_WIDTHS = (2, 4, 8, 16, 32, 64)
_PRIOR_SPIKES = 2.0
HIDDEN_GROUPS = 4


class Baseline(NamedTuple):
    """A `gain` across trials (trials, neurons) times a `course` within them (time, neurons)."""

    gain: Array
    course: Array

    @property
    def counts(self) -> Array:
        """The expected counts (trials, time, neurons)."""
        return self.gain[:, None].astype(np.float32) * self.course.astype(np.float32)


def fit_baseline(recording: Recording, training: Array, drift: bool = True) -> Baseline:
    """Smooth each neuron's counts over time and over trials, with cross-validated widths.

    A trial's gain comes from the training trials around it and never from its own spikes, so the
    trials must be in the order in which they were recorded. A file's `baseline_hz` is not used: in
    the Brody lab's files it counts the trial's own spikes, and would leak the hidden neurons.
    """
    counts, used = recording.activity, recording.valid & training[:, None]
    mean = (np.einsum("ktn,kt->n", counts, used, dtype=np.float64) + 0.5) / used.sum()
    halves = [used & (np.arange(len(used)) % 2 == half)[:, None] for half in (0, 1)]
    seen = [np.einsum("ktn,kt->tn", counts, half, dtype=np.float64) for half in halves]
    due = [half.sum(axis=0)[:, None] * mean for half in halves]

    def course_score(width: float) -> Array:
        ratios = [_ratio(s, d, width) for s, d in zip(seen, due, strict=True)]
        return np.sum([_likelihood(seen[i], due[i] * ratios[1 - i]) for i in (0, 1)], axis=(0, 1))

    def course_at(width: float) -> Array:
        return _ratio(seen[0] + seen[1], due[0] + due[1], width)

    course = mean * _best(_TIME_WIDTHS, course_score, course_at)
    totals, expected = counts.sum(axis=1, dtype=np.float64) * training[:, None], used @ course

    def gain_at(width: float) -> Array:
        return _ratio(totals, expected, width, leave_out=True)

    def gain_score(width: float) -> Array:
        return _likelihood(totals, expected * gain_at(width)).sum(axis=0)

    gain = _best(_TRIAL_WIDTHS if drift else (), gain_score, gain_at)
    return Baseline(gain, course)


def hidden_neuron_scores(
    recording: Recording, trials: Array, baseline: Baseline, predict: Callable[[Array], Array]
) -> dict[str, float]:
    """Bits per spike on hidden neurons of these trials, each quarter being hidden in turn.

    Args:
        predict: The trials' expected counts, given a mask of the neurons that it may look at.
    """
    valid = recording.valid[trials]
    counts = recording.activity[trials][valid].astype(np.float64)
    predicted, group = np.empty_like(counts), np.arange(counts.shape[1]) % HIDDEN_GROUPS
    for hidden in (group == index for index in np.unique(group)):
        predicted[:, hidden] = predict(~hidden)[valid][:, hidden]
    constant = (recording.activity.sum(axis=(0, 1), dtype=np.float64)) / recording.lengths.sum()
    model, alone, flat = (
        _likelihood(counts, rates).sum() / (max(counts.sum(), 1) * np.log(2))
        for rates in (predicted, baseline.counts[trials][valid], constant)
    )
    return {
        "bits_per_spike": float(model - flat),
        "baseline_bits_per_spike": float(alone - flat),
        "bits_over_baseline": float(model - alone),
    }


def _likelihood(counts: Array, expected: Array) -> Array:
    """The Poisson log-likelihood, less the term that no model changes."""
    return xlogy(counts, np.maximum(expected, 1e-12)) - expected


def _ratio(seen: Array, due: Array, width: float, leave_out: bool = False) -> Array:
    """Smoothed spikes over smoothed expected spikes, drawn towards 1 where there are few."""
    if np.isinf(width):
        return np.ones_like(seen)
    top, bottom = (
        gaussian_filter1d(part, width, axis=0, mode="constant") * width * np.sqrt(2 * np.pi)
        - leave_out * part
        for part in (seen, due)
    )
    return (top.clip(min=0) + _PRIOR_SPIKES) / (bottom.clip(min=0) + _PRIOR_SPIKES)


def _best(
    widths: tuple[int, ...], score: Callable[[float], Array], value: Callable[[float], Array]
) -> Array:
    """Each neuron's value at its best width. A flat one wins unless another gains 2 nats."""
    options = (np.inf, *widths)
    chosen = np.argmax([score(width) + 2 * np.isinf(width) for width in options], axis=0)
    return np.choose(chosen, [value(width) for width in options])
