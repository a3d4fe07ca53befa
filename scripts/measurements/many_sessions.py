"""One network for many sessions: on a known circuit, on two rats, on flies and on sea slugs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import connector
from connector import Fit, Recording
from connector.checks._same_circuit.contrast import contrast_of
from connector.datasets.synthetic import LimitCycle, Quadstable
from connector.model import augment, whitening_basis
from connector.model._sessions import as_sessions
from connector.support import Array, Context, subset
from connector.trainers._forecasting.delay import estimate_delay
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from scripts.measurements import circuits
from scripts.measurements.common import (
    CHECKED,
    DAYS,
    QUICK,
    SEEDS,
    fit,
    in_parallel,
    public,
    rat_day,
    spread,
    tally,
)
from scripts.measurements.simulated_sessions import field_r2, pulsed, quadstable_sessions, record
from scripts.tables.records import Row

_RANK_2: dict[str, Any] = QUICK | {"rank": 2, "alpha": 0.1}
_BRIDGES = ("PB_20160907_Fly2", "PB_20160907_Fly1", "PB_20160908_Fly3")
"""Those that were imaged at one frame rate."""
_FEW_TRIALS, _DRAWS = 40, 60


def network_of(parts: list[Recording], seed: int = 0, updates: bool = True) -> Fit:
    """The default fit of rank 2 to all of these sessions' trials, with nothing after it."""
    recording = as_sessions(dict(enumerate(parts))).usable()
    trainer = Auto().suited_to(recording).for_refits()
    if not updates:
        trainer = trainer.model_copy(update={"steps": 1, "learning_rate": 1e-9})
    problem = Problem(recording, 2, 0.1, "tanh", recording.lengths < 0, is_scored=False)
    return trainer.fit(problem, Context(seed))


def known_sessions() -> Iterator[Row]:
    """Twelve sessions of 25 spiking neurons and 40 trials, from one quadstable circuit."""
    yield "Fitted", "Field R²", "Attractors", "Dynamics", "Types", "Sessions named apart"
    for name, count in (("twelve sessions", 12), ("one of them alone", 1)):
        runs = in_parallel(partial(_known, count), SEEDS)
        yield (
            name,
            spread((run[0] for run in runs), min),
            *(tally(x) for x in list(zip(*runs, strict=True))[1:]),
        )
    named = in_parallel(_two_circuits, range(2))
    yield "nine of them, and three of a limit cycle", *"–" * 4, tally(named)


def _known(count: int, seed: int) -> tuple[float, int, str, int, int]:
    network, sessions = quadstable_sessions(seed, count)
    result = fit([own.recording for own in sessions], seed, **_RANK_2, clustering="gmm")
    found, latents = result.metrics, np.concatenate([own.latents for own in sessions])
    apart = sum(not own["follows"] for own in found.get("sessions", {}).get("each", ()))
    named = found["fit"]["attractors"], found["dynamics"]["kind"], found["cell_types"]["supported"]
    return field_r2(result.fit, network, latents), *named, apart


def _two_circuits(seed: int) -> str:
    rng = np.random.default_rng(seed)
    other = pulsed(LimitCycle(), rng)
    sessions = quadstable_sessions(seed, 9)[1]
    sessions += [record(other, own, 40, rng) for own in np.arange(75).reshape(3, -1)]
    each = fit([own.recording for own in sessions], seed, **_RANK_2).metrics["sessions"]["each"]
    apart = np.array([not own["follows"] for own in each])
    return f"{apart[9:].sum()} of the three and {apart[:9].sum()} of the nine"


def other_rat() -> list[Recording]:
    """The 21 days of rat T223, in their order."""
    return [connector.read(day) for day in sorted(public("rat_clicks").glob("T223_*.mat"))]


