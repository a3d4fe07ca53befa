"""The finding on the dynamics: their kind, which other starts and the refits must repeat."""

from dataclasses import dataclass, replace

import numpy as np

from connector.analysis import Portrait
from connector.checks._records import Measures
from connector.checks._verdicts.base import Verdict, by_refits, more_data, plural
from connector.checks._verdicts.fit import beats_chance
from connector.checks._verdicts.rivals import by_rivals, evidence_of
from connector.model._figures import InputEffect

_NAMED_INPUTS = 4
"""In the sentence. `inputs` has them all."""
_EVIDENCE = {
    "averages": "Only mean trajectories were seen. A sequence from outside would look the same.",
    "fluctuations": "Single trials' departures from the mean go on as the field predicts.",
    "perturbations": "Measured perturbations moved the state, and it answered as predicted.",
}


@dataclass(frozen=True)
class Shape:
    """A portrait's kind and figures, with times in the `unit`: seconds, or else bins."""

    kind: str
    unit: str
    count: int | None = None
    drift: float | None = None
    pull: float | None = None
    period: float | None = None
    persistence: float | None = None
    """The slowest decay. It and its upper end are None where the state does not decay."""
    persistence_low: float | None = None
    persistence_high: float | None = None
    dwell: float | None = None
    """The mean stay at one attractor, if trials switch between them."""
    inputs: tuple[InputEffect, ...] = ()
    """What each does, for one unit of it that lasts one `unit` of time."""


def judge_dynamics(run: Measures) -> Verdict:
    """Supported only if they beat their rivals, and every other fit has the same kind and count."""
    shape = shape_of(run)
    claim = _in_words(shape).adding(_of_motion(shape))
    if (lost := by_rivals(claim, run)) is not None:
        return lost
    if shape.kind == "unclear":
        return claim.failing("has a kind", "Record longer trials, or try another rank.")
    if run.rivals and not run.rivals["each"]:
        return claim.judged("not checked", "Record trials that are long enough for a forecast.")
    if evidence := evidence_of(run):
        claim = claim.adding(_EVIDENCE[evidence])
    name = Portrait(run.dynamics["kind"], shape.count).name
    if starts := run.dynamics.get("by_start"):
        claim = claim.adding(f"{starts.count(name)} of {len(starts)} starts agree.")
        if set(starts) != {name}:
            return claim.withdrawn("repeats from other starts", more_data(run))
    return by_refits(claim, name, "dynamics", run)


def shape_of(run: Measures) -> Shape:
    """What the run may say of its dynamics. A fit that is no better than chance has none."""
    found, width = run.dynamics, run.recording["bin_width"]
    unit, tau = "second" if width else "bin", (width or 1) / run.fit["alpha"]
    if not beats_chance(run):
        return Shape("unclear", unit)
    drift, pull, period = found["drift"], found["pull"], found["period"]
    figures = drift and drift / tau, pull and pull / tau, period and period * tau
    shape = Shape(found["kind"], unit, found["count"], *figures)
    if (motion := found.get("motion")) is None:  # Runs before release 1.3 have none.
        return shape
    low, high = motion["persistence_low"], motion["persistence_high"]
    return replace(
        shape,
        persistence=motion["persistence"] and motion["persistence"] * tau,
        persistence_low=low and low * tau,
        persistence_high=high and high * tau,
        dwell=motion["dwell"] and motion["dwell"] * tau,
        inputs=tuple(each | {"size": each["size"] / tau} for each in motion["inputs"]),
    )


def _of_motion(shape: Shape) -> str:
    """The time scale, any switching and the inputs' effects, in words."""
    unit, words = shape.unit, []
    if shape.persistence and shape.kind in ("points", "line", "rotation", "unclear"):
        low, high = shape.persistence_low, shape.persistence_high
        span = f"{_rounded(low)} to {_rounded(high) if high else 'forever'}" if low else ""
        interval = f" (95%: {span})" if span else ""
        words.append(f"Its slowest decay takes {_rounded(shape.persistence)} {unit}s{interval}.")
    if shape.dwell:
        words.append(
            f"Trials switch between attractors, about every {_rounded(shape.dwell)} {unit}s."
        )
    for index, effect in enumerate(shape.inputs[:_NAMED_INPUTS]):
        size = _rounded(effect["size"]) + ("°." if effect["does"] == "turns" else " s.d.")
        cause = f"One unit of input {index} for one {unit}"
        words.append(f"{cause} {effect['does']} the state by {size}")
    return " ".join(words)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _in_words(shape: Shape) -> Verdict:
    kind, unit, drift = shape.kind, shape.unit, shape.drift or 0.0
    if kind == "points":
        return Verdict(f"The activity settles in {plural(shape.count or 0, 'point attractor')}.")
    if kind in ("ring", "line"):
        speed = (
            f"{np.degrees(drift):.2g}°" if kind == "ring" else f"{50 * drift:.2g}% of its length"
        )
        return Verdict(
            f"The activity lies on a {kind} attractor.",
            f"It drifts along the {kind} by {speed} a {unit}, and is pulled onto it at a rate of "
            f"{shape.pull:.2g} a {unit}.",
        )
    if kind == "cycle":
        period = f"{shape.period:.3g} {unit}s"
        return Verdict(f"The activity follows a limit cycle with a period of {period}.")
    if kind == "rotation":
        return Verdict(
            "The activity rotates, and does not keep to a cycle within the trials.",
            f"The strongest rotation has a period of {shape.period:.3g} {unit}s.",
        )
    if kind == "driven":
        return Verdict("The inputs explain the activity, and no recurrent dynamics are needed.")
    return Verdict("No kind of dynamics describes the visited states.")
