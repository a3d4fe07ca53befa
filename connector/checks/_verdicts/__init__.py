"""The table that opens a report: each finding's answer, its evidence, and how far it holds.

Each finding is a test on a run's measures, and has a module of its own.
"""

from typing import Any

from connector.checks._records import Measures
from connector.checks._verdicts.base import Verdict, plural
from connector.checks._verdicts.dynamics import judge_dynamics, shape_of
from connector.checks._verdicts.fit import judge_fit
from connector.checks._verdicts.mu import judge_mu
from connector.checks._verdicts.prediction import judge_experiments, judge_prediction
from connector.checks._verdicts.rivals import evidence_of, has_lost, tested_directions
from connector.checks._verdicts.types import judge_types

__all__ = ["Verdict", "as_findings", "judge", "plural"]


def judge(run: Measures) -> dict[str, Verdict]:
    """The verdict on each finding. A failed fit, or a rival, withdraws all that follows from it."""
    on_fit = judge_fit(run)
    later = {"dynamics": judge_dynamics(run), "mu": judge_mu(run), "types": judge_types(run)}
    if has_lost(run):
        untold, cause = "That cannot be told, since the dynamics are not shown.", later["dynamics"]
        for name in ("mu", "types"):
            later[name] = later[name].withdrawn(cause.failed, cause.next, untold)
    if run.prediction:
        later["prediction"] = judge_prediction(run.prediction, run.perturbed or ())
    elif run.perturbed:
        later["prediction"] = judge_experiments(run.perturbed)
    if on_fit.status == "not supported":
        untold = "That cannot be told, since the fit failed."
        later = {
            name: row.withdrawn(on_fit.failed, "Mend the fit first.", untold)
            for name, row in later.items()
        }
    return {"fit": on_fit} | later


def as_findings(verdicts: dict[str, Verdict], run: Measures) -> dict[str, dict[str, Any]]:
    """The `findings` of `metrics.json`."""
    table: dict[str, dict[str, Any]] = {
        name: {
            "sentence": row.sentence,
            "status": row.status,
            "next": row.next,
            "answer": row.answer,
            "grounds": row.evidence,
            "failed_test": row.failed or None,
        }
        for name, row in verdicts.items()
    }
    table["dynamics"] |= vars(shape_of(run)) | {"evidence": evidence_of(run)}
    table["mu"]["tested_directions"] = tested_directions(run)
    return table
