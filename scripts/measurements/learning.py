"""What laser trials teach: predictions for a window that was never tried, their range, and S."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import connector
from connector import Prediction, Recording, filter_inputs
from connector.analysis import Perturbation, predict
from connector.errors import TrainingError
from connector.support import Array
from scripts.measurements import lasers
from scripts.measurements.common import SEEDS, fit, spread, trained_networks
from scripts.measurements.dynamics import fitted
from scripts.measurements.lasers import TrueCircuit
from scripts.tables.records import Row

Window = tuple[float, float]
_WINDOWS: dict[str, tuple[Window, Window]] = {
    "quadstable": ((0.1, 0.25), (0.3, 0.5)),
    "tanh": ((0.3, 0.5), (0.55, 0.8)),
    "dale_relu": ((1.1, 1.4), (1.45, 1.8)),
    "relu_pmd": ((1.1, 1.4), (1.45, 1.8)),
}
"""That of the laser trials, and the one that is predicted."""
_QUICK: dict[str, Any] = {"flow": "gmm", "conditional": "exact"}


def learned() -> Iterator[Row]:
    """A quarter of the cells is silenced in some trials, and then predicted in another window."""
    scores = ("R²", "Intact trials alone", "Laser as an input")
    yield (
        "Network",
        *scores,
        "In the range",
        "Another group",
        "Intact trials alone",
        "By the network",
    )
    for name in ("quadstable", "tanh", *trained_networks()):
        *columns, carried = np.array([_learned(name, seed) for seed in SEEDS]).T
        yield name, *(spread(each, min) for each in columns), f"{int(carried.sum())} of 5"


def _learned(name: str, seed: int) -> tuple[float, ...]:
    true, laser, form = _experiment(name, seed)
    (tried, new), recording = _WINDOWS[name], true.recording(laser, _WINDOWS[name][0], seed)
    result = fit(recording, seed, perturbed=[_silenced(0, tried)], **form, **_QUICK)
    own, other = (true.change(true.lines == line, new) for line in (0, 1))
    found, beside = (result.predict({"line": line}, window=new) for line in (0, 1))
    wanted = Perturbation(silence={"line": 0}, window=new)
    intact = predict(replace(result.circuit, learned=None), wanted, result.circuit.trials[0])
    as_input = _as_input(recording, true, laser, tried, new, seed, form)
    changes = (found.activity - found.control, intact.activity - intact.control, as_input)
    others = ~found.neurons & (recording.left_out == "")
    return (
        *(_r2(each[..., others], own[..., others]) for each in changes),
        *(_covered(*pair) for pair in ((found, own), (beside, other), (intact, own))),
        result.metrics["perturbed"][0]["through_latents"],
    )


def _as_input(
    recording: Recording,
    true: TrueCircuit,
    laser: Array,
    tried: Window,
    new: Window,
    seed: int,
    form: dict[str, Any],
) -> Array:
    """The change that a fit of all the trials predicts, with the laser as one more input."""
    lit = replace(
        recording, inputs=np.dstack([recording.inputs, true.bins(tried) * laser[:, None]])
    )
    change = np.zeros(recording.shape)
    try:
        found = fitted(lit, seed, form["rank"], form["alpha"])
    except TrainingError:
        return change
    for sign, on in ((1, true.bins(new)), (-1, 0 * true.bins(new))):
        v = filter_inputs(np.dstack([recording.inputs, on]), form["alpha"])
        z = found.network.simulate(found.latents[:, 0], v=v)
        change[..., lit.neuron_index] += sign * found.activity(z, v)
    return change


def s_bound() -> Iterator[Row]:
    """The bound on S in the quadstable network, under a real laser and a sham one."""
    yield "Laser", "Least variance", "Estimate", "Bound above zero", "Prediction supported"
    window = _WINDOWS["quadstable"][0]
    cases = (("a line with its own n", 1, True), ("a line without", 0, True), ("sham", 1, False))
    for name, own, real in cases:
        runs = []
        for seed in SEEDS:
            true = lasers.quadstable(seed, 100, 120, own_mean=own * lasers.OWN_MEAN)
            recording = true.recording(1 * (np.arange(100) % 3 == 0), window, seed, real)
            settings = {"rank": 2, "alpha": 0.1, **_QUICK}
            runs.append(fit(recording, seed, perturbed=[_silenced(0, window)], **settings).metrics)
        low, estimate = (
            [run["perturbed"][0]["S_bound"][k] for run in runs] for k in ("low", "estimate")
        )
        supported = sum(run["findings"]["prediction"]["status"] == "supported" for run in runs)
        counts = sum(each > 0 for each in low), supported
        yield name, spread(low, min), spread(estimate, min), *(f"{each} of 5" for each in counts)


def next_experiment() -> Iterator[Row]:
    """Four lines of unequal size: what is left of their error once one of them was perturbed."""
    yield (
        "The lines' own means",
        "Error left after the first",
        "after one at random",
        "First better",
    )
    for name, even in (("of one size", True), ("of random sizes", False)):
        first, usual = np.array([_errors_left(seed, even) for seed in SEEDS]).T
        yield name, spread(first), spread(usual), f"{np.sum(first < usual)} of 5"


def _errors_left(seed: int, even: bool) -> tuple[float, float]:
    own = 0 * lasers.OWN_MEAN if even else lasers.OWN_MEAN
    true, (tried, new) = lasers.quadstable(seed, 80, 120, own_mean=own), _WINDOWS["quadstable"]
    rng = np.random.default_rng(seed)
    lines = rng.choice(4, 2000, p=rng.dirichlet(np.full(4, 4.0)))
    means = 0.7 * rng.standard_normal((4, 2))
    means /= np.linalg.norm(means, axis=1, keepdims=True) if even else 1
    true = replace(true, J=(true.J[0], true.J[1] + means[lines].T / 2000), lines=lines)
    changes, laser = [true.change(lines == k, new) for k in range(4)], 1 * (np.arange(80) >= 56)
    settings = {"rank": 2, "alpha": 0.1, **_QUICK}
    intact = fit(true.recording(0 * laser, tried, seed).take_trials(laser == 0), seed, **settings)
    left = []
    for line in range(4):
        recording = true.recording(laser * (line + 1), tried, seed)
        result = fit(recording, seed, perturbed=[_silenced(line, tried)], **settings)
        left.append(_error(result, changes, new) / _error(intact, changes, new))
    first = intact.next_experiment([{"line": k} for k in range(4)])["candidate"][0]
    return left[first], float(np.mean(left))


def _error(result: connector.Result, changes: list[Array], window: Window) -> float:
    """Of the predicted `changes` of all the lines, in the intact trials, which come first."""
    total, trials = 0.0, len(result.fit.lengths)
    for line, change in enumerate(changes):
        found = result.predict({"line": line}, window=window)
        missed = (found.activity - found.control)[:trials] - change[:trials]
        total += np.sum(missed[..., ~found.neurons] ** 2)
    return total


def _experiment(name: str, seed: int) -> tuple[TrueCircuit, Array, dict[str, Any]]:
    """A circuit, the mask of its laser trials, and what the fit is told."""
    if name == "quadstable":
        laser = np.random.default_rng(seed).permutation(200) < 60
        return lasers.quadstable(seed), 1 * laser, {"rank": 2, "alpha": 0.1}
    true = lasers.task_trained(name, seed)
    intact = len(true.first) * 2 // 3 if name == "tanh" else len(true.first) // 2
    return true, 1 * (np.arange(len(true.first)) >= intact), {"rank": 4, "alpha": 0.2}


def _silenced(line: int, window: Window) -> dict[str, Any]:
    return {"silence": {"line": line}, "trials": {"laser": line + 1}, "window": window}


def _r2(predicted: Array, change: Array) -> float:
    return float(1 - np.sum((predicted - change) ** 2) / np.sum(change**2))


def _covered(found: Prediction, change: Array) -> float:
    """The share of the true changes in the range, from the window's second bin on."""
    later, others = (
        slice(found.window.argmax() + 1, None),
        ~found.neurons & ~np.isnan(found.low[0, 0]),
    )
    low, high = ((end - found.control)[:, later, others] for end in (found.low, found.high))
    return float(np.mean((low <= change[:, later, others]) & (change[:, later, others] <= high)))
