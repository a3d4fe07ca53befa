"""Figure 2: many connectivities give one dynamics, and LINT finds one that is not the true one."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from connector.analysis.cell_types import Evidence, agreement, count_evidence, find_types
from connector.analysis.dissimilarity import sinkhorn
from connector.datasets.synthetic import Quadstable
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import COLOURS, draw_evidence, draw_histograms, indexed, panels
from connector.support.arrays import Array
from experiments.claims import Claim, Control, Numbers
from experiments.lab import DEFAULT, LINT_METHOD, Experiment, Lab, Outcome
from experiments.measures import (
    DRAWS,
    at_true_mu,
    draws_of,
    dynamics_scores,
    joint_distance,
    k_means_types,
    medians,
    transport,
    truth_of,
)
from experiments.panels import show_field, show_neurons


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
        "linear_mean": dynamics_scores(_with_linear_mu(true), true),
    }

    def distances(network: LowRankRNN) -> Numbers:
        exact = {"m": transport(true.M, network.M), "n": transport(true.N, network.N)}
        return exact | {
            "joint": joint_distance(true, network),
            "blurred": sinkhorn(true.N, network.N),
        }

    redrawn = [Quadstable().draw(true.size, rng)[0] for _ in range(DRAWS)]
    networks = {
        "lint": [lint],
        "connector": draws_of(result),
        "default": draws_of(default),
        "linear": [_with_linear_mu(network, rng) for network in redrawn],
        "redrawn": redrawn,
    }
    found = {name: medians(map(distances, each)) for name, each in networks.items()}
    beside = {f"floor_{name}": w for name, w in found["redrawn"].items()}
    cases |= {name: w | beside | {"lint_n": found["lint"]["n"]} for name, w in found.items()}

    clustered = {
        "lint": lint,
        "connector": result.sample,
        "default": default.sample,
        "ring": lab.run_paper("ring").sample,
    }
    evidence = {name: count_evidence(net, lab.seed) for name, net in clustered.items()}
    cases |= {f"{name}_types": _type_counts(clustered[name], evidence[name]) for name in clustered}
    return Outcome(_figure(result, mean_only, other, evidence), cases)


def _with_linear_mu(network: LowRankRNN, rng: np.random.Generator | None = None) -> LowRankRNN:
    """The same m, with n at its regression on m. With `rng`, n also keeps its covariance."""
    N = network.M @ np.linalg.lstsq(network.M, network.N)[0]
    if rng is not None:
        N += rng.multivariate_normal(np.zeros(network.rank), np.cov((network.N - N).T), len(N))
    return replace(network, N=N)


def _type_counts(network: LowRankRNN, evidence: Evidence) -> Numbers:
    """The count of types by each of the paper's scores, and how far its two methods agree."""
    likelihood = evidence.log_likelihood.mean(axis=1)
    elbow = _elbow(likelihood)
    return {
        "elbow": elbow,
        "gain": likelihood[elbow - 1] - likelihood[0],
        "inertia": _elbow(-evidence.inertia),
        "silhouette": int(np.nanargmax(evidence.silhouette)) + 1,
        "agreement": agreement(k_means_types(network, 4), find_types(network, 4, "gmm").labels),
    }


def _elbow(scores: Array) -> int:
    """The count at which rising scores for 1, 2, … types are furthest above their chord."""
    return int(np.argmax(scores - np.linspace(scores[0], scores[-1], len(scores)))) + 1


