"""A simulated network's outputs r as an experiment would give them."""

import math
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.support import Array

View = Literal["hz", "psth", "calcium", "trials"]

BIN_WIDTH = 0.01
CALCIUM_KEPT = 0.9
"""The share of the calcium level that is left after one bin."""
CALCIUM_DECAY = -BIN_WIDTH / math.log(CALCIUM_KEPT)
"""The same as seconds to 1/e."""
LATENT_NOISE = 0.4
"""For `trials`: the s.d. that noise adds to each latent in one time constant."""
_LOG_GAIN = (1.5, 0.8)
"""The mean and s.d. of a neuron's log rate in Hz: a median of 4.5 Hz and a long tail, as in
cortex."""
_REPEATS = 30
"""Trials in a PSTH, as a usual session has for each condition."""
_SMOOTHING_BINS = 3
"""30 ms, a usual s.d. for a PSTH."""
_NOISE = 0.2
"""A tenth of φ's range."""


def seen_as(view: View, r: Array, rng: np.random.Generator) -> Array:
    """The activity (trials, time, neurons) that is recorded of the outputs `r`, within ±1."""
    if view == "trials":
        return r + _NOISE * rng.standard_normal(r.shape)
    if view == "calcium":
        return _calcium(1 + r, rng) + _NOISE * rng.standard_normal(r.shape)
    rate = np.exp(rng.normal(*_LOG_GAIN, r.shape[2])) * (1 + r)
    if view == "hz":
        return rate + 0.5 * np.sqrt(rate + 1) * rng.standard_normal(r.shape)
    seconds = _REPEATS * BIN_WIDTH
    return gaussian_filter1d(
        rng.poisson(rate * seconds) / seconds, _SMOOTHING_BINS, axis=1, mode="nearest"
    )


def _calcium(rate: Array, rng: np.random.Generator) -> Array:
    """The rate through an indicator. A trial starts at the level that another one ended on."""
    level, levels = rng.permutation(rate[:, -1]), []
    for now in rate.transpose(1, 0, 2):
        level = CALCIUM_KEPT * level + (1 - CALCIUM_KEPT) * now
        levels.append(level)
    return np.stack(levels, axis=1)
