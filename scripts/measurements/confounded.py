"""Recordings with what every real session has: drift, a shared gain, lost units and artefacts.

Each has 60 neurons over 40 trials of 50 bins, in Hz with noise of s.d. 2 or as spikes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector import Recording
from connector.model import filter_inputs
from connector.support import Array
from connector.support.arrays import decaying_noise
from scripts.measurements.common import BENCHMARKS
from scripts.measurements.outside import pulses

BIN, TAU = 0.02, 0.1
TRIALS, BINS, NEURONS = 40, 50, 60
_ALPHA = BIN / TAU
_SLOW_GAIN = 250
"""The bins for which it lasts, which are five trials."""

Circuit = Literal["bistable", "weakly bistable", "limit cycle", "integrator"]
Confound = Callable[[Array, np.random.Generator], Array]
"""What becomes of the rates (trials, time, neurons)."""


def drift(rates: Array, rng: np.random.Generator) -> Array:
    """Each neuron's baseline wanders by a fifth of its mean, over a tenth of the session."""
    walk = rng.standard_normal((rates[..., 0].size, rates.shape[2])).cumsum(axis=0)
    walk = gaussian_filter1d(walk, len(walk) / 20, axis=0)
    walk = (walk - walk.mean(axis=0)) / walk.std(axis=0)
    return rates + 0.2 * rates.mean(axis=(0, 1)) * walk.reshape(rates.shape)


def gain_by_trial(rates: Array, rng: np.random.Generator) -> Array:
    """One factor for all the neurons in each trial, of s.d. 25%."""
    return rates * np.exp(0.25 * rng.standard_normal((len(rates), 1, 1)))


def slow_gain(rates: Array, rng: np.random.Generator) -> Array:
    """The same factor, as it wanders within the trials and across them."""
    log = decaying_noise(np.exp([-1 / _SLOW_GAIN]), (1, rates[..., 0].size, 1), rng)
    return rates * np.exp(0.25 * log.reshape(*rates.shape[:2], 1))


def lost_units(rates: Array, rng: np.random.Generator) -> Array:
    """A quarter of the units fall silent halfway."""
    late, lost = np.arange(len(rates)) >= len(rates) / 2, rng.permutation(rates.shape[2])
    return rates * ~(late[:, None, None] & (lost < len(lost) / 4))


def artefact(rates: Array, rng: np.random.Generator) -> Array:
    """Two bins are raised by 100 to 200 Hz in every neuron."""
    rates = rates.copy()
    rates[tuple(rng.integers(rates.shape[:2], size=(2, 2)).T)] += rng.uniform(100, 200, NEURONS)
    return rates


def fading(rates: Array, rng: np.random.Generator) -> Array:
    """Each neuron loses up to 40% of its rate in the course of the session."""
    return rates * (1 - np.linspace(0, 1, len(rates))[:, None, None] * rng.uniform(0, 0.4, NEURONS))


def unconnected(seed: int, *confounds: Confound, spikes: bool = False) -> Recording:
    """Neurons whose rates are flat but for the `confounds`."""
    rng = np.random.default_rng(seed)
    return _recorded(np.zeros((TRIALS, BINS, NEURONS)), None, confounds, spikes, rng)


def connected(seed: int, name: Circuit, *confounds: Confound, spikes: bool = False) -> Recording:
    """A circuit of rank 2 from first states all over the plane. The integrator sums pulses."""
    rng = np.random.default_rng(seed)
    first, u = rng.uniform(-2, 2, (TRIALS, 2)), None
    if name == "integrator":
        u = pulses((TRIALS, BINS, 1), rng)
        z = first[:, None] / 2 * np.array([1, 1 - _ALPHA]) ** np.arange(BINS)[:, None]
        z[..., 0] += 0.04 * u[..., 0].cumsum(axis=1)
        r = np.tanh(z @ rng.standard_normal((2, NEURONS)))
    else:
        network = BENCHMARKS[name.removeprefix("weakly ")]().draw(2000, rng)[0]
        if name == "bistable":  # The benchmark's own states are still on their way when trials end.
            network = replace(network, N=network.M * [2, 0] + rng.standard_normal((2000, 2)))
        network = replace(network, alpha=_ALPHA)
        r = network.isolate(slice(NEURONS)).rates(network.simulate(first, BINS))
    return _recorded(r, u, confounds, spikes, rng)


