"""Whether the findings tell a circuit from what a session does to it."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from connector import Recording
from connector.analysis import Portrait
from connector.errors import PoorFitWarning
from connector.support import Array
from connector.trainers._forecasting.delay import estimate_delay
from connector.trainers.problem import Problem
from scripts.measurements import confounded as cases
from scripts.measurements.common import (
    CHECKED,
    DAYS,
    QUICK,
    Maker,
    fit,
    passes,
    public,
    rat_day,
    runs_of,
    tally,
)
from scripts.tables.records import Row

_DRAWS = range(200, 220)
"""The checks were developed on seeds below 120."""
_CONFOUNDS = {
    "drift": cases.drift,
    "a gain for each trial": cases.gain_by_trial,
    "a slow gain": cases.slow_gain,
    "lost units": cases.lost_units,
}
_KINDS: dict[cases.Circuit, str] = {
    "bistable": "2 points",
    "limit cycle": "cycle",
    "integrator": "line",
}
_LASER = {"silence": {"opsin": 1}, "trials": {"laser": 1}}


def _runs(make: Maker, seeds: Iterable[int], **settings: Any) -> list[dict[str, Any]]:
    return runs_of(make, map(int, seeds), **{"tau": cases.TAU} | settings)


def _unconnected(name: str, spikes: bool, seed: int) -> Recording:
    return cases.unconnected(seed, _CONFOUNDS[name], spikes=spikes)


def _connected(name: cases.Circuit, seed: int) -> Recording:
    return cases.connected(seed, name, cases.drift, cases.gain_by_trial, cases.artefact)


def confounds() -> Iterator[Row]:
    """Neurons without connections, in which every finding but the fit would be false."""
    yield "Flat rates with", "Seen as", "Draws", "Named", "Fit", "Dynamics", "μ", "Types"
    for name in _CONFOUNDS:
        for spikes in (False, True):
            make, key = partial(_unconnected, name, spikes), name.split()[-1]
            runs = _runs(make, _DRAWS, rank=1)
            # Where a test has withdrawn the rest, refits could not bring them back.
            stands = [run["findings"]["dynamics"]["evidence"] is not None for run in runs]
            again = _runs(make, np.compress(stands, _DRAWS), rank=1, **CHECKED)
            key = {"drift": "drifting", "units": "lost"}.get(key, "gain")
            named = sum(bool(run["session"][key]) for run in runs)
            later = (passes(again, topic) for topic in ("dynamics", "mu", "types"))
            seen = "spikes" if spikes else "rates"
            yield name, seen, str(len(runs)), str(named), passes(runs, "fit"), *later


def confounded() -> Iterator[Row]:
    """Circuits under drift, a gain for each trial and an artefact, and two that are none."""
    yield "Recording", "Should be", "Named", "Right and supported", "Evidence", "μ"
    rows: list[tuple[str, Maker, str, range, dict[str, Any]]] = [
        (name, partial(_connected, name), kind, _DRAWS, {}) for name, kind in _KINDS.items()
    ]
    weak = partial(_connected, "weakly bistable")
    rows.append(("weakly bistable", weak, "2 points", _DRAWS[:10], {}))
    rows.append(("a sequence from outside", cases.sequence, "–", _DRAWS[:4], {}))
    rows.append(
        ("a hidden drive, and pulses", cases.hidden_drive, "–", _DRAWS[:4], {"tau": "auto"})
    )
    for name, make, wanted, seeds, settings in rows:
        runs = _runs(make, seeds, rank=2, stability="auto", **settings)
        found = [run["findings"]["dynamics"] for run in runs]
        names = [Portrait(each["kind"], each["count"]).name for each in found]
        right = [run for run, named in zip(runs, names, strict=True) if wanted in (named, "–")]
        evidence = tally(each["evidence"] or "none" for each in found)
        mu = tally(run["findings"]["mu"]["status"] for run in runs)
        yield name, wanted, tally(names), passes(right, "dynamics"), evidence, mu


def delays() -> Iterator[Row]:
    """`tau=auto` under inputs that arrive late."""
    yield (
        "Inputs late by",
        "Draws",
        "τ identified",
        "and within 25%",
        "Delay within a bin",
        "τ (ms)",
    )
    for bins in (0, 1, 3):
        runs = _runs(partial(cases.late_inputs, delay=bins), _DRAWS, rank=2, tau="auto")
        taus = np.array([run["tau"]["estimate"] for run in runs if run["tau"]["identified"]])
        counts = (
            len(runs),
            len(taus),
            np.sum(np.abs(taus / cases.TAU - 1) <= 0.25),
            sum(abs(run["input_delay"]["bins"] - bins) <= 1 for run in runs),
        )
        span = f"{1e3 * taus.min():.0f} to {1e3 * taus.max():.0f}" if len(taus) else "–"
        yield f"{1e3 * cases.BIN * bins:.0f} ms", *map(str, counts), span


def fading_lasers() -> Iterator[Row]:
    """A laser in a session that fades, whose effect is predicted or else learned."""
    yield "Laser", "Draws", "Warned", "Supported: predicted", "learned"
    for name, is_real in (("sham, in the last block", False), ("real, interleaved", True)):
        make = partial(cases.fading_laser, is_real=is_real)
        predicted = _runs(make, _DRAWS, rank=2, predict=_LASER)
        learned = _runs(make, _DRAWS, rank=2, perturbed=[_LASER])
        warned = sum(any("one block" in text for text in run["warnings"]) for run in predicted)
        supported = (passes(runs, "prediction") for runs in (predicted, learned))
        yield name, str(len(predicted)), str(warned), *supported


def rat_delay() -> Iterator[Row]:
    """`input_delay=auto` on the rat's clicks, and with another trial's."""
    yield "Day", "Delay (ms)", "Plausible", "With another trial's clicks"
    for day in DAYS:
        recording = rat_day(day).usable()
        other = replace(recording, inputs=np.roll(recording.inputs, 1, axis=0))
        own, control = (
            estimate_delay(Problem(each, 2, 0.1, "tanh", each.lengths < 0), knows_alpha=False)
            for each in (recording, other)
        )
        best, low, high = (f"{10 * bins}" for bins in (own.bins, own.low, own.high))
        found = f"{10 * control.bins} ms" if control.identified else "not identified"
        yield day.replace("_", "-"), best if own.identified else "–", f"{low} to {high}", found


def monkey() -> Iterator[Row]:
    """Light is learned from its own average. The prediction is for the image with that light."""
    yield "Image with light, from", "All units", "Excited", "The others", "Excited, in Hz"
    file = np.load(public("opto/monkey_it.npz"))
    (image, light, both), excited, lit = file["rates"], file["excited"] > 0, slice(30, 60)
    shown = np.zeros((3, len(image), 1))
    shown[[0, 2], lit] = shown[:, 105:135] = 1  # Every condition ends with a second image.
    labels: dict[str, Any] = {"trial_labels": {"light": [0, 1]}}
    labels["neuron_labels"] = {"excited": 1 * excited}
    recording = Recording([image, light], shown[:2], kind="rates", bin_width=0.01, **labels)
    done: dict[str, Any] = {"drive": {"excited": 1}, "window": (0.3, 0.6)}
    blank = image[: lit.start].mean(axis=0)

    def cells(predicted: Array) -> list[str]:
        """The R² of the change from the image alone, while the light is on."""
        groups = (excited | ~excited, excited, ~excited)
        missed, change = ((both - each)[lit] ** 2 for each in (predicted, image))
        return [f"{1 - missed[:, own].sum() / change[:, own].sum():.2f}" for own in groups]

    yield "the recording", "–", "–", "–", f"{both[lit, excited].mean():.0f}"
    rows = {"the plain sum": image + light - blank}
    for seed in range(3):
        settings = QUICK | {"rank": 2, "tau": 0.02, "perturbed": [done | {"trials": {"light": 1}}]}
        with warnings.catch_warnings(action="ignore", category=PoorFitWarning):
            found = fit(recording, seed, **settings).predict(**done, inputs=shown[2:])
        rows[f"the network, seed {seed}"] = image + (found.activity - found.control)[0]
    for name, predicted in rows.items():
        yield name, *cells(predicted), f"{predicted[lit, excited].mean():.0f}"
