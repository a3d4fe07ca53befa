"""What a run found, in words: the report's opening sentences and the closing table."""

from typing import Any

from connector.analysis.findings import RunRecord


def headline_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each finding."""
    metrics = found.metrics
    fit, sample, spikes = metrics["fit"], metrics["sample"], metrics.get("spikes", {})
    chosen = " The rank was chosen from the data." * ("rank" in metrics)
    rows = [
        (
            "Network",
            f"A rank-{fit['rank']} {fit['activation']} network ({fit['trainer']}, α = "
            f"{fit['alpha']:.3g}) was fitted to {fit['neurons']:,} neurons over "
            f"{plural(metrics['recording']['trials'], 'trial')}. It has "
            f"{plural(fit['attractors'], 'point attractor')}.{chosen}",
        )
    ]
    if fit.get("rollout_rate_r2") is not None:
        rows.append(
            (
                "Fit",
                f"Rolled out from its first states, it explains {fit['rollout_rate_r2']:.1%} of "
                f"the variance of the activity ({fit['scored_on']}).",
            )
        )
    if "bits_over_baseline" in spikes:
        rows.append(
            (
                "Fit",
                f"On hidden neurons ({fit['scored_on']} trials) the model gains "
                f"{spikes['bits_per_spike']:.3f} bits per spike over a constant rate, and "
                f"{spikes['bits_over_baseline']:.3f} over the baseline alone.",
            )
        )
    rows.append(
        (
            "Sample",
            f"A new network of {sample['size']:,} neurons has "
            f"{plural(sample['attractors'], 'point attractor')}, and its field explains "
            f"{sample['field_r2']:.1%} of the variance of the fit's."
            + (
                f" Its n was matched to the fit's dynamics, which moved it by "
                f"{sample['n_change']:.2g} in mean square."
                if "n_change" in sample
                else " Its neurons are independent draws."
            ),
        )
    )
    rows.append(("Prior on μ", _prior(metrics["ridge"])))
    if "cell_types" in metrics:
        rows.append(("Cell types", _types(metrics["cell_types"])))
    if "sampled_field_mse" in (truth := metrics.get("truth", {})):
        mu = f", and the error of μ is {truth['mu_error']:.3g}" if "mu_error" in truth else ""
        rows.append(
            (
                "Truth",
                "Against the true network, the sample's field MSE is "
                f"{truth['sampled_field_mse']:.1e}{mu}.",
            )
        )
    return rows


def plural(count: int, noun: str) -> str:
    """ "no types", "1 type" or "4 types"."""
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _prior(ridge: dict[str, Any]) -> str:
    if "posterior_covariance" in ridge:
        return "μ is the posterior mean under the Gaussian prior that was given."
    if ridge.get("c") == "auto":
        smooth = f"smooth in the loadings (λ = {ridge['lambda']:.1e})"
        forms = {
            "affine": "linear in the loadings",
            "smooth": smooth,
            "both": f"partly linear and partly {smooth}",
        }
        return (
            "The prior on μ was chosen from the data, which favour a μ that is "
            f"{forms[ridge['form']]}."
        )
    if "c" in ridge:
        return (
            f"μ is the paper's ridge estimate at c = {ridge['c']:g} (λ = {ridge['lambda']:.1e} "
            "per time bin)."
        )
    return "μ comes from your own estimator."


def _types(types: dict[str, Any]) -> str:
    sentence = {
        "too few neurons": "There are too few neurons to tell whether there are cell types.",
        "one population": "The recorded neurons are consistent with one population.",
        "structure without groups": "The recorded neurons' tuning is not random, but it forms no "
        "separate groups.",
        "types": f"The recorded neurons form {types['supported']} cell types.",
    }[types["finding"]]
    if "p_value" in types:
        sentence += f" Against one-population surrogates, p = {types['p_value']:.2f}."
    if types["count"] != types["supported"]:
        sentence += f" The sample was cut into {plural(types['count'], 'group')}, as asked."
    return sentence
