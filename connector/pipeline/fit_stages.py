"""The stages that need only the fit, and can therefore run beside the flows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from connector.analysis import Evidence, MixtureClustering, count_evidence, portrait_of
from connector.analysis.cell_types import FEWEST_NEURONS
from connector.checks.evaluation import FitScores, score_fit
from connector.checks.mixed_controls import find_structure
from connector.checks.refits import Refits
from connector.checks.structure import Structure
from connector.model import Fit, LowRankRNN, Paths
from connector.model.held_inputs import held_inputs
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Array, Context
from connector.trainers.problem import Problem

T = TypeVar("T")
Tau = dict[str, Any]
"""What `tau=auto` found, as `metrics.json` has it."""


class Stage(NamedTuple, Generic[T]):
    """The arguments of `Context.cached`."""

    name: str
    inputs: Any
    compute: Callable[[Context], T]


def scores_stage(plan: Plan, fit: Fit, digest: str) -> Stage[FitScores]:
    """How well the fit explains the recording whose `digest` this is."""
    trained = plan.recording.trained
    imported = plan.trainer.keeps_network and trained is not None and bool(trained.network.N.any())
    compute = partial(score_fit, plan.recording, fit, imported=imported)
    return Stage("fit_scores", (digest, fit, imported), compute)


def structure_stage(plan: Plan, fit: Fit, digest: str) -> Stage[Structure]:
    """The test for types among the recorded neurons."""
    return Stage("structure", (digest, fit), partial(find_structure, plan.recording, fit))


def baseline_stage(fit: Fit) -> Stage[Evidence]:
    """The paper's scores of types, for the fitted network's own weights."""
    return Stage("baseline_types", fit.network, partial(_evidence, fit.network))


def dynamics_stage(plan: Plan, fit: Fit) -> Stage[dict[str, Any]]:
    """The kind of the fit's dynamics under the most common input, and what its other starts
    find."""
    held = held_inputs(plan.recording.inputs[plan.recording.valid])[0].v
    fits = [(fit.network, fit.in_stretches().paths)]
    fits += [(start.network, start.paths) for start in fit.other_starts if start.paths]
    return Stage("dynamics", (fits, held), partial(_portraits, fits, held))


def refits_of(
    plan: Plan, settings: Settings, form: Fit | Problem, tau: Tau | None, context: Context
) -> Refits | None:
    """The refits, if they are wanted and can be made.

    Args:
        form: The first fit, or its problem if it is still to be made.
    """
    recording, kept = plan.recording, 0.0
    if isinstance(form, Fit):
        kept, network = form.calcium_kept, form.network
        form = Problem(recording, network.rank, network.alpha, network.activation, form.held_out)
    given = plan.trainer.keeps_network or plan.model_digest
    if not settings.stability or given or recording.shape[2] < 4 * form.rank:
        return None
    alphas = None
    if tau and tau["identified"]:
        alphas = recording.bin_width / tau["high"], recording.bin_width / tau["low"]
    return Refits(form, plan.trainer, context.spawn("stability"), kept, alphas)


def start_refits(refits: Refits | None, digest: str, context: Context) -> None:
    """Hand any refits to the context's helper, if it has one."""
    if refits and context.helper.cores:
        for name in refits.names:
            context.start(name, refits.inputs(digest), refits.refit(name))


@contextmanager
def in_the_background(
    plan: Plan,
    settings: Settings,
    fit: Fit,
    digest: str,
    context: Context,
    tau: Tau | None = None,
) -> Iterator[None]:
    """Start these stages in the context's helper, and leave it a core during the block."""
    if context.helper.cores:
        if not plan.refits_first:
            start_refits(refits_of(plan, settings, fit, tau, context), digest, context)
        context.start(*dynamics_stage(plan, fit))
        context.start(*scores_stage(plan, fit, digest))
        typed = isinstance(settings.clustering, MixtureClustering)
        if typed and fit.network.size >= FEWEST_NEURONS:
            context.start(*baseline_stage(fit))
            context.start(*structure_stage(plan, fit, digest))
    with context.beside_helper():
        yield


def _evidence(network: LowRankRNN, context: Context) -> Evidence:
    return count_evidence(network, context.seed)


def _portraits(
    fits: list[tuple[LowRankRNN, Paths]], held: Array, context: Context
) -> dict[str, Any]:
    own, *others = (portrait_of(*each, held) for each in fits)
    return vars(own) | ({"by_start": [each.name for each in (own, *others)]} if others else {})
