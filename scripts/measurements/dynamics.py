"""Dynamics outside the model's own class. These sections score the fit, so only it is made."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import connector
from connector import Fit, Recording
from connector.analysis.dynamics import count_attractors, fixed_points
from connector.checks.evaluation import score_fit
from connector.model import visited_region
from connector.support import Context
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve
from scripts.measurements import outside
from scripts.measurements.common import SEEDS, in_parallel, public, spread, tally, trained_networks
from scripts.tables.records import Row


def rings() -> Iterator[Row]:
    """Cells that are tuned to an angle, with the rank left to the fit, and three controls."""
    yield "The angle", "Cells", "Rank", "Stay", "Radius", "Turn in 1 s (°)", "Attractors"
    cases: list[tuple[outside.Motion, int]] = [("walk", 60), ("walk", 20)]
    cases += [("three places", 60), ("turn", 60), ("no ring", 60)]
    for motion, cells in cases:
        ranks, scores, counts = zip(*in_parallel(partial(_ring, motion, cells), SEEDS), strict=True)
        stay, radius, turn = zip(*scores, strict=True)
        sizes = f"{min(radius):.2f} to {max(radius):.2f}", f"{min(turn):.0f} to {max(turn):.0f}"
        yield motion, str(cells), _listed(ranks), spread(stay, min), *sizes, _listed(counts)


def _ring(motion: outside.Motion, cells: int, seed: int) -> tuple[int, outside.RingScores, int]:
    recording, position = outside.head_direction(motion, seed, cells)
    found = fitted(recording, seed, None, outside.RING_BIN / outside.RING_TAU)
    region = visited_region(found.paths)
    points = [each for each in fixed_points(found.network, region.states) if region.holds(each.z)]
    return found.network.rank, outside.ring_scores(found, position), count_attractors(points)


def floor() -> Iterator[Row]:
    """Rollouts beside the linear system's, on networks of full rank and on rotations."""
    yield "Recording", "φ", "Rollout R²", "Linear system", "Ahead of it by"
    cases = [("100 conditions of rotations", "tanh", 6, 0.1, partial(outside.reaches))]
    for name in trained_networks():
        for averaged, kind in ((False, "single trials"), (True, "averages")):
            make = partial(outside.trained_network, name, averaged)
            cases += [(f"`{name}`, {kind}", each, 4, 0.2, make) for each in ("tanh", "relu")]
    for label, activation, rank, alpha, make in cases:
        found = in_parallel(partial(_rollouts, make, rank, alpha, activation), SEEDS)
        ours, linear = np.transpose(found)
        lead = spread((ours - linear).round(3), min)
        yield label, activation, spread(ours, min), spread(linear, min), lead


def _rollouts(
    make: Callable[[int], Recording], rank: int, alpha: float, activation: str, seed: int
) -> tuple[float, float]:
    recording = make(seed)
    found = fitted(recording, seed, rank, alpha, activation)
    scores = score_fit(recording.usable(), found, Context(seed))
    return scores.metrics["rollout_rate_r2"] or 0.0, scores.baselines["lds_rollout_rate_r2"] or 0.0


def dimensions() -> Iterator[Row]:
    """`rank=auto` where one time course dominates, and where there is nothing to find."""
    yield "Recording", "Draws", "Rank", "Called predictive"
    for name, make, draws in (
        ("100 conditions of rotations, 6 dimensions", outside.reaches, 5),
        ("smoothed noise, 2 conditions", outside.smoothed_noise, 40),
    ):
        curves = [_curve(_problem(make(seed), seed, 0.1), seed) for seed in range(draws)]
        ranks, predictive = tally(c.rank for c in curves), sum(c.predictive for c in curves)
        yield name, str(draws), ranks, str(predictive)


def worm() -> Iterator[Row]:
    """A whole brain's calcium: forecasts of held-out stretches, and rollouts of 2,000 frames."""
    yield "Rank", "φ", "Ahead R²", "Linear system", "Nothing changes", "Rollouts that leave"
    recording = connector.read(public("calcium/worm.npz"))
    for rank, activation in ((None, "tanh"), (4, "tanh"), (4, "softplus"), (4, "relu")):
        found = fitted(recording, 0, rank, 0.1, activation)
        ahead = score_fit(recording, found, Context()).dynamics["ahead"]
        z = found.latents[0]
        centre, precision = z.mean(axis=0), np.linalg.inv(np.cov(z.T))
        ends, visited = (
            np.sum((each - centre) @ precision * (each - centre), axis=1)
            for each in (found.network.simulate(z[::4], 2000)[:, -1], z)
        )
        scores = (f"{ahead[key]:.3f}" for key in ("r2", "linear_r2", "no_change_r2"))
        lost = f"{np.sum(~(ends <= visited.max()))} of {len(ends)}"
        yield str(rank or f"{found.network.rank} (auto)"), activation, *scores, lost


def fitted(
    recording: Recording, seed: int, rank: int | None, alpha: float, activation: str = "tanh"
) -> Fit:
    """The default trainer's fit, at the default search's rank unless one is given."""
    problem = replace(_problem(recording, seed, alpha), activation=activation)
    problem = replace(problem, rank=rank or _curve(problem, seed).rank)
    return Auto().fit(problem, Context(seed).spawn("lrrnn"))


def _problem(recording: Recording, seed: int, alpha: float) -> Problem:
    held_out = recording.split(Context(seed).spawn("split").rng())
    return Problem(recording.usable(), 1, alpha, "tanh", held_out)


def _curve(problem: Problem, seed: int) -> RankCurve:
    return Auto().choose_rank(problem, Context(seed).spawn("rank"))


def _listed(values: Iterable[int]) -> str:
    return ", ".join(map(str, values))
