"""The analyses that follow the inference, each cached where it is slow."""

from dataclasses import replace
from typing import Any

from connector.analysis import Circuit
from connector.analysis._angles import goes_round, profiles
from connector.analysis._wiring import labels_to_wire, wiring_of
from connector.analysis.cell_types import FEWEST_NEURONS, CellTypes, MixtureClustering
from connector.analysis.dynamics import fixed_points
from connector.analysis.silencing import Hold
from connector.checks._measures import measure
from connector.checks._metrics import as_metrics
from connector.checks._records import StageFigures
from connector.checks._same_circuit.contrast import contrast_of
from connector.checks._same_circuit.following import with_departures
from connector.checks.findings import ConditionPoints, RunRecord
from connector.checks.resampling import Bands, Repeater, bootstrap, posterior_bands
from connector.datasets.base import Data
from connector.model import FOLDS, Fit, LowRankRNN, Region, visited_region
from connector.model._figures import TypeFigures
from connector.pipeline._cell_types import ANALYSED_NEURONS, find_cell_types
from connector.pipeline._inference import Inferred
from connector.pipeline._uses import put_to_use
from connector.pipeline.plan import Plan
from connector.pipeline.registry import describe
from connector.pipeline.settings import Settings
from connector.support import Array, Context
from connector.support._stage import Stage


def analyse(
    data: Data, plan: Plan, settings: Settings, inferred: Inferred, context: Context
) -> RunRecord:
    """Score the fit, find its fixed points and the sample's, and run what else was asked for."""
    fit, steps, figures = inferred.fit, inferred.steps, inferred.figures
    network = inferred.sample.isolate(slice(ANALYSED_NEURONS))
    with context.timed("fixed_points"):
        region = visited_region(fit.paths, inputs=plan.recording.inputs)
        points = _fixed_points(fit, network, region)

    hold, types = Hold.of(fit, data.recording.kind), None
    if isinstance(settings.clustering, MixtureClustering):
        if min(fit.network.size, network.size // FOLDS) < FEWEST_NEURONS:
            figures = _without_types(figures, fit.network.size, network.size)
        else:
            types = find_cell_types(data, settings.clustering, inferred, region, hold, context)

    bands, mu = None, inferred.distribution.mean(fit.network.loadings)
    if settings.bootstrap:
        given = steps, mu, network, types.types if types else None, region, settings.bootstrap
        bands = Stage("bootstrap", _bands, *given, hold.potential).result(context)

    found = RunRecord(
        recording=data.recording,
        truth=data.truth,
        fit=fit,
        distribution=inferred.distribution,
        sample=inferred.sample,
        sample_mu=inferred.sample_mu,
        mu_bands=bands.mu if bands else posterior_bands(steps, mu, context),
        scores=inferred.stages.scores.result(context),
        region=region,
        fitted_points=points[0].fitted,
        sampled_points=points[0].sampled,
        points_by_input=points,
        cell_types=types,
        bands=bands,
        steps=steps,
        learned=inferred.learned,
        experiments=inferred.experiments,
        recording_digest=plan.recording.digest(),
        settings=settings.as_dict(),
        metrics={},
    )
    portrait = inferred.stages.dynamics.result(context)
    found, figures = put_to_use(found, figures, plan, settings, context)
    with context.timed("wiring"):
        figures = _with_wiring(figures, found.circuit, dict(portrait))
    if fit.sessions:
        figures = replace(figures, sessions=Stage("sessions", with_departures, fit).result(context))
    if settings.contrast is not None:
        stage = Stage("contrast", contrast_of, plan.recording, fit, settings.contrast)
        figures = replace(figures, contrast=stage.result(context))
    if inferred.refitting:
        figures = replace(figures, stability=inferred.refitting.compare(fit, mu, settings, context))
    elif settings.stability is True:
        figures = figures.warning(
            "Stability was not checked: it needs a model that is fitted here, and four neurons "
            "for each latent."
        )
    with context.timed("evaluation"):
        trainer = describe(plan.trainer).get("option", type(plan.trainer).__name__)
        measures = measure(found, figures, trainer, portrait, context)
        return replace(found, metrics=as_metrics(measures, found.recording, fit))


def _with_wiring(figures: StageFigures, circuit: Circuit, dynamics: dict[str, Any]) -> StageFigures:
    """For each label with a few values: who drives whom, and on a ring each group's shift."""
    labels, shifts = labels_to_wire(circuit), None
    if circuit.fit.network.rank > 1 and goes_round(dynamics):
        shifts = {label: profiles(circuit, dynamics, label) for label in labels}
        shifts = shifts or {"all neurons": profiles(circuit, dynamics, None)}
    rows = {label: wiring_of(circuit, label) for label in labels}
    return replace(figures, wiring=rows or None, shifts=shifts)


def _fixed_points(fit: Fit, sample: LowRankRNN, region: Region) -> tuple[ConditionPoints, ...]:
    points = []
    for held in region.conditions:
        both = [fixed_points(network, region.states, held.v) for network in (fit.network, sample)]
        if fit.contained or fit.drive_posterior:  # Beyond the visited states lies only a prior.
            both = [[point for point in each if region.holds(point.z)] for each in both]
        points.append(ConditionPoints(held, *both))
    return tuple(points)


def _without_types(figures: StageFigures, recorded: int, sampled: int) -> StageFigures:
    untyped = TypeFigures(supported=1, count=1, tested=False, finding="too few neurons")
    return replace(figures, cell_types=untyped).warning(
        f"No cell types are reported: they need at least {FEWEST_NEURONS} recorded and "
        f"{FOLDS * FEWEST_NEURONS} sampled neurons, not {recorded} and {sampled}."
    )


def _bands(
    steps: Repeater,
    mu: Array,
    sample: LowRankRNN,
    types: CellTypes | None,
    region: Region,
    draws: int,
    potential: float,
    context: Context,
) -> Bands:
    return bootstrap(steps, mu, sample, types, region, draws, context, potential)
