"""What the rivals say of the findings: whether those stand, and on what kind of evidence."""

from typing import Literal

import numpy as np

from connector.checks._records import Measures
from connector.checks._rivals.explanations import RIVALS
from connector.checks._verdicts.base import Verdict
from connector.checks._verdicts.fit import beats_chance
from connector.checks._verdicts.prediction import has_passed

Evidence = Literal["averages", "fluctuations", "perturbations"]
_SHARED_COURSE = "time_course"
"""The one rival that only lowers the evidence. Trials that are all alike cannot beat it."""
_MOVED = 0.15
"""In half lengths of a line: how far states must come from beside it, or inputs take them along."""
_SAME_DIRECTION = 0.2
"""The singular value below which two unit vectors count as one. They are then within 16°."""
_ADVICE = {
    "drift_and_gain": "Look at the session's figure. Fit a steadier part of it, or add trials.",
    "inputs": "Record trials in which the activity outlasts the inputs, or add trials.",
    "constant_state": "Record from where the state is still on its way, or move it with pulses.",
}


def by_rivals(claim: Verdict, run: Measures) -> Verdict | None:
    """The withdrawn `claim` on the dynamics, if something simpler explains the activity as well."""
    if run.rivals is None:
        return None
    # Activity that is said to be driven claims nothing beyond the inputs.
    spared = ("inputs", "constant_state") if run.dynamics["kind"] == "driven" else ()
    for name, rival in run.rivals["each"].items():
        if not rival["beaten"] and name not in (*spared, _SHARED_COURSE):
            words, ours, theirs = RIVALS[name].words, run.rivals["r2"], rival["r2"]
            scores = f"Its forecasts have an R² of {ours:.3f}, and a simpler model's {theirs:.3f}."
            answer = f"The network does not foretell the activity clearly better than {words}."
            advice = _ADVICE.get(name, "Add trials.")
            return claim.adding(scores).withdrawn(f"beats {words}", advice, answer)
    motion = run.dynamics.get("motion")
    if motion and "off_line" in motion and max(motion["off_line"], motion["summed"]) < _MOVED:
        answer = "The states lie along a line, but none is pulled onto it and no input is summed."
        advice = "A slow change from outside looks the same. Move the state with pulses."
        return claim.withdrawn("a line attracts or sums", advice, answer)
    return None


def has_lost(run: Measures) -> bool:
    """Whether `by_rivals` withdraws the dynamics. The latents may then be the session's."""
    return by_rivals(Verdict(""), run) is not None


def evidence_of(run: Measures) -> Evidence | None:
    """The strongest kind that there is for the dynamics. None unless they beat their rivals."""
    if not run.rivals or not run.rivals["each"] or has_lost(run) or not beats_chance(run):
        return None
    if tested_directions(run):
        return "perturbations"
    beats_course = run.rivals["each"][_SHARED_COURSE]["beaten"]
    return "fluctuations" if beats_course and run.rivals["single_trials"] else "averages"


def tested_directions(run: Measures) -> int:
    """Those of the latents in which measured pulses or a laser moved the state as foretold."""
    found = list(run.rivals["tested_directions"]) if run.rivals else []
    checks = [each.get("check") for each in run.perturbed or () if each.get("through_latents")]
    checks += [run.prediction.get("check")] if run.prediction else []
    found += [
        check["moved"] for check in checks if check and has_passed(check) and "moved" in check
    ]
    units = [np.divide(each, np.linalg.norm(each) + 1e-30) for each in found]
    return int(np.linalg.matrix_rank(np.array(units), tol=_SAME_DIRECTION)) if units else 0
