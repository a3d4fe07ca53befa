"""Two spiking networks with known synapses: python scripts/brian_networks.py FOLDER

It needs Brian2, and nothing of Connector. Both have leaky integrate-and-fire cells under noise,
with sparse synapses, slow excitation and fast inhibition. Potentials are in units of the threshold.
"""

import sys
from pathlib import Path
from typing import Any

import brian2
import numpy as np

_SECONDS, _BIN, _RECORDED, _SPARSE = 150, 0.02, 120, 0.5
_SLOW = 0.1
"""Seconds: the decay of excitation, which is the slowest time in a cell."""
_CELL = """
dv/dt = (current - v) / (15*ms) + 0.4 * xi / sqrt(15*ms) : 1 (unless refractory)
current = level + reach * slow(t, channel) + excitation + inhibition : 1
dexcitation/dt = -excitation / (100*ms) : 1
dinhibition/dt = -inhibition / (10*ms) : 1
level : 1 (constant)
reach : 1 (constant)
channel : integer (constant)
"""
_RATE = 50.0
"""Hz. A block of strength 1 adds one threshold to its targets when its cells fire so fast."""


def ring() -> dict[str, Any]:
    """Two rings of excitatory cells, whose outputs are shifted in opposite ways, and inhibition.

    A turning speed excites one of the two and inhibits the other, and is given to the fit."""
    group = np.repeat(["ahead", "behind", "I"], [160, 160, 80])
    angle = np.concatenate([np.linspace(0, 2 * np.pi, n, endpoint=False) for n in (160, 160, 80)])
    shift = np.radians(30) * np.select([group == "ahead", group == "behind"], [1, -1], 0)
    is_I = group == "I"
    tuned = np.exp(2 * np.cos(angle[:, None] - angle - shift)) / np.i0(2)
    to_I = is_I[:, None]
    strength = np.where(
        is_I, np.where(to_I, -1.0, -6.0) / 80, np.where(to_I, 1.5, 3.4 * tuned) / 320
    )
    known = "a ring, with outputs shifted by +30° (ahead) and −30° (behind)"
    speed = _wandering(0.5, 1)
    run = _run(
        strength,
        group,
        is_I,
        0.6 + 1.3 * ~is_I,
        0.4 * np.sign(shift),
        speed,
        np.zeros(len(group), int),
    )
    return {"name": "A ring", "known": known, "inputs": speed[None, round(1 / _BIN) :], **run}


def areas() -> dict[str, Any]:
    """Two areas of excitatory and inhibitory cells. Those of A also excite those of B.

    Each area also has a fast drive of its own, which is not given to the fit."""
    group, is_I = np.repeat(["A", "B"], 200), np.tile(np.arange(200) >= 160, 2)
    within = group[:, None] == group
    across = (group[:, None] == "B") & (group == "A") & ~is_I[:, None]
    own = np.where(is_I, -1.0 / 40, np.where(is_I[:, None], 1.0, 1.2) / 160)
    strength = within * own + across * ~is_I * 0.3 / 160
    level, area = np.where(group == "A", 0.6, 0.5), 1 * (group == "B")
    run = _run(strength, group, is_I, level, 0.15 * ~is_I, _wandering(0.05, 2), area)
    return {"name": "Two areas", "known": "A → B", **run}


def _wandering(seconds: float, channels: int) -> Any:
    """Noise (bins, channels) of unit s.d., which forgets in so many `seconds`."""
    x = np.random.default_rng(1).standard_normal((round((1 + _SECONDS) / _BIN), channels))
    for t in range(1, len(x)):
        x[t] += np.exp(-_BIN / seconds) * x[t - 1]
    return x / x.std()


def _run(
    strength: Any, group: Any, is_I: Any, level: Any, reach: Any, slow: Any, channel: Any
) -> dict[str, Any]:
    """The binned spikes of some cells, and the synapses among those; `strength` is (to, from).

    A cell gets its `level`, and its `reach` times its `channel` of the `slow` drives."""
    rng = np.random.default_rng(0)
    brian2.seed(0)
    weights = strength * (rng.random(strength.shape) < _SPARSE) / _SPARSE
    cells = brian2.NeuronGroup(
        len(group),
        _CELL,
        threshold="v > 1",
        reset="v = 0",
        refractory=2 * brian2.ms,
        method="euler",
    )
    cells.level, cells.reach, cells.channel = level, reach, channel
    network = brian2.Network(cells, spikes := brian2.SpikeMonitor(cells))
    for name, senders, decay in (("excitation", ~is_I, _SLOW), ("inhibition", is_I, 0.01)):
        synapses = brian2.Synapses(cells, cells, "w : 1", on_pre=f"{name}_post += w")
        target, source = np.nonzero(weights * senders)
        synapses.connect(i=source, j=target)
        synapses.w = weights[target, source] / (_RATE * decay)
        network.add(synapses)
    drives = brian2.TimedArray(slow, dt=_BIN * brian2.second)
    network.run((1 + _SECONDS) * brian2.second, namespace={"slow": drives})
    edges = 1 + _BIN * np.arange(round(_SECONDS / _BIN) + 1), np.arange(len(group) + 1)
    counts = np.histogram2d(spikes.t / brian2.second, spikes.i[:], edges)[0]
    seen = np.sort(rng.permutation(len(group))[:_RECORDED])
    return {
        "spikes": counts[:, seen].astype(np.uint8),
        "bin_width": _BIN,
        "tau": _SLOW,
        "group": group[seen],
        "inhibitory": is_I[seen],
        "weights": weights[np.ix_(seen, seen)],
    }


if __name__ == "__main__":
    brian2.prefs.codegen.target = "numpy"  # It needs no compiler.
    brian2.defaultclock.dt = 1 * brian2.ms
    for make in (ring, areas):
        np.savez(Path(sys.argv[1], f"{make.__name__}.npz"), **make())
