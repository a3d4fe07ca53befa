"""Figures S11 and S12: the paper's checks on its cell types in the rat."""

from dataclasses import replace

import numpy as np

from connector.analysis.cell_types import count_evidence
from connector.analysis.conditions import compare_neurons
from connector.analysis.dynamics import type_networks
from connector.checks.evaluation import field_scores
from connector.model import LowRankRNN
from connector.report.plots import COLOURS, draw_evidence, draw_field, draw_histograms, panels
from connector.support.arrays import Array
from experiments.claims import Cases, Claim, Control, Numbers
from experiments.cortex import Cortex, main_day, run_day, two_types
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import DRAWS, HALVED, draws_of, halved, medians
from experiments.panels import hide
from experiments.rat import METHOD, show_index


def figure_s11(lab: Lab) -> Outcome:
    """The three fields, and whether other methods give the same map of the difference index."""
    day = main_day(lab)
    result, rng = run_day(lab, day), lab.rng()
    cortex, teacher = Cortex.of(result, lab), result.fit.teacher
    assert teacher is not None
    sample, fitted, labels = cortex.sample, cortex.fit.network, two_types(cortex.sample)
    samples, main = draws_of(result, sample.size), cortex.indices(sample, labels)

    def index(network: LowRankRNN, method: str = "kmeans") -> Array:
        return cortex.indices(network, two_types(network, method)).normalised

    def likeness(values: Array) -> float:
        """Which type is called A is arbitrary, and so is the correlation's sign."""
        return abs(float(np.corrcoef(main.normalised, values)[0, 1]))

    by_likelihood = ("flow=likelihood", *lab.size((), ("flow.steps=30",)))
    maps = {
        "main": ("G  k-means, S = 0", main.normalised),
        "baseline": ("H  the fitted network", index(fitted)),
        "to_a": ("I  whole against type A", main.full_to_a),
        "to_b": ("I  whole against type B", main.full_to_b),
        "gmm": ("J  mixtures", index(sample, "gmm")),
        "noisy": ("K  S of 1.5 s.d.", index(run_day(lab, day, "S=relative", "S.scale=1.5").sample)),
        "likelihood": ("a flow by likelihood", index(run_day(lab, day, *by_likelihood).sample)),
    }
    cuts = (cortex.indices(sample, rng.permutation(labels)).normalised for _ in range(DRAWS))
    alike = {name: likeness(values) for name, (_, values) in maps.items()}
    alike["redrawn"] = float(np.median([likeness(index(network)) for network in samples]))
    alike["cut"] = float(np.median([likeness(values) for values in cuts]))
    alike["other_indices"] = min(alike["to_a"], alike["to_b"])
    cases: Cases = {name: {"r": r, "ceiling": alike["redrawn"]} for name, r in alike.items()}
    z = teacher.states
    networks = {"distilled": [fitted], "sampled": samples, "halved": map(halved, samples)}
    for name, each in networks.items():
        cases[name] = medians(field_scores(teacher.velocity, network, z) for network in each)

    figure, grid = panels(4, 4, 2.9, 2.7)
    axes = grid.ravel()
    draw_field(axes[0], z, teacher.velocity, "A  teacher")
    draw_field(axes[1], z, fitted.velocity(z), "B  distilled")
    draw_field(axes[2], z, sample.velocity(z), "C  sampled")
    for name, network, colour in (("fitted network", fitted, 1), ("Connector", sample, 2)):
        evidence = count_evidence(network, lab.seed, lab.size(9, 2))
        draw_evidence(axes[3], evidence, "silhouette", name, COLOURS[colour])
    axes[3].set_title("D  silhouette")
    axes[3].legend()
    own = type_networks(sample, labels)
    draw_field(axes[4], z, own[0].velocity(z), "E  type A")
    draw_field(axes[5], z, own[1].velocity(z), "F  type B")
    for ax, (title, values) in zip(axes[6:], maps.values(), strict=False):
        sign = np.sign(np.corrcoef(main.normalised, values)[0, 1]) if title[0] != "I" else 1
        image = show_index(ax, cortex, sign * values, title)
    figure.colorbar(image, ax=axes[12])
    hide(axes[13:])
    return Outcome(figure, cases)


