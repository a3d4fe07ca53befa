"""Flow fields, fixed points, perturbations, and what each cell type contributes."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from connector.model import ACTIVATIONS, LowRankRNN
from connector.support import Array, grid, storable, subset, to_array, to_double
from connector.support.descent import Damping, State, levenberg_marquardt

SLOW_SPEED = 3e-3
"""The paper's bound on the speed of a slow point."""
_EXACT_SPEED = 1e-6
"""A point that is slower than this counts as fixed."""
_APART = 0.02
"""Of the starts' extent: the spacing of slow points, and of fixed ones that form a continuum."""
_STARTS = 120
"""About an 11 × 11 grid's worth, so that even the small basin of a saddle holds a start."""
_STEPS = 60
_DAMPING = Damping(first=1e-2, eased=5, raised=8, least=1e-10)
"""It falls almost to zero, so that Newton's steps can tell a fixed point from a slow one."""


@storable
@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A minimum of the speed: a true fixed point if `exact`, otherwise a slow point."""

    z: Array
    speed: float
    eigenvalues: Array
    """Of the velocity's Jacobian."""
    stability: Literal["attractor", "saddle", "repeller"]
    exact: bool


def flow_field(
    network: LowRankRNN, extent: float, side: int = 30, v: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The velocity (Eq. 2) on a side × side grid over [−extent, extent] in the first two latents.

    Returns:
        The states and their velocities, both (points, rank). Any further latents are zero.

    Examples:
        >>> z, velocity = flow_field(result.sample, extent=2, side=10)
        >>> velocity.shape
        (100, 2)
    """
    plane = grid(extent, side, min(network.rank, 2))
    z = np.pad(plane, [(0, 0), (0, network.rank - plane.shape[1])])
    return z, network.velocity(z, v)


def fixed_points(
    network: LowRankRNN, starts: Array, v: ArrayLike | None = None, slow: float = SLOW_SPEED
) -> list[FixedPoint]:
    """Search for the zeros of the velocity from the `starts` (states, rank), under inputs `v`.

    Returns:
        The distinct fixed points, and the minima of the speed below `slow`, from the slowest on.
        Points far outside the box around the `starts` are dropped, as extrapolation.

    Examples:
        >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
        >>> points = fixed_points(network, np.linspace(-3, 3, 7)[:, None])
        >>> sorted((round(float(point.z[0]), 2), point.stability) for point in points)
        [(-1.92, 'attractor'), (0.0, 'repeller'), (1.92, 'attractor')]
    """
    centre, reach = (starts.max(axis=0) + starts.min(axis=0)) / 2, np.ptp(starts, axis=0).max()
    first = np.vstack([centre, starts[subset(len(starts), _STARTS, np.random.default_rng(0))]])
    z, speed = _slowest_near(network, first, v)

    inside = (speed < slow) & (np.abs(z - centre).max(axis=1) <= max(reach, 1.0))
    z, speed = z[inside], speed[inside]
    # Only an isolated zero is known more closely, to within the speed over the field's least slope.
    slope = np.linalg.svd(network.jacobian(z, v), compute_uv=False)[:, -1] * (speed < _EXACT_SPEED)
    blur = np.minimum(2 * _EXACT_SPEED / (slope + 1e-30), _APART * reach) + 1e-6

    kept: list[int] = []
    for row in np.argsort(speed):
        if np.all(np.linalg.norm(z[kept] - z[row], axis=1) >= np.maximum(blur[kept], blur[row])):
            kept.append(row)
    return [_classify(network, z[row], v, float(speed[row])) for row in kept]


def _slowest_near(network: LowRankRNN, first: Array, v: ArrayLike | None) -> tuple[Array, Array]:
    """The minimum of the speed that each of the `first` states leads to, and the speed there."""

    def propose(state: State, damping: Tensor) -> tuple[State, Tensor] | None:
        z, velocity = (part.numpy().copy() for part in state)
        speed, weight = np.linalg.norm(velocity, axis=1), damping.numpy()
        rows = np.flatnonzero((speed > 1e-9) & (weight < 1e3))  # Neither arrived nor stuck.
        if not len(rows):
            return None
        J = network.jacobian(z[rows], v)
        normal = J.mT @ J + weight[rows, None, None] * np.eye(network.rank)
        z[rows] -= np.linalg.solve(normal, J.mT @ velocity[rows, :, None])[..., 0]
        velocity[rows] = network.velocity(z[rows], v)
        better = np.linalg.norm(velocity, axis=1) < speed * (1 - 1e-4)
        return (to_double(z), to_double(velocity)), torch.from_numpy(better)

    start = to_double(first), to_double(network.velocity(first, v))
    z, velocity = levenberg_marquardt(start, propose, _DAMPING, _STEPS, like=start[0][:, 0])
    return to_array(z), np.linalg.norm(to_array(velocity), axis=1)


def count_attractors(points: list[FixedPoint]) -> int:
    """The number of stable, exact fixed points."""
    return sum(point.exact and point.stability == "attractor" for point in points)


def simulate_clamped(
    network: LowRankRNN,
    neurons: ArrayLike,
    potentials: ArrayLike,
    first: Array,
    v: Array | None = None,
) -> Array:
    """Run the network while `neurons` are held at a time course of `potentials` q (Eq. 84).

        z_{t+1} = z_t + α (−z_t + [Σ_free n φ(h) + Σ_clamped n φ(q_t)] / K)

    Args:
        potentials: (time, clamped neurons) or (trials, time, clamped neurons). A last axis of one
            holds them all alike.
        first: The first states (trials, rank).

    Returns:
        The latents (trials, time, rank).

    Examples:
        >>> network = LowRankRNN(M=[[1.0], [-1.0]], N=[[2.0], [-2.0]])
        >>> z = simulate_clamped(network, [0], np.full((200, 1), -5.0), np.array([[1.0]]))
        >>> round(float(z[0, -1, 0]), 2)
        -1.96
    """
    q, N = to_double(potentials), network.N[np.asarray(neurons)]
    phi = ACTIVATIONS[network.activation].phi
    extra = to_array(phi(q) - phi(0 * q))
    force = np.broadcast_to(extra, (*extra.shape[:-1], len(N))) @ N / network.size
    return network.clamp(neurons).simulate(first, extra.shape[-2], v, force=force)


def type_networks(network: LowRankRNN, labels: Array) -> list[LowRankRNN]:
    """Each cell type's own dynamics, −z + E_p[n φ(h)] (Eq. 86), for `labels` (neurons,).

    Returns:
        One network for each label, in order.

    Examples:
        >>> [part.size for part in type_networks(result.sample, np.arange(1000) < 300)]
        [700, 300]
    """
    return [network.isolate(labels == label) for label in np.unique(labels)]


class DifferenceIndices(NamedTuple):
    """How the speeds under types A and B and the whole network differ, each within [−1, 1]."""

    normalised: Array
    """(|F_B| − |F_A|) / (|F_B| + |F_A|)."""
    full_to_a: Array
    """|F| − |F_A|, over its largest magnitude among the states."""
    full_to_b: Array
    """|F| − |F_B|, likewise."""


def difference_indices(
    network: LowRankRNN, type_a: Array, type_b: Array, z: Array, v: ArrayLike | None = None
) -> DifferenceIndices:
    """The paper's three indices (Eqs. 89 to 91), for two masks (neurons,), at `z` (states, rank).

    Returns:
        Each index at each state, (states,).

    Examples:
        >>> first = result.sample.M[:, 0] > 0
        >>> found = difference_indices(result.sample, first, ~first, np.ones((5, 2)))
        >>> found.normalised.shape
        (5,)
    """
    full, a, b = (
        np.linalg.norm(part.velocity(z, v), axis=-1)
        for part in (network, network.isolate(type_a), network.isolate(type_b))
    )
    tiny = np.finfo(float).tiny
    to_a, to_b = ((full - own) / (np.abs(full - own).max() + tiny) for own in (a, b))
    return DifferenceIndices((b - a) / (b + a + tiny), to_a, to_b)


def silencing_effect(
    network: LowRankRNN, neurons: Array, z: Array, v: Array, potential: float = 0.0
) -> float:
    """The `field_change` when `neurons` are held at `potential`."""
    return field_change(network, network.clamp(neurons, potential), z, v)


def field_change(network: LowRankRNN, changed: LowRankRNN, z: Array, v: Array) -> float:
    """The root mean square change of the field at `z`, as a share of the intact field's."""
    intact = network.roughly().velocity(z, v)
    change = changed.roughly().velocity(z, v) - intact
    return float(np.sqrt(np.sum(change**2) / np.sum(intact**2)))


def _classify(network: LowRankRNN, z: Array, v: ArrayLike | None, speed: float) -> FixedPoint:
    eigenvalues = np.linalg.eigvals(network.jacobian(z, v))
    # The network steps in discrete time, so a mode decays where |1 + α λ| < 1.
    decays = np.abs(1 + network.alpha * eigenvalues) < 1
    exact = speed < _EXACT_SPEED
    if decays.all():
        return FixedPoint(z, speed, eigenvalues, "attractor", exact)
    return FixedPoint(z, speed, eigenvalues, "saddle" if decays.any() else "repeller", exact)
