"""The finding on a prediction: it must gain more on perturbed trials than on intact ones."""

from collections.abc import Sequence
from dataclasses import replace

from connector.checks._verdicts.base import Verdict, plural
from connector.model._figures import ExperimentFigures, PredictionFigures, TrialScores

_CHANCE = 0.01
"""Stricter than is customary, since the intact trials were fitted and the others were not."""


def judge_prediction(
    found: PredictionFigures, experiments: Sequence[ExperimentFigures] = ()
) -> Verdict:
    """Only trials in which that group was perturbed can support a prediction."""
    if "check" in found:
        test = _by_trials(found["check"], "perturbed trial")
    elif "experiments" in found:
        test = judge_experiments([experiments[index] for index in found["experiments"]])
    else:
        advice = "If it was done in some trials, name them with perturbed or predict.trials."
        test = Verdict("This is an extrapolation that no trial tested.", "", "not checked", advice)
    evidence = f"{test.sentence} {found['limit']}"
    return replace(test, answer=prediction_sentence(found), evidence=evidence)


def judge_experiments(experiments: Sequence[ExperimentFigures]) -> Verdict:
    """The learned effects, on their held-out trials. The worst of them sets the status."""
    rows = [_judge_experiment(each) for each in experiments]
    worst = min(
        rows, key=lambda row: ("not supported", "not checked", "supported").index(row.status)
    )
    return worst.adding(" ".join(row.sentence for row in rows if row is not worst))


def _judge_experiment(found: ExperimentFigures) -> Verdict:
    done = f"{'Silencing' if found['mode'] == 'silence' else 'Driving'} {found['group']}"
    if not found["changed"]:
        claim = Verdict(f"{done} did not change those neurons' own activity.")
        return claim.failing("changes its targets", "Check the group, the trials and the window.")
    fitted = f"{done} was fitted to {plural(found['trials'], 'trial')}"
    if "check" not in found:
        return Verdict(f"{fitted}, too few to hold any out.", "", "not checked", "Add such trials.")
    test = _by_trials(found["check"], "held-out trial")
    return replace(test, answer=f"{fitted}.", evidence=test.sentence)


def _by_trials(check: TrialScores, noun: str) -> Verdict:
    claim = Verdict(
        f"On {plural(check['trials'], noun)} its skill against no change is {check['skill']:.2f}, "
        f"and {check['skill_on_average']:.2f} on their average.",
        f"On intact trials the same change has a skill of {check['skill_on_intact']:.2f} "
        f"(p = {check['p_value']:.3f} for the difference).",
    )
    if has_passed(check):
        return claim
    advice = "Check the window, the strength, the rank and α."
    return claim.failing("gains more than on intact trials", advice)


def has_passed(check: TrialScores) -> bool:
    """Whether a change was foretold, and better than on the intact trials near it in time."""
    return bool(check["p_value"] <= _CHANCE and check["skill"] > 0)


def prediction_sentence(found: PredictionFigures) -> str:
    """What was done and what follows from it, given the figures of a prediction."""
    sentence = (
        f"{found['description']} The other neurons change by {found['relative_change']:.2f} times "
        "their s.d."
    )
    if decoded := found.get("decoded"):
        sentence += f", and the decoded {decoded['label']} on {decoded['changed']:.0%} of trials."
    return sentence
