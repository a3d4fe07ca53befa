"""How long a fit's state lasts, what each input does to it, and whether it changes attractor."""

import numpy as np
from scipy.spatial import KDTree

from connector.analysis.manifolds import _beside
from connector.analysis.portrait import _NEAR, Portrait, _linear_part
from connector.model import Fit, filter_inputs, whitening_basis
from connector.model._figures import InputEffect, Motion
from connector.model.network import unfiltered
from connector.support import Array, matrix_root, subset

_STATES = 500
"""Visited ones, at which the field is probed."""
_Z = 1.96
"""A Gaussian has 95% of its mass within this many s.d."""
_AFTER = 3
"""Time constants after a pulse. What it did to the neurons directly has faded by then."""
_FEWEST_SWITCHES = 3
"""With fewer, a trial that merely passed one attractor on its way could be all there is."""


def motion_of(fit: Fit, portrait: Portrait, held: Array) -> Motion:
    """Those three, with times in time constants, given the fit's `portrait` under `held`."""
    A = whitening_basis(fit.network.M)
    fit, valid = fit.change_basis(A), fit.paths.valid
    rows = subset(int(valid.sum()), _STATES, np.random.default_rng(0))
    z, v = fit.latents[valid][rows], fit.filtered_inputs[valid][rows]
    wells = portrait.states @ A.T if portrait.states is not None and portrait.count else z[:0]
    if len(wells) < 2:
        slopes = _linear_part(fit.network, z, v)[None]
    else:
        slopes = fit.network.jacobian(wells, held)
    persistence, low, high = _persistence(fit, slopes, z)
    motion = Motion(
        persistence=persistence,
        persistence_low=low,
        persistence_high=high,
        dwell=_dwell(fit, wells, z) if len(wells) > 1 else None,
        inputs=[_effect(fit, index, z, v) for index in range(v.shape[1])],
    )
    if portrait.kind == "line" and portrait.states is not None:
        line = portrait.states @ A.T
        half = float(np.linalg.norm(line[-1] - line[0])) / 2
        motion["off_line"], motion["summed"] = _off(line, z) / half, _summed(fit, held) / half
    return motion


def _off(line: Array, z: Array) -> float:
    """How far beside the `line` the furthest twentieth of the states `z` lie."""
    along = (line[-1] - line[0]) / np.linalg.norm(line[-1] - line[0])
    return float(np.quantile(np.linalg.norm(_beside(line, z, along), axis=1), 0.95))


def _summed(fit: Fit, held: Array) -> float:
    """How far a trial's inputs leave the state from where it would be without them, once they
    have ended; as a root mean square."""
    network, paths = fit.network.roughly(), fit._trial_paths
    paths = paths.take(subset(len(paths.lengths), _STATES // 5, np.random.default_rng(0)))
    u = np.where(paths.valid[..., None], unfiltered(paths.v, network.alpha) - held, 0)
    u[:, 0] = 0  # A stretch's v does not start from zero.
    u = np.pad(u, [(0, 0), (0, round(_AFTER / network.alpha)), (0, 0)])
    inputs = (held + filter_inputs(each, network.alpha) for each in (u, 0 * u))
    with_them, without = (network.simulate(paths.z[:, 0], v=v)[:, -1] for v in inputs)
    return float(np.sqrt(np.mean(np.sum(np.nan_to_num(with_them - without) ** 2, axis=1))))


def _persistence(fit: Fit, slopes: Array, z: Array) -> tuple[float | None, ...]:
    """The slowest decay of any of these Jacobians, and its interval's ends. None is forever."""
    alpha, (rates, right) = fit.network.alpha, np.linalg.eig(slopes)
    decays = -np.log(np.abs(1 + alpha * rates) + 1e-12) / alpha
    place, mode = np.unravel_index(decays.argmin(), decays.shape)
    decay = float(decays[place, mode])
    if fit.drive_posterior is None:
        return 1 / decay if decay > 0 else None, None, None
    left, along = np.linalg.pinv(right[place])[mode], right[place][:, mode]
    spread = np.linalg.pinv(np.atleast_2d(np.cov(z.T)))
    variance = (left @ fit.drive_posterior.error @ left.conj()) * (along.conj() @ spread @ along)
    error = _Z * float(np.sqrt(abs(variance)))
    return tuple(1 / rate if rate > 0 else None for rate in (decay, decay + error, decay - error))


def _dwell(fit: Fit, wells: Array, z: Array) -> float | None:
    """The mean time for which a state stays with one of the `wells`, if trials change between them.

    A state stays with the last attractor that it came near, until it comes near another.
    """
    distance, nearest = KDTree(wells).query(fit.latents)
    near = (distance < _NEAR * np.sqrt(z.var(axis=0).sum())) & fit.paths.valid
    switches = sum(
        np.count_nonzero(np.diff(row[own])) for row, own in zip(nearest, near, strict=True)
    )
    bins = np.sum(np.maximum.accumulate(near, axis=1) & fit.paths.valid)
    return float(fit.network.alpha * bins / switches) if switches >= _FEWEST_SWITCHES else None


def _effect(fit: Fit, index: int, z: Array, v: Array) -> InputEffect:
    """What is left of a pulse of one input, for each unit of it that lasts one time constant."""
    network, bins = fit.network, max(round(1 / fit.network.alpha), 1)
    pulse = np.zeros((1, (1 + _AFTER) * bins + 1, v.shape[1]))
    pulse[:, 1 : 1 + bins, index] = size = v[:, index].std() + 1e-30
    pulse, along = filter_inputs(pulse, network.alpha), np.linalg.pinv(network.M) @ network.B
    # The state is all that the potentials have along M, in units of its s.d.
    visited, ends = z + v @ along.T, []
    for inputs in (v.mean(axis=0) + pulse, v.mean(axis=0) - pulse):
        first = visited - inputs[:, 0] @ along.T
        run = network.roughly().simulate(first, v=inputs.repeat(len(z), axis=0))
        ends.append(np.nan_to_num(run[:, -1] + inputs[:, -1] @ along.T - visited.mean(axis=0)))
    covariance = np.atleast_2d(np.cov(visited.T))
    white = np.linalg.pinv(matrix_root(covariance))
    up, down, area = ends[0] @ white, ends[1] @ white, 2 * size * bins * network.alpha
    push = np.mean(up - down, axis=0)
    if network.rank > 1:
        plane = np.linalg.eigh(covariance)[1][:, -2:] @ [1, 1j]
        turn = np.angle(np.sum((up @ plane) * (down @ plane).conj()))
        # Whichever of the two explains more of how the pulse moved the states.
        if turn**2 * np.mean(np.abs(down @ plane) ** 2) > push @ push:
            return InputEffect(does="turns", size=float(np.degrees(abs(turn)) / area))
    return InputEffect(does="pushes", size=float(np.linalg.norm(push) / area))
