"""The finding on the fit: above chance, near the ceiling, predictive, and like the recording."""

from connector.checks._records import Measures
from connector.checks._verdicts.base import Verdict, either, more_data, p_in_words
from connector.model._figures import Likeness

CHANCE = 0.01
"""The most that the fit's p may be. It is strict, since every other finding rests on this one."""
_LEAST_SHARE = 0.5
"""Of the explainable variance. Below it, more is missed than explained."""
_BEHIND = 0.05
"""In R². Right models of noisy trials come within this of the linear system's forecasts."""
_MEAN_SHIFT, _SD_RATIO, _OVERLAP, _AUTOCORRELATION = 0.5, 1.6, 0.5, 0.25
"""How far a simulation may be from the recording: see `likeness`. Good fits of a ring's spikes
differ from their simulations by up to half of each."""


def judge_fit(run: Measures) -> Verdict:
    """The first test that the fit fails is the answer, and those that it passed the evidence."""
    if (ceiling := run.ceiling) is None:
        return Verdict(
            "The model came from a file, so there is no fit to score.", "", "not checked"
        )
    if not beats_chance(run):
        answer = (
            "The network explains no more than it would of neurons that are as smooth as these and "
            f"share nothing (p = {ceiling['p_value']:.2f})."
        )
        return Verdict(answer).failing("above chance", more_data(run))
    passed = Verdict(
        f"The network explains {ceiling['share']:.0%} of the explainable variance "
        f"({run.fit['scored_on']}), which is above chance ({p_in_words(ceiling['p_value'])}).",
        f"Noise is {1 - ceiling['explainable']:.0%} of all the variance.",
    ).adding(f"{_beside_baselines(run)} {_of_forecasts(run)}".strip())
    if ceiling["share"] < _LEAST_SHARE:
        answer = "The network misses more of the explainable variance than it explains."
        options = {"try a higher rank": True, "give the task's inputs": not run.recording["inputs"]}
        test, advice = "near the noise ceiling", either(options)
    elif run.spikes and run.spikes.get("bits_from_network", 1) <= 0:
        answer = "The network's latents add nothing to the baseline on hidden neurons."
        test, advice = "predictive", more_data(run)
    elif _behind_linear(run):
        answer = "The network predicts what comes next less well than a linear system."
        may_lag = run.recording["kind"] == "rates" and not run.fit.get("has_indicator")
        options = {"give a calcium_decay if these are traces": may_lag}
        test, advice = "predictive", either({"try another rank or tau": True} | options)
    elif run.simulation and (unlike := _unlike(run.simulation)):
        answer = f"The network's simulations do not look like the recording: {unlike}."
        test, advice = "like the recording", "Try another rank, activation or tau."
    else:
        return passed.adding("Its simulations look like the recording.")
    return Verdict(answer, passed.sentence).failing(test, advice)


def beats_chance(run: Measures) -> bool:
    """Whether the fit stands above the null, or has none to stand against."""
    return run.ceiling is None or bool(run.ceiling["p_value"] <= CHANCE)


def _behind_linear(run: Measures) -> bool:
    """Whether both the forecasts and any rollout of held-out trials lose to the linear system's.

    Either alone can lose with a right model: a rollout commits to one attractor, and a forecast
    needs every pattern, also those beyond the rank.
    """
    if run.fit["scored_on"] != "held-out" or run.ahead is None or run.ahead["r2"] is None:
        return False
    pairs = [
        (run.ahead["r2"], run.ahead["linear_r2"]),
        (run.fit.get("rollout_rate_r2"), (run.baselines or {}).get("lds_rollout_rate_r2")),
    ]
    gaps = [linear - ours for ours, linear in pairs if ours is not None and linear is not None]
    return min(gaps) > _BEHIND


def _beside_baselines(run: Measures) -> str:
    linear, spikes = run.baselines or {}, run.spikes or {}
    if "bits_per_spike_without_nuisance" in spikes:
        return (
            f"On hidden neurons it gains {spikes['bits_per_spike_without_nuisance']:.3f} bits per "
            f"spike ({spikes['bits_per_spike']:.3f} with what the neurons share outside it), eight "
            f"factors {linear['eight_factors_bits_per_spike']:.3f} and a GLM "
            f"{linear['glm_bits_per_spike']:.3f}."
        )
    if (r2 := run.fit.get("rollout_rate_r2")) is None:
        return ""
    other = linear["lds_rollout_rate_r2"]
    return f"Its rollout has an R² of {r2:.2f}, and a linear system's {other:.2f}."


def _of_forecasts(run: Measures) -> str:
    """A loss to the linear system is said, also where it is too small to fail the fit."""
    ours, linear = (run.ahead["r2"], run.ahead["linear_r2"]) if run.ahead else (None, None)
    if ours is None or linear is None or round(ours, 2) >= round(linear, 2):
        return ""
    return (
        f"Its forecasts lose to a linear system's, with an R² of {ours:.2f} against {linear:.2f}."
    )


def _unlike(run: Likeness) -> str:
    """The first way in which the simulation differs from the recording, in words."""
    gap = abs(run["autocorrelation"] - run["recorded_autocorrelation"])
    alike = {
        "they leave the visited states": run["states_inside"] >= _OVERLAP,
        "they miss most of the visited states": run["states_covered"] >= _OVERLAP,
        "the neurons' means are off": run["mean_shift"] <= _MEAN_SHIFT,
        "the neurons vary too much or too little": 1 / _SD_RATIO <= run["sd_ratio"] <= _SD_RATIO,
        "they change too fast or too slowly": gap <= _AUTOCORRELATION,
    }
    return next((words for words, holds in alike.items() if not holds), "")
