"""The table that opens a report: each finding in a sentence, how far it holds, and what to try.

Each finding is a test on a run's metrics, and has a module of its own.
"""

from typing import Any

from connector.checks.verdicts.base import Status, Verdict, plural
from connector.checks.verdicts.dynamics import dynamics_figures, judge_dynamics
from connector.checks.verdicts.fit import judge_fit
from connector.checks.verdicts.mu import judge_mu
from connector.checks.verdicts.prediction import (
    judge_experiments,
    judge_prediction,
    prediction_sentence,
)
from connector.checks.verdicts.types import judge_types

__all__ = ["Status", "Verdict", "plural", "prediction_sentence", "verdicts"]


def verdicts(metrics: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The findings of a run's `metrics`. A poor fit marks all that follows from it."""
    rows = {
        "fit": judge_fit(metrics),
        "dynamics": judge_dynamics(metrics),
        "mu": judge_mu(metrics),
        "types": judge_types(metrics),
    }
    if "prediction" in metrics:
        rows["prediction"] = judge_prediction(metrics["prediction"], metrics.get("perturbed", ()))
    elif "perturbed" in metrics:
        rows["prediction"] = judge_experiments(metrics["perturbed"])
    if rows["fit"].status == "not supported":
        for name in list(rows)[1:]:
            rows[name] = Verdict(rows[name].sentence, "not supported", "Mend the fit first.")
    table = {name: row._asdict() for name, row in rows.items()}
    table["dynamics"] |= dynamics_figures(metrics)
    return table
