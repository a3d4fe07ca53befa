"""How far the claims can be trusted: the test for cell types, and the bands on μ."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import ortho_group

from connector import LowRankRNN, Recording
from connector.checks.mixed_controls import find_structure
from connector.checks.structure import Structure
from connector.datasets.base import Data, Dataset
from connector.datasets.synthetic import Bistable, StudentT
from connector.support.arrays import Array
from connector.support.context import Context
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from experiments.measures import true_mu
from scripts.measurements.common import (
    BENCHMARKS,
    DAYS,
    QUICK,
    SEEDS,
    experiment,
    fit,
    in_parallel,
    load,
    spread,
    tally,
)
from scripts.measurements.rates import rat_halves
from scripts.tables.records import Row

_DRAWS = 40
_SIZE: dict[str, Any] = {"neurons": 2000, "trials": 49, "steps": 40}


def null() -> Iterator[Row]:
    """The test for cell types, run on every draw: its false alarms, and its power."""
    yield "Population", "Draws", "Types found", "Draws that showed structure without groups"
    halves = [rat_halves(day) for day in DAYS]
    cases: dict[str, Iterator[Data | Recording]] = {
        "quadstable, 200 neurons": (experiment("hz", seed) for seed in range(10))
    }
    cases |= {
        f"{name}, {seen} neurons": map(partial(_in_hertz, cls(seen=seen, **_SIZE)), range(_DRAWS))
        for name, cls in (
            ("Gaussian", Bistable),
            ("Student-t", StudentT),
            ("log-normal gain", _Gains),
        )
        for seen in (100, 300)
    }
    for name, types, count in (("one population", False, _DRAWS), ("two types", True, 10)):
        cases[f"spikes at rank 1, {name}"] = map(partial(bistable_spikes, types), range(count))
    cases["rat averages, mixed by a rotation"] = map(partial(_mixed_rat, halves), range(_DRAWS))
    for name, draws in cases.items():
        runs = [_structure(data, seed) for seed, data in enumerate(draws)]
        ordered = sum(run.finding == "structure without groups" for run in runs)
        found = tally(f"{run.supported} types" if run.supported > 1 else "none" for run in runs)
        yield name, str(len(runs)), found, str(ordered)


def _structure(data: Data | Recording, seed: int) -> Structure:
    """What a default run finds. The test reads the fit alone, so the rest is left out."""
    recording, context = (
        (data.recording if isinstance(data, Data) else data).usable(),
        Context(seed),
    )
    rank, held_out = (
        1 if recording.kind == "spikes" else 2,
        recording.split(context.spawn("split").rng()),
    )
    problem = Problem(recording, rank, 0.1, "tanh", held_out)
    found = Auto().suited_to(recording).fit(problem, context.spawn("lrrnn"))
    return find_structure(recording, found, context.spawn("structure"))


class _Gains(Bistable):
    """One population, in which each neuron's m and n are scaled by a log-normal gain."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[LowRankRNN, Array]:
        network, types = super().draw(count, rng)
        gain = np.exp(0.5 * rng.standard_normal((count, 1)) - 0.25)
        return LowRankRNN(network.M * gain, network.N * gain), types


def bistable_spikes(types: bool, seed: int) -> Recording:
    """120 neurons of a network of rank 1, whose m is Gaussian or has two modes."""
    rng = np.random.default_rng(seed)
    m = rng.standard_normal((2000, 1))
    m = 0.95 * np.sign(m) + 0.3 * rng.standard_normal(m.shape) if types else m
    network = LowRankRNN(m, 1.8 * m + rng.standard_normal(m.shape))
    r = network.isolate(slice(120)).rates(network.simulate(rng.uniform(-2, 2, (100, 1)), 50))
    return Recording(rng.poisson(0.01 * np.exp(rng.normal(2.5, 0.6, 120)) * (1 + r)), kind="spikes")


def _in_hertz(dataset: Dataset, seed: int) -> Data:
    return load(dataset.model_copy(update={"view": "hz"}), seed)


def _mixed_rat(halves: list[list[Recording]], seed: int) -> Recording:
    """Half of one day's averages, with the neurons mixed so that no types can be left."""
    half = halves[seed % len(halves)][seed // len(halves) % 2]
    rotation = ortho_group.rvs(half.activity.shape[2], random_state=seed)
    return Recording(half.activity @ rotation, half.inputs)


def bands() -> Iterator[Row]:
    """How often the 90% bands of μ hold the truth, over the recorded neurons and components."""
    yield "Network", "Coverage", "Width over μ's s.d."
    small: dict[str, Any] = {"seen": 100, "view": "hz", **_SIZE}
    cases = [
        (f"{name}, {label}", BENCHMARKS[name](**settings))
        for label, settings in (
            ("200 seen at noise 0.1", {"seen": 200, "noise": 0.1}),
            ("spread", small),
            ("cue-locked", small | {"start": "cue"}),
            ("noisy trials", small | {"view": "trials"}),
            ("spikes", small | {"view": None, "spike_rate": 30, "trials": 100}),
        )
        for name in ("quadstable", "limit cycle", "bistable")
    ]
    for name, dataset in cases:
        covered, widths = zip(*in_parallel(partial(_covered, dataset), SEEDS), strict=True)
        yield name, spread(covered, min), spread(widths)


def _covered(dataset: Dataset, seed: int) -> tuple[float, float]:
    """The share of the true μ inside the bands, and their width over its s.d."""
    result = fit(load(dataset, seed), seed, rank=2, basis="truth", **QUICK)
    assert result.mu_bands is not None
    (low, high), wanted = result.mu_bands, true_mu(result, result.fit.network)
    width = np.mean(high - low) / wanted.std(axis=0).mean()
    return float(np.mean((low <= wanted) & (wanted <= high))), float(width)


def stability() -> Iterator[Row]:
    """The report's table with `stability=true`, where the model is right and where it is not."""
    yield "Quadstable network", "Fit", "Dynamics", "μ", "Types", "Change of μ with α"
    cases = {
        "hz": (partial(experiment, "hz"), 0.1),
        "hz, α three times too large": (partial(experiment, "hz"), 0.3),
        "calcium, with no decay given": (partial(experiment, "calcium", calcium_decay=None), 0.1),
    }
    for name, (draw, alpha) in cases.items():
        runs = [
            fit(draw(seed), seed, rank=2, alpha=alpha, clustering="gmm", stability=True).metrics
            for seed in range(3)
        ]
        statuses = [
            tally(run["findings"][topic]["status"] for run in runs) for topic in runs[0]["findings"]
        ]
        yield name, *statuses, spread(max(run["stability"]["alpha"]["mu_change"]) for run in runs)
