"""The analyses that follow the inference, each cached where it is slow."""

from dataclasses import replace
from functools import partial

from connector.analysis.cell_types import (
    FEWEST_NEURONS,
    CellTypes,
    Evidence,
    MixtureClustering,
    count_evidence,
    find_types,
)
from connector.analysis.dynamics import difference_indices, field_change, fixed_points
from connector.analysis.silencing import Hold
from connector.checks.findings import (
    ConditionPoints,
    RunRecord,
    Silencing,
    TypeFindings,
    supported_count,
)
from connector.checks.metrics import gather_metrics
from connector.checks.resampling import bootstrap, null_test, posterior_bands
from connector.checks.stability import compare_refits
from connector.datasets.base import Data
from connector.model import FOLDS, Region, visited_region
from connector.pipeline.fit_stages import (
    baseline_stage,
    dynamics_stage,
    refits_of,
    scores_stage,
    structure_stage,
)
from connector.pipeline.plan import Plan
from connector.pipeline.registry import describe
from connector.pipeline.settings import Settings
from connector.pipeline.uses import put_to_use
from connector.support import Context

_ANALYSED_NEURONS = 20_000
"""Neurons beyond these would only add time to the search for fixed points."""


def analyse(
    data: Data, plan: Plan, settings: Settings, found: RunRecord, context: Context
) -> RunRecord:
    """Score the fit, find its fixed points and the sample's, and run what else was asked for."""
    fit, steps = found.fit, found.steps
    assert steps is not None
    with context.timed("fixed_points"):
        region = visited_region(fit.paths, inputs=plan.recording.inputs)
        network = found.sample.isolate(slice(_ANALYSED_NEURONS))
        points = []
        for held in region.conditions:
            both = [fixed_points(net, region.states, held.v) for net in (fit.network, network)]
            if fit.contained:  # Any beyond the visited states may be of our own making.
                both = [[point for point in each if region.holds(point.z)] for each in both]
            points.append(ConditionPoints(held, *both))

    hold = Hold.of(fit, data.recording.kind)
    types, warnings, untyped = None, list(plan.warnings), {}
    if isinstance(settings.clustering, MixtureClustering):
        if min(fit.network.size, network.size // FOLDS) < FEWEST_NEURONS:
            warnings.append(
                f"No cell types are reported: they need at least {FEWEST_NEURONS} recorded and "
                f"{FOLDS * FEWEST_NEURONS} sampled neurons, not {fit.network.size} and "
                f"{network.size}."
            )
            finding = {"supported": 1, "count": 1, "tested": False, "finding": "too few neurons"}
            untyped = {"cell_types": finding}
        else:
            types = _cell_types(data, plan, settings.clustering, found, region, hold, context)

    bands, mu = None, found.distribution.mean(fit.network.loadings)
    if draws := settings.bootstrap:
        rule = types.types if types else None
        bands = context.cached(
            "bootstrap",
            (*vars(steps).values(), network, rule, draws, hold.potential),
            lambda c: bootstrap(steps, mu, network, rule, region, draws, c, hold.potential),
        )
        mu_bands = bands.mu
    else:
        mu_bands = posterior_bands(steps, mu, context)

    scores = context.cached(*scores_stage(plan, fit, found.recording_digest))
    named = {"dynamics": context.cached(*dynamics_stage(plan, fit)), **untyped}
    trainer = describe(plan.trainer).get("option", type(plan.trainer).__name__)
    findings = RunRecord(
        recording=data.recording,
        truth=data.truth,
        fit=fit,
        distribution=found.distribution,
        sample=found.sample,
        sample_mu=found.sample_mu,
        scores=scores,
        region=region,
        fitted_points=points[0].fitted,
        sampled_points=points[0].sampled,
        points_by_input=tuple(points),
        cell_types=types,
        bands=bands,
        mu_bands=mu_bands,
        steps=steps,
        learned=found.learned,
        experiments=found.experiments,
        recording_digest=found.recording_digest,
        settings=settings.as_dict(),
        metrics={"fit": {"trainer": trainer}, **found.metrics, **named, "warnings": warnings},
    )
    findings = put_to_use(findings, plan, settings, context)
    _stability(plan, settings, findings, context)
    with context.timed("evaluation"):
        return replace(findings, metrics=gather_metrics(findings, context))


def _stability(plan: Plan, settings: Settings, found: RunRecord, context: Context) -> None:
    """Add the stability check to the record's metrics, if it is wanted and can be done."""
    metrics, fit = found.metrics, found.fit
    if (refits := refits_of(plan, settings, fit, metrics.get("tau"), context)) is None:
        if settings.stability is True:
            metrics["warnings"].append(
                "Stability was not checked: it needs a model that is fitted here, and four neurons "
                "for each latent."
            )
        return
    inputs = refits.inputs(found.recording_digest)
    answers = [context.cached(name, inputs, partial(refits.answer, name)) for name in refits.names]
    given = (fit, found.distribution.mean(fit.network.loadings), settings.ridge, settings.K)
    compare = partial(compare_refits, refits, answers, *given)
    metrics["stability"] = context.cached("stability", (*inputs, *given), compare)


def _cell_types(
    data: Data,
    plan: Plan,
    clustering: MixtureClustering,
    found: RunRecord,
    region: Region,
    hold: Hold,
    context: Context,
) -> TypeFindings:
    sample, fitted = found.sample, found.fit.network
    structure = context.cached(*structure_stage(plan, found.fit, found.recording_digest))
    draws = data.null_draws if clustering.null_draws is None else clustering.null_draws
    test = None
    if draws and (steps := found.steps):
        inputs = (*vars(steps).values(), draws)
        test = context.cached("null_test", inputs, lambda c: null_test(steps, draws, c))
    supported = supported_count(structure, test)
    count = clustering.count or (supported if clustering.count_from == "recorded" else None)

    def cluster(c: Context) -> tuple[Evidence, CellTypes]:
        evidence = count_evidence(sample, c.seed, helper=c.helper)
        return evidence, find_types(sample, count or evidence.best_count, clustering.method, c.seed)

    evidence, types = context.cached("cell_types", (sample, clustering.method, count), cluster)
    baseline = context.cached(*baseline_stage(found.fit))

    with context.timed("perturbations"):
        X, distribution = fitted.loadings, found.distribution
        own = types.probabilities_given(X, distribution.mean(X), distribution.S, context.rng())
        network, labels = sample.isolate(slice(_ANALYSED_NEURONS)), types.labels[:_ANALYSED_NEURONS]
        silencings = []
        for label in range(types.count if types.count > 1 else 0):
            silenced = network.clamp(labels == label, hold.potential)
            effect = field_change(network, silenced, *region.visits)
            points = fixed_points(silenced, region.states, region.v)
            silencings.append(Silencing(silenced, points, effect))
        indices = None
        if types.count > 1:
            indices = difference_indices(network, labels == 0, labels == 1, region.states, region.v)
    return TypeFindings(types, evidence, baseline, test, own, silencings, structure, indices, hold)
