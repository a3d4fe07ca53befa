"""Whether the answers repeat: μ, the dynamics and the count of types, over a run's refits."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from connector.checks.dynamic_part import DynamicPart, dynamic_agreement
from connector.checks.refits import RefitAnswer, Refits
from connector.maxent.mean import MeanEstimator
from connector.model import Fit
from connector.model._figures import AtOtherAlphas, OnHalves, RefitAnswers, Stability
from connector.support import Array, Context

_POOL = 4000
"""Neurons that stand for p(x) in a refit: a fifth of a run's, since there are several of these."""


def compare_refits(
    refits: Refits,
    answers: Sequence[RefitAnswer | str],
    fit: Fit,
    mu: Array,
    ridge: MeanEstimator,
    K: int,
    context: Context,
) -> Stability:
    """How the refits' `answers` agree, with each other or with the first `fit` and its `mu`."""
    found = [each for each in answers if isinstance(each, RefitAnswer)]
    if len(found) < len(answers):
        return {"failed": next(each for each in answers if isinstance(each, str))}
    halves, others, own = found[:2], found[2:], context.aside("refit")
    J = context.helper.share(partial(_connectivity, each, ridge, K, own) for each in found)
    parts = [DynamicPart.of(each.fit.network, each.paths, slice(None)) for each in halves]
    if refits.of_trials:
        base, agreements, pairs = J[0], [_correlation(J[0], J[1])], [(parts[0], parts[1])]
    else:
        neurons, columns = refits.neurons, refits.columns
        base = fit.network.M[neurons] @ mu[neurons].T
        whole = DynamicPart.of(fit.network, fit.paths, neurons)
        agreements = [_correlation(J[i], base[np.ix_(columns[i], columns[i])]) for i in (0, 1)]
        pairs = [(whole.take(columns[i]), parts[i]) for i in (0, 1)]
    of_halves: OnHalves = {
        **_named(halves),
        "of": "trials" if refits.of_trials else "neurons",
        "mu_agreement": float(np.mean(agreements)),
        "dynamic_part": dynamic_agreement(pairs, context.rng()),
    }
    size = np.linalg.norm(base) + 1e-30
    of_alpha: AtOtherAlphas = {
        **_named(others),
        "values": refits.alphas,
        "mu_change": [float(np.linalg.norm(j - base) / size) for j in J[2:]],
    }
    return {"halves": of_halves, "alpha": of_alpha}


def _connectivity(answer: RefitAnswer, ridge: MeanEstimator, K: int, context: Context) -> Array:
    """M μᵀ among a refit's neurons, which is the same in every basis."""
    network = answer.fit.network
    pool = answer.density.sample(K * max(_POOL // K, 1), context.spawn("pool").rng())
    mu = ridge.estimate(answer.fit, answer.landmarks, pool, K, context.spawn("ridge"))
    return network.M @ mu(network.loadings, context.device).T


def _named(answers: list[RefitAnswer]) -> RefitAnswers:
    return RefitAnswers(
        dynamics=[each.dynamics for each in answers],
        attractors=[each.attractors for each in answers],
        types=[each.types for each in answers],
    )


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
