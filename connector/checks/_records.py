"""A run's figures as records: those that its stages hand on, and all of them at its end."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from connector.model._figures import (
    ActivationFigures,
    Ahead,
    Candidate,
    Ceiling,
    Chosen,
    Connection,
    ContrastFigures,
    DaleFigures,
    Decoding,
    DelayFigures,
    ExperimentFigures,
    FitFigures,
    Likeness,
    PortraitFigures,
    PredictionFigures,
    Profile,
    RankFigures,
    RecordingFacts,
    Rivals,
    SessionFigures,
    SessionsFigures,
    Stability,
    TauFigures,
    TypeFigures,
)
from connector.support import Array


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The evidence for each part of the network's form that was chosen from the data."""

    tau: TauFigures | None = None
    input_delay: DelayFigures | None = None
    rank: RankFigures | None = None
    activation: ActivationFigures | None = None


@dataclass(frozen=True, kw_only=True)
class StageFigures(Choices):
    """What the stages measured on their way. A stage that did not run leaves None."""

    ridge: Chosen
    sample: Chosen
    session: SessionFigures | None = None
    perturbed: list[ExperimentFigures] | None = None
    cell_types: TypeFigures | None = None
    prediction: PredictionFigures | None = None
    dale: DaleFigures | None = None
    next_experiment: list[Candidate] | None = None
    stability: Stability | None = None
    sessions: SessionsFigures | None = None
    wiring: dict[str, list[Connection]] | None = None
    shifts: dict[str, list[Profile]] | None = None
    contrast: ContrastFigures | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, metrics: Mapping[str, Any]) -> Self:
        """The record of these topics of `metrics.json`."""
        return cls(
            **{each.name: metrics[each.name] for each in fields(cls) if each.name in metrics}
        )

    def warning(self, text: str) -> Self:
        """The same with one more warning."""
        return replace(self, warnings=(*self.warnings, text))

    def topics(self) -> dict[str, Any]:
        """Those that were measured, as `metrics.json` has them."""
        return {name: figures for name, figures in vars(self).items() if figures is not None}


@dataclass(frozen=True, kw_only=True)
class Measures(StageFigures):
    """Every figure of a run. Its verdicts, warnings and report are made from these alone."""

    recording: RecordingFacts
    fit: FitFigures
    dynamics: PortraitFigures
    fixed_points: list[dict[str, Any]]
    S: Array
    baselines: dict[str, float | None] | None = None
    ceiling: Ceiling | None = None
    ahead: Ahead | None = None
    simulation: Likeness | None = None
    rivals: Rivals | None = None
    behaviour: dict[str, Decoding] | None = None
    truth: dict[str, float] | None = None
    spikes: Chosen | None = None
    bootstrap: dict[str, Any] | None = None
