"""Sessions of a known circuit under pulses, each with neurons of its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector import LowRankRNN, Recording
from connector.datasets.synthetic import Benchmark, Quadstable
from connector.datasets.views import BIN_WIDTH, LATENT_NOISE
from connector.model import Fit, augment, filter_inputs
from connector.support import Array

_RATE = 20.0
"""Hz, times 1 + tanh(h)."""
_PULSES, _PULSE_BINS, _PULSE_SIZE = 3, 8, 3.0
"""In a trial. One of this size can carry the state to another attractor."""


class Session(NamedTuple):
    """A recording, with its true latents."""

    recording: Recording
    latents: Array


def pulsed(benchmark: Benchmark, rng: np.random.Generator, size: int = 2000) -> LowRankRNN:
    """The benchmark's network with two inputs, each of which mostly pushes one latent."""
    network = benchmark.draw(size, rng)[0]
    return replace(network, B=network.M + 0.3 * rng.standard_normal(network.M.shape))


def record(
    network: LowRankRNN,
    neurons: Array,
    trials: int,
    rng: np.random.Generator,
    steps: int = 100,
    drift: float = 0.0,
) -> Session:
    """The spikes of these `neurons`. Their log rates `drift` by this s.d. through the session."""
    u = np.zeros((trials, steps, network.n_inputs))
    for trial in np.repeat(np.arange(trials), _PULSES * bool(network.n_inputs)):
        start, channel = rng.integers(steps - _PULSE_BINS), rng.integers(network.n_inputs)
        u[trial, start : start + _PULSE_BINS, channel] = _PULSE_SIZE * rng.choice([-1, 1])
    v, shape = filter_inputs(u, network.alpha), (trials, steps, network.rank)
    kicks = LATENT_NOISE / np.sqrt(network.alpha) * rng.standard_normal(shape)
    z = network.simulate(rng.uniform(-2, 2, (trials, network.rank)), v=v, force=kicks)
    rates = _RATE * BIN_WIDTH * (1 + network.isolate(neurons).rates(z, v))
    slow = np.cos(np.pi * np.outer(np.linspace(0, 1, trials), [1, 2]))
    rates *= np.exp(drift * slow @ rng.standard_normal((2, len(neurons))))[:, None]
    return Session(Recording(rng.poisson(rates), u, kind="spikes", bin_width=BIN_WIDTH), z)


def quadstable_sessions(
    seed: int, count: int = 12, neurons: int = 25, trials: int = 40
) -> tuple[LowRankRNN, list[Session]]:
    """One circuit, and sessions that share none of its neurons."""
    rng = np.random.default_rng(seed)
    network = pulsed(Quadstable(), rng)
    own = np.arange(count * neurons).reshape(count, neurons)
    return network, [record(network, each, trials, rng) for each in own]


def field_r2(fit: Fit, network: LowRankRNN, latents: Array) -> float:
    """The R² of the fit's velocities at the true states, after an affine map of its latents."""
    valid = fit.paths.valid
    true, v = latents[valid], fit.filtered_inputs[valid]
    affine = np.linalg.lstsq(augment(fit.latents[valid], v[:, :0]), true, rcond=None)[0]
    A, true, v = affine[:-1], true[::10], v[::10]
    ours = fit.network.velocity((true - affine[-1]) @ np.linalg.pinv(A), v) @ A
    wanted = network.velocity(true, v)
    return float(1 - np.sum((ours - wanted) ** 2) / np.sum(wanted**2))
