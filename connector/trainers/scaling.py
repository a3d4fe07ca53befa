"""Bringing recorded rates into the range of φ: activity ≈ offset + scale · φ(h)."""

from typing import Literal, NamedTuple

import numpy as np

from connector.model import ACTIVATIONS
from connector.support import Array, subset
from connector.trainers.problem import Problem

Rescale = bool | Literal["auto"]

_SCALED = "Rates were scaled per neuron. To take them as they are, set dataset.kind=activations."
_UNSCALED = (
    "Rates were taken as the activation's own outputs. To scale them per neuron, set "
    "lrrnn_trainer=spectral lrrnn_trainer.rescale=true."
)
_TANH_SPAN = 0.8
"""A neuron's range starts at ±0.8, where tanh bends but can still be inverted in noise."""
_TAIL = 0.005
"""The share of bins left out at each end of a range, so that one artefact does not set it."""
_VALUES = 200_000
"""Enough to place those ends for all the neurons together."""
_ORDER_ONE = (0.2, 5.0)
"""The root mean square of a network's own outputs. Rates in Hz are mostly larger."""


class Scaling(NamedTuple):
    """Each neuron's offset and scale."""

    offset: Array
    scale: Array
    adjustable: bool
    """Whether the rates were scaled, and φ is curved enough for a fit to improve on the scaling."""
    notes: tuple[str, ...]
    """What was decided, for the user."""
    noise: Array
    """The s.d. of each neuron's observation noise."""


def choose_scaling(problem: Problem, rescale: Rescale, rng: np.random.Generator) -> Scaling:
    """Scale each neuron, unless the rates are φ's own outputs or the user says otherwise."""
    activity, bins = problem.recording.activity, problem.training_bins
    trial, step = np.nonzero(bins)
    rows = subset(len(trial), 4000, rng)
    rates = activity[trial[rows], step[rows]].astype(np.float64)
    noise = white_noise(activity, bins, rng)
    if rescale == "auto":
        rescale = problem.recording.kind != "activations" and not are_outputs(
            rates, float(np.median(noise)), problem.activation
        )
    zeros, ones = np.zeros(rates.shape[1]), np.ones(rates.shape[1])
    if not rescale:
        guessed = problem.recording.kind != "activations"
        return Scaling(zeros, ones, False, (_UNSCALED,) if guessed else (), noise)

    low, high = np.quantile(rates, [_TAIL, 1 - _TAIL], axis=0)
    flat = high <= low  # A neuron that fires in very few bins: use its whole range.
    sparse = activity[..., flat][problem.recording.valid]
    low[flat], high[flat] = sparse.min(axis=0), sparse.max(axis=0)
    half = np.where(high > low, high - low, 2.0) / 2
    if problem.activation == "tanh":
        return Scaling(low + half, half / _TANH_SPAN, True, (_SCALED,), noise)
    if problem.activation == "identity":
        return Scaling(low + half, half, False, (_SCALED,), noise)
    return Scaling(np.minimum(low, 0.0), half, problem.activation == "softplus", (_SCALED,), noise)


def white_noise(activity: Array, bins: Array, rng: np.random.Generator) -> Array:
    """The s.d. of noise that is independent between bins, from robust second differences."""
    trial, step = np.nonzero(bins[:, 2:])
    rows = subset(len(trial), 2000, rng)
    if not len(rows):
        return np.zeros(activity.shape[2])
    before, now, after = (activity[trial[rows], step[rows] + lag] for lag in range(3))
    return 1.4826 * np.median(np.abs(before - 2 * now + after), axis=0) / np.sqrt(6)


def are_outputs(rates: Array, noise: float, activation: str) -> bool:
    """Whether the rates could be φ's own outputs plus noise."""
    phi = ACTIVATIONS[activation]
    low, high = np.quantile(rates[:: max(rates.size // _VALUES, 1)], [_TAIL, 1 - _TAIL])
    slack = 3 * noise + 1e-3
    z_scored = np.allclose(rates.std(axis=0), 1, atol=0.1) and abs(rates.mean()) < 0.1
    if low < phi.low - slack or high > phi.high + slack or (z_scored and high > 1.5):
        return False
    if activation == "tanh":
        return bool(low < -2.8 * noise and high > 2.8 * noise and min(-low, high) > 0.1 * high)
    # An unbounded φ has no range to go by, only the size of its usual outputs.
    return bool(_ORDER_ONE[0] <= np.sqrt(np.mean(rates**2)) <= _ORDER_ONE[1])
