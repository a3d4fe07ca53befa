"""Choosing the plane in which latents of any rank are drawn."""

from typing import NamedTuple

import numpy as np

from connector.support import Array


class Plane(NamedTuple):
    """Orthonormal `axes` (rank, 2), and what to call them. At rank 1 there is one."""

    axes: Array
    names: tuple[str, str]

    @classmethod
    def spanning(cls, *sets: Array) -> "Plane":
        """Above rank 2, where the first set of vectors (·, rank) spreads most. Any later set only
        settles what that leaves open."""
        rank = sets[0].shape[1]
        if rank <= 2:
            return cls(np.eye(rank), ("z₁", "z₂"))
        spreads = [each.T @ each / (np.sum(each**2) + 1e-30) for each in sets]
        total = sum(0.01**order * spread for order, spread in enumerate(spreads))
        return cls(np.linalg.eigh(total)[1][:, :-3:-1], ("first axis", "second axis"))

    @property
    def labels(self) -> dict[str, str]:
        """For `Axes.set`."""
        return {"xlabel": self.names[0], "ylabel": self.names[1]}


def centred(states: Array) -> Array:
    """The rows without NaN, about their mean."""
    known = states[np.isfinite(states).all(axis=1)]
    return known - known.mean(axis=0)
