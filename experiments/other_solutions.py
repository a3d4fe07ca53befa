"""Figures S4 and S5: other connectivities with the quadstable dynamics."""

import itertools

import numpy as np
import torch
from torch import Tensor

from connector.analysis.cell_types import find_types, held_out_scores
from connector.datasets.synthetic import Quadstable
from connector.densities.velocity import Velocity
from connector.model.activations import ACTIVATIONS
from connector.model.network import LowRankRNN
from connector.model.paths import Paths
from connector.regression.transitions import transitions
from connector.report.plots import panels
from connector.support.arrays import Array, to_array
from connector.support.context import Context
from connector.support.training import draw_indices, draw_normal, minimise
from experiments.lab import DEFAULT, NO_TYPES, PAPER, Claim, Experiment, Lab, Outcome
from experiments.measures import (
    attractors,
    field_error,
    joint_distance,
    show_field,
    show_neurons,
    truth_of,
)

LINT_SETTINGS = {
    "E": (),
    "F": ("init=orthogonal", "init_scale=1"),
    "G": ("init=orthogonal", "init_scale=10"),
    "H": ("init=uniform", "init_scale=5", "learning_rate=5e-3"),
    "I": ("init=uniform", "init_scale=1", "learning_rate=5e-3"),
    "J": ("init=uniform", "init_scale=3", "learning_rate=3e-3", "penalty=1e-5"),
    "K": ("init=uniform", "init_scale=3", "penalty=5e-4"),
    "L": ("init=xavier", "init_scale=1e-3", "divide_by_size=false"),
}
_SOLVER_STEPS = 3


def match_velocities_with_flow(paths: Paths, alpha: float, steps: int, context: Context) -> Array:
    """Neurons (m, n) from a flow trained so that its networks have the velocities of `paths`."""
    rows = transitions(paths, alpha)
    z, drive = context.tensor(rows.y[:, :2]), context.tensor(rows.drive)
    velocity = Velocity.initial(1, (5, 64, 64, 4), False, context)

    def neurons(count: int, generator: torch.Generator) -> Tensor:
        noise = draw_normal((1, count, 4), generator)
        return velocity.transport(noise, noise[..., :0], _SOLVER_STEPS)[0]

    def loss(generator: torch.Generator) -> Tensor:
        drawn, some = neurons(1000, generator), draw_indices(len(z), 256, generator)
        field = ACTIVATIONS["tanh"].phi(z[some] @ drawn[:, :2].T) @ drawn[:, 2:] / len(drawn)
        return (field - drive[some]).square().sum(dim=1).mean() + 0.01 * drawn.mean(
            dim=0
        ).square().sum()

    minimise(
        "S4",
        loss,
        velocity.layers,
        context,
        steps=steps,
        learning_rate=5e-3,
        setting="it",
        clip=1.0,
    )
    with torch.no_grad():
        return to_array(neurons(10_000, context.generator()))


def figure_s4(lab: Lab) -> Outcome:
    """A flow over (m, n) that sees the true latents and never the rates."""
    result = lab.run("quadstable", *DEFAULT, *NO_TYPES)
    truth, fit = truth_of(result), result.fit
    paths = Paths(truth.latents, fit.filtered_inputs, fit.lengths)
    drawn = match_velocities_with_flow(paths, 0.1, lab.size(1500, 150), lab.context("S4"))
    network = LowRankRNN(drawn[:, :2], drawn[:, 2:])

    figure, axes = panels(1, 4, 2.9, 2.9)
    show_field(axes[0, 0], network, "A  dynamics")
    show_neurons(axes[0, 1:3], network.M, network.N, None, "B  connectivity")
    axes[0, 3].plot(*network.M[:1500].T, ".", markersize=2)
    axes[0, 3].set(xlabel="m₁", ylabel="m₂", title="p(m)")
    m = network.M / network.M.std(axis=0)
    icl = [held_out_scores(m[:2000], m[2000:4000], count, lab.seed)[1] for count in range(1, 7)]
    numbers = {"attractors": attractors(network), "modes": float(np.argmax(icl) + 1)}
    return Outcome(figure, numbers | field_error(network, truth.network))


