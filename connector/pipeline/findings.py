"""The analyses of a run, gathered into a `Result`."""

from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from connector.analysis import conditions, evaluation
from connector.analysis.cell_types import (
    FEWEST_NEURONS,
    CellTypes,
    Evidence,
    MixtureClustering,
    agreement,
    count_evidence,
    find_types,
)
from connector.analysis.dynamics import count_attractors, fixed_points, silencing_effect
from connector.analysis.findings import Findings, Silencing, TypeFindings
from connector.analysis.identifiability import identifiability_warnings, poor_fit_warning
from connector.analysis.resampling import SIGNIFICANCE, bootstrap, null_test
from connector.context import Context
from connector.datasets.base import Data
from connector.pipeline.inference import Inferred
from connector.pipeline.plan import Plan
from connector.pipeline.registry import describe
from connector.pipeline.settings import Settings
from connector.region import Region, visited_region

_ANALYSED_NEURONS = 20_000
_LIBRARIES = ("connector-lrrnn", "torch", "numpy", "scipy", "scikit-learn")


def analyse(
    data: Data, plan: Plan, settings: Settings, found: Inferred, context: Context
) -> Findings:
    """Score the fit and the sample, and find the cell types and what they do."""
    fit, sample, recording = found.fit, found.sample, plan.recording
    scores = context.cached(
        "fit_scores",
        (found.recording_digest, fit),
        lambda c: evaluation.score_fit(recording, fit, c),
    )
    with context.timed("evaluation"):
        region = visited_region(fit.paths)
        # Independent neurons beyond these only add time to the search for fixed points.
        network = sample.isolate(slice(_ANALYSED_NEURONS))
        fitted_points = fixed_points(fit.network, region.states, region.v)
        sampled_points = fixed_points(network, region.states, region.v)
        metrics: dict[str, Any] = {
            "recording": data.recording.describe(),
            "fit": {
                "trainer": describe(plan.trainer).get("option", type(plan.trainer).__name__),
                "rank": fit.network.rank,
                "alpha": fit.network.alpha,
                "activation": fit.network.activation,
                "neurons": fit.network.size,
                "attractors": count_attractors(fitted_points),
                "notes": fit.notes,
                **scores.metrics,
            },
            **fit.metrics,
            "ridge": found.metrics["ridge"],
            "S": found.distribution.S,
            "sample": found.metrics["sample"]
            | evaluation.score_sample(sample, fit, scores, region, context)
            | {"attractors": count_attractors(sampled_points)},
        }
        if found.rank_curve is not None:
            metrics["rank"] = vars(found.rank_curve)
        if data.truth is not None:
            metrics["truth"] = evaluation.score_truth(
                fit, sample, found.sample_mu, data.truth, scores.trials, context
            )
        if fit.expected_counts is not None:
            metrics["spikes"] = metrics.get("spikes", {}) | _spike_metrics(plan, found)

    warnings = [*plan.warnings, *identifiability_warnings(recording, fit), *_fit_warnings(metrics)]
    types = None
    if isinstance(settings.clustering, MixtureClustering):
        if min(fit.network.size, sample.size // 5) < FEWEST_NEURONS:
            warnings.append(
                f"No cell types are reported: they need at least {FEWEST_NEURONS} recorded and "
                f"{5 * FEWEST_NEURONS} sampled neurons, not {fit.network.size} and {sample.size}."
            )
        else:
            types = _cell_types(data, settings.clustering, found, region, context)
            metrics["cell_types"] = _type_metrics(types, data, warnings)

    bands = None
    if draws := settings.bootstrap:
        rule, mu = types.types if types else None, found.distribution.mean(fit.network.loadings)
        bands = context.cached(
            "bootstrap",
            (*vars(found.steps).values(), network, rule, draws),
            lambda c: bootstrap(found.steps, mu, network, rule, region, draws, c),
        )
        metrics["bootstrap"] = {
            "draws": draws,
            "mu_band_width": np.mean(bands.mu[1] - bands.mu[0]),
            "share": bands.share.T,
            "silencing_effect": bands.silencing.T,
        }

    metrics["warnings"] = warnings
    metrics["versions"] = {"python": python_version()} | {
        name: version(name) for name in _LIBRARIES
    }
    return Findings(
        recording=data.recording,
        truth=data.truth,
        fit=fit,
        distribution=found.distribution,
        sample=sample,
        sample_mu=found.sample_mu,
        scores=scores,
        region=region,
        fitted_points=fitted_points,
        sampled_points=sampled_points,
        cell_types=types,
        bands=bands,
        recording_digest=found.recording_digest,
        settings=settings.as_dict(),
        metrics=metrics,
    )


def _cell_types(
    data: Data, clustering: MixtureClustering, found: Inferred, region: Region, context: Context
) -> TypeFindings:
    sample, fitted = found.sample, found.fit.network

    def cluster(c: Context) -> tuple[Evidence, CellTypes]:
        evidence = count_evidence(sample, c.seed)
        count = clustering.count or evidence.best_count
        return evidence, find_types(sample, count, clustering.method, c.seed)

    evidence, types = context.cached(
        "cell_types", (sample, clustering.method, clustering.count), cluster
    )
    baseline = context.cached("baseline_types", fitted, lambda c: count_evidence(fitted, c.seed))
    draws = data.null_draws if clustering.null_draws is None else clustering.null_draws
    test = None
    if draws:
        inputs = (*vars(found.steps).values(), draws)
        test = context.cached("null_test", inputs, lambda c: null_test(found.steps, draws, c))

    with context.timed("perturbations"):
        X, distribution = fitted.loadings, found.distribution
        own = types.probabilities_given(X, distribution.mean(X), distribution.S, context.rng())
        network, labels = sample.isolate(slice(_ANALYSED_NEURONS)), types.labels[:_ANALYSED_NEURONS]
        silencings = [
            Silencing(
                network.clamp(labels == label),
                fixed_points(network.clamp(labels == label), region.states, region.v),
                silencing_effect(network, labels == label, region.states, region.v),
            )
            for label in range(types.count if types.count > 1 else 0)
        ]
    return TypeFindings(types, evidence, baseline, test, own, silencings)


def _type_metrics(found: TypeFindings, data: Data, warnings: list[str]) -> dict[str, Any]:
    count = found.types.count
    metrics: dict[str, Any] = {
        "count": count,
        "shares": np.bincount(found.types.labels) / len(found.types.labels),
        "tested": found.test is not None,
        "silencing_effect": [silencing.effect for silencing in found.silencings],
        "attractors_when_silenced": [count_attractors(s.points) for s in found.silencings],
    }
    for name, evidence in (("evidence", found.evidence), ("baseline", found.baseline)):
        metrics[name] = vars(evidence) | {"best_count": evidence.best_count}
    if found.test is not None:
        metrics |= {"supported": found.test.supported(count), "p_value": found.test.p_value}
        metrics["null"] = vars(found.test)
        if 1 / (1 + len(found.test.surrogate_scores)) > SIGNIFICANCE:
            warnings.append(
                "Under 19 surrogates cannot give p ≤ 0.05. Raise clustering.null_draws."
            )
    if data.truth is not None and data.truth.types is not None:
        true_types = data.truth.types[data.recording.neuron_index]
        metrics["truth_agreement"] = agreement(true_types, found.recorded.argmax(axis=1))
    return metrics


def _spike_metrics(plan: Plan, found: Inferred) -> dict[str, Any]:
    fit = found.fit
    neurons = conditions.compare_neurons(plan.recording, fit, found.sample)
    metrics: dict[str, Any] = {
        "choice_accuracy": conditions.choice_accuracy(plan.recording, fit),
        "ks_p_values": {comparison.condition: comparison.p_value for comparison in neurons},
    }
    if fit.teacher is not None:
        for name, network in (("distilled", fit.network), ("sampled", found.sample)):
            metrics[name] = evaluation.field_scores(
                fit.teacher.velocity, network, fit.teacher.states
            )
    return metrics


def _fit_warnings(metrics: dict[str, Any]) -> list[str]:
    warnings = []
    if "rollout_rate_r2" in metrics["fit"]:
        warnings += poor_fit_warning(
            "the fitted network's rollout", metrics["fit"]["rollout_rate_r2"]
        )
    spikes = metrics.get("spikes", {})
    if "distilled" in spikes:
        warnings += poor_fit_warning("the distilled field", spikes["distilled"]["field_r2"])
    if not spikes.get("bits_over_baseline", 1) > 0:
        warnings.append(
            "The fit is poor: the latents predict hidden neurons no better than the baseline "
            "alone. Every later result is bounded by this. More neurons or trials may help."
        )
    if metrics["sample"]["field_r2"] < 0.9:
        warnings.append(
            f"The sampled network's field explains only {metrics['sample']['field_r2']:.0%} of the "
            "variance of the fit's. Raise sample_size, or use sampler=matched."
        )
    return warnings
