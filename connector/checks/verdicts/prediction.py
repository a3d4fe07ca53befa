"""The finding on a prediction: it must gain more on perturbed trials than on intact ones."""

from collections.abc import Sequence
from typing import Any

from connector.checks.verdicts.base import Verdict, plural

_CHANCE = 0.01
"""Stricter than is customary, since the intact trials were fitted and the others were not."""


def judge_prediction(found: dict[str, Any], experiments: Sequence[dict[str, Any]] = ()) -> Verdict:
    """Only trials in which that group was perturbed can support a prediction."""
    sentence = prediction_sentence(found)
    if "p_value" in found.get("check", {}):
        verdict = _by_trials(found["check"], "perturbed trial")
    elif "experiments" in found:
        verdict = judge_experiments([experiments[index] for index in found["experiments"]])
    else:
        advice = "If it was done in some trials, name them with perturbed or predict.trials."
        verdict = Verdict("This is an extrapolation that no trial tested.", "not checked", advice)
    return verdict._replace(sentence=f"{sentence} {verdict.sentence} {found['limit']}")


def judge_experiments(experiments: Sequence[dict[str, Any]]) -> Verdict:
    """The learned effects, on their held-out trials. The worst of them sets the status."""
    rows = [_judge_experiment(each) for each in experiments]
    worst = min(
        rows, key=lambda row: ("not supported", "not checked", "supported").index(row.status)
    )
    return worst._replace(sentence=" ".join(row.sentence for row in rows))


def _judge_experiment(found: dict[str, Any]) -> Verdict:
    done = f"{'Silencing' if found['mode'] == 'silence' else 'Driving'} {found['group']}"
    if not found["changed"]:
        sentence = f"{done} did not change those neurons' own activity."
        return Verdict(sentence, "not supported", "Check the group, the trials and the window.")
    sentence = f"{done} was fitted to {plural(found['trials'], 'trial')}"
    if "check" not in found:
        return Verdict(f"{sentence}, too few to hold any out.", "not checked", "Add such trials.")
    verdict = _by_trials(found["check"], "held-out trial")
    return verdict._replace(sentence=f"{sentence}. {verdict.sentence}")


def _by_trials(check: dict[str, Any], noun: str) -> Verdict:
    sentence = (
        f"On {plural(check['trials'], noun)} its skill against no change is {check['skill']:.2f}, "
        f"and {check['skill_on_average']:.2f} on their average. On intact trials the same change "
        f"has a skill of {check['skill_on_intact']:.2f} (p = {check['p_value']:.3f} for the "
        "difference)."
    )
    if check["p_value"] <= _CHANCE and check["skill"] > 0:
        return Verdict(sentence, "supported")
    return Verdict(sentence, "not supported", "Check the window, the strength, the rank and α.")


def prediction_sentence(found: dict[str, Any]) -> str:
    """What was done and what follows from it, given the figures of a prediction."""
    sentence = (
        f"{found['description']} The other neurons change by {found['relative_change']:.2f} times "
        "their s.d."
    )
    if decoded := found.get("decoded"):
        sentence += f", and the decoded {decoded['label']} on {decoded['changed']:.0%} of trials."
    return sentence