def figure_s5(lab: Lab) -> Outcome:
    """Eight LINT fits of one recording, and Connector on each."""
    settings = dict(itertools.islice(LINT_SETTINGS.items(), lab.size(8, 2)))
    fitted, sampled, scores = [], [], []
    figure, axes = panels(3, 4, 2.9, 2.7)
    for ax, (letter, options) in zip(axes[1:].flat, settings.items(), strict=False):
        result = lab.run("quadstable", *PAPER, *lab.lint(*options), *NO_TYPES)
        lint, truth = result.fit.network, truth_of(result)
        fitted.append(lint)
        # A seed of its own keeps shared noise from making the samples look alike.
        sampled.append(result.distribution.sample(1000, seed=len(fitted)))
        scores.append(result.metrics["fit"]["rollout_rate_r2"])
        title = f"{letter}  LINT, rate R² {scores[-1]:.3f}"
        show_neurons(np.array([ax]), lint.M, lint.N, find_types(lint, 4, "kmeans").labels, title)
        if letter == "E":
            true = truth.network
            show_field(axes[0, 0], true, "A  true dynamics")
            show_neurons(axes[0, 1:2], true.M, true.N, truth.types, "B  true")
            show_neurons(
                axes[0, 2:3], true.M, Quadstable().mu(true.M), truth.types, "C  E[n | m]", "μ"
            )
            show_neurons(
                axes[0, 3:], result.sample.M, result.sample_mu, None, "D  Connector's μ", "μ"
            )

    lints, connectors = (
        [joint_distance(a, b) for a, b in itertools.combinations(group, 2)]
        for group in (fitted, sampled)
    )
    numbers = {
        "lint_median": float(np.median(lints)),
        "lint_least": min(lints),
        "connector_median": float(np.median(connectors)),
        "connector_most": max(connectors),
        "floor": joint_distance(sampled[-1], result.distribution.sample(1000, seed=0)),
        "worst_r2": min(scores),
    }
    return Outcome(figure, numbers)


FIGURE_S4 = Experiment(
    "s4",
    "Figure S4: a flow over (m, n) trained by velocity matching",
    figure_s4,
    [
        Claim(
            "Quadstable dynamics can come from a unimodal p(m)",
            "4 attractors, 1 mode",
            "{attractors} attractors (field R² {field_r2}), {modes} modes",
            lambda n: [n["attractors"] == 4, n["modes"] == 1],
            "modes by held-out ICL",
            why=(
                "The flow finds the dynamics with a connectivity unlike the truth's, which is "
                "the paper's point. But its p(m) is not one lump, and the paper notes that the "
                "solution varies with the training."
            ),
        )
    ],
    method="The field is that of 10,000 neurons from the flow.",
)

FIGURE_S5 = Experiment(
    "s5",
    "Figure S5: eight LINT settings",
    figure_s5,
    [
        Claim(
            "All eight fit the dynamics",
            "nearly identical",
            "the lowest held-out rate R² is {worst_r2}",
            lambda n: [n["worst_r2"] > 0.98],
            "R² > 0.98",
        ),
        Claim(
            "They give different p(n | m)",
            "by eye",
            "pairwise W in (m, n): median {lint_median}, least {lint_least}; floor {floor}",
            lambda n: [n["lint_median"] > 3 * n["floor"], n["lint_least"] > n["floor"]],
            "the median above 3 times the floor, and every pair above it",
            why=(
                "The picture shows different solutions, most of all E and H. But the settings "
                "with small first weights or a penalty all end near μ, and W at 1,000 neurons "
                "cannot separate all of those."
            ),
        ),
        Claim(
            "Connector gives one distribution on all eight",
            "consistent",
            "median {connector_median}, most {connector_most}",
            lambda n: [
                n["connector_median"] < 2 * n["floor"],
                n["connector_most"] < 2 * n["floor"],
            ],
            "within twice the floor",
            why=(
                "The strongest penalty (K) distorts LINT's m itself, and Connector takes p(m) "
                "from the fit."
            ),
        ),
    ],
    cheap=False,
    method="LINT is trained as in Figure 2. Only the first component is drawn.",
)
