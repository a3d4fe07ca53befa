"""The neurons' levels in the course of a session: their drift, and a gain that they share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from connector.model.recording import Recording
from connector.support import Array, storable

_SESSION = 200
"""Time constants. A few averages have fewer, and so neither drift nor a shared gain."""
_BLOCKS = 40
"""Enough to tell a slow change from chance, and each still has several time constants."""
_SLOW = 0.55
"""The correlation of successive blocks. Chance reaches it once in ten thousand."""
_CLEAR, _LEAST_GAIN = 3.0, 0.05
"""A gain counts if it is this many times what chance gives, and has at least this s.d."""
_PATTERNS = 4
"""Of the blocks' means, which are put down to the circuit's state."""


def is_session(lengths: Array, alpha: float, kept: float = 0.0) -> bool:
    """Whether trials of these `lengths` last long enough, under an indicator with γ = `kept`."""
    return bool(lengths.sum() >= _SESSION * (1 / alpha + kept / (1 - kept)))


@storable
@dataclass(frozen=True, eq=False)
class Drift:
    """Each neuron's, as `cosines` (trials, time, ·) through the session times its `weights`."""

    cosines: Array
    weights: Array

    @classmethod
    def none(cls, recording: Recording) -> "Drift":
        """That of a `recording` which is taken to have none."""
        return cls(recording.inputs[..., :0], np.zeros((recording.shape[2], 0)))


class Blocks(NamedTuple):
    """A session in equal parts. `edges` count its bins, trial after trial."""

    edges: Array
    means: Array
    inputs: Array
    """The means of the activity (blocks, neurons) and of the inputs (blocks, inputs)."""

    @classmethod
    def of(cls, recording: Recording, counted: Array) -> "Blocks":
        """From the `counted` bins (trials, time)."""
        trial, step = np.nonzero(counted & recording.valid)
        parts = np.array_split(np.arange(len(trial)), _BLOCKS)
        places = np.flatnonzero(counted[recording.valid])[[rows[0] for rows in parts[1:]]]
        means, inputs = (
            np.array([values[trial[rows], step[rows]].mean(axis=0, dtype=float) for rows in parts])
            for values in (recording.activity, recording.inputs)
        )
        return cls(np.array([0, *places, recording.lengths.sum()]), means, inputs)


def drifting(means: Array) -> Array:
    """Mask of the neurons whose `means` (blocks, neurons) change slowly, beyond what many share."""
    x = means / _gain(means)[0][:, None]
    x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-30)
    patterns = np.linalg.svd(np.diff(x, axis=0), full_matrices=False)[2][: _patterns(x)]
    x -= x @ patterns.T @ patterns
    return np.sum(x[1:] * x[:-1], axis=0) > _SLOW * np.sum(x**2, axis=0)


def shared_gain(means: Array) -> float | None:
    """The s.d. of the factor that most neurons' `means` share, if there clearly is one."""
    gain, chance = _gain(means)
    return float(gain.std()) if gain.std() > max(_CLEAR * chance, _LEAST_GAIN) else None


def gains_of(means: Array) -> Array:
    """That factor in each block, or 1 in all of them if it is not clear."""
    return _gain(means)[0] if shared_gain(means) else np.ones(len(means))


def _gain(means: Array) -> tuple[Array, float]:
    """That factor in each block, and the s.d. that it would have for neurons that share nothing."""
    positive = means[:, means.mean(axis=0) > means.std(axis=0)]
    if 2 * positive.shape[1] <= means.shape[1]:  # A signal about zero has no level to scale.
        return np.ones(len(means)), 0.0
    relative = positive / positive.mean(axis=0)
    gain = relative.mean(axis=1).clip(min=1e-3)
    relative = relative / gain[:, None] - 1
    # The circuit's state moves the neurons' mean too, and shows in how they differ.
    states = np.linalg.svd(relative, full_matrices=False)[0][:, : _patterns(relative)]
    log, left = (each - states @ (states.T @ each) for each in (np.log(gain), relative))
    return np.exp(log), float(left.std() / np.sqrt(left.shape[1]))


def _patterns(means: Array) -> int:
    return min(_PATTERNS, means.shape[1] // 8)
