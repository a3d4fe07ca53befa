"""Figure 2: many connectivities give one dynamics, and LINT finds one that is not the true one."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from connector.analysis.cell_types import Evidence, count_evidence
from connector.analysis.dissimilarity import sinkhorn
from connector.datasets.synthetic import Quadstable, Ring
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import COLOURS, draw_evidence, draw_histograms, indexed, panels
from experiments.claims import Claim, Control, Numbers
from experiments.lab import DEFAULT, LINT_METHOD, Experiment, Lab, Outcome
from experiments.measures import (
    DRAWS,
    HALVED,
    ZERO_S,
    at_true_mu,
    at_zero_s,
    draws_of,
    dynamics_scores,
    halved,
    k_means_types,
    medians,
    transport,
    truth_of,
)
from experiments.panels import hide, show_field, show_neurons


def figure2(lab: Lab) -> Outcome:
    """Three admissible connectivities, LINT's, and Connector's."""
    result, default = lab.run_paper("quadstable"), lab.run("quadstable", *DEFAULT)
    true, lint, rng = truth_of(result).network, result.fit.network, lab.rng()
    mean_only = at_true_mu(result)
    lumps = 2.0 * (rng.integers(3, size=true.N.shape) - 1) + 0.3 * rng.standard_normal(true.N.shape)
    other = replace(true, N=mean_only.N + lumps)
    cases = {
        "mean_only": dynamics_scores(mean_only, true),
        "other": dynamics_scores(other, true),
        "halved": dynamics_scores(halved(other), true),
    }

    def distances(network: LowRankRNN) -> Numbers:
        exact = {"m": transport(true.M, network.M), "n": transport(true.N, network.N)}
        return exact | {"blurred": sinkhorn(true.N, network.N)}

    samples = draws_of(result)
    networks = {
        "lint": [lint],
        "connector": samples,
        "default": draws_of(default),
        "zero": [at_zero_s(result, network) for network in samples],
        "redrawn": [Quadstable().draw(true.size, rng)[0] for _ in range(DRAWS)],
    }
    found = {name: medians(map(distances, each)) for name, each in networks.items()}
    beside = {"floor_m": found["redrawn"]["m"], "floor_n": found["redrawn"]["n"]}
    cases |= {name: w | beside | {"lint_n": found["lint"]["n"]} for name, w in found.items()}

    clustered = {
        "lint": lint,
        "connector": result.sample,
        "default": default.sample,
        "gaussian": Ring().draw(true.size, rng)[0],
    }
    evidence = {name: count_evidence(net, lab.seed) for name, net in clustered.items()}
    cases |= {f"{name}_types": _type_counts(each) for name, each in evidence.items()}
    return Outcome(_figure(result, mean_only, other, evidence), cases)


def _type_counts(evidence: Evidence) -> Numbers:
    """The elbow of the held-out likelihood, its gain there over one type, that gain in the error
    bars of the paper's figure, and the count with the best silhouette.

    The elbow is where the curve is furthest above the line between its ends.
    """
    mean = evidence.log_likelihood.mean(axis=1)
    elbow = int(np.argmax(mean - np.linspace(mean[0], mean[-1], len(mean))))
    gain = mean[elbow] - mean[0]
    return {
        "elbow": elbow + 1,
        "gain": gain,
        "height": gain / evidence.log_likelihood.std(axis=1).mean(),
        "silhouette": int(np.nanargmax(evidence.silhouette)) + 1,
    }


def _figure(
    result: Result, mean_only: LowRankRNN, other: LowRankRNN, evidence: dict[str, Evidence]
) -> Figure:
    truth, lint, sample = truth_of(result), result.fit.network, result.sample
    figure, axes = panels(4, 4, 2.7, 2.4)
    pairs = axes.reshape(8, 2)
    show_field(pairs[0, 0], truth.network, "A  true dynamics")
    hide(pairs[0, 1:])
    show_neurons(pairs[1], truth.network, truth.types, "B  true connectivity")
    show_neurons(pairs[2], mean_only, truth.types, "C  E[n | m]")
    show_neurons(pairs[3], other, truth.types, "D  another p(n | m)")
    show_neurons(pairs[4], lint, k_means_types(lint, 4), "E  LINT")
    show_neurons(pairs[5], sample, k_means_types(sample, 4), "F  Connector")
    networks = {"true": truth.network, "LINT": lint, "Connector": sample}
    for axis, ax in enumerate(pairs[6]):
        draw_histograms(ax, {k: net.N[:, axis] for k, net in networks.items()}, indexed("n", axis))
    for ax, score in zip(pairs[7], ("log_likelihood", "silhouette"), strict=True):
        draw_evidence(ax, evidence["lint"], score, "LINT", COLOURS[1])
        draw_evidence(ax, evidence["connector"], score, "Connector", COLOURS[2])
    for ax, title in zip(pairs[6:, 0], ("G  p(n)", "H  clustering"), strict=True):
        ax.set_title(title)
    pairs[6, 0].legend(loc="upper left", ncols=2, columnspacing=0.8)
    pairs[7, 0].legend(loc="center right")
    return figure


def _has_elbow_at_four(n: Numbers) -> bool:
    return n["elbow"] == 4 and n["height"] > 3


_ELBOW = (
    "the held-out likelihood has its elbow at four types, after a rise of over 3 s.d. of the folds"
)
_TYPES = (
    "an elbow at {elbow}, after a rise of {gain} nats or {height} s.d.; best silhouette at "
    "{silhouette}"
)

FIGURE2 = Experiment(
    "figure2",
    "Figure 2: degeneracy in the quadstable network",
    figure2,
    [
        *(
            Claim(
                f"{text} gives the true dynamics",
                f"6.1, panel {panel}",
                "four attractors, and a field R² above 0.95",
                lambda n: n["attractors"] == 4 and n["field_r2"] > 0.95,
                "{attractors} attractors, R² {field_r2}",
                case,
                HALVED,
            )
            for case, panel, text in (
                ("mean_only", "C", "The mean of n alone"),
                ("other", "D", "Another p(n | m) with that mean"),
            )
        ),
        Claim(
            "LINT recovers p(m), and misses p(n)",
            "6.1, panels E and G",
            "W is within twice the floor for m, and over five times the floor for n",
            lambda n: n["m"] < 2 * n["floor_m"] and n["n"] > 5 * n["floor_n"],
            "W {m} for m (floor {floor_m}), {n} for n (floor {floor_n}; blurred {blurred})",
            "lint",
            Control("redrawn", "a new draw of the true network"),
            paper="blurred W 6.980 for n",
        ),
        Claim(
            "Connector recovers p(n) where S matches the truth",
            "6.1 and G.2.3, panels F and G",
            "W for n is under a fifth of LINT's, and within twice the floor",
            lambda n: n["n"] < n["lint_n"] / 5 and n["n"] < 2 * n["floor_n"],
            "W {n} (floor {floor_n}; blurred {blurred})",
            "connector",
            ZERO_S,
            paper="blurred W 0.056",
            default="default",
        ),
        Claim(
            "Clustering Connector's network finds the four types",
            "6.1, panel H",
            f"{_ELBOW}; the silhouette is best at four too",
            lambda n: _has_elbow_at_four(n) and n["silhouette"] == 4,
            _TYPES,
            "connector_types",
            Control("gaussian_types", "a network of one Gaussian population"),
            default="default_types",
        ),
        Claim(
            "The likelihood of mixtures does not find them in LINT's network",
            "6.1, panel H",
            "it shows no such elbow",
            lambda n: not _has_elbow_at_four(n),
            _TYPES,
            "lint_types",
            Control("connector_types", "Connector's network"),
            refuted=lambda n: n["elbow"] == 4 and n["gain"] > 0.1,
            note=(
                "LINT recovers p(m), which has four modes, so its likelihood rises up to four "
                "types too. The rise is about half of Connector's."
            ),
        ),
        Claim(
            "Nor does the silhouette",
            "6.1",
            "it is not best at four types",
            lambda n: n["silhouette"] != 4,
            "best at {silhouette}",
            "lint_types",
            Control("connector_types", "Connector's network"),
        ),
    ],
    method=LINT_METHOD,
)
