"""Names that a release had and that the package no longer uses, on top of what replaced them."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import MISSING
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from connector.checks.refits import Refits
from connector.checks.resampling import Repeater
from connector.checks.stability import compare_refits
from connector.cli.schemas import known
from connector.densities.mixture import MixtureEstimator
from connector.errors import ConfigError
from connector.maxent.mean import MeanEstimator, fit_landmarks, pool_size
from connector.maxent.uncertainty import MeanDoubt
from connector.model._figures import Ahead, Stability
from connector.model.distribution import ConnectivityDistribution
from connector.model.fitted import Fit
from connector.model.inference import Smoother, Trials
from connector.model.measured import with_noise
from connector.model.network import LowRankRNN, augment
from connector.model.observation import Poisson
from connector.model.recording import Recording, check_alike
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.inference import CountSmoother
from connector.pipeline.stored import _StoredRun, read_run
from connector.regression.landmarks import Landmarks
from connector.released._pipeline import refits_answer
from connector.released.state_space.search import Search
from connector.support import Array, Component, Context, to_array
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve
from connector.trainers.scaling import Rescale
from connector.trainers.spectral.bins import BinReadout


def k_means(
    points: Array, count: int, seed: int | np.random.RandomState, starts: int = 1
) -> KMeans:
    """The best of `starts` groupings of the points into `count`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Repeated points leave a group empty.
        return KMeans(count, n_init=starts, random_state=seed).fit(points)


class Model(Smoother):
    """Now `Fit.smoother`."""

    @classmethod
    def behind(cls, fit: Fit, activity: Array, context: Context) -> "Model":
        """The model of any trainer's fit of this `activity`, taken as rates."""
        rates = replace(fit, observation=None, expected_counts=None, stretches=None)
        whole = with_noise(rates, Recording(activity, lengths=fit.lengths), context)
        return cls(**vars(whole.smoother))


class NewTrials:
    """Now `Fit.infer` and `Fit.score`."""

    def __init__(self, fit: Fit, fitted: Recording, new: Recording) -> None:
        check_alike(new, fitted.shape[2], fitted.inputs.shape[2], fitted.bin_width)
        self.fit = with_noise(fit, fitted.usable(), Context())
        self._new = new.take_neurons(fitted.neuron_index)

    def latents(self) -> Array:
        """The most probable latents (trials, time, rank)."""
        return self.fit.infer(self._new)

    def scores(self) -> dict[str, float]:
        """The R² of the activity from those latents, and from a rollout off the opening bins."""
        return self.fit.score(self._new)


@dataclass(frozen=True, eq=False)
class WeighedCounts:
    """Now `Poisson`."""

    problem: Problem
    baseline: Baseline
    weight: Array
    context: Context

    @classmethod
    def of(cls, problem: Problem, baseline: Baseline, training: Array, context: Context) -> Any:
        """With the weights that the `training` trials show."""
        plain = cls(problem, baseline, np.ones(baseline.gain.shape[1]), context)
        return replace(plain, weight=plain._poisson.weighed(plain(training), problem.alpha).weight)

    @property
    def mean(self) -> Array:
        """Each neuron's mean count, to which its exposure is relative."""
        return self._poisson.mean

    def __call__(self, chosen: Array) -> Trials:
        """The `chosen` trials, by index."""
        return self._poisson.take(chosen).trials(*self.problem.take(chosen), self.context)

    def infer(self, model: CountSmoother, chosen: Array, seen: Array) -> tuple[Array, ...]:
        """The latents, and the counts that the network and the whole model expect."""
        left = to_array(model.course[:, 0]).T
        poisson = replace(self._poisson.take(chosen), nuisance=model.nuisance, left=left)
        z, counts = poisson.infer(model.model, *self.problem.take(chosen), seen, self.context)
        return z, *counts

    @property
    def _poisson(self) -> Poisson:
        plain = Poisson.on(self.baseline, self.problem.recording.valid, course_given=True)
        return replace(plain, weight=self.weight)


@dataclass(frozen=True, eq=False)
class MethodOutput:
    """Now a `RunRecord` with these parts."""

    fit: Fit
    distribution: ConnectivityDistribution
    sample: LowRankRNN
    sample_mu: Array
    steps: Repeater
    recording_digest: str
    metrics: dict[str, Any]


class StoredResult(_StoredRun):
    """Now what `load_run` returns."""

    def __init__(self, folder: Path) -> None:
        vars(self).update(vars(read_run(folder)))


def require_rates(recording: Recording, name: str) -> None:
    """For a user's own trainer that must refuse spike counts, and not take them as rates."""
    if recording.kind == "spikes":
        raise ConfigError(
            f"lrrnn_trainer={name} fits rates, and this recording holds spike counts. Use "
            "lrrnn_trainer=auto, make rates with dataset.smooth or dataset.average_by, or set "
            "dataset.kind=rates."
        )


def encode_bins(fit: Fit, activity: Array, bins: Array, context: Context) -> Array:
    """The latents (bins, rank) that the activity in the masked bins shows, each bin on its own."""
    z, v = fit.latents[bins], fit.filtered_inputs[bins]
    known, rates = context.tensor(augment(z[:, :0], v)), context.tensor(activity[bins])
    return to_array(BinReadout.of(fit, context).encode(rates, known, 2, context.tensor(z)))


def defaults(cls: type[Component]) -> dict[str, Any]:
    """The keys of any component with their defaults, as a Hydra schema for a user's own class."""
    return {
        name: MISSING if field.is_required() else field.default
        for name, field in cls.model_fields.items()
        if name not in (*known()["groups"], *known()["sections"])
    }


def choose_rank(problem: Problem, rescale: Rescale, context: Context) -> RankCurve:
    """Now `Trainer.choose_rank`."""
    return Search(problem, rescale, context).rank()


def fit_trials(self: Trainer, problem: Problem, context: Context) -> Fit:
    """Now `fit`, which takes trials of any length."""
    return self.fit(problem, context)


def fit_counts(self: Trainer, problem: Problem, baseline: Baseline, context: Context) -> Fit:
    """Now `fit`, which finds the baseline itself."""
    return self.fit(problem, context)


def settings_for_stretches(self: Trainer) -> dict[str, Any]:
    """Stretches of rates need no settings of their own any more."""
    return {}


AHEAD_KEYS = tuple(Ahead.__annotations__)
CHECKED_VALUES = 1_000_000
"""The size up to which the refits were made by default. They now are at any size."""


def check_stability(
    problem: Problem, trainer: Trainer, fit: Fit, ridge: MeanEstimator, K: int, context: Context
) -> Stability:
    """The four refits and their comparison in one call. A run makes them as stages."""
    refits, X = Refits(problem, trainer, context, fit.calcium_kept), fit.network.loadings
    pool = MixtureEstimator().fit(X, context).sample(pool_size(K), context.rng())
    mu = ridge.estimate(fit, fit_landmarks(fit, context), pool, K, context)(X)
    answers = [refits_answer(refits, name, context) for name in refits.names]
    return compare_refits(refits, answers, fit, mu, ridge, K, context)


def mean_variance(fit: Fit, landmarks: Landmarks, mu: Array, context: Context) -> Array:
    """The expected squared error of an estimate `mu` at the recorded neurons."""
    return MeanDoubt.of(fit, landmarks, context).squared_error(mu)
