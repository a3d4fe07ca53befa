"""Rings and lines of slow points, traced through the states that a recording visited.

The states are sorted into sections along a circle or a line. A typical state of each section is
then run with its place along that curve held fixed, so that it settles onto any manifold.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from connector.model import LowRankRNN
from connector.support import Array

_RING_SECTIONS, _LINE_SECTIONS = 24, 12
"""Enough to resolve four wells on a ring, and two on a line."""
_STEP, _STEPS = 0.1, 200
"""Of the settling: a step in time constants, and as many as a weak pull needs."""
_SETTLED = 1e-4
"""A speed that is far below any drift that counts, for latents of order one."""
_HELD = 0.7
"""The share of the sections that must hold a settled state. A few may be poorly sampled."""
_PROBES, _ON_THE_LINE = 100, 0.85
"""The late states that are settled too, and the share of them that a line must hold."""
_FURTHEST = 0.4
"""In radii, or half lengths: how far from its section's visited states a state may settle."""
_SPREAD = 0.15
"""Of an even share of the late states. Most sections of a real head-direction ring hold over twice
as much, and those between assemblies that switch a quarter as much."""
_BESIDE = 0.25
"""In half lengths. What a fit leaves of drift and gain puts whole trials up to half as far off."""


@dataclass(frozen=True, eq=False)
class Manifold:
    """A curve's sections. Places are in radians or half lengths, and times in time constants."""

    drift: Array
    """The signed speed along the curve in each section."""
    squeeze: Array
    """The rate at which that drift brings neighbouring states together, or else parts them."""
    occupancy: Array
    """The share of the late states in each section, weighed by any kicks that noise gave them.
    Where a fit's latents crowd a part of the curve together, the kicks are smaller too. So only a
    true well holds more than its share."""
    pull: float
    """The rate at which a state returns to the curve."""
    states: Array
    """The state at which each section settles, (sections, rank)."""


def trace_ring(
    network: LowRankRNN, held: Array, visited: Array, late: Array, kicks: Array | None = None
) -> Manifold | None:
    """The closed curve in the leading plane of the `late` states, if the network holds one.

    Args:
        kicks: Where noise moves the states: the step that would undo each late one's last kick.
    """
    if network.rank < 2:
        return None
    power, axes = np.linalg.eigh(np.cov(late.T))
    if power[-2] <= 0.05 * power[-1]:  # The states lie along a line.
        return None
    onto = axes[:, -2:] / np.sqrt(2 * power[-2:])
    # The centre of the best circle, since states need not cover a ring evenly.
    design = np.column_stack([2 * late @ onto, np.ones(len(late))])
    centre = np.linalg.lstsq(design, np.sum((late @ onto) ** 2, axis=1))[0][:2]

    def place(z: Array) -> Array:
        return (z @ onto - centre) @ [1, 1j]

    def section(z: Array) -> Array:
        return np.floor(np.angle(place(z)) / (2 * np.pi) * _RING_SECTIONS) % _RING_SECTIONS

    way = None if kicks is None else np.abs(np.angle(place(late + kicks) * place(late).conj()))
    middle = late if kicks is None else late + kicks / 2
    first, occupancy = _typical(visited, section(visited), section(middle), way, _RING_SECTIONS)
    if kicks is not None and not _is_spread(section(late), _RING_SECTIONS):
        return None
    angle = np.angle(place(first)) % (2 * np.pi)
    tangent = np.column_stack([-np.sin(angle), np.cos(angle)])
    z, drift, pull = _settle(network, held, first, tangent @ onto.T, tangent @ np.linalg.pinv(onto))
    radius = np.real(place(z) * np.exp(-1j * angle))
    # A ring need not be round, so it may lie at the radius of all the states or of its section's.
    own, usual = np.abs(place(first)), np.median(np.abs(place(late)))
    kept = (np.abs(radius - usual) < _FURTHEST) | (np.abs(radius - own) < _FURTHEST * own)
    if len(first) < _RING_SECTIONS - 2 or kept.sum() < _HELD * _RING_SECTIONS:
        return None
    drift, angle = drift[kept] / radius[kept], angle[kept]
    spans = (np.roll(angle, -1) - np.roll(angle, 1)) % (2 * np.pi)
    squeeze = (np.roll(drift, 1) - np.roll(drift, -1)) / spans
    return Manifold(drift, squeeze, occupancy[kept], float(np.median(pull[kept])), z[kept])