def rat_days() -> Iterator[Row]:
    """Fits of two sets of a rat's days, run on the same clicks."""
    yield "Rat", "Two sets", "Dynamic part", "Its nonlinear part"
    days, first = other_rat(), [rat_day(day) for day in DAYS]
    order, rng = np.random.default_rng(0).permutation(len(days)), np.random.default_rng(0)
    odd, even = days[1::2], days[::2]
    sets = {
        "odd": odd,
        "even": even,
        "early": days[:10],
        "late": days[10:],
        "some": [days[i] for i in np.sort(order[:10])],
        "others": [days[i] for i in np.sort(order[10:])],
        "clicks": [_with_other_clicks(day, rng) for day in even],
        "noise": [_as_noise(day, rng) for day in even],
        "three": first[1::2],
        "four": first[::2],
        "one": days[10:11],
        "next": days[11:12],
    }
    fits = dict(zip(sets, in_parallel(network_of, sets.values()), strict=True))
    fits["guess"], fitted = network_of(even, updates=False), fits["even"].network
    untrained = replace(fitted, N=rng.standard_normal(fitted.N.shape))
    fits["untrained"] = replace(fits["even"], network=untrained)
    for rat, words, one, other in (
        ("T223", "odd days against even ones", "odd", "even"),
        ("T223", "ten early days against eleven late ones", "early", "late"),
        ("T223", "ten random days against the rest", "some", "others"),
        ("T223", "one day against the next", "one", "next"),
        ("T223", "baseline: the even days' first guess, which is linear", "odd", "guess"),
        ("T223", "control: an untrained network", "odd", "untrained"),
        ("T223", "control: even days with other trials' clicks", "odd", "clicks"),
        ("T223", "control: even days as Poisson noise", "odd", "noise"),
        ("T176", "three days against four", "three", "four"),
    ):
        yield rat, words, *(f"{r:.2f}" for r in agreement(fits[one], fits[other]))


def agreement(one: Fit, other: Fit) -> tuple[float, float]:
    """The correlation of two fields, less any decay that is alike in all directions; and that of
    what no linear field has. Both fits run on the same inputs, and an affine map aligns them."""
    one = one.change_basis(whitening_basis(one.network.M))
    paths = one.paths.take(subset(len(one.lengths), 400, np.random.default_rng(0)))
    z, theirs = (
        each.network.simulate(np.tile(each.latents[:, 0].mean(0), (len(paths.v), 1)), v=paths.v)[
            paths.valid
        ]
        for each in (one, other)
    )
    v = paths.v[paths.valid]
    A = np.linalg.lstsq(augment(theirs, v[:, :0]), z)[0][:-1]
    fields = [one.network.velocity(z, v), other.network.velocity(theirs, v) @ A]
    fields, centred, linear = (
        [x - x.mean(axis=0) for x in fields],
        z - z.mean(axis=0),
        augment(z, v),
    )
    dynamic = (x - np.sum(x * centred) / np.sum(centred**2) * centred for x in fields)
    bent = (x - linear @ np.linalg.lstsq(linear, x)[0] for x in fields)
    return _correlation(*dynamic), _correlation(*bent)


def _correlation(a: Array, b: Array) -> float:
    return float(np.corrcoef(a.ravel(), b.ravel())[0, 1])


def _with_other_clicks(day: Recording, rng: np.random.Generator) -> Recording:
    """Each trial has the clicks of another of about its length."""
    order, inputs = np.argsort(day.lengths + rng.random(len(day.lengths))), day.inputs.copy()
    inputs[order] = day.inputs[np.roll(order, 1)]
    return replace(day, inputs=inputs)


def _as_noise(day: Recording, rng: np.random.Generator) -> Recording:
    return replace(day, activity=rng.poisson(day.activity[day.valid].mean(axis=0), day.shape))


def animals() -> Iterator[Row]:
    """Several animals as sessions of one circuit."""
    yield "Animals", "Known", "Ours", "Aligned by", "Left open", "Named apart"
    flies, slugs = in_parallel(_together, ("flies", "slugs"))
    yield "three flies' bridges", "P-EN +, E-PG 0°", *flies
    yield "five Aplysia", "a spiral of 11 to 20 s", *slugs


def _together(animals: str) -> tuple[str, ...]:
    if animals == "flies":
        files = [dict(np.load(public(f"fly/{name}.npz"))) for name in _BRIDGES]
        result = fit(list(map(circuits._fly, files)), 0, **QUICK, rank=2, tau=0.3)
        groups = {"group": np.concatenate([file["group"] for file in files])}
        answer = circuits._compass(result, files[0] | groups)
    else:
        files = [dict(np.load(public(f"aplysia/{name}.npz"))) for name in circuits._PERIODS]
        slugs = [circuits._spikes(file, circuits._AFTER_STIMULUS) for file in files]
        result = fit(slugs, 0, **QUICK, rank="auto", tau=1)
        answer = circuits._kind(result, {})
    found = result.metrics["sessions"]
    words = (
        f"{k} {v if isinstance(v, str | int) else format(v, '.2g')}" for k, v in answer.items()
    )
    apart = [str(own["name"]) for own in found["each"] if not own["follows"]]
    lists = (*found["alignment"].values(), apart)
    return "; ".join(words), *(", ".join(each) or "none" for each in lists)


