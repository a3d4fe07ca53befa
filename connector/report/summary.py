"""What a run found, in words, for the report and the console."""

import re
from typing import Any

import numpy as np

from connector.checks.behaviour import gain_over_chance
from connector.checks.findings import RunRecord
from connector.checks.verdicts import plural
from connector.support import duration

TOPICS = {
    "fit": "Fit",
    "dynamics": "Dynamics",
    "mu": "μ",
    "types": "Cell types",
    "prediction": "Prediction",
}
QUESTIONS = {
    "fit": "Does a low-rank network describe the recording?",
    "dynamics": "What does the network do?",
    "mu": "Do the data fix the connectivity?",
    "types": "Are there cell types?",
    "prediction": "Does the predicted experiment hold?",
}
_ON_MU = {
    "supported": (
        "Yes: the mean of each neuron's outgoing weights, μ, repeats when the fit is redone."
    ),
    "depends on α": (
        "Up to the neurons' time constant: the mean of each neuron's outgoing weights, μ, repeats "
        "on halves of the data, but changes with that constant."
    ),
    "not supported": "No: these data do not fix the mean of each neuron's outgoing weights, μ.",
}


def answers(metrics: dict[str, Any]) -> dict[str, tuple[str, str]]:
    """Each finding as one plain sentence, and the evidence for it."""
    found, rows = {}, metrics["findings"]
    for name, row in rows.items():
        first, *rest = re.split(r"(?<=\.) (?=[A-Z0-9])", row["sentence"])
        failed, of_this_fit = (
            row["status"] == "not supported",
            f"In this one fit: {row['sentence']}",
        )
        if name == "fit" and failed:  # The test that it failed is named last.
            *passed, reason = first, *rest
            found[name] = f"No. {reason}", " ".join(passed)
        elif name == "fit":
            found[name] = f"Yes. {first}" if row["status"] == "supported" else first, " ".join(rest)
        elif rows.get("fit", {}).get("status") == "not supported":
            found[name] = "That cannot be told, since the fit failed.", of_this_fit
        elif name == "mu" and row["status"] in _ON_MU:
            found[name] = _ON_MU[row["status"]], row["sentence"]
        elif failed and name != "prediction" and not first.startswith("No "):
            found[name] = "That is not settled.", of_this_fit
        else:
            found[name] = first, " ".join(rest)
    return found


def about_behaviour(metrics: dict[str, Any]) -> str:
    """What the latents tell best of the experiment, in a sentence."""
    rows = metrics.get("behaviour", {})
    gains = {name: gain_over_chance(row) for name, row in rows.items()}
    if not rows or gains[best := max(gains, key=lambda name: gains[name])] < 0.1:
        return "The latents say little of the trials' labels or of the behaviour." * bool(rows)
    row = rows[best]
    measure = "an accuracy" if row["kind"] == "category" else "an R²"
    return (
        f"The latents tell {best} best, with {measure} of {row['r2']:.2f} on held-out data. "
        f"Principal components reach {row['pca']:.2f}."
    )


def headline_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each finding with its status, and then the details."""
    rows = []
    for name, row in found.metrics["findings"].items():
        advice = f" Next: {row['next']}" if row["next"] else ""
        rows.append((f"{TOPICS[name]} ({row['status']})", row["sentence"] + advice))
    further = {
        "Behaviour": about_behaviour(found.metrics),
        "S": about_S(found.metrics),
        "Dale's law": about_dale(found.metrics),
    }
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
        low, best, high = (duration(tau[key]) for key in ("low", "estimate", "high"))
        rows.append(("τ", f"The inputs put τ at {best}, between {low} and {high}."))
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
