"""The stages that need only the fit, and can therefore run beside the flows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import torch

from connector.analysis import Evidence, MixtureClustering, count_evidence
from connector.analysis.cell_types import FEWEST_NEURONS
from connector.checks.evaluation import FitScores, score_fit
from connector.checks.mixed_controls import find_structure
from connector.checks.structure import Structure
from connector.helper import MOST_VALUES
from connector.model import Fit, LowRankRNN
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import CPU, Context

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


@contextmanager
def in_the_background(
    plan: Plan, settings: Settings, fit: Fit, digest: str, context: Context
) -> Iterator[None]:
    """Start these stages in the context's helper, and leave it a core during the block."""
    threads, helper = torch.get_num_threads(), context.helper
    if helper.cores and context.device == CPU and math.prod(plan.recording.shape) <= MOST_VALUES:
        context.start(*scores_stage(plan, fit, digest))
        typed = isinstance(settings.clustering, MixtureClustering)
        if typed and fit.network.size >= FEWEST_NEURONS:
            context.start(*structure_stage(plan, fit, digest))
            context.start(*baseline_stage(fit))
        # Threads wait for one another, so one that shares a core would hold back all.
        torch.set_num_threads(max(threads - helper.cores, 1))
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _evidence(network: LowRankRNN, context: Context) -> Evidence:
    return count_evidence(network, context.seed)
