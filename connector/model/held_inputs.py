"""The distinct inputs that a recording held. A flow field belongs to one of them.

The mean input will not do: between two contexts it is one that never occurred.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label

from connector.support import Array, storable

MOST_CONDITIONS = 9
"""Eight directions of a reach, and rest."""
_STEPS = 40
"""An input's levels are the runs of occupied steps in a histogram of this many."""
_RAREST = 0.02
"""The least share of the time for a level or a condition."""
_HELD = 0.7
"""A level is held if the next bin has it this often. A click is over before it acts in full."""


@storable
@dataclass(frozen=True, eq=False)
class HeldInput:
    """One condition of the inputs."""

    v: Array
    """The filtered input that it settles to, (inputs,)."""
    share: float
    """Of the recording's bins."""

    @property
    def name(self) -> str:
        """Such as "input (0, 0.5)"."""
        size = np.abs(self.v).max(initial=0)
        values = np.where(np.abs(self.v) < 0.02 * size, 0.0, self.v)
        return f"input ({', '.join(f'{value + 0:.2g}' for value in values)})"


def held_inputs(u: Array) -> list[HeldInput]:
    """The conditions of the inputs u (bins, inputs; in order of time), from the most common on.

    An input without separate levels is at its median, which for sparse pulses is their absence.
    """
    if not u.size:
        return [HeldInput(np.zeros(0), 1.0)]
    levels = np.column_stack([_levels(channel) for channel in u.T])
    _, condition, counts = np.unique(levels, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:MOST_CONDITIONS]
    found = []
    for index in order[counts[order] >= min(_RAREST * len(u), counts.max())]:
        bins = condition.ravel() == index
        value = np.quantile(u[bins], 0.5, axis=0, method="nearest")
        found.append(HeldInput(value, float(bins.mean())))
    return found


def _levels(values: Array) -> Array:
    """For each bin, the index of the nearest level that this input holds."""
    counts, edges = np.histogram(values, _STEPS)
    runs, count = label(counts >= _RAREST / 2 * len(values))
    run = runs[np.digitize(values, edges[1:-1])]
    centres = [
        np.median(values[members])
        for members in (run == index for index in range(1, count + 1))
        if members.mean() >= _RAREST and np.mean(members[1:][members[:-1]]) > _HELD
    ]
    # Values that wander have chance gaps too, but they fill most of their range.
    narrow = np.sum(runs > 0) <= _STEPS // 2
    if len(centres) < 2 or not narrow:
        return np.zeros(len(values), dtype=int)
    return np.abs(values[:, None] - centres).argmin(axis=1)
