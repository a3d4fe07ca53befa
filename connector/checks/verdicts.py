"""The table that opens a report: each finding in a sentence, how far it holds, and what to try."""

from typing import Any, Literal, NamedTuple

from connector.checks.identifiability import POOR_FIT

Status = Literal["supported", "depends on S", "depends on α", "not supported", "not checked"]

_AGREEMENT = 0.7
"""The correlation at which two estimates of M μᵀ share half of their variance."""
_CHANGE = 0.3
"""Of M μᵀ with α, relative to its size. Beyond it, α matters more than the noise typically does."""
_MEASURE_TAU = "Give tau from a measurement, or report the result for several."


class Verdict(NamedTuple):
    """One row of the table."""

    sentence: str
    status: Status
    next: str = ""


def verdicts(metrics: dict[str, Any]) -> dict[str, dict[str, str]]:
    """The findings of a run's `metrics`. A poor fit marks all that follows from it."""
    checks = metrics.get("stability", {})
    rows = {
        "fit": _fit(metrics),
        "dynamics": _dynamics(metrics, checks),
        "mu": _mu(checks),
        "types": _types(metrics.get("cell_types"), checks),
    }
    if "prediction" in metrics:
        rows["prediction"] = _prediction(metrics["prediction"])
    if rows["fit"].status == "not supported":
        for name in list(rows)[1:]:
            rows[name] = Verdict(rows[name].sentence, "not supported", "Mend the fit first.")
    return {name: row._asdict() for name, row in rows.items()}


def plural(count: int, noun: str) -> str:
    """ "no types", "1 type" or "4 types"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _fit(metrics: dict[str, Any]) -> Verdict:
    fit, spikes = metrics["fit"], metrics.get("spikes", {})
    if "bits_from_network" in spikes:
        linear = metrics["baselines"]
        sentence = (
            f"On hidden neurons the model gains {spikes['bits_per_spike']:.3f} bits per spike over "
            f"a constant rate, or {spikes['bits_per_spike_without_nuisance']:.3f} without nuisance "
            f"latents. Eight factors gain {linear['eight_factors_bits_per_spike']:.3f} and a GLM "
            f"{linear['glm_bits_per_spike']:.3f} ({fit['scored_on']})."
        )
        good, advice = spikes["bits_from_network"] > 0, "Record more neurons or trials."
    elif (r2 := fit.get("rollout_rate_r2")) is not None:
        sentence = (
            f"Rolled out, the network explains {r2:.0%} of the activity's variance, and a linear "
            f"system {metrics['baselines']['lds_rollout_rate_r2']:.0%} ({fit['scored_on']})."
        )
        good, advice = r2 >= POOR_FIT, "Try trial averages, a higher rank, or the task's inputs."
    else:
        return Verdict("The model came from a file, so there is no fit to score.", "not checked")
    return Verdict(sentence, "supported") if good else Verdict(sentence, "not supported", advice)


def _dynamics(metrics: dict[str, Any], checks: dict[str, Any]) -> Verdict:
    count = metrics["fit"]["attractors"]
    starts = metrics.get("spikes", {}).get("attractors_by_start")
    sentence = f"The network has {plural(count, 'point attractor')}."
    if starts:
        sentence += f" {starts.count(count)} of {len(starts)} starts agree."
        if set(starts) != {count}:
            return Verdict(sentence, "not supported", "Add trials, or report the count as open.")
        if not checks:
            return Verdict(sentence, "supported", "Set stability=true to see whether α matters.")
    return _repeated(sentence, count, checks, "attractors")


def _mu(checks: dict[str, Any]) -> Verdict:
    sentence = "μ is the part of each neuron's outgoing weights that the dynamics fix."
    if "halves" not in checks:
        return _without_refits(sentence, checks)
    halves, change = checks["halves"], max(checks["alpha"]["mu_change"])
    sentence = (
        f"The connectivity M μᵀ repeats at r = {halves['mu_agreement']:.2f} on halves of the "
        f"{halves['of']}, and changes by up to {change:.0%} at half or twice α."
    )
    if halves["mu_agreement"] < _AGREEMENT:
        return Verdict(sentence, "not supported", "Lower the rank, or add trials or neurons.")
    if change > _CHANGE:
        return Verdict(sentence, "depends on α", _MEASURE_TAU)
    return Verdict(sentence, "supported")


def _types(types: dict[str, Any] | None, checks: dict[str, Any]) -> Verdict:
    if types is None:
        return Verdict("Cell types were not looked for.", "not checked", "Set clustering=gmm.")
    count, more = types["supported"], "Record or pool a few hundred neurons."
    sentence = {
        "too few neurons": "There are too few neurons to tell whether there are cell types.",
        "one population": "No cell types: the recorded neurons look like one population.",
        "structure without groups": "No cell types: the recorded neurons' tuning is not random, "
        "but it forms no separate groups.",
        "types": f"The recorded neurons form {count} cell types.",
    }[types["finding"]]
    if types["count"] != count:
        sentence += f" The sample was cut into {plural(types['count'], 'group')}, as asked."
        return Verdict(sentence, "depends on S", "Compare the groups over experiment=sweep_S.")
    if count == 1:
        untold = types["finding"] == "too few neurons"
        return Verdict(sentence, "not checked" if untold else "not supported", more)
    if not checks:
        return Verdict(sentence, "supported", "Set stability=true to see whether they repeat.")
    return _repeated(sentence, count, checks, "types")


def _prediction(found: dict[str, Any]) -> Verdict:
    sentence = prediction_sentence(found)
    if (check := found.get("check")) is None:
        advice = "If it was done in some trials, name them with predict.trials."
        return Verdict(f"{sentence} {found['limit']}", "not checked", advice)
    sentence += (
        f" On {plural(check['trials'], 'real trial')} its skill against no change is "
        f"{check['skill']:.2f}, and {check['skill_on_average']:.2f} on their average. "
        + found["limit"]
    )
    if check["z_score"] > 2:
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


def _repeated(sentence: str, count: int, checks: dict[str, Any], key: str) -> Verdict:
    """The verdict on a count, from what the refits gave under `key`."""
    if "halves" not in checks:
        return _without_refits(sentence, checks)
    halves, alphas = checks["halves"][key], checks["alpha"][key]
    if set(halves) - {count, None}:
        sentence += f" Halves of the {checks['halves']['of']} give {halves[0]} and {halves[1]}."
        return Verdict(sentence, "not supported", "Lower the rank, or add trials or neurons.")
    if set(alphas) - {count, None}:
        sentence += f" Half and twice α give {alphas[0]} and {alphas[1]}."
        return Verdict(sentence, "depends on α", _MEASURE_TAU)
    return Verdict(f"{sentence} The refits agree.", "supported")


def _without_refits(sentence: str, checks: dict[str, Any]) -> Verdict:
    if "failed" in checks:
        return Verdict(f"{sentence} A refit failed.", "not supported", checks["failed"])
    return Verdict(sentence, "not checked", "Set stability=true.")
