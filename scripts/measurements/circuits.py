"""Real circuits whose answer is known, each with default settings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

import connector
from connector import Recording, Result
from connector.errors import TrainingError
from connector.model import ahead
from connector.model.linear import Runs
from connector.support import Array, leading, r_squared
from scripts.measurements import outside
from scripts.measurements.common import QUICK, in_parallel, public, tally
from scripts.tables.records import Row

_SEEDS = range(3)
_FLIES = ("PB_20160907_Fly2", "PB_20160907_Fly1", "PB_20160908_Fly3", "PB_20160621_Fly4")
_FLIES_BY_BODY = ("EB_20170112_Fly1", "EB_20170114_Fly1")
_PERIODS = {
    "Jun1114": (12, 13),
    "Jun0214": (15, 20),
    "Jun0514": (11, 14),
    "Sep2414": (13, 15),
    "Sep2914": (19, 20),
}
"""The range of the spectrum's peak over each slug's three programs, in seconds."""
_AFTER_STIMULUS = 325
"""Bins. The slugs' nerve is stimulated from 30 to 32.5 s."""
_TURNING_SECONDS = 2.0

Answer = dict[str, Any]


class Circuit(NamedTuple):
    """A file, how it is read and fitted, and how the fit is asked for the `known` answer."""

    name: str
    file: str
    known: str
    read: Callable[[dict[str, Array]], Recording]
    answer: Callable[[Result, dict[str, Array]], Answer]
    rank: int | Literal["auto"]
    tau: float


def circuits() -> Iterator[Row]:
    """Each circuit's known answer and ours, with the forecasts of three simpler models."""
    yield (
        "Recording",
        "Known",
        "Ours",
        "Seconds",
        "Forecast R²",
        "Nothing changes",
        "Linear",
        "With products",
    )
    cases = _circuits()
    for circuit in cases:
        public(circuit.file)
    found = in_parallel(_measure, [(circuit, seed) for circuit in cases for seed in _SEEDS])
    for index, circuit in enumerate(cases):
        runs = found[index * len(_SEEDS) : (index + 1) * len(_SEEDS)]
        yield circuit.name, circuit.known, *_cells([run for run in runs if run is not None])


def _circuits() -> list[Circuit]:
    compass = "turns with the fly; P-EN +, E-PG 0°"
    found = [
        Circuit(f"Fly {name}", f"fly/{name}.npz", compass, _fly, _compass, 2, 0.3)
        for name in _FLIES
    ]
    found += [
        Circuit(f"Fly {name}", f"fly/{name}.npz", "turns with the fly", _fly, _compass, 2, 0.3)
        for name in _FLIES_BY_BODY
    ]
    control = f"Fly {_FLIES[2]}, with another trial's turning"
    shifted = partial(_fly, shift=1)
    found.append(
        Circuit(control, f"fly/{_FLIES[2]}.npz", "none of that", shifted, _compass, 2, 0.3)
    )
    for name, (low, high) in _PERIODS.items():
        known, after = f"a spiral of {low} to {high} s", partial(_spikes, start=_AFTER_STIMULUS)
        found.append(
            Circuit(f"Aplysia {name}", f"aplysia/{name}.npz", known, after, _kind, "auto", 1)
        )
    return [
        *found,
        Circuit(
            "Head direction, awake", "head_direction_awake.npz", "a ring", _spikes, _ring, 2, 0.1
        ),
        Circuit("Head direction, REM", "head_direction_rem.npz", "a ring", _spikes, _ring, 2, 0.1),
        Circuit("Zebrafish", "zebrafish_integrator.npz", "a decay of 6 s", _fish, _decay, 1, 0.1),
        Circuit("Assemblies (simulated)", "assemblies.npz", "rank 4", _spikes, _kind, "auto", 0.02),
        Circuit(
            "Ten reaches",
            "ten_reaches.npz",
            "rotations, rank 4 or more",
            _rates,
            _kind,
            "auto",
            0.1,
        ),
    ]


def _fly(file: dict[str, Array], shift: int = 0) -> Recording:
    inputs = np.roll(file["inputs"], shift, axis=0)
    return Recording(file["dff"], inputs, bin_width=float(file["bin_width"]))


def _spikes(file: dict[str, Array], start: int = 0) -> Recording:
    counts = file["spikes"].reshape(-1, *file["spikes"].shape[-2:])[:, start:]
    return Recording(counts, kind="spikes", bin_width=float(file["bin_width"]))


def _fish(file: dict[str, Array]) -> Recording:
    width = float(file["bin_width"])
    return Recording(file["dff"], file["inputs"], bin_width=width, calcium_decay=1.5)


def _rates(file: dict[str, Array]) -> Recording:
    return Recording(file["rates"], kind="rates", bin_width=float(file["bin_width"]))


def _measure(run: tuple[Circuit, int]) -> dict[str, Any] | None:
    """One run's answer, time and forecasts; None if its fit diverged."""
    circuit, seed = run
    file = dict(np.load(public(circuit.file)))
    settings: dict[str, Any] = QUICK | {"clustering": "none", "stability": False, "seed": seed}
    try:
        result = connector.fit(circuit.read(file), rank=circuit.rank, tau=circuit.tau, **settings)
    except TrainingError:
        return None
    seconds = sum(result.metrics["seconds"].get(stage, 0) for stage in ("rank", "lrrnn"))
    findings = result.metrics["findings"]
    answer = circuit.answer(result, file) | {"fit": findings["fit"]["status"]}
    answer["evidence"] = findings["dynamics"]["evidence"] or "none"
    return {"answer": answer, "seconds": seconds, "ahead": _forecasts(result)}


