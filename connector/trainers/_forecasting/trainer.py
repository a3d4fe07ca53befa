"""What the default trainers of rates and of spikes share, which is all of the fit."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from connector.model import Fit, with_noise
from connector.model.observations import Observation
from connector.support import Array, Context
from connector.trainers._forecasting.drift import find_drift
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.result import as_fit
from connector.trainers._forecasting.selection import Selection, bins_of, pieces_of
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem

_MOST_NEURONS = 300
"""Those that carry the dynamics while those are fitted. More would add time and little else."""


class Forecasting(Trainer):
    """A state-space model that is fitted to foretell the recording."""

    steps: int = Field(ge=1)
    nuisance: int = Field(default=4, ge=0, le=32)
    """The most latents for fast shared fluctuations, outside the dynamics."""
    drift: bool = True
    """Let each neuron's level drift through the session. Trials must be in their recorded order."""
    gain: bool = True
    """Let all the neurons share one slow gain."""
    learning_rate: float = Field(default=0.1, gt=0)

    fits_beside_refits: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True
    _updates_in_step: ClassVar[int]

    def observation(self, usual: Observation) -> Observation:
        """How the neurons were observed. Extend this to fit another than the `usual` model."""
        return usual

    def fit(self, problem: Problem, context: Context) -> Fit:
        # A fit takes seconds, and its guess of the latents would be missing from a checkpoint.
        context, pieces = replace(context, checkpoints=None), pieces_of(problem)
        options, cut = self._options(problem), problem.cut(pieces)
        recorded = Prepared(problem, bins_of(pieces, ~pieces.held_out), options, context)
        objective = Objective(recorded, problem.rank, options, _MOST_NEURONS, problem.alpha)
        objective.minimise(self.steps * self._updates_in_step, self.learning_rate)
        fit, expected = as_fit(objective, problem, pieces, cut)
        fit = with_noise(self._described(fit, expected, cut, options), cut.recording, context)
        is_cut = len(pieces.trial) > len(problem.held_out)
        return problem.joined(fit, pieces) if is_cut else fit

    def _for_parts(self, problem: Problem) -> Problem:
        problem = replace(problem, is_scored=False)  # A part has no trial to spare.
        if not self.drift:
            return problem
        is_factor = self._options(problem).observation.is_positive
        return replace(problem, drift=find_drift(problem, problem.recording.valid, is_factor))

    def _selection(self, problem: Problem, context: Context) -> Selection:
        # Half of the updates tell the candidates apart, though they do not finish any.
        updates, own = (self.steps * self._updates_in_step + 1) // 2, context.aside("candidates")
        return Selection(problem, self._options(problem), own, updates, self.learning_rate)

    def _options(self, problem: Problem) -> Options:
        usual = Options.of(problem, getattr(self, "rescale", "auto"))
        terms = self.model_dump(include={"nuisance", "drift", "gain"})
        return usual._replace(observation=self.observation(usual.observation), **terms)

    @abstractmethod
    def _described(self, fit: Fit, expected: Array, problem: Problem, options: Options) -> Fit:
        """The `fit` of a problem's pieces, with the figures and the notes of its kind of data."""
