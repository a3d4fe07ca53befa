"""A paragraph of methods, written from a run's own settings and results, and what it cites."""

from typing import Any

import numpy as np

from connector.checks._records import Measures
from connector.checks._rivals.explanations import RIVALS
from connector.checks._verdicts import judge, plural
from connector.checks._verdicts.base import p_in_words
from connector.checks._verdicts.dynamics import shape_of
from connector.checks._verdicts.fit import beats_chance
from connector.checks.findings import RunRecord
from connector.report._summary import delay_in_words
from connector.support import duration

_REFERENCES = {
    "Kim et al., 2026": (
        "Kim TD, Pereira-Obilinovic U, Wang Y, Shea-Brown E, Sümbül U (2026). Identifying "
        "connectivity distributions from neural dynamics using flows. International Conference on "
        "Machine Learning."
    ),
    "Lipman et al., 2023": (
        "Lipman Y et al. (2023). Flow matching for generative modeling. International Conference "
        "on Learning Representations."
    ),
    "Valente et al., 2022": (
        "Valente A, Pillow JW, Ostojic S (2022). Extracting computational mechanisms from neural "
        "data using low-rank RNNs. Advances in Neural Information Processing Systems."
    ),
    "Kim et al., 2025": (
        "Kim TD, Luo TZ, Can T, Krishnamurthy K, Pillow JW, Brody CD (2025). Flow-field inference "
        "from neural data using deep recurrent networks. International Conference on Machine "
        "Learning."
    ),
}
_BY_FORECASTS = "by its likelihood and by its forecasts three time constants ahead"
_TRAINERS = {
    "spectral": "fitted by factorising the rates and regressing each step of the latents on them",
    "state_space": f"fitted as a state-space model with Gaussian noise, {_BY_FORECASTS}",
    "poisson": f"fitted as a state-space model with Poisson spike counts, {_BY_FORECASTS}",
    "smc": "fitted by sequential Monte Carlo",
    "lint": "fitted by backpropagation through time (Valente et al., 2022)",
    "distill": "distilled from a latent model of the spikes (after Kim et al., 2025)",
    "pretrained": "taken as it had been trained",
}
_DENSITIES = {
    "matching": "a continuous normalising flow (Lipman et al., 2023)",
    "paper": "a continuous normalising flow (Lipman et al., 2023)",
    "likelihood": "a continuous normalising flow trained by maximum likelihood",
    "gmm": "a mixture of Gaussians",
}
_STATUSES = {
    "supported": "held in every repeat",
    "depends on α": "depended on the time constant",
    "not supported": "did not pass its tests",
    "not checked": "was not tested",
}
_KINDS = {
    "ring": "a ring attractor",
    "line": "a line attractor",
    "cycle": "a limit cycle",
    "rotation": "rotations",
    "driven": "activity that the inputs explain",
    "unclear": "no clear kind of dynamics",
}


def methods(found: RunRecord) -> str:
    """What was done and found, in the past tense of a paper."""
    run, version = Measures.of(found.metrics), found.metrics["versions"]["connector-lrrnn"]
    parts = (_data(run, version), _network(run), _distribution(run, found.settings), _checks(run))
    return " ".join(sentence for part in parts for sentence in part)


def references(found: RunRecord) -> list[str]:
    """The works that `methods` cites."""
    text = methods(found)
    return [reference for mark, reference in _REFERENCES.items() if mark in text]


def _data(run: Measures, version: str) -> list[str]:
    recording = run.recording
    what = "spike counts" if recording["kind"] == "spikes" else "activity"
    width = f" of {duration(recording['bin_width'])}" if recording["bin_width"] else ""
    extent = f"{recording['time_bins']:,} bins{width}"
    if recording["trials"] > 1:
        ragged = "up to " * (recording["shortest_trial"] < recording["time_bins"])
        extent = f"{recording['trials']:,} trials of {ragged}{extent}"
    if run.sessions:
        extent += f" in {len(run.sessions['each'])} sessions"
    return [
        f"We analysed the {what} of {run.fit['neurons']:,} neurons over {extent} with "
        f"Connector {version}, an implementation of the method of "
        "Kim et al., 2026.",
        *_masked(run),
    ]


