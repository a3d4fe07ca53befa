"""How often each finding passes: where it is false, and where it is true."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from connector import Recording
from connector.analysis import Perturbation
from connector.checks._verdicts.fit import CHANCE
from connector.checks._verdicts.prediction import judge_prediction
from connector.checks.evaluation import score_fit
from connector.checks.prediction_scores import check
from connector.datasets.synthetic import Quadstable
from connector.support import Context
from scripts.measurements import outside
from scripts.measurements.common import (
    CHECKED,
    SEEDS,
    Maker,
    experiment,
    fit,
    in_parallel,
    load,
    passes,
    runs_of,
    spread,
    tally,
)
from scripts.measurements.dynamics import fitted
from scripts.tables.records import Row

_NOISE_SHAPES = ((2, 50, 60), (8, 40, 30), (40, 30, 80))
_DRAWS = 20
_TAUS = (0.04, 0.08, 0.2)


def _checked(make: Maker, seeds: Iterable[int], **settings: Any) -> list[dict[str, Any]]:
    """The metrics of runs with every default check."""
    return runs_of(make, seeds, **CHECKED | settings)


def _all_passes(runs: list[dict[str, Any]]) -> Row:
    return tuple(passes(runs, topic) for topic in ("fit", "dynamics", "mu", "types"))


def false_passes() -> Iterator[Row]:
    """Recordings in which all of the findings, or all but the fit, are false."""
    yield "Recording", "Draws", "Fit", "Dynamics", "μ", "Types"
    for shape, rank in (*((each, None) for each in _NOISE_SHAPES), (_NOISE_SHAPES[0], 3)):
        make = partial(outside.smoothed_noise, shape=shape)
        # A fit that fails marks every finding, so only the others need a whole run.
        is_passed = in_parallel(partial(_fit_passes, make, rank), range(_DRAWS))
        passed = np.flatnonzero(is_passed).tolist()
        runs = _checked(make, passed, rank=rank)
        name = f"smoothed noise, {' × '.join(map(str, shape))}, rank {rank or 'auto'}"
        yield name, str(_DRAWS), *_all_passes(runs)
    runs = _checked(outside.without_dynamics, range(20))
    yield "shared latents without dynamics", str(len(runs)), *_all_passes(runs)


def _fit_passes(make: Callable[[int], Recording], rank: int | None, seed: int) -> bool:
    recording = make(seed)
    found = fitted(recording, seed, rank, 0.1)
    scores = score_fit(recording, found, Context(seed).spawn("fit_scores"))
    return scores.dynamics["ceiling"]["p_value"] <= CHANCE


def kinds() -> Iterator[Row]:
    """Recordings whose dynamics are known."""
    yield "Recording", "Should be", "Named", "Fit", "Dynamics", "μ", "Types"
    ring_tau = {"tau": outside.RING_TAU}
    cases: list[tuple[str, str, Maker, dict[str, Any]]] = [
        ("quadstable, noise 1", "4 points", partial(load, Quadstable(seen=100, noise=1)), {}),
        ("quadstable, hz", "4 points", partial(experiment, "hz"), {}),
        ("limit cycle, hz", "cycle", partial(experiment, "hz", network="limit cycle"), {}),
        ("ring, hz", "ring", partial(experiment, "hz", network="ring"), {}),
        ("head direction, 60 cells", "ring", partial(_cells, "walk", 60), ring_tau),
        ("head direction, 20 cells", "ring", partial(_cells, "walk", 20), ring_tau),
        ("an angle with three places", "3 points", partial(_cells, "three places", 60), ring_tau),
        ("an angle that turns", "cycle", partial(_cells, "turn", 60), ring_tau),
        ("an integrator of pulses", "line", outside.line_attractor, {}),
        ("a line without inputs", "line", partial(outside.line_attractor, integrates=False), {}),
        ("decaying rotations", "rotation", outside.reaches, {}),
        ("inputs without recurrence", "driven", outside.without_recurrence, {}),
    ]
    for name, wanted, make, settings in cases:
        runs = _checked(make, SEEDS, **settings)
        found = (run["findings"]["dynamics"] for run in runs)
        named = tally(f"{each['count'] or ''} {each['kind']}".strip() for each in found)
        yield name, wanted, named, *_all_passes(runs)


def _cells(motion: outside.Motion, cells: int, seed: int) -> Recording:
    return outside.head_direction(motion, seed, cells)[0]


def time_constant() -> Iterator[Row]:
    """`tau=auto`, under brief pulses and without inputs."""
    yield "Recording", "Identified", "Error of τ", "Inside its interval", "μ"
    cases = [(f"pulses, τ = {1e3 * tau:.0f} ms", tau, 2) for tau in _TAUS]
    for name, tau, inputs in (*cases, ("no inputs, τ = 40 ms", 0.04, 0)):
        make = partial(outside.pulsed_network, tau=tau, inputs=inputs)
        runs = _checked(make, range(3), tau="auto")
        found = [run["tau"] for run in runs if run["tau"]["identified"]]
        errors = [round(abs(each["estimate"] / tau - 1), 3) for each in found]
        inside = sum(each["low"] <= tau <= each["high"] for each in found)
        figures = (spread(errors), str(inside)) if found else ("–", "–")
        yield name, f"{len(found)} of {len(runs)}", *figures, passes(runs, "mu")


def lasers() -> Iterator[Row]:
    """Predictions that are scored on trials in which nothing was done, and on real laser trials."""
    yield "Laser", "Draws", "Supported", "Gain by two standard errors"
    shams: list[Any] = [found for seed in range(5, 10) for found in _shams(seed)]
    wanted = {"silence": {"opsin": 1}, "trials": {"laser": 1}}
    real = [
        fit(experiment("trials", seed, seen=60, laser_share=0.5), seed, predict=wanted).metrics
        for seed in SEEDS
    ]
    for name, runs in (("sham", shams), ("real", [run["prediction"] for run in real])):
        supported = sum(judge_prediction(run).status == "supported" for run in runs)
        yield (
            name,
            str(len(runs)),
            str(supported),
            str(sum(r["check"]["z_score"] > 2 for r in runs)),
        )


def _shams(seed: int) -> Iterator[dict[str, Any]]:
    """Alternate trials are called perturbed, for ten choices of six neurons on each of two fits."""
    rng = np.random.default_rng(seed)
    recording = experiment("trials", seed, seen=60).recording
    for side in (0, 1):
        sham, intact = (recording.take_trials(np.arange(s, 200, 2)) for s in (side, 1 - side))
        circuit = fit(intact, seed, alpha=0.1).circuit
        for _ in range(10):
            wanted = Perturbation(silence=rng.choice(60, 6, replace=False).tolist())
            scores = check(circuit, wanted, intact, sham, Context(seed))
            yield {"description": "", "limit": "", "relative_change": 0, "check": scores}
