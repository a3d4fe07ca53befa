"""Figures S6 and S7: networks of one population, Gaussian or with heavy tails."""

from dataclasses import replace
from functools import partial

import numpy as np

from connector.model.network import LowRankRNN
from connector.pipeline.api import Result
from connector.pipeline.registry import build
from connector.report.plots import panels
from connector.support.arrays import Array, grid, r_squared
from experiments.claims import Cases, Claim, Control, Numbers
from experiments.lab import DEFAULT, LINT_METHOD, PAPER, STUCK, Experiment, Lab, Outcome
from experiments.measures import (
    DRAWS,
    EXTENT,
    GAUSSIAN,
    at_true_mu,
    at_zero_s,
    draws_of,
    gaussian_twin,
    joint_distance,
    medians,
    transport,
    true_mu,
    truth_of,
)
from experiments.panels import hide, show_field, show_neurons

_GAUSSIAN = {"bistable": "ABCD", "limit_cycle": "GHIJ", "ring": "KLMN"}
"""Each network, and the letters of its panels."""
_HEAVY = {"student_t": ("Student-t", EXTENT), "lognormal": ("log-normal", 8.0)}
"""Each network's name, and the reach of a grid that holds its attractors."""


def figure_s6(lab: Lab) -> Outcome:
    """The three Gaussian networks, and two LINT fits of the bistable one."""
    figure, axes = panels(3, 6, 2.5, 2.5)
    cases: Cases = {}
    for row, (name, letters) in zip(axes, _GAUSSIAN.items(), strict=True):
        result, dataset, rng = lab.run_paper(name), build("dataset", name), lab.rng()
        true, samples = truth_of(result).network, draws_of(result)
        show_field(row[0], true, f"{letters[0]}  {name.replace('_', ' ')}")
        show_neurons(row[1], true, None, f"{letters[1]}  true")
        show_neurons(row[2], at_true_mu(result), None, f"{letters[2]}  E[n | m]")
        show_neurons(row[3], result.sample, None, f"{letters[3]}  Connector")

        distances = partial(_distances, result)
        floor = medians(distances(dataset.draw(true.size, rng)[0]) for _ in range(DRAWS))
        networks = {
            name: samples,
            f"{name}_narrow": [_at_half_s(result, network) for network in samples],
            f"{name}_default": draws_of(lab.run(name, *DEFAULT)),
        }
        beside = {f"floor_{key}": value for key, value in floor.items()}
        cases |= {case: medians(map(distances, each)) | beside for case, each in networks.items()}

    penalised = {p: lab.run_paper("bistable", f"penalty={p}") for p in ("1e-5", "1e-4")}
    cases |= {p: {"rate_r2": run.metrics["fit"]["rate_r2"]} for p, run in penalised.items()}
    show_neurons(axes[0, 4], lab.run_paper("bistable").fit.network, None, "E  LINT")
    show_neurons(axes[0, 5], penalised["1e-5"].fit.network, None, "F  LINT, penalty 1e-5")
    hide(axes[1:, 4:])
    return Outcome(figure, cases)


def _at_half_s(result: Result, network: LowRankRNN) -> LowRankRNN:
    mu = at_zero_s(result, network).N
    return replace(network, N=mu + (network.N - mu) / np.sqrt(2))


def _distances(result: Result, network: LowRankRNN) -> Numbers:
    """W from the true neurons: in (m, n), and in what is left of n about the true μ."""
    true = truth_of(result).network
    left = transport(_about_true_mu(result, true), _about_true_mu(result, network))
    return {"joint": joint_distance(true, network), "left": left}


def _about_true_mu(result: Result, network: LowRankRNN) -> Array:
    return network.N - true_mu(result, network)


