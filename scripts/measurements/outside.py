"""Recordings with known dynamics that no low-rank network of ours produced."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from connector import Fit, Recording
from connector.support import Array, matrix_root
from scripts.measurements.common import PUBLIC

Motion = Literal["walk", "three places", "turn", "no ring"]
RING_BIN, RING_TAU = 0.05, 0.1
TURN = 0.1
"""Radians in a bin, which is 115° a second."""
_STEP = 0.15
"""The s.d. of the angle's random step, in radians."""
_SECOND = round(1 / RING_BIN)


def head_direction(
    motion: Motion, seed: int, cells: int = 60, bins: int = 12_000
) -> tuple[Recording, Array]:
    """The spikes of cells with von Mises tuning, and the true position (bins, 2) in the plane.

    Under 60 cells are uneven too: half of them prefer one side of the circle.
    """
    rng = np.random.default_rng(seed)
    peak, kappa = np.exp(rng.normal(3, 0.5, cells)), rng.uniform(2, 6, cells)
    preferred = rng.uniform(0, 2 * np.pi, cells)
    if cells < 60:
        preferred[::2] /= 2
    position, angle = np.zeros((bins, 2)), 0.0
    for t, (kick, other) in enumerate(_STEP * rng.standard_normal((bins, 2))):
        if motion == "no ring":  # An Ornstein-Uhlenbeck process, with the ring's steps.
            position[t] = 0.95 * position[t - 1] + (kick, other)
        else:
            angle += (
                kick + {"walk": 0, "turn": TURN, "three places": -0.05 * np.sin(3 * angle)}[motion]
            )
            position[t] = np.cos(angle), np.sin(angle)
    cosine = position @ np.stack([np.cos(preferred), np.sin(preferred)])
    rate = 0.5 + peak * np.exp(kappa * (cosine.clip(max=1.2) - 1))
    return Recording(
        rng.poisson(rate * RING_BIN)[None], kind="spikes", bin_width=RING_BIN
    ), position


class RingScores(NamedTuple):
    """Of rollouts from visited states whose radius was changed by up to 10%."""

    stay: float
    """The share that is within 0.2 of a visited state after 5 s, in whitened latents."""
    radius: float
    """Their median radius by then, over the data's."""
    turn: float
    """Their median turn in the first second, in degrees."""


def ring_scores(fit: Fit, position: Array) -> RingScores:
    """Radius and angle are in the plane onto which the latents map the true `position`."""
    z, rng = fit.latents[0], np.random.default_rng(0)
    centre, *_ = plane = np.linalg.lstsq(np.column_stack([np.ones(len(z)), position]), z)[0]
    onto = np.linalg.pinv(plane[1:])
    first = centre + (z[rng.choice(len(z), 300)] - centre) * rng.uniform(0.9, 1.1, (300, 1))
    rolled = fit.network.simulate(first, 5 * _SECOND + 1)
    white = np.linalg.inv(matrix_root(np.atleast_2d(np.cov(z.T))))
    distance = KDTree(z @ white).query(rolled[:, -1] @ white)[0]
    ours, data = ((each - centre) @ onto @ [1, 1j] for each in (rolled, z))
    angle = np.degrees(np.unwrap(np.angle(ours)))
    return RingScores(
        float(np.mean(distance < 0.2)),
        float(np.median(np.abs(ours[:, -1])) / np.median(np.abs(data))),
        float(np.median(np.abs(angle[:, _SECOND] - angle[:, 0]))),
    )


def trained_network(name: str, averaged: bool, seed: int) -> Recording:
    """A full-rank network of rectifying units, in Hz: 4 trials of each condition, or means of 60.

    Its first and last inputs are given. Any others repeat those.
    """
    net, rng = np.load(PUBLIC / "trained" / f"{name}.npz"), np.random.default_rng(seed)
    W, W_in, b, alpha, noise = (net[key] for key in ("W", "W_in", "b", "alpha", "noise"))
    inputs = np.repeat(net["inputs"], 60 if averaged else 4, axis=0)
    u = inputs + net["input_noise"] * rng.standard_normal(inputs.shape)
    x, rates = np.tile(net["x0"], (len(u), 1)), np.empty((*u.shape[:2], len(W)), dtype=np.float32)
    for t in range(u.shape[1]):
        x = x + alpha * (-x + x.clip(min=0) @ W.T + u[:, t] @ W_in.T + b)
        x += np.sqrt(2 * alpha) * noise * rng.standard_normal(x.shape)
        rates[:, t] = 20 * x.clip(min=0)
    if averaged:
        rates, inputs = rates.reshape(-1, 60, *rates.shape[1:]).mean(axis=1), net["inputs"]
    return Recording(rates, inputs[..., [0, -1]], kind="rates", bin_width=0.01)


def reaches(seed: int, shared: float = 2.0) -> Recording:
    """Averages of 150 neurons in 100 conditions: three rotations, as in motor cortex.

    The first states have a part that is `shared` times as large as that of each condition.
    """
    rng, turns = np.random.default_rng(seed), np.array([0.08, 0.14, 0.22])
    A = 0.985 * block_diag(*([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in turns))
    first = shared * rng.choice([-1, 1], 6) + rng.standard_normal((100, 6))
    z = np.stack([first @ np.linalg.matrix_power(A, t).T for t in range(50)], axis=1)
    h = rng.normal(0.7, 0.5, 150) + z / z.std() @ rng.standard_normal((6, 150)) / np.sqrt(6)
    rate, seconds = np.exp(rng.normal(2.5, 0.5, 150)) * h.clip(min=0.02), 20 * 0.01
    rates = gaussian_filter1d(rng.poisson(rate * seconds) / seconds, 2, axis=1, mode="nearest")
    return Recording(rates, kind="rates", bin_width=0.01)


def smoothed_noise(seed: int) -> Recording:
    """Two conditions of 60 neurons that share nothing."""
    noise = np.random.default_rng(seed).standard_normal((2, 50, 60))
    return Recording(gaussian_filter1d(noise, 3, axis=1, mode="nearest"), bin_width=0.01)