def _masked(run: Measures) -> list[str]:
    if (session := run.session) is None:
        return []
    bins = len(session["artefacts"]) * session["artefacts_masked"]
    units = len(session["lost"]) * session["lost_masked"]
    return [
        *[f"We left out {plural(bins, 'bin')} in which many neurons jumped at once."] * bool(bins),
        *[f"For {plural(units, 'unit')}, we left out the stretch in which it was lost."]
        * bool(units),
    ]


def _network(run: Measures) -> list[str]:
    fit, recording = run.fit, run.recording
    tau = f"{1 / fit['alpha']:.3g} bins"
    if recording["bin_width"]:
        tau = duration(recording["bin_width"] / fit["alpha"])
    known = "estimated" if run.tau and run.tau["identified"] else "assumed"
    delays = [run.input_delay] if run.input_delay and run.input_delay["identified"] else []
    how = _TRAINERS.get(fit["trainer"], f"fitted by {fit['trainer']}")
    return [
        f"A recurrent network of rank {fit['rank']} ({fit['activation']} units, an {known} time "
        f"constant of {tau}, {plural(recording['inputs'], 'input')}) was {how}.",
        *["The sessions shared its dynamics, and each had its own neurons, noise and drift."]
        * bool(run.sessions),
        *["The rank was chosen by held-out forecasts."] * bool(run.rank),
        *[f"The inputs were estimated to arrive {delay_in_words(delay)} late." for delay in delays],
    ]


def _distribution(run: Measures, settings: dict[str, Any]) -> list[str]:
    density = _DENSITIES.get(settings["flow"].get("option"), "a density estimator of our own")
    ridge, sample = run.ridge.get("c"), run.sample
    penalty = (
        f"a penalty of c = {ridge:g}"
        if isinstance(ridge, float)
        else "a prior chosen from the data"
        if ridge
        else "a given prior"
    )
    S = {"zero": "zero", "identity": "a multiple of the identity"}.get(
        settings["S"].get("option"), "set by us"
    )
    matched = ", and its outgoing weights were matched to the fitted dynamics" * (
        sample.get("n_change") is not None
    )
    return [
        f"The distribution of the neurons' loadings was learned with {density}.",
        f"The mean of their outgoing weights was estimated by regression with {penalty}.",
        f"The data do not fix the covariance of those weights, which was {S} (mean variance "
        f"{np.diagonal(run.S).mean():.2g}).",
        f"A network of {sample['size']:,} neurons was drawn from this distribution{matched}.",
    ]


def _checks(run: Measures) -> list[str]:
    findings, sentences = judge(run), []
    if (ceiling := run.ceiling) and beats_chance(run):
        sentences.append(
            f"The network explained {ceiling['share']:.0%} of the explainable variance "
            f"({run.fit['scored_on']}; {p_in_words(ceiling['p_value'])} against neurons that "
            "share nothing)."
        )
    if run.rivals and run.rivals["each"]:
        rivals = "; ".join(RIVALS[name].words for name in run.rivals["each"])
        sentences.append(f"Its held-out forecasts were set against those of: {rivals}.")
    if (stability := run.stability) and "halves" in stability:
        sentences.append(
            f"The fit was repeated on halves of the {stability['halves']['of']}, and at other time "
            "constants."
        )
    if findings["fit"].status == "not supported":
        return [*sentences, "The fit failed its tests, so we draw no conclusion from it."]
    shape = shape_of(run)
    kind = _KINDS.get(shape.kind) or plural(shape.count or 0, "point attractor")
    held = _STATUSES[findings["dynamics"].status]
    sentences.append(f"The fitted network showed {kind}, a finding that {held}.")
    sentences.append(
        f"The estimate of the mean outgoing weights {_STATUSES[findings['mu'].status]}."
    )
    if run.cell_types and findings["types"].status != "not checked":
        count = run.cell_types["supported"]
        types = plural(count if count > 1 else 0, "cell type")
        sentences.append(
            f"Gaussian mixtures of the loadings, tested against one population, showed {types}."
        )
    if found := run.contrast:
        sentences.append(
            f"Changes of the dynamics and of the tuning with {found['label']} were tested by their "
            f"scores under the common fit, with {found['exchanged']} permuted and a Bonferroni "
            f"correction (p = {found['p_value']:.2g})."
        )
    if run.behaviour:
        sentences.append(
            "Task variables were decoded from the latents by cross-validated ridge or logistic "
            "regression, and compared with as many principal components."
        )
    return sentences
