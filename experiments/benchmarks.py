"""Figures 4, S1 to S3, S6 and S7: the benchmark networks, from their rates."""

from dataclasses import replace

import numpy as np
from scipy.stats import kurtosis

from connector.analysis.dissimilarity import dissimilarity, valente
from connector.maxent.mean import POOL, fit_landmarks
from connector.maxent.ridge import MapRidge
from connector.model.distribution import ConnectivityDistribution
from connector.model.network import LowRankRNN
from connector.pipeline.registry import build
from connector.report.plots import draw_matrix, draw_neurons, panels
from connector.support.arrays import Array
from experiments.lab import DEFAULT, NO_TYPES, PAPER, Claim, Experiment, Lab, Numbers, Outcome
from experiments.measures import (
    EXTENT,
    field_error,
    joint_distance,
    prefixed,
    show_field,
    show_neurons,
    truth_of,
)

Inferred = tuple[ConnectivityDistribution, LowRankRNN]

NETWORKS = {"quadstable": "QA", "bistable": "BA", "limit_cycle": "LC", "ring": "RA"}
_COEFFICIENTS = {"c2": 1e-2, "c4": 1e-4, "c6": 1e-6}
_SPECTRAL = "The network is fitted by `spectral`."


def figure4(lab: Lab) -> Outcome:
    """D(true, inferred) and Valente's measure, for every pair of benchmarks."""
    truths = []
    paper: list[Inferred] = []
    default: list[Inferred] = []
    for name in NETWORKS:
        for method, found in ((PAPER, paper), (DEFAULT, default)):
            result = lab.run(name, *method, "S=zero", *NO_TYPES)
            found.append(
                (result.distribution, result.distribution.sample(result.fit.network.size, lab.seed))
            )
        truths.append((truth_of(result).network, build("dataset", name).mu))

    def D(inferred: list[Inferred]) -> Array:
        pairs = [[(t.loadings, mu, s.loadings, p.mean) for p, s in inferred] for t, mu in truths]
        return np.array([[dissimilarity(*pair).total for pair in row] for row in pairs])

    old = np.array([[valente(true, sample) for _, sample in paper] for true, _ in truths])
    matrices = {"correlation": old[..., 0], "mse": old[..., 1], "D": D(paper)}
    titles = ("Valente, 1 − correlation", "Valente, MSE", "D")
    figure, axes = panels(1, 3, 3.3, 3.2)
    for ax, matrix, title in zip(axes[0], matrices.values(), titles, strict=True):
        draw_matrix(
            ax, matrix / matrix.max(), list(NETWORKS.values()), f"{title} (over its largest)"
        )
        ax.set(xlabel="inferred", ylabel="true")
    matrices["default"] = D(default)
    numbers = {name: _diagonal_wins(matrix) for name, matrix in matrices.items()}
    return Outcome(
        figure, numbers | {"diagonal": matrices["D"].diagonal().max() / matrices["D"].max()}
    )


def _diagonal_wins(matrix: Array) -> float:
    """In how many of the rows and columns the diagonal entry is the least."""
    return float(sum(np.sum(matrix.argmin(axis) == np.arange(len(matrix))) for axis in (0, 1)))


