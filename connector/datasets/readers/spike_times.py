"""Binning event times. A bin holds [its start, its end), so no event is counted twice."""

import numpy as np

from connector.arrays import Array

EDGE = 1e-6
"""The share of a bin within which a time counts as on the edge, to absorb rounding."""


def whole_bins(duration: Array, width: float) -> Array:
    """The bins that fit in each duration. One of 0.99999… bins counts as whole."""
    return np.floor(duration / width + 1e-2)


def bin_events(times: Array, start: float, bins: int, width: float) -> Array:
    """Counts of the events, in any order, in `bins` bins from `start`."""
    index = np.floor((np.asarray(times, dtype=np.float64) - start) / width + EDGE)
    return np.bincount(index[(index >= 0) & (index < bins)].astype(int), minlength=bins)
