"""Figures S11 and S12: the paper's checks on its cell types in the rat."""

import numpy as np

from connector.analysis.conditions import compare_neurons
from connector.analysis.dynamics import type_networks
from connector.checks.evaluation import field_scores
from connector.model import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import draw_field, draw_histograms, panels
from connector.support.arrays import Array, r_squared
from experiments.claims import STAND_IN, Cases, Claim, Control, Numbers
from experiments.cortex import PLANES, Cortex, run_days, run_teacher, two_types
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import GAUSSIAN, draws_of, gaussian_twin, medians
from experiments.rat import show_index


def figure_s11(lab: Lab) -> Outcome:
    """One day's three fields, and whether other methods give Figure 5's map of the index."""
    figure, grid = panels(3, 4, 2.9, 2.7)
    axes = grid.ravel()
    return Outcome(figure, _fields(run_teacher(lab), axes[:3]) | _maps(lab, axes[3:]))


def _fields(result: Result, axes: Array) -> Cases:
    """Draw the teacher's field beside those of the networks that stand for it, and score them."""
    teacher, fitted, sample = result.fit.teacher, result.fit.network, result.sample
    assert teacher is not None
    z, velocity = teacher.states, teacher.velocity
    draw_field(axes[0], z, velocity, "A  one day's teacher")
    draw_field(axes[1], z, fitted.velocity(z), "B  distilled")
    draw_field(axes[2], z, sample.velocity(z), "C  sampled")
    design = np.column_stack([z, np.ones(len(z))])
    linear = design @ np.linalg.lstsq(design, velocity)[0]
    error = float(np.mean((linear - velocity) ** 2))
    return {
        "distilled": field_scores(velocity, fitted, z),
        "sampled": medians(field_scores(velocity, n, z) for n in draws_of(result, sample.size)),
        "linear": {"field_r2": r_squared(velocity, linear), "field_mse": error},
    }


def _maps(lab: Lab, axes: Array) -> Cases:
    """Draw each method's map of the index, and correlate it with that of Figure 5."""
    cortex = Cortex.of(lab)
    sample, labels = cortex.result.sample, two_types(cortex.result.sample)
    main = cortex.indices(sample, labels)

    def index(network: LowRankRNN, method: str = "kmeans") -> Array:
        return cortex.indices(network, two_types(network, method)).normalised

    def likeness(values: Array) -> float:
        """Which type is called A is arbitrary, and so is the correlation's sign."""
        return abs(float(np.corrcoef(main.normalised, values)[0, 1]))

    by_likelihood = ("flow=likelihood", *lab.size((), ("flow.steps=30",)))
    maps = {
        "main": ("G  k-means, S = 0", main.normalised),
        "baseline": ("H  the fitted network", index(cortex.result.fit.network)),
        "to_a": ("I  whole against type A", main.full_to_a),
        "to_b": ("I  whole against type B", main.full_to_b),
        "gmm": ("J  mixtures", index(sample, "gmm")),
        "noisy": ("K  S of 1.5 s.d.", index(run_days(lab, "S=relative", "S.scale=1.5").sample)),
        "likelihood": ("a flow by likelihood", index(run_days(lab, *by_likelihood).sample)),
    }
    alike = {name: likeness(values) for name, (_, values) in maps.items()}
    alike["other_indices"] = min(alike["to_a"], alike["to_b"])
    redrawn = [likeness(index(network)) for network in draws_of(cortex.result, sample.size)]
    alike["redrawn"] = float(np.median(redrawn))
    alike[PLANES.case] = cortex.by_planes(
        lambda side: likeness(cortex.indices(sample, side).normalised), lab
    )

    z, titles = cortex.region.states[::3], ("E  all days: type A", "F  type B")
    for ax, network, title in zip(axes, type_networks(sample, labels), titles, strict=False):
        draw_field(ax, z, network.velocity(z), title)
    for ax, (title, values) in zip(axes[2:], maps.values(), strict=True):
        sign = np.sign(np.corrcoef(main.normalised, values)[0, 1]) if title[0] != "I" else 1
        image = show_index(ax, cortex, sign * values, title)
    axes[-1].figure.colorbar(image, ax=axes[-1])
    return {name: {"r": r, "ceiling": alike["redrawn"]} for name, r in alike.items()}


def figure_s12(lab: Lab) -> Outcome:
    """New neurons against recorded ones, for each choice."""
    result = run_days(lab)
    networks = {"sampled": result.sample, GAUSSIAN.case: gaussian_twin(result.sample, lab.rng())}
    found = {name: compare_neurons(result.recording, result.fit, n) for name, n in networks.items()}
    figure, axes = panels(1, 2, 3.4, 2.9)
    for ax, side, each in zip(axes[0], ("left", "right"), found["sampled"], strict=True):
        samples = {"Connector": each.sampled, "recorded": each.recorded}
        draw_histograms(ax, samples, "m · z at the trial's end")
        ax.set_title(f"{side} choices: p = {each.p_value:.2f}")
    axes[0, 0].legend()
    cases = {name: {"left": a.p_value, "right": b.p_value} for name, (a, b) in found.items()}
    return Outcome(figure, cases)


def _is_alike(n: Numbers) -> bool:
    return n["r"] > 0.7 * n["ceiling"]


_ALIKE = "the map's correlation with panel G is {} 0.7 times that of a new draw of the network"
_CORRELATION = "correlation {r}, where a new draw has {ceiling}"
_WAS_FIXED = "The bar was at first a correlation of 0.7"
_LINEAR = Control("linear", "the best linear field")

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
            _LINEAR,
            paper="MSE 0.005, in a unit of the latents that it does not state",
        ),
        Claim(
            "So does a network of 5,000 sampled neurons",
            "6.3 and G.4.3, panel C",
            "its R² is above 0.95",
            lambda n: n["field_r2"] > 0.95,
            "R² {field_r2}, MSE {field_mse}",
            "sampled",
            _LINEAR,
            paper="MSE 0.072",
            note=(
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
            changed=_WAS_FIXED,
            note="Our fit's prior keeps its n near μ. The paper's n has no prior.",
        ),
        *(
            Claim(
                f"{what} the same map",
                section,
                _ALIKE.format("above"),
                _is_alike,
                _CORRELATION,
                case,
                PLANES,
                changed=_WAS_FIXED,
            )
            for case, what, section in (
                ("other_indices", "The two other indices give", "6.3, panel I"),
                ("gmm", "Mixtures in place of k-means give", "6.3, panel J"),
                ("noisy", "A wide S gives", "6.3, panel K"),
                ("likelihood", "A flow that is trained by likelihood gives", "G.4.1"),
            )
        ),
    ],
    STAND_IN,
    method=(
        "Panels A to C are of the day T176_2018_05_15, with 96 neurons. Its *teacher* is a latent "
        "model of our own in FINDR's manner, from which a network is distilled as in the paper. "
        "The other panels are of Figure 5's network, and that figure has panel D."
    ),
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
            GAUSSIAN,
            paper="p > 0.1",
        )
    ],
    STAND_IN,
    method="The network is Figure 5's.",
)
