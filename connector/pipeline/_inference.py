"""The stages of a run from a recording to a connectivity distribution and a network."""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from connector.analysis.learning.experiment import Experiment
from connector.checks._circuit import circuit_of
from connector.checks._records import Choices, StageFigures
from connector.checks.evaluation import truth_basis
from connector.checks.resampling import Repeater
from connector.datasets.base import Data
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.maxent.groups import with_groups
from connector.model import ConnectivityDistribution, Fit, LowRankRNN, standard_basis, with_noise
from connector.model.effects import Learned
from connector.pipeline._fit_stages import FitStages
from connector.pipeline._form import choose_form
from connector.pipeline._refitting import Refitting, refits_of
from connector.pipeline.perturbed import learn
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Array, Context
from connector.support._stage import Stage
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem


@dataclass(frozen=True, eq=False)
class Inferred:
    """What the inference hands to the analyses. Its parts are those of a `RunRecord`."""

    fit: Fit
    distribution: ConnectivityDistribution
    sample: LowRankRNN
    sample_mu: Array
    steps: Repeater
    learned: Learned | None
    experiments: tuple[tuple[Experiment, Array], ...]
    figures: StageFigures
    stages: FitStages
    refitting: Refitting | None
    """These two are under way, where there is a helper."""


def infer(data: Data, plan: Plan, settings: Settings, context: Context) -> Inferred:
    """Fit the network, infer the distribution, and draw a network from it."""
    problem, choices = choose_form(data, plan, settings, context)
    refitting = _refitting(plan, settings, problem, choices, context) if plan.refits_first else None
    with context.beside_helper() if refitting else nullcontext():
        fit = Stage("lrrnn", _train, plan.trainer, problem, plan.model_digest).result(context)

    A = np.eye(fit.network.rank)
    if settings.basis == "truth" and data.truth is not None:
        A = truth_basis(fit, data.truth)
    reported = fit.change_basis(A)
    refitting = refitting or _refitting(plan, settings, reported, choices, context)
    stages = FitStages.of(plan, reported)
    stages.start(settings, fit.network.size, context)

    K, flow, lesson = settings.K, settings.flow, None
    recipe = Recipe(flow, settings.ridge, settings.S.matrix, settings.conditional, K)
    with context.beside_helper():
        distribution, mu, landmarks = infer_distribution(fit, recipe, context, A)
        if plan.experiments:
            lesson = learn(plan, circuit_of(data.recording, reported, distribution), context)
            distribution = with_groups(distribution, fit.network.loadings, lesson.groups)
        # The run's own seed draws the network, so `distribution.sample(size, seed)` repeats it.
        with context.timed("sample"):
            size = settings.sample_size or K
            sample, drawn = settings.sampler.sample(distribution, reported, size, context)
            sample_mu = distribution.mean(sample.loadings, context.device)
    return Inferred(
        fit=reported,
        distribution=distribution,
        sample=sample,
        sample_mu=sample_mu,
        steps=Repeater(fit, landmarks, flow, settings.ridge, K, distribution.covariance, A),
        learned=lesson.learned if lesson else None,
        experiments=tuple(zip(plan.experiments, lesson.averages, strict=True)) if lesson else (),
        figures=StageFigures(
            **vars(choices),
            session=plan._session,
            ridge=mu.details,
            sample={"size": sample.size, **drawn},
            perturbed=lesson.figures if lesson else None,
            warnings=plan.warnings,
        ),
        stages=stages,
        refitting=refitting,
    )


def _refitting(
    plan: Plan, settings: Settings, form: Fit | Problem, choices: Choices, context: Context
) -> Refitting | None:
    refits = refits_of(plan, settings, form, choices.tau, context)
    return Refitting(refits, context) if refits else None


def _train(trainer: Trainer, problem: Problem, model: str, context: Context) -> Fit:
    """Step 1: the fit, in the standard basis. Any `model` file's digest is part of its key."""
    recording = problem.recording
    fit = with_noise(trainer.fit(problem, context), recording, context)
    return fit.change_basis(standard_basis(fit.network.M, fit.latents[recording.valid]))
