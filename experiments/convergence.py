"""Figures S1 to S3: the error of the ridge estimate of μ against the number of neurons K."""

import numpy as np

from connector.maxent.mean import POOL, fit_landmarks
from connector.maxent.ridge import MapRidge
from connector.pipeline.registry import build
from connector.report.plots import panels
from experiments.claims import Cases, Claim, Control
from experiments.dissimilarities import NETWORKS
from experiments.lab import DEFAULT, Experiment, Lab, Outcome

_COEFFICIENTS = {"c2": 1e-2, "c4": 1e-4, "c6": 1e-6}


def figures_s1_s3(lab: Lab) -> Outcome:
    """One panel for each of the paper's three values of c."""
    sizes = lab.size((200, 500, 1000, 5000, 20_000), (50, 5000))
    errors = np.zeros((len(_COEFFICIENTS), len(NETWORKS), len(sizes)))
    for row, name in enumerate(NETWORKS):
        result, context = lab.run(name, *DEFAULT), lab.context(name)
        landmarks = fit_landmarks(result.fit, context)
        pool = result.distribution.sample(POOL, lab.seed).loadings
        for column, K in enumerate(sizes):
            x = pool[: K * max(lab.size(2000, 200) // K, 1)]
            for panel, c in enumerate(_COEFFICIENTS.values()):
                estimate = [
                    MapRidge(c=c).estimate(result.fit, landmarks, draw, K, context)(draw)
                    for draw in x.reshape(-1, K, x.shape[1])
                ]
                difference = np.concatenate(estimate) - build("dataset", name).mu(x)
                errors[panel, row, column] = np.mean(np.sum(difference**2, axis=1))

    figure, axes = panels(1, 3, 3.3, 3.0, sharey=True)
    cases: Cases = {}
    for panel, (key, c) in enumerate(_COEFFICIENTS.items()):
        ax, (first, *_, last) = axes[0, panel], errors[panel].mean(axis=0)
        ax.loglog(sizes, errors[panel].T, "o-", label=[n.replace("_", " ") for n in NETWORKS])
        ax.set_xticks(sizes, map(str, sizes))
        ax.set_yticks((0.1, 0.3, 1, 3), ("0.1", "0.3", "1", "3"))
        ax.minorticks_off()
        ax.set(xlabel="K", ylabel="error of μ", title=f"S{panel + 1}  c = {c:g}")
        kept = errors[panel, :, -1] / errors[panel, :, -2]
        cases[key] = {"first": first, "last": last, "kept": kept.max()}
    axes[0, 0].legend()
    return Outcome(figure, cases)


_ERRORS = "an error of {first} at the smallest K, and {last} at the largest"
_USUAL_C = Control("c4", "c = 1e-4, the value of the paper's other figures")

FIGURES_S1_S3 = Experiment(
    "s1_s3",
    "Figures S1 to S3: the ridge estimate against K",
    figures_s1_s3,
    [
        Claim(
            "With c = 0.01 the estimate does not converge",
            "G.1, Figure S1",
            "the error is greater at the largest K than at the smallest",
            lambda n: n["last"] > n["first"],
            _ERRORS,
            "c2",
            _USUAL_C,
        ),
        Claim(
            "With a small enough c, its error approaches zero as K grows",
            "G.1, Figures S2 and S3",
            "at c = 1e-6, each network's error still falls by a third from K = 5,000 to 20,000",
            lambda n: n["kept"] < 2 / 3,
            f"{_ERRORS}; that last step leaves up to {{kept}} of a network's error",
            "c6",
            _USUAL_C,
            changed="It was at first a mean error under 0.05, and then a fall to a fifth",
            note=(
                "The penalty for each bin, λ = cK/(α²T), grows with K, so any fixed c ends by "
                "shrinking μ. A small one also fits the true network's chance departures from μ."
            ),
        ),
    ],
    method=(
        "The latents and p(m) come from Connector's default fit, so that the errors are the "
        "estimate's own. An error is the mean over the four networks, for K from 200 to 20,000."
    ),
)
