"""Figures S8 to S10: a network that makes context-dependent decisions."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from connector.model.basis import regression_basis
from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.report.plots import COLOURS, draw_histograms, panels
from connector.support.arrays import Array, r_squared
from experiments.claims import Claim, Control, Numbers
from experiments.lab import DEFAULT, Experiment, Lab, Outcome
from experiments.measures import (
    DRAWS,
    GAUSSIAN,
    draws_of,
    gaussian_twin,
    medians,
    transport,
    truth_of,
)
from experiments.transformer import fit_transformer

_LOADINGS = ("m", "b, stimulus 1", "b, stimulus 2", "b, cue 1", "b, cue 2")


def figures_s8_s9(lab: Lab) -> Outcome:
    """What LINT and Connector recover of a network with inputs."""
    result, default = _run_lint(lab), lab.run("cddm", *DEFAULT)
    true, lint, samples = (
        truth_of(result).network,
        result.fit.network,
        draws_of(result, result.sample.size),
    )

    def scores(network: LowRankRNN) -> Numbers:
        wanted, found = truth_of(result).latents, _latents(result, network)
        distances = {"w": transport(true.N, network.N), "lint_w": transport(true.N, lint.N)}
        return {"latent_r2": r_squared(wanted.reshape(-1, 1), found.reshape(-1, 1)), **distances}

    rng = lab.rng()
    networks = {
        "lint": [lint],
        "connector": samples,
        "default": draws_of(default, default.sample.size),
        GAUSSIAN.case: [gaussian_twin(true, rng) for _ in range(DRAWS)],
        "noise": [replace(each, N=rng.standard_normal(each.N.shape)) for each in samples],
    }
    cases = {name: medians(map(scores, each)) for name, each in networks.items()}
    cases["loadings"] = _fit_scores(result)
    cases["default_loadings"] = _fit_scores(default)
    cases["shifted"] = cases["loadings"] | {"r2": _loading_r2(true, lint.M, _regressed_b(result))}

    figure, axes = panels(2, 5, 2.6, 2.6)
    task, names = axes[0, 0], [name[3:] for name in _LOADINGS[1:]]
    task.plot(result.recording.inputs[0], label=names, linewidth=0.8)
    task.set(xlabel="time (bins)", ylabel="input", title="S8 A  one trial", ylim=(-0.6, 1.1))
    task.legend(ncols=2, loc="upper center")
    shown = [("LINT", lint, "C"), ("Connector", result.sample, "D")]
    for column, (name, network, letter) in enumerate(shown, 1):
        _show_latents(axes[0, column], result, network, name, COLOURS[column])
        draw_histograms(axes[0, column + 2], {"true": true.N[:, 0], name: network.N[:, 0]}, "n")
        axes[0, column + 2].set_title(f"S8 {letter}  p(n)")
        axes[0, column + 2].legend()
    _show_loadings(axes[1], true, lint.M, lint.B, "S9  LINT's loadings")
    return Outcome(figure, cases)


def figure_s10(lab: Lab) -> Outcome:
    """The loadings that a transformer finds for the same rates."""
    result = _run_lint(lab)
    truth, fit, rates = truth_of(result), result.fit, result.recording.activity
    M, B, z, score = fit_transformer(
        rates, fit.filtered_inputs, fit.held_out, 1, lab.size(2500, 300), lab.context("S10")
    )
    M = M @ np.linalg.inv(regression_basis(z.reshape(-1, 1), truth.latents.reshape(-1, 1)))
    figure, axes = panels(1, 5, 2.6, 2.7)
    _show_loadings(axes[0], truth.network, M, B, "the transformer's loadings")
    found = {"rate_r2": score, "r2": _loading_r2(truth.network, M, B)}
    return Outcome(figure, {"transformer": found, "lint": _fit_scores(result)})


def _run_lint(lab: Lab) -> Result:
    return lab.run_paper("cddm", "horizon=null")


def _latents(result: Result, network: LowRankRNN) -> Array:
    """The network's latents in every trial, from the true first states."""
    return network.simulate(truth_of(result).latents[:, 0], v=result.fit.filtered_inputs)


