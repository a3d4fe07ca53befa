"""What a run found, in words, for the report and the console."""

from typing import Any

import numpy as np

from connector.checks.findings import RunRecord
from connector.checks.verdicts import plural

TOPICS = {
    "fit": "Fit",
    "dynamics": "Dynamics",
    "mu": "μ",
    "types": "Cell types",
    "prediction": "Prediction",
}


def headline_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each finding with its status, and then the details."""
    rows = []
    for name, row in found.metrics["findings"].items():
        advice = f" Next: {row['next']}" if row["next"] else ""
        rows.append((f"{TOPICS[name]} ({row['status']})", row["sentence"] + advice))
    further = {"S": about_S(found.metrics), "Dale's law": about_dale(found.metrics)}
    rows += [(topic, sentence) for topic, sentence in further.items() if sentence]
    return rows + detail_rows(found)


def about_dale(metrics: dict[str, Any]) -> str:
    """What any network that obeys Dale's law is, and whether it kept the dynamics."""
    if (dale := metrics.get("dale")) is None:
        return ""
    signs = f"{dale['inhibitory_share']:.0%} inhibitory cells"
    if dale["inhibitory_label"]:
        signs += f", which have the tuning of the recorded ones with {dale['inhibitory_label']}"
    verdict = "can be had" if dale["keeps_dynamics"] else "were not kept"
    return (
        f"A network of {dale['size']:,} neurons was drawn with {signs}. The fit's dynamics "
        f"{verdict} with these signs: simulated, its latents have an R² of "
        f"{dale['latent_r2']:.3g}. Its "
        f"excitation and inhibition cancel, and are {dale['strength']:.2g} times as strong as its "
        "low-rank part. It is one network of many that obey the law, and does not tell which "
        "recorded cells inhibit."
    )


def about_S(metrics: dict[str, Any]) -> str:
    """What the perturbed groups say of S, and what they leave free; nothing without any."""
    if "perturbed" not in metrics:
        return ""
    bounds = [row["S_bound"] for row in metrics["perturbed"] if row["S_bound"]["low"] > 0]
    if not bounds:
        return "No group's n was shown to differ from μ, so S is free in every direction."
    rank, most = metrics["fit"]["rank"], max(bound["low"] for bound in bounds)
    bounded = int(np.linalg.matrix_rank([bound["direction"] for bound in bounds], tol=0.2))
    verdict = "The chosen S allows that."
    if any(bound["contradicted"] for bound in bounds):
        verdict = "The chosen S contradicts that, and was raised for the sampled networks."
    return (
        f"Along a perturbed group's direction, n has a variance of at least {most:.2g} about μ. "
        f"{verdict} S is still free upwards, and has no bound in {rank - bounded} of its "
        f"{plural(rank, 'direction')}."
    )


def detail_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each part of the method."""
    metrics = found.metrics
    fit, sample = metrics["fit"], metrics["sample"]
    chosen = " The rank was chosen from the data." if "rank" in metrics else ""
    chosen += " The activation was chosen from the data." if "activation" in metrics else ""
    network = (
        f"A rank-{fit['rank']} {fit['activation']} network ({fit['trainer']}, α = "
        f"{fit['alpha']:.3g}) was fitted to {fit['neurons']:,} neurons over "
        f"{plural(metrics['recording']['trials'], 'trial')}.{chosen}"
    )
    how = "Its neurons are independent draws."
    if (moved := sample.get("n_change")) is not None:
        how = f"Its n was matched to the fit's dynamics, and moved by {moved:.2g} in mean square."
    drawn = (
        f"The field of a new network of {sample['size']:,} neurons explains "
        f"{sample['field_r2']:.1%} of the variance of the fit's. {how}"
    )
    if metrics["findings"]["dynamics"]["kind"] == "points":
        drawn += f" It has {plural(sample['attractors'], 'point attractor')}."
    rows = [("Network", network), ("Sample", drawn), ("Prior on μ", _prior(metrics["ridge"]))]
    if (tau := metrics.get("tau", {})).get("identified"):
        low, best, high = (f"{1e3 * tau[key]:.3g}" for key in ("low", "estimate", "high"))
        rows.append(("τ", f"The inputs put τ at {best} ms, between {low} and {high} ms."))
    if (p_value := metrics.get("cell_types", {}).get("p_value")) is not None:
        rows.append(("Null test", f"Against one-population surrogates, p = {p_value:.2f}."))
    if "sampled_field_mse" in (truth := metrics.get("truth", {})):
        mu = f", and the error of μ is {truth['mu_error']:.3g}" if "mu_error" in truth else ""
        error = f"{truth['sampled_field_mse']:.1e}{mu}"
        rows.append(("Truth", f"Against the true network, the sample's field MSE is {error}."))
    return rows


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
