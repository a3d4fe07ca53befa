"""The finding on a prediction: it must gain more on perturbed trials than on intact ones."""

from typing import Any

from connector.checks.verdicts.base import Verdict, plural

_CHANCE = 0.01
"""Stricter than is customary, since the intact trials were fitted and the others were not."""


def judge_prediction(found: dict[str, Any]) -> Verdict:
    """Only trials in which the perturbation was done can support a prediction."""
    sentence = prediction_sentence(found)
    if "p_value" not in (check := found.get("check", {})):
        sentence += f" This is an extrapolation that no perturbed trial tested. {found['limit']}"
        advice = "If it was done in some trials, name them with predict.trials."
        return Verdict(sentence, "not checked", advice)
    sentence += (
        f" On {plural(check['trials'], 'perturbed trial')} its skill against no change is "
        f"{check['skill']:.2f}, and {check['skill_on_average']:.2f} on their average. On intact "
        f"trials the same change has a skill of {check['skill_on_intact']:.2f} "
        f"(p = {check['p_value']:.3f} for the difference). {found['limit']}"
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
