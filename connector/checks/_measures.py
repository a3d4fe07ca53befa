"""The last measures of a run: its scores, fixed points and cell types, as figures."""

from dataclasses import replace
from typing import Any

import numpy as np

from connector.analysis import choice_accuracy, compare_neurons, count_attractors, fixed_points
from connector.analysis.cell_types import agreement
from connector.checks._records import Measures, StageFigures
from connector.checks.behaviour import decode_experiment
from connector.checks.evaluation import field_scores, score_sample, score_truth
from connector.checks.findings import ConditionPoints, RunRecord, TypeFindings
from connector.checks.resampling import Bands
from connector.model import Region
from connector.model._figures import Chosen, FitFigures, PortraitFigures, Stability, TypeFigures
from connector.support import Context


def measure(
    found: RunRecord,
    staged: StageFigures,
    trainer: str,
    portrait: PortraitFigures,
    context: Context,
) -> Measures:
    """The figures that the stages left, with every score of what the run `found`."""
    fit, scores, truth = found.fit, found.scores, None
    sample = staged.sample | {
        "attractors": count_attractors(found.sampled_points),
        **score_sample(found.sample, fit, scores, found.region, context),
    }
    types = _cell_types(found.cell_types, found) if found.cell_types else staged.cell_types
    if found.truth is not None:
        truth = score_truth(fit, found.sample, found.sample_mu, found.truth, scores.trials, context)
    return Measures(
        **vars(replace(staged, sample=sample, cell_types=types)),
        **scores.dynamics,
        recording=found.recording.describe(),
        fit=_fit(found, trainer),
        dynamics=portrait,
        baselines=scores.baselines or None,
        fixed_points=[_points(each, found.region) for each in found.points_by_input],
        behaviour=decode_experiment(found.recording, fit) or None,
        S=found.distribution.S,
        truth=truth,
        spikes=None if fit.expected_counts is None else _spikes(found, staged.stability),
        bootstrap=_bootstrap(found.bands) if found.bands else None,
    )


def _fit(found: RunRecord, trainer: str) -> FitFigures:
    network = found.fit.network
    return {
        "trainer": trainer,
        "rank": network.rank,
        "alpha": network.alpha,
        "activation": network.activation,
        "neurons": network.size,
        "attractors": count_attractors(found.fitted_points),
        "contained": found.fit.contained,
        "has_indicator": found.fit.calcium_kept > 0,
        "notes": found.fit.notes,
        **found.scores.metrics,
    }


def _bootstrap(bands: Bands) -> dict[str, Any]:
    return {
        "mu_band_width": np.mean(bands.mu[1] - bands.mu[0]),
        "share": bands.share.T,
        "silencing_effect": bands.silencing.T,
    }


def _points(points: ConditionPoints, region: Region) -> dict[str, Any]:
    return {
        "input": points.condition.v,
        "share": points.condition.share,
        "attractors": count_attractors(points.fitted),
        "sampled_attractors": count_attractors(points.sampled),
        "points": [
            {
                "z": point.z,
                "stability": point.stability,
                "exact": point.exact,
                "visited": region.holds(point.z),
                "eigenvalues_real": point.eigenvalues.real,
                "eigenvalues_imaginary": point.eigenvalues.imag,
            }
            for point in points.fitted
        ],
    }


def _cell_types(types: TypeFindings, found: RunRecord) -> TypeFigures:
    count = types.types.count
    metrics: TypeFigures = {
        "count": count,
        "shares": np.bincount(types.types.labels) / len(types.types.labels),
        "tested": True,
        "supported": types.supported,
        "silencing_effect": [silencing.effect for silencing in types.silencings],
        "attractors_when_silenced": [count_attractors(s.points) for s in types.silencings],
        "evidence": vars(types.evidence) | {"best_count": types.evidence.best_count},
        "baseline": vars(types.baseline) | {"best_count": types.baseline.best_count},
    }
    if (structure := types.structure) is not None:
        overruled = structure.finding == "types" and types.supported == 1
        metrics["finding"] = "one population" if overruled else structure.finding
        metrics["recorded"] = vars(structure)
    if types.hold is not None:
        metrics["held_at"] = types.hold.words
    if types.indices is not None:
        metrics["difference_index"] = {"states": found.region.states, **types.indices._asdict()}
    if types.test is not None:
        metrics["p_value"] = types.test.p_value
        metrics["null"] = vars(types.test)
    if found.truth is not None and found.truth.types is not None:
        true_types = found.truth.types[found.recording.neuron_index]
        metrics["truth_agreement"] = agreement(true_types, types.recorded.argmax(axis=1))
    return metrics


def _spikes(found: RunRecord, stability: Stability | None) -> Chosen:
    fit, neurons = found.fit, compare_neurons(found.recording, found.fit, found.sample)
    metrics: Chosen = {
        **fit.metrics.get("spikes", {}),
        "choice_accuracy": choice_accuracy(found.recording, fit),
        "ks_p_values": {comparison.condition: comparison.p_value for comparison in neurons},
    }
    starts = (fixed_points(s.network, s.states, found.region.v) for s in fit.other_starts)
    # The refits on halves begin from weights of their own, so they too are other starts.
    halves = stability["halves"]["attractors"] if stability and "halves" in stability else []
    others = [count_attractors(points) for points in starts] or halves
    counts = [count_attractors(found.fitted_points), *others]
    metrics["attractors_by_start"] = counts
    metrics["attractor_agreement"] = counts.count(counts[0]) / len(counts) if others else None
    if fit.teacher is not None:
        for name, network in (("distilled", fit.network), ("sampled", found.sample)):
            metrics[name] = field_scores(fit.teacher.velocity, network, fit.teacher.states)
        if fit.teacher.is_network:  # Its field would be set against itself.
            metrics["distilled"] = dict.fromkeys(metrics["distilled"])
    return metrics
