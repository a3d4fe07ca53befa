"""What the trainers of spike counts share: their baseline."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from pydantic import Field

from connector.model import Fit, Poisson
from connector.model.spikes.baseline import Baseline, fit_baseline
from connector.support import Context
from connector.trainers.base import StretchTrainer
from connector.trainers.problem import Problem

_WITHOUT_COURSE = (
    "Each neuron's trial-averaged time course was taken out, so the latents describe how trials "
    "differ from it."
)


class SpikeTrainer(StretchTrainer):
    """A trainer whose expected counts are a baseline times what its latents add."""

    drift: bool = True
    """Let the baseline drift across trials, which must then be in their recorded order."""
    time_course: bool = False
    """Put each neuron's trial-averaged time course in the baseline, as FINDR does. The network
    then loses any dynamics that the trials share."""
    nuisance: int = Field(default=12, ge=0, le=32)
    """The most latents for fast shared fluctuations, outside the dynamics."""

    def settings_for_stretches(self) -> dict[str, Any]:
        # Stretches share no clock, and a gain drifting over them would hide slow dynamics.
        return {"drift": False, "time_course": False}

    def fit_trials(self, problem: Problem, context: Context) -> Fit:
        baseline = fit_baseline(problem.recording, ~problem.held_out, self.drift)
        fit = self.fit_counts(problem, baseline, context)
        plain = Poisson.on(baseline, problem.recording.valid, self.time_course)
        fit = replace(fit, observation=fit.observation or plain)
        return replace(fit, notes=(*fit.notes, _WITHOUT_COURSE)) if self.time_course else fit

    def given_baseline(self, problem: Problem, baseline: Baseline) -> Baseline:
        """The part of the baseline that the network need not explain."""
        return baseline if self.time_course else baseline.without_course(problem.recording.valid)

    @abstractmethod
    def fit_counts(self, problem: Problem, baseline: Baseline, context: Context) -> Fit:
        """The fit of the counts, given their `baseline`."""
