"""The stages that look for cell types, and silence each that they find."""

from connector.analysis.cell_types import (
    CellTypes,
    Evidence,
    MixtureClustering,
    count_evidence,
    find_types,
)
from connector.analysis.dynamics import difference_indices, field_change, fixed_points
from connector.analysis.silencing import Hold
from connector.checks.findings import Silencing, TypeFindings, supported_count
from connector.checks.resampling import null_test
from connector.datasets.base import Data
from connector.model import LowRankRNN, Region
from connector.pipeline._inference import Inferred
from connector.support import Context
from connector.support._stage import Stage

ANALYSED_NEURONS = 20_000
"""Neurons of a sample beyond these would only add time to the search for fixed points."""


def find_cell_types(
    data: Data,
    clustering: MixtureClustering,
    inferred: Inferred,
    region: Region,
    hold: Hold,
    context: Context,
) -> TypeFindings:
    """The sample's types, as many as the recorded neurons support unless a count is stated."""
    sample, structure = inferred.sample, inferred.stages.structure.result(context)
    draws = data.null_draws if clustering.null_draws is None else clustering.null_draws
    test = Stage("null_test", null_test, inferred.steps, draws).result(context) if draws else None
    supported = supported_count(structure, test)
    count = clustering.count or (supported if clustering.count_from == "recorded" else None)
    evidence, types = Stage("cell_types", _cluster, sample, clustering.method, count).result(
        context
    )
    baseline = inferred.stages.baseline.result(context)

    with context.timed("perturbations"):
        X, distribution = inferred.fit.network.loadings, inferred.distribution
        own = types.probabilities_given(X, distribution.mean(X), distribution.S, context.rng())
        network, labels = sample.isolate(slice(ANALYSED_NEURONS)), types.labels[:ANALYSED_NEURONS]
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


def _cluster(
    sample: LowRankRNN, method: str, count: int | None, context: Context
) -> tuple[Evidence, CellTypes]:
    evidence = count_evidence(sample, context.seed, helper=context.helper)
    return evidence, find_types(sample, count or evidence.best_count, method, context.seed)
