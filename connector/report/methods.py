"""A paragraph of methods, written from a run's own settings and results, and what it cites."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from connector.checks._records import Measures
from connector.checks._rivals.explanations import RIVALS
from connector.checks._verdicts import judge, plural
from connector.checks._verdicts.base import p_in_words
from connector.checks._verdicts.dynamics import shape_of
from connector.checks._verdicts.fit import beats_chance
from connector.checks.findings import RunRecord
from connector.report._summary import about_sessions, delay_in_words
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
    "supported": "passed its tests",
    "depends on S": "depended on the choice of that covariance",
    "depends on α": "depended on the time constant",
    "not supported": "did not pass its tests",
    "not checked": "was not tested",
}
_SETTING = re.compile(r"\b(dataset|lrrnn_trainer)[.=]|\bTry\b")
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
    sentences = [*_data(run, version), *_network(run), *_distribution(run, found.settings)]
    sentences += [
        words for topic, say in _STEPS.items() if getattr(run, topic) for words in say(run)
    ]
    return " ".join([*sentences, *_findings(run)])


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
        is_averaged = any("were averaged" in note for note in recording["notes"])
        ragged = "up to " * (recording["shortest_trial"] < recording["time_bins"])
        extent = (
            f"{recording['trials']:,} {'averages' if is_averaged else 'trials'} of {ragged}{extent}"
        )
    if run.sessions:
        extent += f" in {len(run.sessions['each'])} sessions"
    return [
        f"We analysed the {what} of {run.fit['neurons']:,} neurons over {extent} with "
        f"Connector {version}, an implementation of the method of "
        "Kim et al., 2026.",
        *_without_advice(recording["notes"]),
        *_masked(run),
    ]


def _without_advice(notes: Sequence[str]) -> list[str]:
    """What each step noted of itself, less any clause that tells the user which setting to use."""
    sentences = (each for note in notes for each in re.split(r"(?<=[a-z)]\.) (?=[A-Z])", note))
    clauses = (
        [part for part in each.rstrip(".").split("; ") if not _SETTING.search(part)]
        for each in sentences
    )
    return ["; ".join(kept) + "." for kept in clauses if kept]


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
    how = _TRAINERS.get(fit["trainer"], f"fitted by {fit['trainer']}")
    return [
        f"A recurrent network of rank {fit['rank']} ({fit['activation']} units, an {known} time "
        f"constant of {tau}, {plural(recording['inputs'], 'input')}) was {how}.",
        *_without_advice(fit["notes"]),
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
        *(
            f"Input {each.get('input', 0)} was confined to the neurons with {each['neurons']}, "
            f"which it could only {'excite' if each.get('sign', 1) > 0 else 'inhibit'}."
            for each in settings.get("confined_inputs", ())
        ),
    ]


def _delay(run: Measures) -> list[str]:
    assert run.input_delay is not None
    if not run.input_delay["identified"]:
        return ["No delay of the inputs could be estimated, and none was assumed."]
    return [f"The inputs were estimated to arrive {delay_in_words(run.input_delay)} late."]


def _sessions(run: Measures) -> list[str]:
    return [
        "The sessions shared the dynamics, and each had its own neurons, noise and drift.",
        *(about_sessions(run) or ())[:1],
    ]


def _ceiling(run: Measures) -> list[str]:
    ceiling = run.ceiling
    assert ceiling is not None
    return [
        f"The network explained {ceiling['share']:.0%} of the explainable variance "
        f"({run.fit['scored_on']}; {p_in_words(ceiling['p_value'])} against neurons that share "
        "nothing)."
    ] * beats_chance(run)


def _rivals(run: Measures) -> list[str]:
    rivals = "; ".join(RIVALS[name].words for name in (run.rivals["each"] if run.rivals else ()))
    return [f"Its held-out forecasts were set against those of: {rivals}."] * bool(rivals)


def _refits(run: Measures) -> list[str]:
    if not run.stability or "halves" not in run.stability:
        return ["An attempt to repeat the fit on parts of the data failed."]
    of = run.stability["halves"]["of"]
    return [f"The fit was repeated on halves of the {of}, and at other time constants."]


def _contrast(run: Measures) -> list[str]:
    found = run.contrast
    assert found is not None
    return [
        f"Changes of the dynamics and of the tuning with {found['label']} were tested by their "
        f"scores under the common fit, with {found['exchanged']} permuted and a Bonferroni "
        f"correction (p = {found['p_value']:.2g})."
    ]


def _types(run: Measures) -> list[str]:
    types = run.cell_types
    assert types is not None
    return [
        *["Cell types were sought by Gaussian mixtures of the loadings, against mixed neurons."]
        * types["tested"],
        *["They were also tested against surrogates of one population."] * ("null" in types),
    ]


def _says(words: str) -> Callable[[Measures], list[str]]:
    return lambda run: [words]


_STEPS: dict[str, Callable[[Measures], list[str]]] = {
    "input_delay": _delay,
    "tau": _says("The time constant was sought by held-out forecasts."),
    "rank": _says("The rank was chosen by held-out forecasts."),
    "activation": _says("The activation function was chosen by held-out forecasts."),
    "sessions": _sessions,
    "perturbed": _says("The effects of perturbations were fitted to their own trials."),
    "ceiling": _ceiling,
    "rivals": _rivals,
    "stability": _refits,
    "bootstrap": _says("Error bands came from resampling the recorded neurons."),
    "cell_types": _types,
    "wiring": _says(
        "Connections between groups were tested by how the latents that only the source was tuned "
        "to moved those of the target, with a Bonferroni correction and assuming no hidden drive."
    ),
    "shifts": _says("Each group's weights were averaged by the difference in preferred angle."),
    "contrast": _contrast,
    "behaviour": _says(
        "Task variables were decoded from the latents by cross-validated ridge or logistic "
        "regression, and compared with as many principal components."
    ),
    "prediction": _says("An experiment was predicted by running the fitted network under it."),
    "dale": _says("A further network was drawn whose every neuron only excites or only inhibits."),
}
"""What is said of each topic of a run's measures, if that step ran. A test holds it to all."""


def _findings(run: Measures) -> list[str]:
    """Each with its status."""
    findings, shape = judge(run), shape_of(run)
    if findings["fit"].status == "not supported":
        return ["The fit failed its tests, so we draw no conclusion from it."]
    kind = _KINDS.get(shape.kind) or plural(shape.count or 0, "point attractor")
    count = run.cell_types["supported"] if run.cell_types else 1
    subjects = {
        "fit": "The fit",
        "dynamics": f"The fitted network showed {kind}, a finding that",
        "mu": "The estimate of the mean outgoing weights",
        "types": f"The neurons formed {count} cell types, a finding that"
        if count > 1
        else "That the neurons form cell types",
        "prediction": "The predicted experiment",
    }
    return [f"{subjects[name]} {_STATUSES[row.status]}." for name, row in findings.items()]
