"""The finding on the fit: above chance, near the ceiling, predictive, and like the recording."""

from typing import Any

from connector.checks.verdicts.base import Verdict

CHANCE = 0.01
"""The most that the fit's p may be. It is strict, since every other finding rests on this one."""
_LEAST_SHARE = 0.5
"""Of the explainable variance. Below it, more is missed than explained."""
_BEHIND = 0.05
"""In R². Right models of noisy trials come within this of the linear system's forecasts."""
_MEAN_SHIFT, _SD_RATIO, _OVERLAP, _AUTOCORRELATION = 0.5, 1.6, 0.5, 0.25
"""How far a simulation may be from the recording: see `likeness`. Good fits of a ring's spikes
differ from their simulations by up to half of each."""


def judge_fit(metrics: dict[str, Any]) -> Verdict:
    """The first test that the fit fails, if any."""
    if (ceiling := metrics.get("ceiling")) is None:
        return Verdict("The model came from a file, so there is no fit to score.", "not checked")
    if not beats_chance(metrics):
        sentence = (
            "The network explains no more than it would of neurons that are as smooth as these and "
            f"share nothing (p = {ceiling['p_value']:.2f})."
        )
        return Verdict(sentence, "not supported", "Record more neurons, trials or conditions.")
    sentence = (
        f"The network explains {ceiling['share']:.0%} of the explainable variance "
        f"({metrics['fit']['scored_on']}), which is above chance (p = {ceiling['p_value']:.2f}). "
        f"Noise is {1 - ceiling['explainable']:.0%} of all the variance. "
        + _beside_baselines(metrics)
    )
    if ceiling["share"] < _LEAST_SHARE:
        return Verdict(sentence, "not supported", "Try a higher rank, or give the task's inputs.")
    if metrics.get("spikes", {}).get("bits_from_network", 1) <= 0:
        sentence += " Its latents add nothing to the baseline on hidden neurons."
        return Verdict(sentence, "not supported", "Record more neurons or trials.")
    if _behind_linear(metrics):
        sentence += " It predicts what comes next less well than a linear system."
        return Verdict(sentence, "not supported", "Try another rank or tau, or a calcium_decay.")
    if unlike := _unlike(metrics["simulation"]):
        sentence += f" Its simulations do not look like the recording: {unlike}."
        return Verdict(sentence, "not supported", "Try another rank, activation or tau.")
    return Verdict(f"{sentence} Its simulations look like the recording.", "supported")


def beats_chance(metrics: dict[str, Any]) -> bool:
    """Whether the fit stands above the null, or has none to stand against."""
    return bool(metrics.get("ceiling", {}).get("p_value", 0) <= CHANCE)


def _behind_linear(metrics: dict[str, Any]) -> bool:
    """Whether both the forecasts and any rollout of held-out trials lose to the linear system's.

    Either alone can lose with a right model: a rollout commits to one attractor, and a forecast
    needs every pattern, also those beyond the rank.
    """
    fit, ahead = metrics["fit"], metrics["ahead"]
    pairs = [
        (ahead["r2"], ahead["linear_r2"]),
        (fit.get("rollout_rate_r2"), metrics["baselines"].get("lds_rollout_rate_r2")),
    ]
    gaps = [linear - ours for ours, linear in pairs if ours is not None]
    return fit["scored_on"] == "held-out" and ahead["r2"] is not None and min(gaps) > _BEHIND


def _beside_baselines(metrics: dict[str, Any]) -> str:
    linear, spikes = metrics["baselines"], metrics.get("spikes", {})
    if "bits_per_spike" in spikes:
        return (
            f"On hidden neurons it gains {spikes['bits_per_spike']:.3f} bits per spike, eight "
            f"factors {linear['eight_factors_bits_per_spike']:.3f} and a GLM "
            f"{linear['glm_bits_per_spike']:.3f}."
        )
    if (r2 := metrics["fit"].get("rollout_rate_r2")) is None:
        return ""
    other = linear["lds_rollout_rate_r2"]
    return f"Its rollout has an R² of {r2:.2f}, and a linear system's {other:.2f}."


def _unlike(run: dict[str, Any]) -> str:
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