def figure_s12(lab: Lab) -> Outcome:
    """New neurons against recorded ones, for each choice."""
    result = run_day(lab, main_day(lab))
    networks = {"sampled": result.sample, "wide": replace(result.sample, M=3 * result.sample.M)}
    found = {name: compare_neurons(result.recording, result.fit, n) for name, n in networks.items()}
    figure, axes = panels(1, 2, 3.4, 2.9)
    for ax, side, each in zip(axes[0], ("left", "right"), found["sampled"], strict=True):
        samples = {"Connector": each.sampled, "teacher": each.recorded}
        draw_histograms(ax, samples, "m · z at the trial's end")
        ax.set_title(f"{side} choices: p = {each.p_value:.2f}")
    axes[0, 0].legend()
    cases = {name: {"left": a.p_value, "right": b.p_value} for name, (a, b) in found.items()}
    return Outcome(figure, cases)


def _is_alike(n: Numbers) -> bool:
    return n["r"] > 0.7 * n["ceiling"]


_ALIKE = "the map's correlation with panel G is {} 0.7 times that of a new draw of the network"
_CORRELATION = "correlation {r}, where a new draw has {ceiling}"

FIGURE_S11 = Experiment(
    "s11",
    "Figure S11: the rat controls",
    figure_s11,
    [
        Claim(
            "The distilled network has the teacher's field",
            "6.3 and G.4.3, panel B",
            "its R² is above 0.99",
            lambda n: n["field_r2"] > 0.99,
            "R² {field_r2}, MSE {field_mse}",
            "distilled",
            Control(HALVED.case, "a sampled network with every n halved"),
            paper="MSE 0.005, in a unit of the latents that it does not state",
        ),
        Claim(
            "So does a network of 5,000 sampled neurons",
            "6.3 and G.4.3, panel C",
            "its R² is above 0.95",
            lambda n: n["field_r2"] > 0.95,
            "R² {field_r2}, MSE {field_mse}",
            "sampled",
            HALVED,
            paper="MSE 0.072",
            why=(
                "The field is slow, and so a small difference of large terms, which 5,000 "
                "independent neurons give only roughly. `sampler=auto` matches them to it."
            ),
        ),
        Claim(
            "Clustering the fitted network gives another map",
            "6.3, panel H",
            _ALIKE.format("at most"),
            lambda n: not _is_alike(n),
            _CORRELATION,
            "baseline",
            Control("redrawn", "a new draw"),
            why="Our distilled N is a ridge solution, and so near μ. The paper's comes from Adam.",
        ),
        *(
            Claim(
                f"{what} the same map",
                section,
                _ALIKE.format("above"),
                _is_alike,
                _CORRELATION,
                case,
                Control("cut", "the neurons are cut in two at random"),
            )
            for case, what, section in (
                ("other_indices", "The two other indices give", "6.3, panel I"),
                ("gmm", "Mixtures in place of k-means give", "6.3, panel J"),
                ("noisy", "A wide S gives", "6.3, panel K"),
                ("likelihood", "A flow that is trained by likelihood gives", "G.4.1"),
            )
        ),
    ],
    simulated=False,
    method=METHOD,
)

FIGURE_S12 = Experiment(
    "s12",
    "Figure S12: new neurons against recorded ones",
    figure_s12,
    [
        Claim(
            "Sampled neurons are distributed as the recorded ones",
            "G.4.4",
            "a Kolmogorov-Smirnov test gives p > 0.1 for each choice",
            lambda n: min(n["left"], n["right"]) > 0.1,
            "p = {left} for left choices, {right} for right ones",
            "sampled",
            Control("wide", "sampled neurons whose m is three times as large"),
            paper="p > 0.1",
            note="With so few recorded neurons, this test sees only gross differences.",
        )
    ],
    simulated=False,
    method=METHOD,
)