def _cells(runs: list[dict[str, Any]]) -> list[str]:
    """The answer in words, the median time, and the median of each forecast's R²."""
    parts = [f"diverged, on {len(_SEEDS) - len(runs)}"] * (len(runs) < len(_SEEDS))
    if not runs:
        return [*parts, *"–" * 5]
    for name in dict.fromkeys(name for run in runs for name in run["answer"]):
        values = [run["answer"][name] for run in runs if name in run["answer"]]
        if isinstance(values[0], str):
            parts.append(f"{name}: {tally(values).replace(', on all 3', '').replace(';', ',')}")
        else:
            low, high = (
                f"{x:.0f}" if abs(x) >= 10 else f"{x:.2g}" for x in (min(values), max(values))
            )
            parts.append(f"{name} {low}" + f" to {high}" * (low != high))
    ours, *others = (f"{r2:.2f}" for r2 in np.median([run["ahead"] for run in runs], axis=0))
    seconds = f"{np.median([run['seconds'] for run in runs]):.0f}"
    return ["; ".join(parts), seconds, ours, *others]


def _forecasts(result: Result) -> list[float]:
    """The R² of the network, of no change, of the linear system, and of one in which the inputs
    also multiply the state. All four are scored on the same windows."""
    fit = result.fit.in_stretches()
    assert fit.observer is not None
    activity = fit.observer.steady(result.recording.usable().cut(result.fit.stretches).activity)
    scores = ahead.score_ahead(activity, fit, fit.scored, np.random.default_rng(0))
    training, scored = ahead._windows_to_score(activity, fit, fit.scored, np.random.default_rng(0))
    unit, rank = ahead._unit(fit), fit.network.rank
    mean = training[0].mean(axis=(0, 1))
    axes = leading(ahead._last(training[0], unit) - mean, rank).axes.T

    def with_products(runs: Runs) -> Runs:
        values, v, lengths = runs
        state = (ahead._last(values[:, : 2 * unit], unit) - mean) @ axes
        products = (v[..., None] * state[:, None, None]).reshape(*v.shape[:2], -1)
        return values, np.dstack([v, products]), lengths

    bilinear = ahead._linear(with_products(training), with_products(scored), rank, unit)
    found = scores["r2"], scores["no_change_r2"], scores["linear_r2"]
    return [*np.array(found, dtype=float), r_squared(ahead._last(scored[0], unit), bilinear)]


def _kind(result: Result, file: dict[str, Array]) -> Answer:
    found = result.metrics["findings"]["dynamics"]
    period = {"period (s)": found["period"]} if found["period"] else {}
    return {"rank": result.fit.network.rank, "kind": found["kind"], **period}


def _ring(result: Result, file: dict[str, Array]) -> Answer:
    """With the drift in the plane of the head's direction, where that was recorded."""
    kind = {"kind": result.metrics["findings"]["dynamics"]["kind"]}
    if "head_direction" not in file:
        return kind
    known = np.isfinite(angle := file["head_direction"])
    latents = result.fit.latents[:, known]
    fit = replace(
        result.fit, latents=latents, filtered_inputs=latents[..., :0], lengths=known.sum()[None]
    )
    scores = outside.ring_scores(fit, np.column_stack([np.cos(angle), np.sin(angle)])[known])
    return kind | {"drift (° in 1 s)": scores.turn}


def _decay(result: Result, file: dict[str, Array]) -> Answer:
    found = result.metrics["findings"]["dynamics"]
    return {"kind": found["kind"], "decay (s)": found["persistence"] or np.inf}


def _compass(result: Result, file: dict[str, Array]) -> Answer:
    """How rollouts turn with the inputs that they were given, and how far μ is shifted from m."""
    fit, width, rng = result.fit, float(file["bin_width"]), np.random.default_rng(0)
    network, steps = fit.network, round(_TURNING_SECONDS / width)
    # The plane in which the bump goes round: potentials along M, white over the visited states.
    along = np.linalg.pinv(network.M) @ network.B
    visited = (fit.latents + fit.filtered_inputs @ along.T).reshape(-1, 2)
    white = np.linalg.inv(np.linalg.cholesky(np.cov(visited.T)))
    trial = rng.integers(len(fit.lengths), size=(500, 1))
    bins = rng.integers(fit.lengths.min() - steps, size=(500, 1)) + np.arange(steps + 1)
    v = fit.filtered_inputs[trial, bins]
    z = network.simulate(fit.latents[trial, bins][:, 0], v=v) + v @ along.T
    angle = np.unwrap(np.angle((z - visited.mean(axis=0)) @ white.T @ [1, 1j]))
    turned = result.recording.inputs[trial, bins[:, 1:], 0].sum(axis=1)
    answer = {"turning r": abs(np.corrcoef(angle[:, -1] - angle[:, 0], turned)[0, 1])}
    (effect,) = result.metrics["findings"]["dynamics"]["inputs"]
    answer["gain"] = np.radians(effect["size"]) * (effect["does"] == "turns")
    if "group" not in file:
        return answer

    # Angles rise with the regions' order, so the midline is ahead of side 1 and behind side 2.
    m, mu = network.M @ np.linalg.inv(white) @ [1, 1j], result.circuit.mu @ white.T @ [1, 1j]
    rising = np.sign(np.angle(np.sum(m[1:8] * m[:7].conj())))
    for name, towards in (("PEN_1", 1), ("PEN_2", -1), ("EPG_1", 1), ("EPG_2", -1)):
        shift = np.angle(np.sum((mu * m.conj())[file["group"] == name]), deg=True)
        answer[name.replace("PEN_", "P-EN").replace("EPG_", "E-PG")] = round(
            towards * rising * shift
        )
    return answer
