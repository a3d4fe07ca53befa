"""The part of the latent space that the recording visited. Outside it a field is extrapolation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from connector.arrays import Array, subset
from connector.fitted import Paths

_NEIGHBOURS = 5
_RAREST = 0.01


@dataclass(frozen=True, eq=False)
class Region:
    """A grid over the first two latents (or the only one), and which of it was visited.

    Above rank 2 each grid point takes its other latents from the visited states nearest to it.
    """

    axes: tuple[Array, ...]
    inside: Array
    """Mask over the grid."""
    states: Array
    """The full latent state of each grid point that is inside, (points, rank)."""
    v: Array
    """The recording's mean filtered input, at which fields are drawn."""

    @property
    def grid(self) -> Array:
        """Every grid point, inside or not, with its coordinates on the last axis."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    def spread(self, values: Array) -> Array:
        """Values at `states`, laid out on the grid with NaN outside the region."""
        full = np.full((*self.inside.shape, *values.shape[1:]), np.nan)
        full[self.inside] = values
        return full


def visited_region(paths: Paths, side: int = 30) -> Region:
    """Where the latents went, less the 1% of states that lie furthest from their neighbours."""
    z, v = paths.z[paths.valid], paths.v[paths.valid]
    z = z[subset(len(z), 10_000, np.random.default_rng(0))]
    plane = z[:, :2]
    span = np.maximum(np.ptp(plane, axis=0), 1e-9)
    tree, k = KDTree(plane / span), [min(_NEIGHBOURS, len(z))]
    distance = tree.query(plane / span, k)[0][:, 0]
    radius = np.quantile(distance, 1 - _RAREST)
    usual = plane[distance <= radius]

    count = side if plane.shape[1] == 2 else side * 5
    axes = tuple(np.linspace(column.min(), column.max(), count) for column in usual.T)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    # A trajectory is a thin line, so a grid point within most of a cell of one counts too.
    inside = tree.query(points / span, k)[0][..., 0] <= max(radius, 0.8 / count)
    nearest = tree.query(points[inside] / span, range(1, min(20, len(z)) + 1))[1]
    states = np.column_stack([points[inside], z[nearest, 2:].mean(axis=1)])
    return Region(axes, inside, states, v.mean(axis=0))
