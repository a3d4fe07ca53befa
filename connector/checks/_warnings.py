"""The warnings that follow from a run's figures."""

from collections.abc import Iterator

from connector.checks._records import Measures
from connector.checks._verdicts import Verdict
from connector.checks.identifiability import POOR, poor_fit_warning
from connector.checks.resampling import SIGNIFICANCE
from connector.errors import listing
from connector.maxent.dale.network import lost_dynamics
from connector.model._figures import Chosen, ExperimentFigures
from connector.model._sessions import called
from connector.support import duration

_LEAST_FIELD_R2 = 0.9
"""Of a sample against the fit. Below it their trajectories part within a few time constants."""


def warnings_of(run: Measures, on_fit: Verdict) -> Iterator[str]:
    """Each as a sentence or two that say what to do."""
    if run.rank and not run.rank["predictive"]:
        yield (
            "No rank predicts what comes next clearly better than the neurons' means do, so rank 1 "
            "is only a placeholder. Give the rank, or try trial averages or another tau."
        )
    if on_fit.status == "not supported":
        yield f"{POOR} see its finding. Every later result is bounded by this."
    if run.stability and "failed" in run.stability:
        yield f"A refit failed, so nothing was shown to repeat: {run.stability['failed']}"
    for index, row in enumerate(run.perturbed or ()):
        yield from _about_experiment(f"perturbed[{index}]", row)
    if run.dale and not run.dale.get("keeps_dynamics", True):
        yield lost_dynamics(run.dale)
    if run.tau and not run.tau["identified"]:
        yield (
            "τ is not identified: half or twice the best value predicts about as well, or no input "
            f"changes. The usual {duration(run.tau['estimate'])} was kept."
        )
    if run.input_delay and not run.input_delay["identified"]:
        yield (
            "The inputs' delay is not identified, so none was assumed. That takes inputs that "
            "change quickly, and neurons that answer them."
        )
    if run.sessions and (
        apart := [own["name"] for own in run.sessions["each"] if not own["follows"]]
    ):
        yield (
            f"Not every session follows the common dynamics. These depart clearly, and fits of "
            f"their own are better: {listing(map(called, apart))}. They may be different "
            "circuits, or states of one. Fit them apart, or test a label with contrast=LABEL."
        )
    if run.spikes:
        yield from _about_spikes(run.spikes)
    if run.sample["field_r2"] < _LEAST_FIELD_R2:
        yield (
            f"The sampled network's field explains only {run.sample['field_r2']:.0%} of the "
            "variance of the fit's. Raise sample_size, or use sampler=matched."
        )
    null = run.cell_types and run.cell_types.get("null")
    if null and 1 / (1 + len(null["surrogate_scores"])) > SIGNIFICANCE:
        yield "Under 19 surrogates cannot give p ≤ 0.05. Raise clustering.null_draws."


def _about_experiment(name: str, row: ExperimentFigures) -> Iterator[str]:
    if not row["changed"]:
        yield (
            f"The activity of the neurons that {name} targets did not change as stated, so "
            "nothing was learned from it. Check its group, trials and window."
        )
    elif not row["through_latents"]:
        yield (
            f"The network cannot follow the trials of {name}, so their effect was fitted as a "
            "direct one on each neuron. It ends with the perturbation, and says nothing of n or S."
        )
    if row["S_bound"]["contradicted"]:
        yield (
            f"The chosen S is too small for the group of {name}, whose own mean n needs a "
            f"variance of {row['S_bound']['low']:.2g}. S was raised along it."
        )


def _about_spikes(spikes: Chosen) -> Iterator[str]:
    if (r2 := spikes.get("distilled", {}).get("field_r2")) is not None:
        yield from poor_fit_warning("the distilled field", r2)
    if (share := spikes.get("time_course_share", 0)) > 0.5:
        yield (
            f"The trial-averaged time course holds {share:.0%} of the signal, and was taken out. "
            "The latents, the field and its attractors describe only how trials differ from that "
            "average. For the dynamics that trials share, set lrrnn_trainer.time_course=false."
        )
