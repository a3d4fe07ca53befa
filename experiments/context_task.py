"""Figures S8 to S10: a network that makes context-dependent decisions."""

import numpy as np
from matplotlib.axes import Axes

from connector.analysis.dissimilarity import sinkhorn
from connector.model.basis import regression_basis
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import COLOURS, draw_histograms, panels
from connector.support.arrays import Array, r_squared
from experiments.lab import DEFAULT, NO_TYPES, PAPER, Claim, Experiment, Lab, Outcome
from experiments.measures import truth_of
from experiments.transformer import fit_transformer

_LOADINGS = ("m", "b, stimulus 1", "b, stimulus 2", "b, cue 1", "b, cue 2")


def figures_s8_s9(lab: Lab) -> Outcome:
    """What LINT and Connector recover of a network with inputs."""
    lint = (*lab.lint(), "lrrnn_trainer.horizon=null")
    result = lab.run("cddm", *PAPER, *lint, *NO_TYPES, *lab.size((), ("lrrnn_trainer.epochs=40",)))
    default, truth = lab.run("cddm", *DEFAULT, *NO_TYPES), truth_of(result)
    true, fitted, sample = truth.network, result.fit.network, result.sample

    figure, axes = panels(2, 5, 2.6, 2.6)
    axes[0, 0].plot(
        result.recording.inputs[0], label=[name[3:] for name in _LOADINGS[1:]], linewidth=0.8
    )
    axes[0, 0].set(xlabel="time (bins)", ylabel="input", title="S8 A  one trial", ylim=(-0.6, 1.1))
    axes[0, 0].legend(ncols=2, loc="upper center")
    for ax, (name, network), colour in zip(
        axes[0, 1:3], {"LINT": fitted, "Connector": sample}.items(), COLOURS[1:], strict=False
    ):
        _show_latents(ax, result, network, f"S8 B  {name} on the truth (blue)", colour)
    for ax, letter, (name, network) in zip(
        axes[0, 3:], "CD", {"LINT": fitted, "Connector": sample}.items(), strict=True
    ):
        draw_histograms(ax, {"true": true.N[:, 0], name: network.N[:, 0]}, "n")
        ax.set_title(f"S8 {letter}  p(n)")
        ax.legend()
    loading_r2 = _show_loadings(axes[1], true, fitted.M, fitted.B, "S9  LINT")
    numbers = {
        "rate_r2": result.metrics["fit"]["rollout_rate_r2"],
        "loading_r2": loading_r2,
        "default_loading_r2": r_squared(
            true.loadings[:, :-1], default.fit.network.loadings[:, :-1]
        ),
        "latent_r2": result.metrics["truth"]["sampled_latent_r2"],
        "default_latent_r2": default.metrics["truth"]["sampled_latent_r2"],
        "w_lint": sinkhorn(true.N, fitted.N),
        "w_connector": sinkhorn(true.N, sample.N),
        "w_default": sinkhorn(true.N, default.sample.N),
    }
    return Outcome(figure, numbers)


def figure_s10(lab: Lab) -> Outcome:
    """The loadings that a transformer finds for the same rates."""
    result = lab.run("cddm", *DEFAULT, *NO_TYPES)
    truth, fit = truth_of(result), result.fit
    M, B, z, score = fit_transformer(
        result.recording.activity,
        fit.filtered_inputs,
        fit.held_out,
        1,
        lab.size(2500, 600),
        lab.context("S10"),
    )
    M = M @ np.linalg.inv(regression_basis(z.reshape(-1, 1), truth.latents.reshape(-1, 1)))
    figure, axes = panels(1, 5, 2.6, 2.7)
    numbers = {
        "rate_r2": score,
        "loading_r2": _show_loadings(axes[0], truth.network, M, B, "transformer"),
        "default_loading_r2": r_squared(
            truth.network.loadings[:, :-1], fit.network.loadings[:, :-1]
        ),
    }
    return Outcome(figure, numbers)


def _show_latents(ax: Axes, result: Result, network: LowRankRNN, title: str, colour: str) -> None:
    true_z, v = truth_of(result).latents[:8], result.fit.filtered_inputs[:8]
    ax.plot(true_z[..., 0].T, color=COLOURS[0], linewidth=2, alpha=0.5)
    ax.plot(network.simulate(true_z[:, 0], v=v)[..., 0].T, color=colour, linewidth=1)
    ax.set(xlabel="time (bins)", ylabel="z", title=title)


def _show_loadings(axes: Array, true: LowRankRNN, M: Array, B: Array, title: str) -> float:
    """MethodOutput against true loadings, neuron by neuron; returns their R²."""
    wanted, found = true.loadings[:, :-1], np.column_stack([M, B])
    for ax, name, x, y in zip(axes, _LOADINGS, wanted.T, found.T, strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.6)
        ax.plot(x, y, ".", markersize=3)
        ax.set(xlabel=f"true {name}", ylabel="inferred")
    axes[0].set_title(title)
    return r_squared(wanted, found)


FIGURES_S8_S9 = Experiment(
    "s8_s9",
    "Figures S8 and S9: context-dependent decisions",
    figures_s8_s9,
    [
        Claim(
            "LINT recovers p(m, b)",
            "by eye",
            "R² of the loadings {loading_r2}, at rate R² {rate_r2}",
            lambda n: [n["loading_r2"] > 0.9],
            "R² > 0.9",
            "{default_loading_r2}",
        ),
        Claim(
            "Connector's network follows the true latents",
            "by eye",
            "R² {latent_r2}",
            lambda n: [n["latent_r2"] > 0.8],
            "R² > 0.8",
            "{default_latent_r2}",
        ),
        Claim(
            "Connector comes closer to p(n) than LINT",
            "by eye, at S = I",
            "W {w_connector} against {w_lint}",
            lambda n: [n["w_connector"] < n["w_lint"]],
            "a smaller W",
            "{w_default}",
        ),
    ],
    cheap=False,
    method=(
        "The true network is trained here, so it is not the paper's. LINT takes 16,000 steps on "
        "batches of 4 whole trials."
    ),
)

FIGURE_S10 = Experiment(
    "s10",
    "Figure S10: a transformer latent model",
    figure_s10,
    [
        Claim(
            "It fits the rates and still has the wrong p(m, b)",
            "rate R² 0.99; loadings do not match",
            "rate R² {rate_r2}; R² of the loadings {loading_r2}",
            lambda n: [n["rate_r2"] > 0.98, n["loading_r2"] < 0.9],
            "rates above 0.98, loadings below 0.9",
            "{default_loading_r2} for the loadings",
            "Nothing in the transformer fixes the shift z + C v, so its B is off by M C, as the "
            "paper says. The shift that this training ends at is small, so the loadings are only "
            "mildly wrong.",
        )
    ],
    cheap=False,
)
