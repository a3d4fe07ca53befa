"""The stages of a run from a recording to a connectivity distribution and a network."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from connector.checks.evaluation import truth_basis
from connector.checks.findings import RunRecord
from connector.checks.resampling import Repeater
from connector.datasets.base import Data
from connector.maxent.algorithm import Recipe, infer_distribution
from connector.maxent.groups import with_groups
from connector.model import Fit, standard_basis, with_noise
from connector.pipeline.fit_stages import in_the_background, refits_of, start_refits
from connector.pipeline.perturbed import learn
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Context
from connector.trainers.problem import Problem


def infer(data: Data, plan: Plan, settings: Settings, context: Context) -> RunRecord:
    """Fit the network, infer the distribution, and draw a network from it.

    The record has those parts alone, until `analyse` completes it.
    """
    fit, choices, digest = _fit_network(data, plan, settings, context)
    network, K, flow = fit.network, settings.K, settings.flow
    A = np.eye(network.rank)
    if settings.basis == "truth" and data.truth is not None:
        A = truth_basis(fit, data.truth)

    recipe = Recipe(flow, settings.ridge, settings.S.matrix, settings.conditional, K)
    reported = fit.change_basis(A)
    with in_the_background(plan, settings, reported, digest, context, choices.get("tau")):
        distribution, mu, landmarks = infer_distribution(fit, recipe, context, A)
        taught: dict[str, Any] = {}
        if plan.experiments:
            known = {"recording": data.recording, "fit": reported, "cell_types": None}
            lesson = learn(plan, RunRecord.of(**known, distribution=distribution).circuit, context)
            distribution = with_groups(distribution, network.loadings, lesson.groups)
            choices["perturbed"] = lesson.figures
            taught = {
                "learned": lesson.learned,
                "experiments": tuple(zip(plan.experiments, lesson.averages, strict=True)),
            }
        # The run's own seed draws the network, so `distribution.sample(size, seed)` repeats it.
        with context.timed("sample"):
            sample, figures = settings.sampler.sample(
                distribution, reported, settings.sample_size or K, context
            )
            sample_mu = distribution.mean(sample.loadings, context.device)
    steps = Repeater(fit, landmarks, flow, settings.ridge, K, distribution.covariance, A)
    metrics = {"ridge": mu.details, "sample": {"size": sample.size, **figures}, **choices}
    parts = {"fit": reported, "distribution": distribution, "sample": sample, **taught}
    return RunRecord.of(
        **parts, sample_mu=sample_mu, steps=steps, recording_digest=digest, metrics=metrics
    )


def _fit_network(
    data: Data, plan: Plan, settings: Settings, context: Context
) -> tuple[Fit, dict[str, Any], str]:
    """Step 1: the fit in the standard basis, the evidence for its form, and the data's digest."""
    recording = plan.recording
    digest = recording.digest()
    held_out = recording.split(context.spawn("split").rng())
    activation = data.activation if plan.activation == "auto" else plan.activation
    problem = Problem(recording, plan.rank or 1, plan.alpha, activation, held_out)

    def given() -> tuple[Any, ...]:
        """What a stage's result depends on, with the choices that were made so far."""
        return *problem.facts(digest), plan.model_digest, plan.trainer

    choices: dict[str, Any] = {}
    if settings.tau == "auto":
        assert recording.bin_width is not None
        search = partial(plan.trainer.choose_alpha, problem, plan.rank)
        found = context.cached("tau", (*given(), plan.rank), search)
        problem = replace(problem, alpha=found.alpha)
        choices["tau"] = found.in_seconds(recording.bin_width)
    if plan.rank is None:
        curve = context.cached("rank", given(), partial(plan.trainer.choose_rank, problem))
        problem = replace(problem, rank=curve.rank)
        settings.check(curve.rank)
        choices["rank"] = vars(curve) | {"predictive": curve.predictive}
    if plan.activation == "auto":
        r2 = context.cached("activation", given(), partial(plan.trainer.choose_activation, problem))
        problem, choices["activation"] = replace(problem, activation=next(iter(r2))), {"r2": r2}

    def train(c: Context) -> Fit:
        fit = with_noise(plan.trainer.fit(problem, c), recording, c)
        return fit.change_basis(standard_basis(fit.network.M, fit.latents[recording.valid]))

    refits = None
    if plan.refits_first:
        refits = refits_of(plan, settings, problem, choices.get("tau"), context)
        start_refits(refits, digest, context)
    with context.beside_helper() if refits else nullcontext():
        return context.cached("lrrnn", given(), train), choices, digest