def figures_s1_s3(lab: Lab) -> Outcome:
    """The error of μ against K, for three values of c."""
    sizes = lab.size((200, 500, 1000, 5000, 20_000), (200, 5000))
    figure, axes = panels(1, 3, 3.3, 3.0, sharey=True)
    errors, automatic = np.zeros((len(_COEFFICIENTS), len(NETWORKS), len(sizes))), []
    for row, name in enumerate(NETWORKS):
        result, context = lab.run(name, *DEFAULT, "S=zero", *NO_TYPES), lab.context(name)
        automatic.append(result.metrics["truth"]["mu_error"])
        landmarks = fit_landmarks(result.fit, context)
        pool = result.distribution.sample(POOL, lab.seed).loadings
        for column, K in enumerate(sizes):
            x = pool[: K * max(2000 // K, 1)]
            for panel, c in enumerate(_COEFFICIENTS.values()):
                draws = x.reshape(-1, K, x.shape[1])
                estimate = [
                    MapRidge(c=c).estimate(result.fit, landmarks, draw, K, context)(draw)
                    for draw in draws
                ]
                difference = np.concatenate(estimate) - build("dataset", name).mu(x)
                errors[panel, row, column] = np.mean(np.sum(difference**2, axis=1))
    numbers = {"default": float(np.mean(automatic))}
    for panel, (key, c) in enumerate(_COEFFICIENTS.items()):
        axes[0, panel].loglog(sizes, errors[panel].T, "o-", label=list(NETWORKS))
        axes[0, panel].set_xticks(sizes, map(str, sizes))
        axes[0, panel].set_yticks((0.1, 0.3, 1, 3), ("0.1", "0.3", "1", "3"))
        axes[0, panel].minorticks_off()
        axes[0, panel].set(xlabel="K", ylabel="error of μ", title=f"S{panel + 1}  c = {c:g}")
        numbers |= {
            f"{key}_first": errors[panel, :, 0].mean(),
            f"{key}_last": errors[panel, :, -1].mean(),
        }
    axes[0, 0].legend()
    return Outcome(figure, numbers)


def figure_s6(lab: Lab) -> Outcome:
    """The three Gaussian networks, and two LINT fits of the bistable one."""
    figure, axes = panels(3, 6, 2.5, 2.5)
    numbers: Numbers = {}
    for row, (name, letters) in zip(
        axes, {"bistable": "ABCD", "limit_cycle": "GHIJ", "ring": "KLMN"}.items(), strict=True
    ):
        result, dataset = lab.run(name, *PAPER, *NO_TYPES), build("dataset", name)
        true = truth_of(result).network
        show_field(row[0], true, f"{letters[0]}  {name.replace('_', ' ')}")
        shown = {
            "true": true,
            "E[n | m]": replace(true, N=dataset.mu(true.M)),
            "Connector": result.sample,
        }
        for ax, letter, (title, network) in zip(row[1:4], letters[1:], shown.items(), strict=True):
            show_neurons(np.array([ax]), network.M, network.N, None, f"{letter}  {title}")
        others = {
            "matched": result.sample,
            "zero": lab.run(name, *PAPER, "S=zero", *NO_TYPES).sample,
            "default": lab.run(name, *DEFAULT, *NO_TYPES).sample,
            "floor": dataset.draw(result.sample.size, np.random.default_rng(lab.seed))[0],
        }
        numbers |= prefixed(
            name, {key: joint_distance(true, other) for key, other in others.items()}
        )
    # These two panels only illustrate, so every seed shows the first one's fits.
    for ax, title, penalty in zip(
        axes[0, 4:], ("E  LINT", "F  LINT, penalty 1e-5"), (0, 1e-5), strict=True
    ):
        lint = replace(lab, seed=0).run(
            "bistable", *PAPER, *lab.lint(f"penalty={penalty}"), "S=zero", *NO_TYPES
        )
        show_neurons(np.array([ax]), lint.fit.network.M, lint.fit.network.N, None, title)
    for ax in axes[1:, 4:].flat:
        ax.set_visible(False)
    return Outcome(figure, numbers)


def figure_s7(lab: Lab) -> Outcome:
    """Heavy-tailed networks."""
    figure, axes = panels(2, 4, 2.9, 2.8)
    numbers: Numbers = {}
    for row, (name, extent) in zip(
        axes, {"student_t": EXTENT, "lognormal": 8.0}.items(), strict=True
    ):
        result = lab.run(name, *PAPER, *NO_TYPES)
        true, sample = truth_of(result).network, result.sample
        for column, (title, network) in enumerate(
            {f"true {name.replace('_', '-')}": true, "Connector": sample}.items()
        ):
            show_field(row[2 * column], network, title, 1.5 * extent)
            draw_neurons(row[2 * column + 1], network.M, network.N, 0, None)
        found = {
            "r2": field_error(sample, true, extent)["field_r2"],
            "default_r2": field_error(lab.run(name, *DEFAULT, *NO_TYPES).sample, true, extent)[
                "field_r2"
            ],
            "true_kurtosis": float(kurtosis(true.N - build("dataset", name).mu(true.M)).mean()),
            "kurtosis": float(kurtosis(sample.N - result.sample_mu).mean()),
        }
        numbers |= prefixed(name, found)
    return Outcome(figure, numbers)


FIGURE4 = Experiment(
    "figure4",
    "Figure 4: dissimilarity matrices",
    figure4,
    [
        Claim(
            "D is least on the diagonal",
            "yes; its largest diagonal entry is 0.11 of the largest",
            "in {D} of 8 rows and columns; {diagonal}",
            lambda n: [n["D"] == 8],
            "in all 8",
            "{default} of 8",
        ),
        Claim(
            "Valente's measure is not",
            "neither by correlation nor by MSE",
            "{correlation} of 8 by correlation, {mse} by MSE",
            lambda n: [n["correlation"] < 8, n["mse"] < 8],
            "in fewer than 8",
            why=(
                "Sorted entries barely tell the Gaussian networks apart, so which is least is "
                "close to chance."
            ),
        ),
    ],
    method=f"{_SPECTRAL} S = 0.",
)

FIGURES_S1_S3 = Experiment(
    "s1_s3",
    "Figures S1 to S3: the error of μ against K",
    figures_s1_s3,
    [
        Claim(
            f"The estimate {'does not converge' if c > 1e-3 else 'converges'} for c = {c:g}",
            "it grows with K" if c > 1e-3 else "it approaches 0",
            f"{{{key}_first}} at the least K, {{{key}_last}} at the greatest",
            (lambda n: [n["c2_last"] > n["c2_first"]])
            if c > 1e-3
            else lambda n, key=key: [n[f"{key}_last"] < n[f"{key}_first"], n[f"{key}_last"] < 0.05],  # type: ignore[misc]
            "it rises" if c > 1e-3 else "it falls, to under 0.05",
            "{default}, whatever K",
            "The penalty per bin, λ = cK/(α²T), grows with K for every c, and a small one fits "
            "the true network's own finite-size noise. So the error stays above zero, and for c "
            "= 1e-4 it is least near K = 1,000.",
        )
        for key, c in _COEFFICIENTS.items()
    ],
    method=f"{_SPECTRAL} The table gives means over the four networks, for K from 200 to 20,000.",
)

FIGURE_S6 = Experiment(
    "s6",
    "Figure S6: bistable, limit-cycle and ring networks",
    figure_s6,
    [
        Claim(
            f"The {name.replace('_', '-')} network is recovered where S matches",
            "by eye",
            f"W in (m, n) {{{name}_matched}} at S = I, {{{name}_zero}} at S = 0; two true draws "
            f"{{{name}_floor}}",
            lambda n, name=name: [
                n[f"{name}_matched"] < 1.5 * n[f"{name}_floor"],
                n[f"{name}_zero"] > 1.5 * n[f"{name}_floor"],
            ],  # type: ignore[misc]
            "within 1.5 times the floor at S = I, and not at S = 0",
            f"{{{name}_default}}",
            "S = I is at the sampling floor for every network. S = 0 is further off, but with "
            "1,000 neurons in four dimensions not always by the margin asked.",
        )
        for name in ("bistable", "limit_cycle", "ring")
    ],
    method=(
        f"{_SPECTRAL} Panels E and F use LINT as in Figure 2. Only the first component is drawn."
    ),
)

FIGURE_S7 = Experiment(
    "s7",
    "Figure S7: Student-t and log-normal networks",
    figure_s7,
    [
        Claim(
            "The fields are recovered",
            "by eye",
            "field R² {student_t_r2} (Student-t), {lognormal_r2} (log-normal)",
            lambda n: [n["student_t_r2"] > 0.9, n["lognormal_r2"] > 0.9],
            "R² > 0.9",
            "{student_t_default_r2}, {lognormal_default_r2}",
            "With heavy tails a few neurons carry much of the field, so a draw of 1,000 is noisy.",
        ),
        Claim(
            "p(n | m) is not",
            "Gaussian, unlike the truth",
            "excess kurtosis of n − μ: {student_t_kurtosis} against {student_t_true_kurtosis}, and "
            "{lognormal_kurtosis} against {lognormal_true_kurtosis}",
            lambda n: [
                n[f"{x}_kurtosis"] < n[f"{x}_true_kurtosis"] / 2 for x in ("student_t", "lognormal")
            ],
            "under half the truth's",
            why=(
                "The conditional flow misses μ for the rare, large neurons, which adds tails of "
                "its own."
            ),
        ),
    ],
    method=_SPECTRAL,
)
