"""How far to trust the cell types: repeating the inference on other sets of neurons.

Clustering thousands of draws from a flow that saw a hundred neurons can show types that are only
sampling noise. The null test asks whether one Gaussian population would show as much, and the
bootstrap how much the results depend on which neurons were recorded.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from connector.analysis.cell_types import MOST_TYPES, CellTypes, held_out_scores, varying_columns
from connector.analysis.dynamics import silencing_effect
from connector.checks.structure import SIGNIFICANCE, p_value
from connector.densities.base import DensityEstimator
from connector.densities.standardiser import Standardiser
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.maxent.conditional import ExactConditional
from connector.maxent.mean import KernelMean, MeanEstimator
from connector.maxent.uncertainty import MeanDoubt
from connector.model import Fit, LowRankRNN, Region
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context, storable
from connector.support._stage import Stage

_BAND_Z = 1.645
"""A Gaussian has 90% of its mass within this many s.d."""
_POOL = 5000
"""Neurons that stand for p(x) in a repeat: a quarter of a run's, since repeats are many."""
_BATCH = 5
"""Flows that train as one batch. More would not fit in a core's cache."""
_LEAST_SPREAD = 0.005
"""Nats. Where the surrogates happen to agree, a tiny gain must not become a large z-score."""


@dataclass(frozen=True)
class Repeater:
    """Everything from the loadings onward, ready to be repeated on other loadings.

    `fit`, `landmarks` and `S` are in the standard basis; `basis` leads to the reported one.
    """

    fit: Fit
    landmarks: Landmarks
    flow: DensityEstimator
    ridge: MeanEstimator
    K: int
    S: Array
    basis: Array

    def repeat(
        self, task: str, samples: Sequence[Array], context: Context
    ) -> Iterator[tuple[KernelMean, LowRankRNN]]:
        """μ and a network, the latter in the reported basis, for each sample of loadings."""
        rng, old = context.rng(), self.fit._distinct
        size, S = self.K * max(_POOL // self.K, 1), self.basis @ self.S @ self.basis.T
        recipe = Recipe(self.flow, self.ridge, lambda _: S, ExactConditional(), self.K, size)
        for start in range(0, len(samples), _BATCH):
            batch = samples[start : start + _BATCH]
            folder = context.checkpoints and context.checkpoints / str(start)
            trainer = replace(context.spawn(f"batch {start}"), checkpoints=folder)
            densities = self.flow.fit_many(batch, trainer)
            for index, (X, density) in enumerate(zip(batch, densities, strict=True), start):
                neurons = LowRankRNN.from_loadings(X, old.N, old.alpha, old.activation)
                fit, own = (
                    replace(self.fit, network=neurons, same_neurons=None),
                    context.aside(f"repeat {index}"),
                )
                found = infer_distribution(fit, recipe, own, self.basis, density, self.landmarks)
                yield found.mu, found.distribution.sample(size, rng, context.device)
                context.monitor.progress(task, index + 1, len(samples))


@storable
@dataclass(frozen=True, eq=False)
class NullTest:
    """How far the recording stands out from the rest, and how far each surrogate does."""

    score: float
    surrogate_scores: Array

    @property
    def p_value(self) -> float:
        """The share of all the scores, the recording's included, that are at least its own."""
        return p_value([self.score, *self.surrogate_scores])

    def supported(self, count: int) -> int:
        """`count` if the test rejects one population, otherwise 1."""
        return count if self.p_value <= SIGNIFICANCE else 1


def null_test(inference: Repeater, draws: int, context: Context) -> NullTest:
    """Compare the recording with Gaussian surrogates of its size, mean and covariance.

    The surrogates must produce the same latents, so a μ that is merely curved is no evidence of
    types. The recording goes through the very same steps as they do.
    """
    X, rng = inference.fit._distinct.loadings, context.spawn("surrogates").rng()
    gaussian = Standardiser.of(X)
    noise = rng.standard_normal((draws, len(X), gaussian.dimension))
    samples = [X, *(gaussian.restore(Standardiser.of(u).whiten(u)) for u in noise)]
    fit = replace(inference.fit, expected_counts=None, sessions=())
    quick, started = replace(inference, fit=fit, flow=inference.flow.for_surrogates()), []
    for start in range(0, len(samples), _BATCH):
        folder = context.checkpoints and context.checkpoints / str(start)
        own = replace(context.aside(f"batch {start}"), checkpoints=folder)
        call = partial(_gains_of, quick, samples[start : start + _BATCH], context.seed, own)
        started.append(context.helper.start(call))
    gains: list[Array] = []
    for result in started:
        gains += result()
        context.monitor.progress("null test", len(gains), len(samples))
    # A curved μ lifts the gains of many types in every surrogate, so each count is measured
    # against its own spread. All rows are treated alike, which keeps the p-value exact.
    excess = np.array(gains) - np.median(gains, axis=0)
    scores = np.max(excess / (1.4826 * np.median(np.abs(excess), axis=0) + _LEAST_SPREAD), axis=1)
    return NullTest(scores[0], scores[1:])


@storable
@dataclass(frozen=True, eq=False)
class Bands:
    """90% bootstrap bands. The first axis of each array holds the lower and the upper end."""

    mu: Array
    """(2, recorded neurons, rank)."""
    share: Array
    """(2, types): each type's share of the neurons."""
    silencing: Array
    """(2, types): the relative change of the field when each type is silenced."""


def posterior_bands(inference: Repeater, mu: Array, context: Context) -> Array:
    """90% bands (2, neurons, rank) about the run's `mu` at the recorded neurons, in closed form."""
    A = inference.basis
    doubt = Stage("bands", _doubt, inference.fit, inference.landmarks).result(context)
    variance = doubt.squared_error(mu @ np.linalg.inv(A).T)
    half = _BAND_Z * np.sqrt(variance @ A.T**2)
    return np.stack([mu - half, mu + half])


def _doubt(fit: Fit, landmarks: Landmarks, context: Context) -> MeanDoubt:
    return MeanDoubt.of(fit, landmarks, context)


def band_sd(bands: Array | None, mu: Array) -> Array:
    """The standard error of `mu` that its 90% `bands` stand for; zero without any."""
    return 0 * mu if bands is None else (bands[1] - bands[0]) / (2 * _BAND_Z)


def bootstrap(
    inference: Repeater,
    mu: Array,
    sample: LowRankRNN,
    types: CellTypes | None,
    region: Region,
    draws: int,
    context: Context,
    potential: float = 0.0,
) -> Bands:
    """Resample the recorded neurons. The latents, and the rule that assigns types, stay fixed.

    A band is the run's own estimate (its `mu` at the recorded neurons, or a figure of its
    `sample`) ± 1.645 times the resamples' root mean square distance from it. Resampling shifts a
    shrunken estimate as well as scattering it, so plain percentiles can miss the estimate itself.
    A silenced type is held at `potential`.
    """

    def figures(mu: Array, network: LowRankRNN) -> tuple[Array, Array, Array]:
        members = (
            np.equal.outer(range(types.count), types.assign(network)) if types else np.zeros((0, 1))
        )
        effects = [silencing_effect(network, mask, *region.visits, potential) for mask in members]
        return mu, members.mean(axis=1), np.array(effects)

    X, rng = inference.fit.network.loadings, context.spawn("resampling").rng()
    distinct = inference.fit._distinct.loadings
    samples = [distinct[rng.integers(len(distinct), size=len(distinct))] for _ in range(draws)]
    repeats = [
        figures(again(X, context.device) @ inference.basis.T, network)
        for again, network in inference.repeat("bootstrap", samples, context)
    ]
    bands = []
    for estimate, *resampled in zip(figures(mu, sample), *repeats, strict=True):
        half = _BAND_Z * np.sqrt(np.mean((np.array(resampled) - estimate) ** 2, axis=0))
        bands.append(np.stack([estimate - half, estimate + half]))
    return Bands(bands[0], bands[1].clip(0, 1), bands[2].clip(min=0))


def _gains_of(
    inference: Repeater, samples: Sequence[Array], seed: int, context: Context
) -> list[Array]:
    return [_gains(network, seed) for _, network in inference.repeat("null test", samples, context)]


def _gains(network: LowRankRNN, seed: int) -> Array:
    """The held-out ICL of 2, 3, … types, less that of one."""
    points, _ = varying_columns(network)
    train, test = np.array_split(points[:_POOL] / points.std(axis=0), [1500])
    icl = [held_out_scores(train, test, count, seed)[1] for count in range(1, MOST_TYPES + 1)]
    return np.array(icl[1:]) - icl[0]
