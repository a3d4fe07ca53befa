"""Spike counts: simulated, and a rat's."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any

import numpy as np
from scipy.linalg import eigh

from connector import Fit, Recording, Result
from connector.analysis.dynamics import count_attractors, fixed_points
from connector.datasets.views import BIN_WIDTH
from connector.support.arrays import grid
from experiments.measures import truth_of
from scripts.measurements.common import (
    BENCHMARKS,
    DAYS,
    SEEDS,
    explained,
    fit,
    load,
    rat_day,
    spread,
    wandering_ring,
)
from scripts.tables.records import Row

_CUED: dict[str, Any] = {
    "neurons": 2000,
    "seen": 100,
    "trials": 150,
    "spike_rate": 25,
    "start": "cue",
}
_SPREAD: dict[str, Any] = {"neurons": 200, "trials": 500, "spike_rate": 10}
_FIT_ONLY: dict[str, Any] = {"flow": "gmm", "conditional": "exact"}
"""These sections score the fit, so the later stages are the quickest ones."""


def spikes() -> Iterator[Row]:
    """Simulated spikes, from first states that are cue-locked or spread out."""
    yield "Network, first states", "Latent R²", "Rolled out", "Right attractors"
    cases = [(name, "cue", _CUED, SEEDS) for name in ("limit cycle", "bistable")]
    cases += [(name, "spread", _SPREAD, range(2)) for name in ("bistable", "quadstable")]
    for name, start, size, seeds in cases:
        runs = [fit(load(BENCHMARKS[name](**size), seed), seed, **_FIT_ONLY) for seed in seeds]
        latents, rolled, right = zip(*map(_against_truth, runs), strict=True)
        yield (
            f"{name}, {start}",
            spread(latents, min),
            spread(rolled, min),
            f"{sum(right)} of {len(runs)}",
        )


def ring() -> Iterator[Row]:
    """One recording of ten minutes, with no option: the R² of the angle's cosine and sine."""
    yield "Noise in the latents", "Rank", "From the fit's latents", "From the true latents"
    for noise in (0.2, 0.4):
        ranks, found, ceiling = [], [], []
        for seed in range(3):
            rng = np.random.default_rng(seed)
            r, (z,) = wandering_ring(30, rng, noise)
            result = fit(Recording(rng.poisson(25 * BIN_WIDTH * (1 + r))), seed, **_FIT_ONLY)
            direction = z / np.linalg.norm(z, axis=1, keepdims=True)
            ranks.append(str(result.fit.network.rank))
            found.append(explained(result.fit.latents[0], direction))
            ceiling.append(explained(z, direction))
        yield f"{noise}", ", ".join(ranks), spread(found, min), spread(ceiling, min)


def rat() -> Iterator[Row]:
    """The six days on which no setting was chosen, at rank 2."""
    yield (
        *("Day", "Bits per spike", "without nuisance", "2 factors", "8 factors", "GLM"),
        *("Slowness", "Choice", "Attractors: fit, halves"),
    )
    days = {day: rat_day(day) for day in DAYS[1:]}
    for day, recording in days.items():
        result = fit(recording, 0, rank=2, alpha=0.1, stability=True, **_FIT_ONLY)
        scores = result.metrics["spikes"]
        bits = (
            scores["bits_per_spike"],
            scores["bits_per_spike_without_nuisance"],
            *result.metrics["baselines"].values(),
        )
        yield (
            day.replace("_", "-"),
            *(f"{value:.3f}" for value in bits),
            f"{_slowness(result.fit):.2f}",
            f"{scores['choice_accuracy']:.3f}",
            ", ".join(map(str, scores["attractors_by_start"])),
        )


def spike_trainers() -> Iterator[Row]:
    """Each trainer of spikes with one start, on a simulation and on the day that settings saw."""
    yield (
        "Trainer",
        "Cycle: latent R²",
        "Rolled out",
        "Rat: bits per spike",
        "Slowness",
        "Choice",
        "Seconds",
    )
    recording = rat_day(DAYS[0])
    for option in ("poisson", "distill", "smc"):
        settings = {"lrrnn_trainer": {"option": option, "starts": 1}, **_FIT_ONLY}
        cycle = _against_truth(fit(load(BENCHMARKS["limit cycle"](**_CUED), 0), 0, **settings))
        start = perf_counter()
        result = fit(recording, 0, rank=2, alpha=0.1, cache=None, **settings)
        scores = result.metrics["spikes"]
        figures = (
            *cycle[:2],
            scores["bits_per_spike"],
            _slowness(result.fit),
            scores["choice_accuracy"],
        )
        yield f"`{option}`", *(f"{value:.3f}" for value in figures), f"{perf_counter() - start:.0f}"


def _against_truth(result: Result) -> tuple[float, float, bool]:
    """The R² of the latents and of their rollout, and whether the count of attractors is right."""
    found, truth = result.fit, truth_of(result)
    rolled = found.network.simulate(found.latents[:, 0], v=found.filtered_inputs)
    latents, rollout = (
        explained(z.reshape(-1, 2), truth.latents.reshape(-1, 2)) for z in (found.latents, rolled)
    )
    wanted = count_attractors(fixed_points(truth.network, grid(2.4, 10)))
    return latents, rollout, result.metrics["fit"]["attractors"] == wanted


def _slowness(found: Fit, lag: int = 10) -> float:
    """The least autocorrelation of the latents at 100 ms, over every direction."""
    pairs = found.paths.valid[:, lag:]
    now, later = (
        z - z.mean(axis=0) for z in (found.latents[:, :-lag][pairs], found.latents[:, lag:][pairs])
    )
    return float(eigh(now.T @ later + later.T @ now, now.T @ now + later.T @ later)[0][0])
