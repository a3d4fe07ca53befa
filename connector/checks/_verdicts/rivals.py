"""What the rivals say of the findings: whether those stand, and on what kind of evidence."""

from typing import Literal

import numpy as np

from connector.checks._records import Measures
from connector.checks._rivals.explanations import RIVALS
from connector.checks._verdicts.base import Verdict
from connector.checks._verdicts.prediction import has_passed

Evidence = Literal["averages", "fluctuations", "perturbations"]
_SHARED_COURSE = "time_course"
"""The one rival that only lowers the evidence. Trials that are all alike cannot beat it."""
_ADVICE = {
    "drift_and_gain": "Look at the session's figure. Fit a steadier part of it, or add trials.",
    "inputs": "Record trials in which the activity outlasts the inputs, or add trials.",
    "constant_state": "Record from where the state is still on its way, or move it with pulses.",
}


def lost_to(run: Measures) -> str | None:
    """The first rival that the dynamics had to beat, and did not."""
    # Activity that is said to be driven claims nothing beyond the inputs.
    spared = ("inputs", "constant_state") if run.dynamics["kind"] == "driven" else ()
    each = run.rivals["each"] if run.rivals else {}
    lost = (name for name, rival in each.items() if not rival["beaten"])
    return next((name for name in lost if name not in (*spared, _SHARED_COURSE)), None)


def by_rivals(claim: Verdict, run: Measures) -> Verdict | None:
    """The withdrawn `claim`, if a rival explains the activity as well."""
    if run.rivals is None or (name := lost_to(run)) is None:
        return None
    words, theirs = RIVALS[name].words, run.rivals["each"][name]["r2"]
    claim = claim.adding(
        f"Its forecasts have an R² of {run.rivals['r2']:.3f}, and that rival's {theirs:.3f}."
    )
    answer = f"The network foretells the activity no better than {words}."
    return claim.withdrawn(f"beats {words}", _ADVICE.get(name, "Add trials."), answer)


def evidence_of(run: Measures) -> Evidence | None:
    """The strongest kind that there is for the dynamics. None unless they beat their rivals."""
    if not run.rivals or not run.rivals["each"] or lost_to(run):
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
    # Two directions within about 15° are one.
    return int(np.linalg.matrix_rank(np.array(units), tol=0.2)) if units else 0
