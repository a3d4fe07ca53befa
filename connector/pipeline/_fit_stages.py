"""The stages that need only the fit, and can therefore run beside the flows."""

from dataclasses import dataclass
from typing import cast

from connector.analysis import Evidence, MixtureClustering, count_evidence, portrait_of
from connector.analysis._motion import motion_of
from connector.analysis.cell_types import FEWEST_NEURONS
from connector.checks.evaluation import FitScores, score_fit
from connector.checks.mixed_controls import find_structure
from connector.checks.structure import Structure
from connector.model import Fit, LowRankRNN, Recording
from connector.model._figures import PortraitFigures
from connector.model.held_inputs import held_inputs
from connector.pipeline.plan import Plan
from connector.pipeline.settings import Settings
from connector.support import Array, Context
from connector.support._stage import Stage


@dataclass(frozen=True)
class FitStages:
    """Each is started early, and its result is asked for later."""

    scores: Stage[FitScores]
    dynamics: Stage[PortraitFigures]
    """Their kind under the most common input, and what the fit's other starts find."""
    structure: Stage[Structure]
    """The test for types among the recorded neurons."""
    baseline: Stage[Evidence]
    """The paper's scores of types, for the fitted network's own weights."""

    @classmethod
    def of(cls, plan: Plan, fit: Fit) -> "FitStages":
        """Those of this fit of the plan's recording."""
        recording, trained = plan.recording, plan.recording.trained
        imported = (
            plan.trainer.keeps_network and trained is not None and bool(trained.network.N.any())
        )
        held = held_inputs(recording.inputs[recording.valid])[0].v
        return cls(
            scores=Stage("fit_scores", _scores, recording, fit, imported),
            dynamics=Stage("dynamics", _portraits, fit, held),
            structure=Stage("structure", find_structure, recording, fit),
            baseline=Stage("baseline_types", _evidence, fit._distinct),
        )

    def start(self, settings: Settings, neurons: int, context: Context) -> None:
        """Hand the helper those that the run will ask for."""
        self.dynamics.start(context)
        self.scores.start(context)
        if isinstance(settings.clustering, MixtureClustering) and neurons >= FEWEST_NEURONS:
            self.baseline.start(context)
            self.structure.start(context)


def _scores(recording: Recording, fit: Fit, imported: bool, context: Context) -> FitScores:
    return score_fit(recording, fit, context, imported)


def _evidence(network: LowRankRNN, context: Context) -> Evidence:
    return count_evidence(network, context.seed)


def _portraits(fit: Fit, held: Array, context: Context) -> PortraitFigures:
    own = portrait_of(fit.network, fit._trial_paths, held)
    others = [portrait_of(s.network, s.paths, held) for s in fit.other_starts if s.paths]
    figures = cast(PortraitFigures, vars(own) | {"motion": motion_of(fit, own, held)})
    if others:
        figures["by_start"] = [each.name for each in (own, *others)]
    return figures
