"""Each neuron's slow drift through the session, which is found before the network is fitted.

Were it fitted with the network, it would take whichever state the circuit happened to be in for a
while, and foretell that in the training bins alone.
"""

import numpy as np
from scipy.linalg import svd

from connector.model._levels import Drift, gains_of
from connector.support import Array
from connector.trainers.problem import Problem

_COSINES = 4, 16
"""The fewest and the most whose sum is the drift. The fastest of four has two periods."""
_TRIALS, _TIME_CONSTANTS = 4, 120
"""For each cosine. No state outlasts its trial, but within a long one a state may last."""
_BLOCKS = 6
"""The session is averaged in so many blocks for each cosine, or else trial by trial."""
_CLEAR = 3.0
"""Standard errors, by the blocks' own scatter. Chance reaches this once in a hundred."""
_PATTERNS, _STANDS_OUT = 6, 2.2
"""The most patterns of that scatter, which the circuit's state gives to many neurons at once. Each
is this many times the median one, which noise alone does not reach."""


def find_drift(problem: Problem, training: Array, is_factor: bool) -> Drift:
    """That of a problem's trials, in their recorded order, from the `training` bins.

    Args:
        is_factor: Whether the drift scales the values. It is then relative to their mean.
    """
    recording, cosines = problem.recording, _cosines(problem)
    count, (trial, step) = cosines.shape[2], np.nonzero(training)
    if not count:
        return Drift.none(recording)
    block = np.arange(len(trial)) * _BLOCKS * count // len(trial)
    if problem._has_trials:  # The parts of one trial would be too alike.
        block = block[np.searchsorted(trial, trial)]
    parts = [(trial[block == each], step[block == each]) for each in np.unique(block)]
    # What the inputs explain is no drift, as where the trials are sorted by their condition.
    v = problem.filtered_inputs
    v = (v - v[training].mean(axis=0)) / (v[training].std(axis=0) + 1e-30)
    design = np.array([[*cosines[bins].mean(axis=0), 1, *v[bins].mean(axis=0)] for bins in parts])
    if len(design) - design.shape[1] < count:
        return Drift.none(recording)
    levels = np.array([recording.activity[bins].mean(axis=0, dtype=float) for bins in parts])
    levels /= gains_of(levels)[:, None] if problem._has_trials else 1
    levels /= levels.mean(axis=0) + 1e-30 if is_factor else 1
    return Drift(cosines, _clear_weights(design, levels, count).T)


def _cosines(problem: Problem) -> Array:
    valid, kept = problem.recording.valid, problem.recording._kept
    time_constants = valid.sum() / (1 / problem.alpha + kept / (1 - kept))
    by_time = min(time_constants / _TIME_CONSTANTS, _COSINES[0])
    count = int(min(len(valid) / _TRIALS if problem._has_trials else by_time, _COSINES[1]))
    count *= bool(problem.is_session and count >= _COSINES[0])
    elapsed = (np.cumsum(valid).reshape(valid.shape) - 0.5) / valid.sum()
    return np.cos(np.pi * elapsed[..., None] * (1 + np.arange(count)), dtype=np.float32)


def _clear_weights(design: Array, levels: Array, count: int) -> Array:
    """The first `count` weights of each neuron's regression, as far as they are clear.

    The circuit's state scatters the levels along a few patterns. Drift along those is hard to
    know, and any other is known as well as each neuron's own noise allows.
    """
    inverse = np.linalg.pinv(design, 1e-6)
    left, free = levels - design @ inverse @ levels, len(design) - design.shape[1]
    sd = np.sqrt(np.sum(left**2, axis=0) / free) + 1e-30
    weights, left, doubt = inverse[:count] @ levels / sd, left / sd, np.sum(inverse[:count] ** 2, 1)
    # Among many neurons the sizes are nearly equal or zero, on which NumPy's SVD may not converge.
    _, sizes, axes = svd(left, full_matrices=False, lapack_driver="gesvd")
    clear = np.sum(sizes > _STANDS_OUT * np.median(sizes[:free]))
    axes = axes[: min(clear, _PATTERNS, free // 3, len(sd) // 4)]

    def squared_z(weights: Array, left: Array, free: int) -> Array:
        return weights**2 / (np.outer(doubt, np.sum(left**2, axis=0) / free) + 1e-30) + 1e-30

    shared, own = weights @ axes.T, weights - weights @ axes.T @ axes
    z_shared = squared_z(shared, left @ axes.T, free)
    z_own = squared_z(own, left - left @ axes.T @ axes, free - len(axes))
    # Breiman's garrote: a weight that is not clear is dropped, and a large one hardly shrinks.
    # Where most neurons drift, each one's weight is kept as far as the median is clear.
    usual = np.median(z_own, axis=1, keepdims=True)
    kept = np.maximum(1 - _CLEAR**2 / z_own, 1 - 1 / usual).clip(min=0)
    return (kept * own + (1 - _CLEAR**2 / z_shared).clip(min=0) * shared @ axes) * sd
