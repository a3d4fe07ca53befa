"""The part of the latent space that the recording visited. Outside it a field is extrapolation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from connector.model.held_inputs import HeldInput, held_inputs
from connector.model.paths import Paths
from connector.support import Array, storable, subset

_NEIGHBOURS = 5
"""A place is judged by its fifth nearest state, so that one stray bin does not make it visited."""
_RAREST = 0.01
"""The most isolated states are outliers, and would stretch the region over empty space."""
_SCORED_STATES = 1000
"""A field is smooth, so more states would add time and hardly move its score."""
_NEAR = 0.1
"""Of the region's diagonal. Trials approach a fixed point without ever reaching it."""


@storable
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
    """The filtered input of the most common condition, at which fields are drawn."""
    conditions: tuple[HeldInput, ...] = ()
    """Every distinct condition of the inputs, from the most common on."""
    occurred: tuple[Array, Array] | None = None
    """A sample of the states z, each with the filtered input v that it occurred with."""

    @property
    def visits(self) -> tuple[Array, Array]:
        """The states and filtered inputs at which fields are scored."""
        return self.occurred or (self.states, self.v)

    def holds(self, z: Array) -> bool:
        """Whether the state `z` is within a tenth of the region's size of a visited one."""
        visited = self.visits[0]
        reach = _NEAR * np.linalg.norm(np.ptp(visited, axis=0))
        return bool(np.linalg.norm(visited - z, axis=1).min() <= reach)

    @property
    def grid(self) -> Array:
        """Every grid point, inside or not, with its coordinates on the last axis."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    def spread(self, values: Array) -> Array:
        """Values at `states`, laid out on the grid with NaN outside the region."""
        full = np.full((*self.inside.shape, *values.shape[1:]), np.nan)
        full[self.inside] = values
        return full


def visited_region(paths: Paths, side: int = 30, inputs: Array | None = None) -> Region:
    """Where the latents went, less the 1% of states that lie furthest from their neighbours.

    Args:
        inputs: Before filtering, (trials, time, inputs). They show the conditions more sharply.
    """
    z, v, rng = paths.z[paths.valid], paths.v[paths.valid], np.random.default_rng(0)
    conditions = held_inputs(v if inputs is None else inputs[paths.valid])
    scored = subset(len(z), _SCORED_STATES, np.random.default_rng(1))
    occurred = z[scored], v[scored]
    z = z[subset(len(z), 10_000, rng)]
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
    return Region(axes, inside, states, conditions[0].v, tuple(conditions), occurred)