def trace_line(
    network: LowRankRNN, held: Array, visited: Array, late: Array, kicks: Array | None = None
) -> Manifold | None:
    """As `trace_ring`, for a curve along the leading axis of the `late` states."""
    axis = np.linalg.eigh(np.atleast_2d(np.cov(late.T)))[1][:, -1]
    low, high = np.quantile(late @ axis, [0.02, 0.98])
    half = (high - low) / 2
    if half**2 <= visited.var(axis=0).sum() / 4:  # The states have come together.
        return None

    def section(z: Array) -> Array:
        return np.floor((z @ axis - low) / (high - low) * _LINE_SECTIONS)

    way = None if kicks is None else np.abs(kicks @ axis)
    middle = late if kicks is None else late + kicks / 2
    first, occupancy = _typical(visited, section(visited), section(middle), way, _LINE_SECTIONS)
    if kicks is not None and not _is_spread(section(late), _LINE_SECTIONS):
        return None
    along = np.tile(axis, (len(first), 1))
    z, drift, _ = _settle(network, held, first, along / half, along * half)
    kept = np.linalg.norm(z - first, axis=1) < _FURTHEST * half
    # A few conditions stand at a few places, and leave the sections between them empty.
    if len(first) < _LINE_SECTIONS / 2 or kept.mean() < _HELD:
        return None
    # A line through half of a loop would hold too, so the late states must all settle on it.
    some = late[:: max(len(late) // _PROBES, 1)]
    along = np.tile(axis, (len(some), 1))
    settled = _settle(network, held, some, along / half, along * half)[0]
    if np.mean(KDTree(z[kept]).query(settled)[0] < _FURTHEST * half) < _ON_THE_LINE:
        return None
    squeeze = -np.gradient(drift[kept], z[kept] @ axis / half)
    # The pull is taken where states lie well beside the line. Near it they only show their noise.
    beside = _beside(z[kept], visited, axis)
    beside *= np.linalg.norm(beside, axis=1, keepdims=True) > _BESIDE * half
    back = -np.sum(network.velocity(visited, held) * beside)
    # Outside the latents only the neurons' own leak pulls, at a rate of 1. Without that bound a
    # latent that is mere noise would make any other look slow.
    pull = min(back / np.sum(beside**2), 1.0) if beside.any() else 1.0
    return Manifold(drift[kept], squeeze, occupancy[kept], float(pull), z[kept])


def _beside(line: Array, z: Array, axis: Array) -> Array:
    """The step across to each state `z` from a `line`, which is in order along an `axis`."""
    apart = z - np.column_stack([np.interp(z @ axis, line @ axis, each) for each in line.T])
    return np.asarray(apart - np.outer(apart @ axis, axis))


def _is_spread(section: Array, count: int) -> bool:
    """Whether late states in these sections lie all along a curve, as noise would spread them.

    Between separate wells it only takes them across.
    """
    shares = np.mean(section[:, None] == np.arange(count), axis=0)
    return bool(np.mean(shares * count > _SPREAD) >= _HELD)


def _typical(
    visited: Array, section: Array, late: Array, way: Array | None, count: int
) -> tuple[Array, Array]:
    """For each section that was visited: its median state, and its share of the `late` sections."""
    found = [each for each in range(count) if np.any(section == each)]
    states = [np.median(visited[section == each], axis=0) for each in found]
    return np.array(states), np.array([np.average(late == each, weights=way) for each in found])


def _settle(
    network: LowRankRNN, held: Array, z: Array, reads: Array, along: Array
) -> tuple[Array, Array, Array]:
    """Run the states with their place fixed. It is `reads` · z, and a unit of it is `along`.

    Returns:
        The states, the speed at which their place would change, and their slowest pull.
    """
    across = np.eye(network.rank) - along[:, :, None] * reads[:, None]
    far = 1e3 * np.abs(z).max()  # An unbounded φ could overflow.
    for _ in range(_STEPS):
        step = (across @ network.velocity(z, held)[..., None])[..., 0]
        z = (z + min(network.alpha, _STEP) * step).clip(-far, far)
        if np.abs(step).max() < _SETTLED:
            break
    # The fixed direction is given a fast rate, so that it is never the slowest.
    jacobians = across @ network.jacobian(z, held) @ across - 1e3 * (np.eye(network.rank) - across)
    pull = -np.linalg.eigvals(jacobians).real.max(axis=1)
    return z, np.sum(network.velocity(z, held) * reads, axis=1), pull
