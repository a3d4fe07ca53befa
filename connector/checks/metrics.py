"""A run's findings as the nested figures and warnings of `metrics.json`."""

from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from connector import __version__
from connector.analysis import choice_accuracy, compare_neurons, count_attractors, fixed_points
from connector.analysis.cell_types import agreement
from connector.checks.behaviour import decode_experiment
from connector.checks.evaluation import field_scores, score_sample, score_truth
from connector.checks.findings import ConditionPoints, RunRecord, TypeFindings
from connector.checks.identifiability import POOR, identifiability_warnings, poor_fit_warning
from connector.checks.resampling import SIGNIFICANCE
from connector.checks.verdicts import verdicts
from connector.maxent.dale.network import lost_dynamics
from connector.model import Region
from connector.support import Context, duration

LIBRARIES = ("torch", "numpy", "scipy", "scikit-learn")
"""Those whose versions may change a result."""


def gather_metrics(found: RunRecord, context: Context) -> dict[str, Any]:
    """The figures that the stages left in `found.metrics`, with every score and warning added."""
    fit, network, scores = found.fit, found.fit.network, found.scores
    metrics = {"recording": found.recording.describe(), **found.metrics, **fit.metrics}
    metrics["fit"] = metrics["fit"] | {
        "rank": network.rank,
        "alpha": network.alpha,
        "activation": network.activation,
        "neurons": network.size,
        "attractors": count_attractors(found.fitted_points),
        "contained": fit.contained,
        "notes": fit.notes,
        **scores.metrics,
    }
    metrics["sample"] = metrics["sample"] | {
        "attractors": count_attractors(found.sampled_points),
        **score_sample(found.sample, fit, scores, found.region, context),
    }
    if scores.baselines:
        metrics["baselines"] = scores.baselines
    metrics |= scores.dynamics
    metrics["fixed_points"] = [_points(each, found.region) for each in found.points_by_input]
    if behaviour := decode_experiment(found.recording, fit):
        metrics["behaviour"] = behaviour
    metrics["S"] = found.distribution.S
    if found.truth is not None:
        metrics["truth"] = score_truth(
            fit, found.sample, found.sample_mu, found.truth, scores.trials, context
        )
    if fit.expected_counts is not None:
        metrics["spikes"] = metrics.get("spikes", {}) | _spikes(found)
    if found.cell_types is not None:
        metrics["cell_types"] = _cell_types(found.cell_types, found)
    if found.bands is not None:
        metrics["bootstrap"] = {
            "mu_band_width": np.mean(found.bands.mu[1] - found.bands.mu[0]),
            "share": found.bands.share.T,
            "silencing_effect": found.bands.silencing.T,
        }
    conditions = identifiability_warnings(found.recording, fit)
    metrics["findings"] = verdicts(metrics)
    metrics["warnings"] = [*metrics["warnings"], *conditions, *_warnings(metrics)]
    metrics["versions"] = {
        "python": python_version(),
        "connector-lrrnn": __version__,
        **{n: version(n) for n in LIBRARIES},
    }
    return metrics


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


def _cell_types(types: TypeFindings, found: RunRecord) -> dict[str, Any]:
    count = types.types.count
    metrics: dict[str, Any] = {
        "count": count,
        "shares": np.bincount(types.types.labels) / len(types.types.labels),
        "tested": True,
        "supported": types.supported,
        "silencing_effect": [silencing.effect for silencing in types.silencings],
        "attractors_when_silenced": [count_attractors(s.points) for s in types.silencings],
    }
    for name, evidence in (("evidence", types.evidence), ("baseline", types.baseline)):
        metrics[name] = vars(evidence) | {"best_count": evidence.best_count}
    if (structure := types.structure) is not None:
        overruled = structure.finding == "types" and types.supported == 1
        metrics["finding"] = "one population" if overruled else structure.finding
        metrics |= {"recorded": vars(structure)}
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


def _spikes(found: RunRecord) -> dict[str, Any]:
    fit, neurons = found.fit, compare_neurons(found.recording, found.fit, found.sample)
    metrics: dict[str, Any] = {
        "choice_accuracy": choice_accuracy(found.recording, fit),
        "ks_p_values": {comparison.condition: comparison.p_value for comparison in neurons},
    }
    starts = (fixed_points(s.network, s.states, found.region.v) for s in fit.other_starts)
    # The refits on halves begin from weights of their own, so they too are other starts.
    halves = found.metrics.get("stability", {}).get("halves", {}).get("attractors", ())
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


def _warnings(metrics: dict[str, Any]) -> list[str]:
    warnings = []
    if not metrics.get("rank", {}).get("predictive", True):
        warnings.append(
            "No rank predicts hidden neurons better than their means do, so the neurons show no "
            "shared signal and rank 1 is only a placeholder. Try trial averages or wider bins."
        )
    if metrics["findings"]["fit"]["status"] == "not supported":
        warnings.append(f"{POOR} see its finding. Every later result is bounded by this.")
    for index, row in enumerate(metrics.get("perturbed", ())):
        if not row["changed"]:
            warnings.append(
                f"The activity of the neurons that perturbed[{index}] targets did not change as "
                "stated, so nothing was learned from it. Check its group, trials and window."
            )
        elif not row["through_latents"]:
            warnings.append(
                f"The network cannot follow the trials of perturbed[{index}], so their effect was "
                "fitted as a direct one on each neuron. It ends with the perturbation, and says "
                "nothing of n or S."
            )
        if row["S_bound"]["contradicted"]:
            warnings.append(
                f"The chosen S is too small for the group of perturbed[{index}], whose own mean n "
                f"needs a variance of {row['S_bound']['low']:.2g}. S was raised along it."
            )
    if not metrics.get("dale", {}).get("keeps_dynamics", True):
        warnings.append(lost_dynamics(metrics["dale"]))
    if not metrics.get("tau", {}).get("identified", True):
        warnings.append(
            "τ is not identified: half or twice the best value predicts about as well, or no input "
            f"changes. The usual {duration(metrics['tau']['estimate'])} was kept."
        )
    spikes = metrics.get("spikes", {})
    if (r2 := spikes.get("distilled", {}).get("field_r2")) is not None:
        warnings += poor_fit_warning("the distilled field", r2)
    if (share := spikes.get("time_course_share", 0)) > 0.5:
        warnings.append(
            f"The trial-averaged time course holds {share:.0%} of the signal, and was taken out. "
            "The latents, the field and its attractors describe only how trials differ from that "
            "average. For the dynamics that trials share, set lrrnn_trainer.time_course=false."
        )
    if metrics["sample"]["field_r2"] < 0.9:
        warnings.append(
            f"The sampled network's field explains only {metrics['sample']['field_r2']:.0%} of the "
            "variance of the fit's. Raise sample_size, or use sampler=matched."
        )
    null = metrics.get("cell_types", {}).get("null")
    if null and 1 / (1 + len(null["surrogate_scores"])) > SIGNIFICANCE:
        warnings.append("Under 19 surrogates cannot give p ≤ 0.05. Raise clustering.null_draws.")
    return warnings
