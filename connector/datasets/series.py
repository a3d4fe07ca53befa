"""What a series of numbers can be, by its values alone: a clock, an index, or spike times."""

from collections.abc import Sequence

import numpy as np

from connector.support import Array

_FEWEST = 5
"""With fewer values, any of these patterns may be chance."""


def are_whole(values: Array) -> bool:
    """Whether every value that is not NaN is a whole number."""
    return values.dtype.kind in "biu" or not np.any(np.nan_to_num(values) % 1)


def rises(values: Array) -> bool:
    """Whether these are numbers of which each exceeds the one before."""
    return values.dtype.kind in "iuf" and len(values) > 1 and bool(np.all(values[1:] > values[:-1]))


def ticks(values: Array, within: float = 0.2) -> bool:
    """Whether nearly every step is the same one upwards, as of a clock that may skip or restart."""
    if values.dtype.kind not in "iuf" or len(values) < _FEWEST:
        return False
    steps = np.diff(values.astype(np.float64))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) <= within * usual) >= 0.8)


def counts_up(values: Array) -> bool:
    """Whether the values are 0, 1, 2, … or 1, 2, 3, …"""
    return bool(len(values) > 2 and values[0] in (0, 1) and np.all(np.diff(values) == 1))


def is_staircase(values: Array) -> bool:
    """Whether whole numbers each hold for a while and then go up, as the numbers of trials do."""
    if values.dtype.kind not in "iuf" or len(values) < _FEWEST or not are_whole(values):
        return False
    steps = np.diff(values.astype(np.float64))
    return bool(steps.min() >= 0 and 2 <= np.count_nonzero(steps) <= len(values) / 3)


def unpadded(values: Array) -> Array:
    """The values less any NaN, and less the zeros or −1 that fill a row up to its end."""
    values = values[~np.isnan(values)]
    real = np.flatnonzero((values != 0) & (values != -1))
    return values[: real[-1] + 1 if len(real) else 0]


def are_spike_trains(trains: Sequence[Array]) -> bool:
    """Whether each only rises, by steps that vary at random as the intervals between spikes do.

    A clock's steps are alike, and those of a rate that relaxes change smoothly.
    """
    gaps = [np.diff(train.astype(np.float64)) for train in trains if len(train) > 1]
    every = np.concatenate([np.zeros(0), *gaps])
    if len(every) < 2 * _FEWEST or not np.all(every >= 0) or np.mean(every == 0) > 0.1:
        return False
    change = np.diff(every)
    uneven = np.mean(np.abs(change) / (every[1:] + every[:-1] + 1e-300)) > 0.1
    return bool(uneven and np.mean(change[1:] * change[:-1] < 0) > 0.35)


def spike_trains(matrix: Array) -> list[Array] | None:
    """The trains, if each column or each row of a matrix is one unit's padded spike times."""
    for lines in sorted((matrix.T, matrix), key=len):
        opening = [unpadded(line[:50].astype(np.float64)) for line in lines[:50]]
        if all(np.all(np.diff(line) >= 0) for line in opening):  # Few matrices get this far.
            trains = [unpadded(line.astype(np.float64)) for line in lines]
            if are_spike_trains(trains) and _are_unrelated(trains):
                return trains
    return None


def _are_unrelated(trains: list[Array]) -> bool:
    """Neurons that are sorted by their rates also rise in every bin, but by like steps and as
    many."""
    trains = [train for train in trains if len(train)]
    lengths = set(map(len, trains))
    if len(lengths) >= min(max(len(trains), 2), 3):
        return True
    gaps = np.diff([train[: min(lengths)] for train in trains])
    if len(gaps) < 2 or gaps.shape[1] < 4 * _FEWEST:
        return False
    gaps = gaps - gaps.mean(axis=1, keepdims=True)
    return bool(np.mean(gaps[1:] * gaps[:-1]) < 0.3 * gaps.var())
