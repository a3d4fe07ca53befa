"""Sorting and binning spike times. A bin holds its start and not its end."""

from typing import Any

import numpy as np

from connector.datasets.sources import SpikeTimes
from connector.errors import DataError
from connector.support import Array

EDGE = 1e-6
"""The share of a bin within which a time counts as on the edge, to absorb rounding."""


def whole_bins(duration: Array, width: float) -> Array:
    """The bins that fit in each duration. One of 0.99999… bins counts as whole."""
    return np.floor(duration / width + 1e-2)


def bin_events(times: Array, start: float, bins: int, width: float) -> Array:
    """Counts of the events, in any order, in `bins` bins from `start`."""
    index = np.floor((np.asarray(times, dtype=np.float64) - start) / width + EDGE)
    return np.bincount(index[(index >= 0) & (index < bins)].astype(int), minlength=bins)


def bin_units(times: list[Array], starts: Array, lengths: Array, width: float) -> Array:
    """Counts (trials, time, units) of each unit's sorted `times`. Trials may overlap."""
    counts = np.zeros((len(starts), lengths.max(), len(times)), dtype=np.float32)
    for unit, spikes in enumerate(times):
        first, last = np.searchsorted(spikes, [starts - width, starts + (lengths + 1) * width])
        trial = np.repeat(np.arange(len(starts)), last - first)
        place = np.arange(len(trial)) + (last - np.cumsum(last - first))[trial]
        step = np.floor((spikes[place] - starts[trial]) / width + EDGE).astype(int)
        inside = (step >= 0) & (step < lengths[trial])
        np.add.at(counts[..., unit], (trial[inside], step[inside]), 1)
    return counts


def by_unit(units: Array, *values: Array) -> tuple[Array, list[list[Array]]]:
    """The distinct `units`, and each array of `values` split among them."""
    order = np.argsort(units, kind="stable")
    ordered = units[order]
    edges = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
    return ordered[np.append(0, edges)], [np.split(each[order], edges) for each in values]


def from_pairs(
    times: Array, units: Array, trials: Array | None = None, **fields: Any
) -> SpikeTimes:
    """From one time, unit and perhaps trial for each spike."""
    if not len(times) or not np.isfinite(times).all():
        raise DataError("The spike times are missing, or hold NaN. Remove those rows.")
    if trials is None:
        ids, (split,) = by_unit(units, times)
    else:
        names, index = np.unique(trials, return_inverse=True)
        ids, (split, rows) = by_unit(units, times, index)
        fields |= {"trials": {"trial": names}, "within_trials": np.concatenate(rows)}
    return SpikeTimes(
        times=[t.astype(np.float64) for t in split], neuron_labels={"id": ids}, **fields
    )


def spike_columns(matrix: Array) -> tuple[Array, Array] | None:
    """The times and the units, if a matrix of two columns is a list of spikes."""
    if (
        matrix.ndim != 2
        or 2 not in matrix.shape
        or matrix.size < 20
        or matrix.dtype.kind not in "iuf"
    ):
        return None
    columns = matrix.T if matrix.shape[1] == 2 else matrix
    units, times = sorted(
        columns, key=lambda column: len(np.unique(column[:: max(len(column) // 5000, 1)]))
    )
    if np.any(units % 1) or not (np.any(times % 1) or times.max() > 1000):
        return None
    ids, (split,) = by_unit(units, times)
    rising = sum(np.sum(each[1:] >= each[:-1]) + 1 for each in split) / len(times)
    return (times, units.astype(int)) if rising > 0.9 and 2 * len(ids) <= len(times) else None
