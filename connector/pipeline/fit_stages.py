"""The stages that need only the fit, and can therefore run beside the flows."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import torch

from connector.analysis import Evidence, MixtureClustering, count_evidence, portrait_of
from connector.analysis.cell_types import FEWEST_NEURONS
from connector.checks.evaluation import FitScores, score_fit
from connector.checks.mixed_controls import find_structure
from connector.checks.refits import Refits
from connector.checks.structure import Structure
from connector.helper import MOST_VALUES
from connector.model import Fit, LowRankRNN, Paths
from connector.model.held_inputs import held_inputs
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import CPU, Array, Context, fingerprint
from connector.support.context import at_most
from connector.trainers.problem import Problem

T = TypeVar("T")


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
    plan: Plan, settings: Settings, fit: Fit, tau: dict[str, Any] | None, context: Context
) -> Refits | None:
    """The refits, if they are wanted and can be made. `tau` is what any search for it found."""
    recording, network = plan.recording, fit.network
    given = plan.trainer.keeps_network or plan.model_digest
    if not settings.stability or given or network.size < 4 * network.rank:
        return None
    problem = Problem(recording, network.rank, network.alpha, network.activation, fit.held_out)
    alphas = None
    if tau and tau["identified"]:
        alphas = recording.bin_width / tau["high"], recording.bin_width / tau["low"]
    return Refits(problem, plan.trainer, fit, context.spawn("stability"), alphas)


def refit_inputs(refits: Refits, digest: str) -> tuple[Any, ...]:
    """What the refits of the recording with this `digest` depend on."""
    return digest, refits.trainer, fingerprint(refits.fit), refits.alphas


@contextmanager
def in_the_background(
    plan: Plan,
    settings: Settings,
    fit: Fit,
    digest: str,
    context: Context,
    tau: dict[str, Any] | None = None,
) -> Iterator[None]:
    """Start these stages in the context's helper, and leave it a core during the block."""
    if context.helper.cores and context.device == CPU:
        small = math.prod(plan.recording.shape) <= MOST_VALUES
        typed = isinstance(settings.clustering, MixtureClustering)
        if typed and fit.network.size >= FEWEST_NEURONS:
            if small:
                context.start(*structure_stage(plan, fit, digest))
            context.start(*baseline_stage(fit))
        if small:
            context.start(*scores_stage(plan, fit, digest))
        context.start(*dynamics_stage(plan, fit))
        if refits := refits_of(plan, settings, fit, tau, context):
            inputs = refit_inputs(refits, digest)
            for name in refits.names:
                context.start(name, inputs, refits.refit(name))
    with beside_helper(context):
        yield


def beside_helper(context: Context) -> AbstractContextManager[None]:
    """Leave the helper its core. Threads wait for one another, so a shared one holds back all."""
    return at_most(max(torch.get_num_threads() - context.helper.cores, 1), "openmp")


def _evidence(network: LowRankRNN, context: Context) -> Evidence:
    return count_evidence(network, context.seed)


def _portraits(
    fits: list[tuple[LowRankRNN, Paths]], held: Array, context: Context
) -> dict[str, Any]:
    own, *others = (portrait_of(*each, held) for each in fits)
    return vars(own) | ({"by_start": [each.name for each in (own, *others)]} if others else {})