def _figure(
    result: Result, mean_only: LowRankRNN, other: LowRankRNN, evidence: dict[str, Evidence]
) -> Figure:
    truth, lint, sample = truth_of(result), result.fit.network, result.sample
    figure, axes = panels(4, 4, 2.7, 2.4)
    pairs = axes.reshape(8, 2)
    show_field(pairs[0, 0], truth.network, "A  true dynamics")
    show_neurons(pairs[1], truth.network, truth.types, "B  true connectivity")
    show_neurons(pairs[2], mean_only, truth.types, "C  E[n | m]")
    show_neurons(pairs[3], other, truth.types, "D  another p(n | m)")
    show_neurons(pairs[4], lint, k_means_types(lint, 4), "E  LINT")
    show_neurons(pairs[5], sample, k_means_types(sample, 4), "F  Connector")
    networks = {"true": truth.network, "LINT": lint, "Connector": sample}
    for axis, ax in enumerate(pairs[6]):
        draw_histograms(ax, {k: net.N[:, axis] for k, net in networks.items()}, indexed("n", axis))
    scores = {"log_likelihood": pairs[7, 0], "silhouette": pairs[7, 1], "inertia": pairs[0, 1]}
    for score, ax in scores.items():
        draw_evidence(ax, evidence["lint"], score, "LINT", COLOURS[1])
        draw_evidence(ax, evidence["connector"], score, "Connector", COLOURS[2])
        ax.set_title("H  mixtures" if score == "log_likelihood" else "H  k-means")
    pairs[6, 0].set_title("G  p(n)")
    pairs[6, 0].legend(loc="upper left", ncols=2, columnspacing=0.8)
    pairs[7, 0].legend(loc="center right")
    return figure


def _has_elbow_at_four(n: Numbers) -> bool:
    return n["elbow"] == 4 and n["gain"] > 0


_LINEAR = "the true p(m) with a linear μ"
_SAME_COVARIANCE = Control("linear", f"{_LINEAR}, and the true covariance of n")
_ONE_TYPE = Control("ring_types", "Connector's network for the ring, which has one type")
_FOUR_TYPES = Control("connector_types", "Connector's network")
_ELBOW = "an elbow at {elbow}, after a rise of {gain} nats"
_WAS_ICL = "It was at first a count by ICL, and then asked for a rise of 3 s.d. of the folds"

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
                Control("linear_mean", _LINEAR),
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
            _SAME_COVARIANCE,
            paper="blurred W 0.056",
            default="default",
            changed="W was at first blurred, and could be within twice the paper's figure",
        ),
        Claim(
            "It recovers the joint p(m, n) too",
            "6.1, panel F",
            "W is within 1.5 times the floor",
            lambda n: n["joint"] < 1.5 * n["floor_joint"],
            "W {joint} (floor {floor_joint})",
            "connector",
            _SAME_COVARIANCE,
            default="default",
        ),
        Claim(
            "Mixtures find the four types in Connector's network",
            "6.1, panel H",
            "the held-out likelihood rises to an elbow at four types",
            _has_elbow_at_four,
            _ELBOW,
            "connector_types",
            _ONE_TYPE,
            default="default_types",
            changed=_WAS_ICL,
        ),
        Claim(
            "So does k-means",
            "6.1",
            "the inertia has its elbow at four types, the silhouette is best there, and nine "
            "neurons in ten have the type that mixtures give them",
            lambda n: n["inertia"] == n["silhouette"] == 4 and n["agreement"] > 0.9,
            "an elbow at {inertia}, the best silhouette at {silhouette}, agreement {agreement}",
            "connector_types",
            _ONE_TYPE,
            default="default_types",
        ),
        Claim(
            "The likelihood of mixtures does not find them in LINT's network",
            "6.1, panel H",
            "it does not rise to an elbow at four types",
            lambda n: not _has_elbow_at_four(n),
            _ELBOW,
            "lint_types",
            _FOUR_TYPES,
            changed=_WAS_ICL,
            note="LINT recovers p(m), whose four modes can show through the noise in its n.",
        ),
        Claim(
            "Nor does the inertia of k-means",
            "6.1",
            "its elbow is not at four types",
            lambda n: n["inertia"] != 4,
            "an elbow at {inertia}",
            "lint_types",
            _FOUR_TYPES,
        ),
        Claim(
            "Nor does the silhouette",
            "6.1",
            "it is not best at four types",
            lambda n: n["silhouette"] != 4,
            "best at {silhouette}",
            "lint_types",
            _FOUR_TYPES,
        ),
    ],
    method=LINT_METHOD,
)
