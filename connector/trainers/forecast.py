"""The trainer that fits rates, calcium and spikes by how well the network foretells them."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

from pydantic import Field

from connector.model import Fit
from connector.model.observations import Calcium, Counts, Observation, Rates
from connector.support import Array, Context
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.result import as_fit
from connector.trainers._forecasting.selection import Selection, bins_of, pieces_of
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve
from connector.trainers.state_space.beginning import calcium_kept


class Forecast(Trainer):
    """One model for rates, calcium and spikes, which is fitted to foretell the recording one bin
    and several time constants ahead."""

    steps: int = Field(default=300, ge=1)
    """Of Adam. The report says if the fit was still improving at their end."""
    learning_rate: float = Field(default=0.06, gt=0)
    nuisance: int = Field(default=2, ge=0, le=32)
    """Latents for fast shared fluctuations, outside the dynamics."""

    fits_beside_refits: ClassVar[bool] = True

    def observation(self, problem: Problem, context: Context) -> Observation:
        """How the problem's neurons were observed. Extend this to fit another `Observation`."""
        if problem.recording.kind == "spikes":
            return Counts()
        kept = calcium_kept(problem, context)
        return Calcium(kept) if kept else Rates()

    def fit(self, problem: Problem, context: Context) -> Fit:
        pieces = pieces_of(problem)
        training = bins_of(pieces, ~pieces.held_out)
        return as_fit(self._minimised(problem, training, self.steps, context), problem, pieces)

    def choose_rank(self, problem: Problem, context: Context) -> RankCurve:
        return self._selection(problem, context).rank(context)

    def choose_activation(self, problem: Problem, context: Context) -> dict[str, float]:
        return self._selection(problem, context).activation()

    def _selection(self, problem: Problem, context: Context) -> Selection:
        # Half of the steps tell the candidates apart, though they do not finish any.
        steps, quiet = (self.steps + 1) // 2, context.aside("candidates")
        return Selection(problem, partial(self._minimised, steps=steps, context=quiet))

    def _minimised(
        self, problem: Problem, training: Array, steps: int, context: Context
    ) -> Objective:
        # A fit takes seconds, and its guess of the latents would be missing from a checkpoint.
        context = replace(context, checkpoints=None)
        prepared = Prepared(problem, self.observation(problem, context), training, context)
        objective = Objective(prepared, problem.rank, self.nuisance)
        objective.minimise(steps, self.learning_rate)
        return objective
