"""Figures 2 and 3 and Table S1: many connectivities for one dynamics, and what silencing shows."""

from dataclasses import replace

import numpy as np

from connector.analysis.cell_types import find_types
from connector.analysis.dissimilarity import sinkhorn
from connector.datasets.synthetic import Quadstable
from connector.model.network import LowRankRNN
from connector.report.plots import COLOURS, draw_evidence, draw_histograms, panels
from experiments.lab import DEFAULT, PAPER, PAPER_COUNT, Claim, Experiment, Lab, Outcome
from experiments.measures import (
    field_error,
    prefixed,
    show_field,
    show_neurons,
    silence_corner,
    silencing_scores,
    truth_of,
)

_LINT_METHOD = "LINT trains on the first 30 bins of each trial, in batches of 4, for 16,000 steps."


def figure2(lab: Lab) -> Outcome:
    """Three admissible connectivities, LINT's, and Connector's."""
    result = lab.run("quadstable", *PAPER, *PAPER_COUNT, *lab.lint())
    default = lab.run("quadstable", *DEFAULT, *PAPER_COUNT)
    truth, rng = truth_of(result), np.random.default_rng(lab.seed)
    true, lint, sample = truth.network, result.fit.network, result.sample
    assert result.cell_types is not None and default.cell_types is not None
    mean_only = replace(true, N=Quadstable().mu(true.M))
    lumps = 2.0 * (rng.integers(3, size=true.N.shape) - 1) + 0.3 * rng.standard_normal(true.N.shape)
    other = replace(true, N=mean_only.N + lumps)

    figure, axes = panels(2, 7, 2.5, 2.5)
    show_field(axes[0, 0], true, "A  true dynamics")
    columns = [
        ("B  true", true, truth.types),
        ("C  E[n | m]", mean_only, truth.types),
        ("D  another p(n | m)", other, truth.types),
        ("E  LINT", lint, _four_means(lint)),
        ("F  Connector", sample, _four_means(sample)),
    ]
    for column, (title, network, labels) in enumerate(columns, 1):
        show_neurons(axes[:, column], network.M, network.N, labels, title)
    draw_histograms(
        axes[0, 6], {"true": true.N[:, 0], "LINT": lint.N[:, 0], "Connector": sample.N[:, 0]}, "n₁"
    )
    axes[0, 6].set_title("G  p(n)")
    axes[0, 6].legend()
    draw_evidence(axes[1, 6], result.cell_types.baseline, "log_likelihood", "LINT", COLOURS[1])
    draw_evidence(axes[1, 6], result.cell_types.evidence, "log_likelihood", "Connector", COLOURS[2])
    axes[1, 6].set_title("H  mixtures")
    axes[1, 6].legend()
    show_field(axes[1, 0], other, "dynamics of D")

    return Outcome(
        figure,
        {
            "r2_mean_only": field_error(mean_only, true)["field_r2"],
            "r2_other": field_error(other, true)["field_r2"],
            "lint_rate_r2": result.metrics["fit"]["rollout_rate_r2"],
            "w_lint": sinkhorn(true.N, lint.N),
            "w_connector": sinkhorn(true.N, sample.N),
            "w_default": sinkhorn(true.N, default.sample.N),
            "w_floor": sinkhorn(true.N, Quadstable().draw(sample.size, rng)[0].N),
            "types_lint": result.cell_types.baseline.best_count,
            "types_connector": result.cell_types.types.count,
            "types_default": default.cell_types.types.count,
        },
    )


def figure3(lab: Lab) -> Outcome:
    """Silencing one of four types in the truth, in LINT's network and in Connector's."""
    result = lab.run("quadstable", *PAPER, *lab.lint())
    default, truth = lab.run("quadstable", *DEFAULT, "sample_size=5000"), truth_of(result)
    assert truth.types is not None
    true = silence_corner(truth.network, truth.types)
    networks = {"lint": result.fit.network, "connector": result.sample, "default": default.sample}
    silenced = {name: silence_corner(net, _four_means(net)) for name, net in networks.items()}

    figure, axes = panels(1, 3, 3.2, 3.2)
    show_field(axes[0, 0], true, "A  true")
    show_field(axes[0, 1], silenced["lint"], "B  LINT")
    show_field(axes[0, 2], silenced["connector"], "C  Connector")
    numbers: dict[str, float] = {}
    for name, network in silenced.items():
        numbers |= prefixed(name, silencing_scores(network, true))
    return Outcome(figure, numbers)


def _four_means(network: LowRankRNN) -> np.ndarray:
    return find_types(network, 4, "kmeans").labels


FIGURE2 = Experiment(
    "figure2",
    "Figure 2: degeneracy in the quadstable network",
    figure2,
    [
        Claim(
            "Three connectivities give one dynamics",
            "nearly identical",
            "field R² {r2_mean_only} (C), {r2_other} (D)",
            lambda n: [n["r2_mean_only"] > 0.95, n["r2_other"] > 0.95],
            "R² > 0.95",
        ),
        Claim(
            "Connector is far closer to the true p(n) than LINT",
            "W = 6.980 (LINT), 0.056 (Connector)",
            "{w_lint} (LINT, at rate R² {lint_rate_r2}), {w_connector}; two true draws {w_floor}",
            lambda n: [
                n["w_lint"] > 5 * n["w_connector"],
                n["w_connector"] < 2 * max(0.056, n["w_floor"]),
            ],
            "5 times closer, and within twice the paper's figure or the floor",
            "{w_default}",
        ),
        Claim(
            "Only Connector shows four types",
            "an elbow at 4 for Connector only",
            "{types_connector} (Connector), {types_lint} (LINT)",
            lambda n: [n["types_connector"] == 4, n["types_lint"] != 4],
            "the count by held-out ICL",
            "{types_default}",
            "LINT recovers p(m), which has four modes, so a full-covariance mixture can find "
            "them through the noise in its n. Its gain is much smaller than Connector's (panel H).",
        ),
    ],
    method=_LINT_METHOD,
)

FIGURE3 = Experiment(
    "figure3",
    "Figure 3 and Table S1: silencing one cell type",
    figure3,
    [
        Claim(
            "Connector predicts the perturbed field better",
            "MSE 0.0894 (LINT), 0.0097 (Connector)",
            "{lint_mse}, {connector_mse}",
            lambda n: [n["connector_mse"] < n["lint_mse"] / 2, n["connector_mse"] < 2 * 0.0097],
            "under half of LINT's, and within twice the paper's",
            "{default_mse}",
        ),
        Claim(
            "And the perturbed trajectories",
            "R² 0.695 (LINT), 0.929 (Connector)",
            "{lint_r2}, {connector_r2}",
            lambda n: [n["connector_r2"] > n["lint_r2"], n["connector_r2"] > 0.9],
            "above LINT's, and above 0.9",
            "{default_r2}",
            "LINT's error is smaller here than in the paper, and this R² turns on the few starts "
            "that fall into the other basin. On some seeds that puts LINT ahead.",
        ),
        Claim(
            "Two attractors are left",
            "2 and 2",
            "{lint_attractors}, {connector_attractors}",
            lambda n: [n["lint_attractors"] == 2, n["connector_attractors"] == 2],
            "stable fixed points",
            "{default_attractors}",
        ),
    ],
    method=f"{_LINT_METHOD} The default column samples 5,000 neurons.",
)
