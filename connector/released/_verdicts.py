"""Verdicts and sentences as releases gave them: from a dictionary of metrics, whole or partial."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from connector.analysis import Portrait
from connector.checks import _verdicts as now
from connector.checks._records import Measures
from connector.checks._verdicts.base import Status as Status
from connector.checks._verdicts.base import plural as plural
from connector.checks._verdicts.fit import CHANCE as CHANCE
from connector.checks._verdicts.prediction import prediction_sentence as prediction_sentence
from connector.report import _summary
from connector.report._summary import QUESTIONS as QUESTIONS
from connector.report._summary import TOPICS as TOPICS
from connector.report._summary import detail_rows as detail_rows
from connector.report._summary import headline_rows as headline_rows

__path__: list[str] = []
"""This stands for a package, and for each of its modules too."""

Metrics = dict[str, Any]
MORE_DATA = "Lower the rank, or add trials or neurons."


class Verdict(NamedTuple):
    """One row of the table, with its answer and its evidence in one `sentence`."""

    sentence: str
    status: Status
    next: str = ""


def _measures(metrics: Metrics) -> Measures:
    """With any gaps filled in. Release 1.1 knew dynamics only by their attractors."""
    blank: Metrics = {"ridge": {}, "sample": {}, "fixed_points": [], "S": None}
    filled = blank | metrics
    filled["recording"] = {"bin_width": None, "inputs": 0, "kind": "rates"} | metrics.get(
        "recording", {}
    )
    filled["fit"] = {"alpha": 1, "attractors": 0, "rank": 2, "neurons": 0} | metrics.get("fit", {})
    if "dynamics" not in metrics:
        filled["dynamics"] = vars(Portrait("points", filled["fit"]["attractors"]))
        if "halves" in (checks := metrics.get("stability", {})):
            filled["stability"] = {key: _with_names(checks[key]) for key in ("halves", "alpha")}
    return Measures.of(filled)


def _with_names(refits: Metrics) -> Metrics:
    names = [Portrait("points", count).name for count in refits.get("attractors", ())]
    return {"dynamics": names} | refits


def _joined(verdict: now.Verdict) -> Verdict:
    return Verdict(verdict.sentence, verdict.status, verdict.next)


def _on_metrics(function: Callable[[Measures], Any]) -> Callable[[Metrics], Any]:
    def released(metrics: Metrics) -> Any:
        found = function(_measures(metrics))
        return _joined(found) if isinstance(found, now.Verdict) else found

    return released


judge_dynamics, judge_mu = _on_metrics(now.dynamics.judge_dynamics), _on_metrics(now.mu.judge_mu)
judge_types, beats_chance = _on_metrics(now.types.judge_types), _on_metrics(now.fit.beats_chance)
other_alphas, about_tau = _on_metrics(now.base.other_alphas), _on_metrics(now.base.about_tau)
about_behaviour, about_S = _on_metrics(_summary.about_behaviour), _on_metrics(_summary.about_S)
about_dale = _on_metrics(_summary.about_dale)
dynamics_figures = _on_metrics(lambda run: vars(now.dynamics.shape_of(run)))


def _judged(metrics: Metrics) -> dict[str, now.Verdict]:
    run = _measures(metrics)
    found = now.judge(run)
    if run.ceiling is None and run.fit.get("scored_on"):
        answer = "This fit is of a release that did not test it against chance."
        found["fit"] = now.Verdict(answer, "", "not checked", "Fit the recording again.")
    return found


def verdicts(metrics: Metrics) -> dict[str, Metrics]:
    """The findings of a run's `metrics`."""
    return now.as_findings(_judged(metrics), _measures(metrics))


def answers(metrics: Metrics) -> dict[str, tuple[str, str]]:
    """Each finding as one plain sentence, and the evidence for it."""
    rows = metrics["findings"]
    if all("answer" in row for row in rows.values()):
        return _summary.answers(_judged(metrics))
    return _summary.answers({name: _parted(name, row) for name, row in rows.items()})


def _parted(name: str, row: Metrics) -> now.Verdict:
    """A finding that a release stored in one piece. A failed fit named its fault last."""
    parts, failed = (
        re.split(r"(?<=\.) (?=[A-Z0-9])", row["sentence"]),
        row["status"] == "not supported",
    )
    answer = parts.pop(-1 if failed and name == "fit" else 0)
    verdict = now.Verdict(answer, " ".join(parts), row["status"])
    is_answer = name in ("fit", "prediction") or answer.startswith("No ")
    return verdict.withdrawn("", "") if failed and not is_answer else verdict


def judge_fit(metrics: Metrics) -> Verdict:
    """The first test that the fit fails, if any."""
    verdict = (
        now.fit.judge_fit(_measures(metrics)) if "ceiling" in metrics else _judged(metrics)["fit"]
    )
    return _joined(verdict)


def judge_prediction(found: Any, experiments: Sequence[Any] = ()) -> Verdict:
    """Only trials in which that group was perturbed can support a prediction."""
    if "p_value" not in found.get("check", {}):  # Release 1.1 had no test on intact trials.
        found = {key: value for key, value in found.items() if key != "check"}
    return _joined(now.prediction.judge_prediction(found, experiments))


def judge_experiments(experiments: Sequence[Any]) -> Verdict:
    """The learned effects, on their held-out trials."""
    return _joined(now.prediction.judge_experiments(experiments))


def by_refits(sentence: str, answer: object, key: str, metrics: Metrics) -> Verdict:
    """The verdict on an `answer`, from what the refits gave under `key`."""
    checks: Any = {
        kind: refits | {"types": refits[key]} for kind, refits in metrics["stability"].items()
    }
    run = replace(_measures(metrics), stability=checks)
    return _joined(now.base.by_refits(now.Verdict(sentence), answer, "types", run))


def without_refits(sentence: str, metrics: Metrics) -> Verdict | None:
    """The verdict where the refits were not made, or failed; None where they are there."""
    if "halves" in metrics.get("stability", {}):
        return None
    return _joined(now.base.without_refits(now.Verdict(sentence), _measures(metrics)))
