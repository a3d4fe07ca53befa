"""The finding on the dynamics: their kind, which other starts and the refits must find too."""

from typing import Any

import numpy as np

from connector.analysis import Portrait
from connector.checks.verdicts.base import MORE_DATA, Verdict, by_refits, plural, without_refits
from connector.checks.verdicts.fit import beats_chance


def judge_dynamics(metrics: dict[str, Any]) -> Verdict:
    """Supported only if every other fit has the same kind, and for points the same count."""
    found = dynamics_figures(metrics)
    sentence, name = _in_words(found), Portrait(found["kind"], found["count"]).name
    if found["kind"] == "unclear":
        return Verdict(sentence, "not supported", "Record longer trials, or try another rank.")
    if starts := metrics.get("dynamics", {}).get("by_start"):
        sentence += f" {starts.count(name)} of {len(starts)} starts agree."
        if set(starts) != {name}:
            return Verdict(sentence, "not supported", MORE_DATA)
    answer, key = (name, "dynamics") if "dynamics" in metrics else (found["count"], "attractors")
    return without_refits(sentence, metrics) or by_refits(sentence, answer, key, metrics)


def dynamics_figures(metrics: dict[str, Any]) -> dict[str, Any]:
    """The kind with its figures. Times are in the `unit`: seconds, or else bins."""
    # Runs of release 1.1 only counted attractors.
    found = metrics.get("dynamics") or vars(Portrait("points", metrics["fit"]["attractors"]))
    if not beats_chance(metrics):
        found = vars(Portrait("unclear"))
    width = metrics.get("recording", {}).get("bin_width")
    tau = (width or 1) / metrics["fit"].get("alpha", 1)
    scales = {"drift": 1 / tau, "pull": 1 / tau, "period": tau}
    figures = {key: found[key] and found[key] * scale for key, scale in scales.items()}
    named = {"kind": found["kind"], "count": found["count"]}
    return named | figures | {"unit": "second" if width else "bin"}


def _in_words(found: dict[str, Any]) -> str:
    kind, unit = found["kind"], found["unit"]
    if kind == "points":
        return f"The activity settles in {plural(found['count'], 'point attractor')}."
    if kind in ("ring", "line"):
        drift, pull = found["drift"], found["pull"]
        speed = (
            f"{np.degrees(drift):.2g}°" if kind == "ring" else f"{50 * drift:.2g}% of its length"
        )
        return (
            f"The activity lies on a {kind} attractor. It drifts along the {kind} by {speed} a "
            f"{unit}, and is pulled onto it at a rate of {pull:.2g} a {unit}."
        )
    if kind == "cycle":
        return f"The activity follows a limit cycle with a period of {found['period']:.3g} {unit}s."
    if kind == "rotation":
        return (
            "The activity rotates, and does not keep to a cycle within the trials. The strongest "
            f"rotation has a period of {found['period']:.3g} {unit}s."
        )
    if kind == "driven":
        return "The inputs explain the activity, and no recurrent dynamics are needed."
    return "No kind of dynamics describes the visited states."