def figure_s7(lab: Lab) -> Outcome:
    """Heavy-tailed networks."""
    figure, axes = panels(2, 4, 2.9, 2.8)
    cases = {"gaussian_tails": _tails(lab.run_paper("bistable"))}
    for row, (name, (title, extent)) in zip(axes, _HEAVY.items(), strict=True):
        result, rng = lab.run(name, *PAPER), lab.rng()
        true, samples = truth_of(result).network, draws_of(result)
        for pair, network, whose in zip(
            row.reshape(2, 2), (true, result.sample), ("true", "Connector's"), strict=True
        ):
            show_field(pair[0], network, f"{title}: {whose} field", 1.5 * extent)
            show_neurons(pair[1], network, None, f"{whose} neurons")
        networks = {
            name: samples,
            f"{name}_gaussian": [gaussian_twin(true, rng) for _ in range(DRAWS)],
            f"{name}_default": draws_of(lab.run(name, *DEFAULT)),
        }
        for case, each in networks.items():
            cases[case] = medians(_recurrent_r2(network, true, extent) for network in each)
        cases[f"{name}_tails"] = _tails(result)
    return Outcome(figure, cases)


def _recurrent_r2(network: LowRankRNN, true: LowRankRNN, extent: float) -> Numbers:
    """The R² of the field without its leak −z, which any network has and which is most of it."""
    z = grid(extent, 30)
    return {"r2": r_squared(true.velocity(z) + z, network.velocity(z) + z)}


def _tails(result: Result) -> Numbers:
    """The 99th percentile of |n − μ| over its median, which is 3.8 for a Gaussian."""
    left = {
        "true": _about_true_mu(result, truth_of(result).network),
        "found": result.sample.N - result.sample_mu,
    }
    return {name: float(np.quantile(abs(x), 0.99) / np.median(abs(x))) for name, x in left.items()}


FIGURE_S6 = Experiment(
    "s6",
    "Figure S6: bistable, limit-cycle and ring networks",
    figure_s6,
    [
        *(
            Claim(
                f"The {name.replace('_', '-')} network is recovered where S matches the truth",
                f"6.1, panel {letters[3]}",
                "W is within 1.5 times the floor for (m, n), and twice the floor for n − μ",
                lambda n: n["joint"] < 1.5 * n["floor_joint"] and n["left"] < 2 * n["floor_left"],
                "W {joint} for (m, n) (floor {floor_joint}), {left} for n − μ (floor {floor_left})",
                name,
                Control(f"{name}_narrow", "S is half of the truth's"),
                default=f"{name}_default",
                changed="It was at first W in (m, n) alone",
            )
            for name, letters in _GAUSSIAN.items()
        ),
        Claim(
            "With a penalty of 1e-4, LINT does not converge on the bistable network",
            "caption, panel F",
            f"the R² of held-out rates is under {STUCK}",
            lambda n: n["rate_r2"] < STUCK,
            "R² {rate_r2}",
            "1e-4",
            Control("1e-5", "a penalty of 1e-5, with which the paper's converges"),
        ),
    ],
    method=f"{LINT_METHOD} Only the first component is drawn.",
)

FIGURE_S7 = Experiment(
    "s7",
    "Figure S7: Student-t and log-normal networks",
    figure_s7,
    [
        claim
        for name, (title, _) in _HEAVY.items()
        for claim in (
            Claim(
                f"The {title} network's field is recovered",
                "caption",
                "the R² of the field, less the leak that any network has, is above 0.9",
                lambda n: n["r2"] > 0.9,
                "R² {r2}",
                name,
                GAUSSIAN._replace(case=f"{name}_gaussian"),
                changed="The R² at first included the leak",
                default=f"{name}_default",
            ),
            Claim(
                f"The {title} network's p(n | m) is not, since Connector's is Gaussian",
                "caption",
                "the true tails are over 1.3 times as long as Connector's",
                lambda n: n["true"] > 1.3 * n["found"],
                "tails of {true}, against Connector's {found}",
                f"{name}_tails",
                Control("gaussian_tails", "the Gaussian bistable network"),
                changed="It was at first a comparison of kurtosis",
            ),
        )
    ],
    method=(
        "The paper names no trainer here, and we use Connector's default. The length of the tails "
        "is the 99th percentile of the size of n − μ over its median, which is 3.8 for a Gaussian."
    ),
)
