"""Whether the answers repeat: μ, the dynamics and the count of types, over a run's refits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from connector.checks.dynamic_part import DynamicPart, dynamic_agreement
from connector.checks.refits import _COMMON_BINS, RefitAnswer, Refits
from connector.maxent.mean import KernelMean, MeanEstimator
from connector.model import Fit, LowRankRNN, Paths, augment
from connector.model._figures import AtOtherAlphas, OnHalves, RefitAnswers, Stability
from connector.model._session_network import SessionNetwork
from connector.support import Array, Context, subset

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
    means = context.helper.share(partial(_mean, each, ridge, K, own) for each in found)
    compared = [(each.fit.network, each.paths) for each in found]
    if refits._sessions:  # Their neurons differ, so each is asked about those of the first fit.
        compared = [
            _in_terms_of(each.fit, fit, refits._sessions[index == 1], refits.neurons)
            for index, each in enumerate(found)
        ]
    J = [
        network.M @ mean(network.loadings, context.device).T
        for (network, _), mean in zip(compared, means, strict=True)
    ]
    parts = [DynamicPart.of(*each, slice(None)) for each in compared[:2]]
    if refits.of_trials or refits._sessions:
        base, agreements, pairs = J[0], [_correlation(J[0], J[1])], [(parts[0], parts[1])]
    else:
        neurons, columns = refits.neurons, refits.columns
        base = fit.network.M[neurons] @ mu[neurons].T
        whole = DynamicPart.of(fit.network, fit.paths, neurons)
        agreements = [_correlation(J[i], base[np.ix_(columns[i], columns[i])]) for i in (0, 1)]
        pairs = [(whole.take(columns[i]), parts[i]) for i in (0, 1)]
    of_halves: OnHalves = {
        **_named(halves),
        "of": "sessions" if refits._sessions else "trials" if refits.of_trials else "neurons",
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


def _mean(answer: RefitAnswer, ridge: MeanEstimator, K: int, context: Context) -> KernelMean:
    """A refit's μ. M μᵀ is then the same in every basis."""
    pool = answer.density.sample(K * max(_POOL // K, 1), context.spawn("pool").rng())
    return ridge.estimate(answer.fit, answer.landmarks, pool, K, context.spawn("ridge"))


def _in_terms_of(
    refit: Fit, fit: Fit, trials: dict[int, Array], neurons: Array
) -> tuple[LowRankRNN, Paths]:
    """Some `neurons` and states of the first `fit`, in a refit's latents and under its field.

    The first fit serves only as a ruler: an affine map ties the two fits' latents in the refit's
    own `trials`, and nothing of the first fit's field is used.
    """
    theirs = [fit.sessions[index]._trial_paths.take(own) for index, own in trials.items()]
    z, v = (np.vstack([getattr(own, key)[own.valid] for own in theirs]) for key in "zv")
    rank, paths = refit.network.rank, fit._trial_paths
    onto = np.linalg.lstsq(augment(refit.latents[refit.paths.valid], v), z, rcond=1e-7)[0]
    X = fit.network.loadings[neurons]
    X = X[:, :rank] @ onto.T + np.pad(X[:, rank:], [(0, 0), (rank, 0)])
    own = LowRankRNN.from_loadings(X, X[:, :rank], refit.network.alpha, refit.network.activation)
    most = max(_COMMON_BINS // paths.z.shape[1], 20)
    paths = paths.take(subset(len(paths.lengths), most, np.random.default_rng(0)))
    z = (paths.z - paths.v @ onto[rank:-1] - onto[-1]) @ np.linalg.pinv(onto[:rank])
    return SessionNetwork(**vars(own), carriers=refit.network), replace(paths, z=z)


def _named(answers: list[RefitAnswer]) -> RefitAnswers:
    return RefitAnswers(
        dynamics=[each.dynamics for each in answers],
        attractors=[each.attractors for each in answers],
        types=[each.types for each in answers],
    )


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-300))
