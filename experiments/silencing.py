"""Figure 3 and Table S1: silencing one of the quadstable network's four cell types."""

import itertools
from collections.abc import Sequence

import numpy as np

from connector.model.network import LowRankRNN
from connector.report.plots import add_point_legend, panels
from experiments.claims import Claim, Control, Numbers
from experiments.lab import DEFAULT, LINT_METHOD, LINT_SETTINGS, Experiment, Lab, Outcome
from experiments.measures import (
    draws_of,
    k_means_types,
    medians,
    silence_corner,
    silencing_scores,
    truth_of,
)
from experiments.panels import show_field

_CORNERS = [(a, b) for a, b in itertools.product((0.87, -0.87), repeat=2)]
"""The mean m of each true type."""


def figure3(lab: Lab) -> Outcome:
    """Each type is silenced in turn: in the truth, in LINT's network and in Connector's."""
    result, default = lab.run_paper("quadstable"), lab.run("quadstable", *DEFAULT)
    truth, lint, corners = truth_of(result), result.fit.network, lab.size(_CORNERS, _CORNERS[:1])
    assert truth.types is not None
    silenced = {corner: silence_corner(truth.network, truth.types, corner) for corner in corners}

    def scores(network: LowRankRNN, by_chance: bool = False) -> Numbers:
        labels = k_means_types(network, 4)
        labels = lab.rng().permutation(labels) if by_chance else labels
        return over_types(
            [
                silencing_scores(silence_corner(network, labels, corner), true)
                for corner, true in silenced.items()
            ]
        )

    found: dict[str, Numbers] = {
        "lint": scores(lint),
        "connector": medians(map(scores, draws_of(result))),
        "default": medians(map(scores, draws_of(default))),
        "chance": scores(result.sample, by_chance=True),
        "other_lint": scores(lab.run_paper("quadstable", *LINT_SETTINGS["F"]).fit.network),
    }
    beside = {f"lint_{name}": value for name, value in found["lint"].items()}

    figure, axes = panels(1, 3, 3.2, 3.4)
    show_field(axes[0, 0], silenced[corners[0]], "A  true")
    titles = {"B  LINT": lint, "C  Connector": result.sample}
    for ax, (title, network) in zip(axes[0, 1:], titles.items(), strict=True):
        show_field(ax, silence_corner(network, k_means_types(network, 4)), title)
    add_point_legend(figure)
    return Outcome(figure, {name: numbers | beside for name, numbers in found.items()})


def over_types(rows: Sequence[Numbers]) -> Numbers:
    """The mean errors, and the extremes of the attractors: one and three would average to two."""
    means = {name: float(np.mean([row[name] for row in rows])) for name in ("mse", "r2")}
    counts = [row["attractors"] for row in rows]
    return means | {"fewest": min(counts), "most": max(counts)}


_OTHER_LINT = Control("other_lint", "LINT from small first weights, the paper's own setting S5 F")
_WAS_ONE_TYPE = "At first one type was silenced, in one draw"

FIGURE3 = Experiment(
    "figure3",
    "Figure 3 and Table S1: silencing one cell type",
    figure3,
    [
        Claim(
            "Connector predicts the perturbed field better than LINT",
            "6.1 and G.2.4",
            "the field's MSE is under half of LINT's, and within twice the paper's",
            lambda n: n["mse"] < n["lint_mse"] / 2 and n["mse"] < 2 * 0.0097,
            "MSE {mse}, against LINT's {lint_mse}",
            "connector",
            _OTHER_LINT,
            changed=_WAS_ONE_TYPE,
            paper="0.0097 against 0.0894",
            default="default",
            note="Our LINT predicts far better than the paper's.",
        ),
        Claim(
            "It predicts the perturbed trajectories better too",
            "G.2.4",
            "their R² is above LINT's, and above 0.9",
            lambda n: n["r2"] > n["lint_r2"] and n["r2"] > 0.9,
            "R² {r2}, against LINT's {lint_r2}",
            "connector",
            _OTHER_LINT,
            changed=_WAS_ONE_TYPE,
            paper="0.929 against 0.695",
            default="default",
        ),
        Claim(
            "Two attractors are left in both",
            "G.2.4",
            "each has two stable fixed points, whichever type is silenced",
            lambda n: n["fewest"] == n["most"] == n["lint_fewest"] == n["lint_most"] == 2,
            "from {fewest} to {most}, and from {lint_fewest} to {lint_most} in LINT's",
            "connector",
            Control("chance", "a random quarter of Connector's neurons is silenced"),
            changed=_WAS_ONE_TYPE,
            default="default",
        ),
    ],
    method=(
        f"{LINT_METHOD} An MSE or R² is the mean over the four types, and the picture shows one."
    ),
)
