"""Figures 5, S11 and S12: cell types in rat frontal cortex.

The paper's 240-neuron recording is not public, so these use T176_2018_05_15. The small setting
takes simulated spikes through the same code.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d
from scipy.stats import spearmanr

from connector.analysis.cell_types import find_types
from connector.analysis.conditions import compare_neurons, evidence_groups, group_means
from connector.analysis.dynamics import DifferenceIndices, difference_indices, type_networks
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import (
    COLOURS,
    draw_evidence,
    draw_field,
    draw_histograms,
    draw_index,
    panels,
)
from connector.support.arrays import Array
from experiments.lab import PAPER_COUNT, Claim, Experiment, Lab, Numbers, Outcome
from experiments.measures import prefixed, show_neurons

_AS_FINDR = (
    "lrrnn_trainer=distill",
    "lrrnn_trainer.time_course=true",
    "lrrnn_trainer.learn_inputs=false",
)
_PAPER = (*_AS_FINDR, "ridge.c=1e-6", "K=1000", "sampler=iid")
_UNTESTED = ("clustering.null_draws=0",)
_SIMULATED = (
    "dataset.neurons=60",
    "dataset.spike_rate=40",
    "S=zero",
    "sample_size=1000",
    "lrrnn_trainer=distill",
    "lrrnn_trainer.steps=40",
    "lrrnn_trainer.starts=1",
    *_UNTESTED,
)
_METHOD = "The recording has 96 neurons, not the paper's 240, and the teacher is Connector's own."


def figure5(lab: Lab) -> Outcome:
    """The distribution, the evidence for types, and where each type dominates."""
    result, default = _run(lab, *_PAPER), _run(lab, "sampler=iid")
    sample, types = result.sample, result.cell_types
    assert types is not None
    labels = _two_types(sample)
    figure, axes = panels(1, 5, 2.9, 2.9)
    name, groups = evidence_groups(result.recording, result.fit)
    for group, shade in ((groups == 0, COLOURS[0]), (groups == groups.max(), COLOURS[5])):
        z = np.where(result.recording.valid[group, :, None], result.fit.latents[group], np.nan)[:10]
        axes[0, 0].plot(z[..., 0].T, z[..., 1].T, color=shade, linewidth=0.6)
    axes[0, 0].set(xlabel="z₁", ylabel="z₂", title=f"A  trials of extreme {name}")
    show_neurons(axes[0, 1:3], sample.M, sample.N, labels, "B  connectivity")
    draw_evidence(axes[0, 3], types.baseline, "log_likelihood", "baseline", COLOURS[1])
    draw_evidence(axes[0, 3], types.evidence, "log_likelihood", "Connector", COLOURS[2])
    axes[0, 3].set_title("C  mixtures")
    axes[0, 3].legend()
    image = _show_index(
        axes[0, 4], result, _indices(result, sample).normalised, "D  difference index"
    )
    figure.colorbar(image, ax=axes[0, 4])

    numbers: Numbers = {}
    for prefix, found in (("paper", result), ("default", default)):
        counts = found.metrics["cell_types"]
        tested = {key: counts.get(key, np.nan) for key in ("supported", "p_value")}
        numbers |= prefixed(
            prefix, {"count": counts["count"], "turning": _turning(found), **tested}
        )
    return Outcome(figure, numbers)


def figure_s11(lab: Lab) -> Outcome:
    """The controls: does each give the same map of the difference index?"""
    result = _run(lab, *_PAPER, *_UNTESTED)
    sample, fit, region, types = result.sample, result.fit, result.region, result.cell_types
    assert fit.teacher is not None and types is not None
    figure, grid = panels(3, 5, 2.9, 2.8)
    axes, z = grid.ravel(), fit.teacher.states
    draw_field(axes[0], z, fit.teacher.velocity, "A  teacher")
    draw_field(axes[1], z, fit.network.velocity(z), "B  distilled")
    draw_field(axes[2], z, sample.velocity(z), "C  sampled")
    draw_evidence(axes[3], types.baseline, "silhouette", "baseline", COLOURS[1])
    draw_evidence(axes[3], types.evidence, "silhouette", "Connector", COLOURS[2])
    axes[3].set_title("D  silhouette")
    axes[3].legend()
    for ax, title, own in zip(
        axes[4:6],
        ("E  type A", "F  type B"),
        type_networks(sample, _two_types(sample)),
        strict=True,
    ):
        draw_field(ax, region.states, own.velocity(region.states), title)

    main = _indices(result, sample)
    noisy = _run(lab, *_PAPER, *_UNTESTED, "S=relative", "S.scale=1.5").sample
    steps = lab.size((), ("flow.steps=30",))
    likelihood = _run(lab, *_PAPER, *_UNTESTED, "flow=likelihood", *steps).sample
    maps = {
        "main": ("G  k-means, S = 0", main.normalised),
        "baseline": ("H  baseline", _indices(result, fit.network).normalised),
        "to_a": ("I  full to type A", main.full_to_a),
        "to_b": ("I  full to type B", main.full_to_b),
        "gmm": ("J  mixtures", _indices(result, sample, "gmm").normalised),
        "noisy": ("K  S from 1.5 s.d.", _indices(result, noisy).normalised),
        "likelihood": ("flow by likelihood", _indices(result, likelihood).normalised),
    }
    numbers = {}
    for ax, (key, (title, values)) in zip(axes[6:], maps.items(), strict=False):
        image = _show_index(ax, result, values, title)
        # Which type is called A is arbitrary, and so is the sign.
        numbers[key] = abs(float(np.corrcoef(main.normalised, values)[0, 1]))
    figure.colorbar(image, ax=axes[12])
    for ax in axes[13:]:
        ax.set_visible(False)
    spikes, default = (
        result.metrics["spikes"],
        _run(lab, "sampler=iid", *_UNTESTED).metrics["spikes"],
    )
    numbers |= prefixed("distilled", spikes["distilled"]) | prefixed("sampled", spikes["sampled"])
    return Outcome(figure, numbers | prefixed("default", default["sampled"]))


def figure_s12(lab: Lab) -> Outcome:
    """New neurons against recorded ones, for each choice."""
    result = _run(lab, *_PAPER, *_UNTESTED)
    figure, axes = panels(1, 2, 3.4, 2.9)
    comparisons = compare_neurons(result.recording, result.fit, result.sample)
    for ax, each in zip(axes[0], comparisons, strict=True):
        draw_histograms(
            ax, {"Connector": each.sampled, "teacher": each.recorded}, "m · z at the trial's end"
        )
        ax.set_title(f"{each.condition}: p = {each.p_value:.2f}")
    axes[0, 0].legend()
    return Outcome(figure, {"left": comparisons[0].p_value, "right": comparisons[1].p_value})


def _run(lab: Lab, *overrides: str) -> Result:
    overrides = (*PAPER_COUNT, *overrides)
    return (
        lab.run("bistable", *_SIMULATED, *overrides)
        if lab.small
        else lab.run("rat_clicks", *overrides)
    )


def _two_types(network: LowRankRNN, method: str = "kmeans") -> Array:
    return find_types(network, 2, method).labels


def _indices(result: Result, network: LowRankRNN, method: str = "kmeans") -> DifferenceIndices:
    labels = _two_types(network, method)
    return difference_indices(network, labels == 0, labels == 1, result.region.states)


def _mean_paths(result: Result) -> Array:
    groups = evidence_groups(result.recording, result.fit)[1]
    return group_means(result.fit.latents, result.recording.valid, groups)


def _show_index(ax: Axes, result: Result, values: Array, title: str) -> Any:
    return draw_index(
        ax, result.region.axes, result.region.spread(values), _mean_paths(result), title
    )


def _turning(result: Result) -> float:
    """The rank correlation, along the averaged trajectories, between how fast they turn and how
    fast the difference index changes."""
    labels, turns, changes = _two_types(result.sample), [], []
    for path in _mean_paths(result):
        z = gaussian_filter1d(path[np.isfinite(path[:, 0])], 3, axis=0, mode="nearest")
        step = np.diff(z, axis=0)
        turns.append(np.abs(np.diff(np.unwrap(np.arctan2(step[:, 1], step[:, 0])))))
        index = difference_indices(result.sample, labels == 0, labels == 1, z).normalised
        changes.append(np.abs(np.gradient(index))[1:-1])
    return float(spearmanr(np.concatenate(turns), np.concatenate(changes)).statistic)


FIGURE5 = Experiment(
    "figure5",
    "Figure 5: rat frontal cortex",
    figure5,
    [
        Claim(
            "There are at least two cell types",
            "an elbow at 2 or more",
            "{paper_count} by ICL; {paper_supported} supported (null test: p = {paper_p_value})",
            lambda n: [n["paper_count"] >= 2, n["paper_supported"] >= 2],
            "at least 2 by ICL, and by the tests",
            "{default_count}; {default_supported} (p = {default_p_value})",
            "At S = 0 the sampled neurons lie on a curved surface, which mixtures cut into pieces. "
            "The recorded neurons themselves form no separate groups; the paper had no such test.",
        ),
        Claim(
            "The difference index changes where trajectories turn",
            "by eye",
            "rank correlation of turning with the index's change {paper_turning}",
            lambda n: [n["paper_turning"] > 0.3],
            "above 0.3",
            "{default_turning}",
            "The recording and the teacher differ from the paper's. Here the averaged trajectories "
            "stay where the same type is the faster one.",
        ),
    ],
    cheap=False,
    method=f"{_METHOD} The paper's panel A is a drawing of the task.",
)

FIGURE_S11 = Experiment(
    "s11",
    "Figure S11: the rat controls",
    figure_s11,
    [
        Claim(
            "The distilled and sampled fields match the teacher's",
            "MSE 0.005 and 0.072",
            "MSE {distilled_field_mse} and {sampled_field_mse}; R² {distilled_field_r2} and "
            "{sampled_field_r2}",
            lambda n: [n["distilled_field_r2"] > 0.99, n["sampled_field_r2"] > 0.95],
            "R² above 0.99 and 0.95; an MSE depends on the latents' unit",
            "R² {default_field_r2} (sampled)",
            "The field is slow, and so a small difference of large terms, which 5,000 independent "
            "neurons give only roughly. `sampler=auto` would match them to it.",
        ),
        Claim(
            "Other indices, mixtures, S and a flow by likelihood give the same picture",
            "by eye",
            "correlation with panel G: {to_a} and {to_b} (I), {gmm} (J), {noisy} (K), "
            "{likelihood} (likelihood)",
            lambda n: [n[key] > 0.7 for key in ("to_a", "to_b", "gmm", "noisy", "likelihood")],
            "each above 0.7",
            why=(
                "Where the neurons form no separate clusters, the cut into two depends on the "
                "method."
            ),
        ),
        Claim(
            "Clustering the fitted network does not",
            "by eye",
            "correlation with panel G: {baseline}",
            lambda n: [n["baseline"] <= 0.7],
            "at most 0.7",
            why=(
                "Our distilled N is a ridge solution, so it is already close to μ. The paper's "
                "comes from Adam."
            ),
        ),
    ],
    cheap=False,
    method=_METHOD,
)

FIGURE_S12 = Experiment(
    "s12",
    "Figure S12: new neurons against recorded ones",
    figure_s12,
    [
        Claim(
            "Sampled neurons look like recorded ones",
            "Kolmogorov-Smirnov p > 0.1 for each choice",
            "p = {left} (left), {right} (right)",
            lambda n: [n["left"] > 0.1, n["right"] > 0.1],
            "p > 0.1",
            "the same: μ does not enter",
        )
    ],
    cheap=False,
    method=_METHOD,
)
