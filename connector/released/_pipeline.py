"""The pipeline's steps as releases had them, with records that are filled in as they go."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any, Generic, NamedTuple, TypeVar

from connector.analysis import Evidence
from connector.checks._measures import measure
from connector.checks._metrics import LIBRARIES as LIBRARIES
from connector.checks._metrics import as_metrics
from connector.checks._records import StageFigures
from connector.checks.evaluation import FitScores
from connector.checks.findings import RunRecord
from connector.checks.refits import Refit, RefitAnswer, Refits
from connector.checks.structure import Structure
from connector.datasets.base import Data
from connector.model import Fit
from connector.pipeline import _analyses, _inference, _uses
from connector.pipeline._fit_stages import FitStages, _evidence
from connector.pipeline._refitting import Refitting
from connector.pipeline._refitting import refits_of as refits_of
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Context, _stage
from connector.trainers.problem import Problem

T = TypeVar("T")
Tau = dict[str, Any]
_PARTS = ("fit", "distribution", "sample", "sample_mu", "steps")


def _record_of(cls: type[RunRecord], **parts: Any) -> RunRecord:
    record = cls.__new__(cls)
    vars(record).update(parts)
    return record


record_of: Any = classmethod(_record_of)
"""`RunRecord.of`: the record that has just some parts. Asking it for another says so."""


def _staged(metrics: dict[str, Any]) -> StageFigures:
    return StageFigures.of({"ridge": {}, "sample": {}} | metrics)


def _topics(figures: StageFigures) -> dict[str, Any]:
    return figures.topics() | {"warnings": list(figures.warnings)}


def infer(data: Data, plan: Plan, settings: Settings, context: Context) -> RunRecord:
    """A record with the fit, the distribution and a network, which `analyse` completes."""
    found = _inference.infer(data, plan, settings, context)
    parts = {name: getattr(found, name) for name in (*_PARTS, "learned", "experiments")}
    metrics = _topics(replace(found.figures, warnings=()))
    return _record_of(RunRecord, **parts, recording_digest=plan.recording.digest(), metrics=metrics)


def analyse(data: Data, plan: Plan, settings: Settings, found: Any, context: Context) -> RunRecord:
    """The whole record, from that of `infer` or from a `MethodOutput`."""
    figures = replace(_staged(found.metrics), warnings=plan.warnings)
    refits = refits_of(plan, settings, found.fit, figures.tau, context)
    inferred = _inference.Inferred(
        **{name: getattr(found, name) for name in _PARTS},
        learned=getattr(found, "learned", None),
        experiments=getattr(found, "experiments", ()),
        figures=figures,
        stages=FitStages.of(plan, found.fit),
        refitting=Refitting(refits, context) if refits else None,
    )
    whole = _analyses.analyse(data, plan, settings, inferred, context)
    return replace(whole, metrics=found.metrics | whole.metrics)


def put_to_use(found: RunRecord, plan: Plan, settings: Settings, context: Context) -> RunRecord:
    """The record with what the `predict` and `dale` settings ask for, and any groups ranked."""
    found, figures = _uses.put_to_use(found, _staged(found.metrics), plan, settings, context)
    return replace(found, metrics=found.metrics | _topics(figures))


def gather_metrics(found: RunRecord, context: Context) -> dict[str, Any]:
    """The figures in `found.metrics`, with every score and warning added."""
    given = found.metrics
    run = measure(found, _staged(given), given["fit"]["trainer"], given["dynamics"], context)
    return given | as_metrics(run, found.recording, found.fit)


class Stage(NamedTuple, Generic[T]):
    """The arguments of `Context.cached`."""

    name: str
    inputs: Any
    compute: Callable[[Context], T]


def _spelt_out(stage: _stage.Stage[T]) -> Stage[T]:
    return Stage(stage.name, stage.arguments, stage)


def scores_stage(plan: Plan, fit: Fit, digest: str) -> Stage[FitScores]:
    """How well the fit explains the recording."""
    return _spelt_out(FitStages.of(plan, fit).scores)


def structure_stage(plan: Plan, fit: Fit, digest: str) -> Stage[Structure]:
    """The test for types among the recorded neurons."""
    return _spelt_out(FitStages.of(plan, fit).structure)


def baseline_stage(fit: Fit) -> Stage[Evidence]:
    """The paper's scores of types, for the fitted network's own weights."""
    return _spelt_out(_stage.Stage("baseline_types", _evidence, fit.network))


def dynamics_stage(plan: Plan, fit: Fit) -> Stage[Any]:
    """The kind of the fit's dynamics."""
    return _spelt_out(FitStages.of(plan, fit).dynamics)


def start_refits(refits: Refits | None, digest: str, context: Context) -> None:
    """Hand any refits to the context's helper, if it has one."""
    if refits:
        Refitting(refits, context)


@contextmanager
def in_the_background(
    plan: Plan, settings: Settings, fit: Fit, digest: str, context: Context, tau: Any = None
) -> Iterator[None]:
    """Start the stages that need only the fit, and leave the helper a core during the block."""
    if not plan.refits_first:
        start_refits(refits_of(plan, settings, fit, tau, context), digest, context)
    FitStages.of(plan, fit).start(settings, fit.network.size, context)
    with context.beside_helper():
        yield


def problem_facts(self: Problem, digest: str) -> tuple[Any, ...]:
    """`Problem.facts`: all that a fit can depend on, given the `digest` of the recording."""
    recording, arrays = self.recording, ("activity", "inputs", "lengths")
    about = [getattr(recording, each.name) for each in fields(recording) if each.name not in arrays]
    return digest, *about, self.rank, self.alpha, self.activation, self.held_out


def refits_inputs(self: Refits, digest: str) -> tuple[Any, ...]:
    """`Refits.inputs`: all that they depend on, given the `digest` of the recording."""
    return *problem_facts(self.problem, digest), self.trainer, self.kept, self.alphas


def refits_answer(self: Refits, name: str, context: Context) -> RefitAnswer | str:
    """`Refits.answer`: the refit of one of the `names`."""
    return call_refit(self.refit(name), context)


def call_refit(self: Refit, context: Context) -> RefitAnswer | str:
    """A `Refit`, called: its answer, or why there is none."""
    try:
        return self._make(context)
    except Exception as error:
        return str(error) or type(error).__name__
