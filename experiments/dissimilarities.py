"""Figure 4: two measures of dissimilarity, between every true and every inferred benchmark."""

from collections.abc import Callable, Sequence

import numpy as np

from connector.analysis.dissimilarity import valente
from connector.pipeline.api import Result
from connector.report.plots import draw_matrix, panels
from connector.support.arrays import Array
from experiments.claims import Claim, Control, Numbers
from experiments.lab import DEFAULT, LINT_METHOD, Experiment, Lab, Outcome
from experiments.measures import at_zero_s, transport, true_mu, truth_of

NETWORKS = {"quadstable": "QA", "bistable": "BA", "limit_cycle": "LC", "ring": "RA"}


def figure4(lab: Lab) -> Outcome:
    """Rows are the true networks, and columns the inferred ones."""
    paper = [lab.run_paper(name) for name in NETWORKS]
    default = [lab.run(name, *DEFAULT) for name in NETWORKS]
    old, first_term = _matrix(paper, _valente), _matrix(paper, _transport)
    matrices = {
        "correlation": old[..., 0],
        "D": first_term + _matrix(paper, _mean_term),
        "mse": old[..., 1],
        "transport": first_term,
        "default": _matrix(default, _transport) + _matrix(default, _mean_term),
    }
    figure, axes = panels(1, 3, 3.3, 3.2)
    titles = {"correlation": "Valente's measure", "D": "D", "mse": "Valente's, by MSE"}
    for ax, (name, title) in zip(axes[0], titles.items(), strict=True):
        scaled = np.round(matrices[name] / matrices[name].max(), 2)
        draw_matrix(ax, scaled, list(NETWORKS.values()), f"{title}, over its largest")
        ax.set(xlabel="inferred", ylabel="true")
    return Outcome(figure, {name: _on_the_diagonal(matrix) for name, matrix in matrices.items()})


def _matrix(runs: Sequence[Result], measure: Callable[[Result, Result], object]) -> Array:
    return np.array([[measure(true, inferred) for inferred in runs] for true in runs])


def _transport(true: Result, inferred: Result) -> float:
    return transport(truth_of(true).network.loadings, inferred.sample.loadings)


def _mean_term(true: Result, inferred: Result) -> float:
    difference = true_mu(true, inferred.sample) - inferred.sample_mu
    return float(np.mean(np.sum(difference**2, axis=1)))


def _valente(true: Result, inferred: Result) -> tuple[float, float]:
    network = truth_of(true).network
    return valente(network, at_zero_s(inferred, inferred.sample).isolate(slice(network.size)))


def _on_the_diagonal(matrix: Array) -> Numbers:
    """In how many of the eight rows and columns the matched pair is the closest."""
    least = np.concatenate([matrix.argmin(axis=0), matrix.argmin(axis=1)])
    return {"matched": int(np.sum(least == np.tile(np.arange(len(matrix)), 2)))}


_MATCHED = "in {matched} of 8"

FIGURE4 = Experiment(
    "figure4",
    "Figure 4: dissimilarity matrices",
    figure4,
    [
        Claim(
            "D is lowest where the inferred and the true dynamics match",
            "6.1",
            "the matched pair is the closest in each row and each column",
            lambda n: n["matched"] == 8,
            _MATCHED,
            "D",
            Control("transport", "D without its term for μ"),
            default="default",
        ),
        *(
            Claim(
                f"Valente's measure is not, by {name}",
                "6.1",
                "in some row or column, a mismatched pair is the closest",
                lambda n: n["matched"] < 8,
                _MATCHED,
                case,
                Control("D", "D"),
            )
            for case, name in (("correlation", "correlation"), ("mse", "mean squared error"))
        ),
    ],
    method=(
        "The networks are those of Figures 2 and S6, at S = 0. Their neurons do not correspond, so "
        f"Valente's measure compares sorted entries. {LINT_METHOD}"
    ),
)