def _regressed_b(result: Result) -> Array:
    """B as a regression of the potentials on the inputs gives it, with no model of dynamics."""
    fit, valid = result.fit, result.fit.paths.valid
    shift = np.linalg.lstsq(fit.filtered_inputs[valid], fit.latents[valid])[0]
    return fit.network.B + fit.network.M @ shift.T


def _loading_r2(true: LowRankRNN, M: Array, B: Array) -> float:
    return r_squared(true.loadings[:, :-1], np.column_stack([M, B]))


def _fit_scores(result: Result) -> Numbers:
    fitted, rate_r2 = result.fit.network, result.metrics["fit"]["rollout_rate_r2"]
    return {"rate_r2": rate_r2, "r2": _loading_r2(truth_of(result).network, fitted.M, fitted.B)}


def _show_latents(ax: Axes, result: Result, network: LowRankRNN, name: str, colour: str) -> None:
    true = ax.plot(truth_of(result).latents[:8, :, 0].T, color=COLOURS[0], linewidth=2, alpha=0.5)
    found = ax.plot(_latents(result, network)[:8, :, 0].T, color=colour, linewidth=1)
    ax.set(xlabel="time (bins)", ylabel="z", title="S8 B  latents")
    ax.legend([true[0], found[0]], ["true", name], loc="upper left")


def _show_loadings(axes: Array, true: LowRankRNN, M: Array, B: Array, title: str) -> None:
    """Inferred against true loadings, neuron by neuron."""
    wanted, found = true.loadings[:, :-1], np.column_stack([M, B])
    for ax, name, x, y in zip(axes, _LOADINGS, wanted.T, found.T, strict=True):
        ax.axline((0, 0), slope=1, color="black", linewidth=0.6)
        ax.plot(x, y, ".", markersize=3)
        ax.set(xlabel=f"true {name}", ylabel="inferred")
    axes[0].set_title(title)


_FIT = "R² {r2} for the loadings, and {rate_r2} for held-out rates"

FIGURES_S8_S9 = Experiment(
    "s8_s9",
    "Figures S8 and S9: context-dependent decisions",
    figures_s8_s9,
    [
        *(
            Claim(
                f"{name}'s network follows the true latents",
                "6.2, Figure S8 B",
                "their R² is above 0.8",
                lambda n: n["latent_r2"] > 0.8,
                "R² {latent_r2}",
                case,
                GAUSSIAN,
                default=default,
            )
            for name, case, default in (
                ("LINT", "lint", None),
                ("Connector", "connector", "default"),
            )
        ),
        Claim(
            "At S = I, Connector comes closer to the true p(n) than LINT",
            "6.2, Figure S8 C and D",
            "its W is the smaller",
            lambda n: n["w"] < n["lint_w"],
            "W {w}, against LINT's {lint_w}",
            "connector",
            Control("noise", "n is noise of that variance, with no μ"),
            default="default",
        ),
        Claim(
            "LINT recovers p(m, b)",
            "Figure S9, caption",
            "the R² of the loadings is above 0.9",
            lambda n: n["r2"] > 0.9,
            _FIT,
            "loadings",
            Control("shifted", "b comes from a regression on the inputs, with no dynamics"),
            default="default_loadings",
        ),
    ],
    method=(
        "The true network is trained here, so it is not the paper's. LINT takes 16,000 steps on "
        "four whole trials at a time."
    ),
)

FIGURE_S10 = Experiment(
    "s10",
    "Figure S10: a transformer latent model",
    figure_s10,
    [
        Claim(
            "A transformer fits the rates, and still has the wrong p(m, b)",
            "G.3",
            "R² is above 0.98 for the rates, and below 0.9 for the loadings",
            lambda n: n["rate_r2"] > 0.98 and n["r2"] < 0.9,
            _FIT,
            "transformer",
            Control("lint", "LINT"),
            paper="R² 0.99 for the rates",
            changed="Training at first went on past the paper's R² of the rates",
            note=(
                "Nothing in a transformer fixes the shift z + C v, and where training leaves it "
                "depends on a set-up that the paper does not give."
            ),
        )
    ],
    method="Training stops once the held-out rates reach the paper's R² of 0.99.",
)