def sequence(seed: int) -> Recording:
    """Each neuron has one brief response, at its own time and alike in every trial."""
    rng = np.random.default_rng(seed)
    lags = np.arange(BINS)[:, None] - rng.uniform(0, BINS, NEURONS)
    r = np.broadcast_to(2 * np.exp(-(lags**2) / 72) - 0.8, (TRIALS, BINS, NEURONS))
    return _recorded(r, None, (), False, rng)


def hidden_drive(seed: int) -> Recording:
    """Neurons without connections, under measured pulses and a drive at 2 Hz that is not."""
    rng = np.random.default_rng(seed)
    u = pulses((TRIALS, BINS, 2), rng)
    phase = 2 * np.pi * (2 * BIN * np.arange(BINS) + rng.random((TRIALS, 1)))
    states = np.dstack([np.cos(phase), np.sin(phase), filter_inputs(u, _ALPHA)])
    return _recorded(np.tanh(0.6 * states @ rng.standard_normal((4, NEURONS))), u, (), False, rng)


def late_inputs(seed: int, delay: int) -> Recording:
    """The bistable network under two pulsed inputs, which arrive `delay` bins after their time."""
    rng = np.random.default_rng(seed)
    network = BENCHMARKS["bistable"]().draw(2000, rng)[0]
    network = replace(network, B=rng.standard_normal((2000, 2)), alpha=_ALPHA)
    u = pulses((TRIALS, BINS, 2), rng)
    v = filter_inputs(np.pad(u, [(0, 0), (delay, 0), (0, 0)])[:, :BINS], _ALPHA)
    z = network.simulate(rng.uniform(-2, 2, (TRIALS, 2)), v=v)
    return _recorded(network.isolate(slice(NEURONS)).rates(z, v), u, (), False, rng)


def fading_laser(seed: int, is_real: bool) -> Recording:
    """The bistable network in a fading session of 80 trials, of which half are called `laser`.

    A real laser silences the neurons with `opsin`, in trials at random. A sham is the last block.
    """
    rng, count = np.random.default_rng(seed), 2 * TRIALS
    network = replace(BENCHMARKS["bistable"]().draw(2000, rng)[0], alpha=_ALPHA)
    opsin, first = network.M.min(axis=1) > 0, rng.uniform(-2, 2, (count, 2))
    laser = (rng.permutation(count) if is_real else np.arange(count)) >= TRIALS
    r = np.empty((count, BINS, NEURONS))
    for trials, own in ((~laser, network), (laser, network.clamp(opsin & is_real, -20.0))):
        r[trials] = own.isolate(slice(NEURONS)).rates(own.simulate(first[trials], BINS))
    recording, labels = _recorded(r, None, (fading,), False, rng), {"opsin": 1 * opsin[:NEURONS]}
    return replace(recording, trial_labels={"laser": 1 * laser}, neuron_labels=labels)


def _recorded(
    r: Array,
    u: Array | None,
    confounds: tuple[Confound, ...],
    spikes: bool,
    rng: np.random.Generator,
) -> Recording:
    """Outputs `r` within ±1, as neurons with mean rates of 5 to 20 Hz show them."""
    rates = rng.uniform(5, 20, NEURONS) * (1 + r)
    for confound in confounds:
        rates = confound(rates, rng).clip(min=0)
    if spikes:
        return Recording(rng.poisson(BIN * rates), u, kind="spikes", bin_width=BIN)
    return Recording(rates + 2 * rng.standard_normal(rates.shape), u, kind="rates", bin_width=BIN)
