"""Recordings with known dynamics that no low-rank network of ours produced."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from connector import Fit, Recording
from connector.datasets.views import seen_as
from connector.model import filter_inputs
from connector.support import Array, matrix_root
from scripts.measurements.common import BENCHMARKS, trained_networks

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


def trained_network(
    name: str, averaged: bool, seed: int, silenced: Array | None = None
) -> Recording:
    """A full-rank network of rectifying units, in Hz: 4 trials of each condition, or means of 60.

    Its first and last inputs are given. Any others repeat those. The `silenced` cells are a mask.
    """
    net, rng = trained_networks()[name], np.random.default_rng(seed)
    W, W_in, b, alpha, noise = (net[key] for key in ("W", "W_in", "b", "alpha", "noise"))
    inputs = np.repeat(net["inputs"], 60 if averaged else 4, axis=0)
    u = inputs + net["input_noise"] * rng.standard_normal(inputs.shape)
    x, rates = np.tile(net["x0"], (len(u), 1)), np.empty((*u.shape[:2], len(W)), dtype=np.float32)
    active = 1 if silenced is None else ~silenced
    for t in range(u.shape[1]):
        x = x + alpha * (-x + (active * x.clip(min=0)) @ W.T + u[:, t] @ W_in.T + b)
        x += np.sqrt(2 * alpha) * noise * rng.standard_normal(x.shape)
        rates[:, t] = 20 * active * x.clip(min=0)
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


def smoothed_noise(seed: int, shape: tuple[int, int, int] = (2, 50, 60)) -> Recording:
    """Neurons that share nothing, in this `shape` of (trials, time, neurons)."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    return Recording(gaussian_filter1d(noise, 3, axis=1, mode="nearest"), bin_width=0.01)


def line_attractor(seed: int, integrates: bool = True) -> Recording:
    """One latent holds its value, and sums any pulses. A second one decays in 100 ms."""
    rng = np.random.default_rng(seed)
    u = pulses((100, 80, int(integrates)), rng)
    z = rng.standard_normal((100, 1, 2)) * np.array([1, 0.9]) ** np.arange(80)[:, None]
    z[..., 0] += 0.04 * u.sum(axis=2).cumsum(axis=1)
    return _rectified(z, u, rng)


def without_recurrence(seed: int) -> Recording:
    """Neurons that only follow two pulsed inputs, with a time constant of 100 ms."""
    rng = np.random.default_rng(seed)
    u = pulses((100, 80, 2), rng)
    return _rectified(filter_inputs(u, 0.1), u, rng)


def without_dynamics(seed: int) -> Recording:
    """Two latents that the neurons share, but that are drawn afresh in every bin."""
    rng = np.random.default_rng(seed)
    return _rectified(rng.standard_normal((40, 40, 2)) * [1, 0.6], np.zeros((40, 40, 0)), rng)


def pulsed_network(seed: int, tau: float, inputs: int = 2, name: str = "quadstable") -> Recording:
    """A benchmark network with this time constant, in Hz, under brief random pulses."""
    rng = np.random.default_rng(seed)
    network = BENCHMARKS[name]().draw(2000, rng)[0]
    network = replace(network, B=rng.standard_normal((2000, inputs)), alpha=0.01 / tau)
    u = pulses((100, 80, inputs), rng)
    v = filter_inputs(u, network.alpha)
    r = network.isolate(slice(100)).rates(network.simulate(rng.uniform(-2, 2, (100, 2)), v=v), v)
    return Recording(seen_as("hz", r, rng), u, kind="rates", bin_width=0.01)


def pulses(shape: tuple[int, int, int], rng: np.random.Generator) -> Array:
    """Inputs that are zero but for pulses of three bins and either sign, about 30 bins apart."""
    onsets = rng.choice([-3.0, 0.0, 3.0], shape, p=[1 / 60, 29 / 30, 1 / 60])
    return onsets + np.roll(onsets, 1, axis=1) + np.roll(onsets, 2, axis=1)


def _rectified(z: Array, u: Array, rng: np.random.Generator) -> Recording:
    """The noisy rates in Hz of 80 neurons that are softly rectified mixtures of `z`."""
    h = rng.normal(0.5, 0.5, 80) + z @ rng.standard_normal((z.shape[2], 80))
    rate = np.exp(rng.normal(2, 0.5, 80)) * np.logaddexp(0, h)
    noisy = rate + 0.5 * np.sqrt(rate + 1) * rng.standard_normal(rate.shape)
    return Recording(noisy, u, kind="rates", bin_width=0.01)