def new_day() -> Iterator[Row]:
    """Bits per spike on hidden neurons, in the later trials of a day of which 40 were fitted."""
    yield "Rat", "Days", "Shared dynamics", "That day alone", "Days on which shared is better"
    rats = {"T223": other_rat(), "T176": [rat_day(day) for day in DAYS]}
    for rat, bits in zip(rats, in_parallel(_new_days, rats.values()), strict=True):
        shared, alone = (f"{each:.4f}" for each in bits.mean(axis=0))
        yield rat, str(len(bits)), shared, alone, str(np.sum(bits[:, 0] > bits[:, 1]))


def _new_days(days: list[Recording]) -> Array:
    """The run has the even days, and each odd one is new."""
    result, found = fit(days[::2], 0, **_RANK_2), []
    for day in days[1::2]:
        few = day.take_trials(np.arange(_FEW_TRIALS))
        later = day.take_trials(_FEW_TRIALS + np.arange(100)).take_neurons(few.neuron_index)
        fits = result.fit_session(few).fit, fit(few, 0, **_RANK_2).fit
        found.append([each.score(later)["bits_per_spike_without_nuisance"] for each in fits])
    return np.array(found)


def contrasts() -> Iterator[Row]:
    """How often early and late trials are found to differ: 50 spiking neurons, 120 trials."""
    yield "Between early and late", "Draws", "p ≤ 0.05", "The dynamics", "The tuning"
    for name, change, draws in (
        ("nothing changes", {}, _DRAWS),
        ("the neurons' rates drift by 30%", {"drift": 0.3}, _DRAWS),
        ("the recurrent gain falls by a third", {"gain": 2 / 3}, _DRAWS // 3),
        ("a tenth of the neurons take others' tuning", {"retuned": 5}, _DRAWS // 6),
    ):
        found = in_parallel(partial(_contrast, **change), range(draws))
        counts = [sum(part in each for each in found) for part in ("dynamics", "tuning")]
        yield name, *map(str, (draws, sum(map(bool, found)), *counts))


def _contrast(seed: int, drift: float = 0, gain: float = 1, retuned: int = 0) -> list[str]:
    rng, neurons, late = np.random.default_rng(seed), np.arange(50), np.arange(120) >= 60
    network = pulsed(Quadstable(), rng)
    recording = record(network, neurons, len(late), rng, drift=drift).recording
    if gain != 1 or retuned:
        others = neurons + len(neurons) * (neurons < retuned)
        after = record(replace(network, N=gain * network.N), others, len(late), rng).recording
        activity, inputs = (
            np.where(late[:, None, None], getattr(after, key), getattr(recording, key))
            for key in ("activity", "inputs")
        )
        recording = replace(recording, activity=activity, inputs=inputs)
    recording = replace(recording, trial_labels={"late": late})
    return contrast_of(recording, network_of([recording], seed), "late", Context(seed))["differs"]


def all_days() -> Iterator[Row]:
    """Each rat's days together, with every check, the inputs' delay and τ from the data."""
    yield "Rat", "Days, neurons", "Delay and τ (ms)", "Dynamics", "μ", "Types", "Named apart"
    rats = {"T223": other_rat(), "T176": [rat_day(day) for day in DAYS]}
    for rat, run in zip(rats, in_parallel(_every_finding, rats.values()), strict=True):
        findings, each, tau = run["findings"], run["sessions"]["each"], run["tau"]
        times = f"{1000 * run['input_delay']['estimate']:.0f}; " + (
            f"{1000 * tau['estimate']:.0f} ({1000 * tau['low']:.0f} to {1000 * tau['high']:.0f})"
            if tau["identified"]
            else "τ not identified"
        )
        halves = run["stability"]["halves"]
        yield (
            rat,
            f"{len(each)}, {run['fit']['neurons']}",
            times,
            f"{run['dynamics']['kind']} ({findings['dynamics']['status']})",
            f"repeats at {halves['mu_agreement']:.2f}, and its dynamic part at "
            f"{halves['dynamic_part']['agreement']:.2f} ({findings['mu']['status']})",
            f"{run['cell_types']['finding']} ({findings['types']['status']})",
            str(sum(not own["follows"] for own in each)),
        )


def _every_finding(days: list[Recording]) -> dict[str, Any]:
    recording = as_sessions(dict(enumerate(days))).usable()
    delay = estimate_delay(Problem(recording, 2, 0.1, "tanh", recording.lengths < 0), False)
    found = fit(days, 0, **QUICK | CHECKED, rank=2, tau="auto", input_delay=delay.bins).metrics
    return found | {"input_delay": delay.figures(recording.bin_width)}
