"""What a trainer must do."""

from abc import abstractmethod
from typing import Any, ClassVar

from connector.errors import ConfigError
from connector.model import Fit, Recording
from connector.support import Component, Context
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.selection import Selection
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve
from connector.trainers.state_space.time_constant import TimeConstant, estimate_alpha


class Trainer(Component):
    """Step 1 of the method: from a recording to a low-rank RNN."""

    group: ClassVar[str] = "lrrnn_trainer"
    keeps_network: ClassVar[bool] = False
    """Whether it takes the network that came with the recording, and so its rank, α and φ."""
    fits_rates_only: ClassVar[bool] = False
    """Whether spike counts must be handed to it as rates."""
    fits_beside_refits: ClassVar[bool] = False
    """Whether it makes little use of a second core, which is better spent on its refits."""
    takes_missing: ClassVar[bool] = False
    """Whether it leaves out the values that are `missing` from a recording."""
    takes_sessions: ClassVar[bool] = False
    """Whether it fits one network to many sessions, each with its own neurons."""
    confines_inputs: ClassVar[bool] = False
    """Whether it keeps the `confined_inputs` to their groups."""

    def suited_to(self, recording: Recording) -> "Trainer":
        """The trainer that will fit this recording. It raises, before any work, if none can."""
        return self

    def given(self, recording: Recording) -> tuple[int, str] | None:
        """For a trainer that reads a model from a file: its rank, and a digest for the cache."""
        return None

    def for_refits(self) -> "Trainer":
        """The trainer of the stability check's refits, which need no further starts."""
        return self

    def choose_alpha(self, problem: Problem, rank: int | None, context: Context) -> TimeConstant:
        """α for `tau=auto`, at this `rank` or at any. The problem's own α is the usual one."""
        return estimate_alpha(self._selection(problem, context), rank)

    def choose_rank(self, problem: Problem, context: Context) -> RankCurve:
        """The rank for `rank=auto`. By default the state-space model chooses it."""
        return self._selection(problem, context).rank(context)

    def choose_activation(self, problem: Problem, context: Context) -> dict[str, float]:
        """The R² of each φ for `activation=auto`, with the chosen one first."""
        return self._selection(problem, context).activation()

    @abstractmethod
    def fit(self, problem: Problem, context: Context) -> Fit:
        """Fit the network, in any latent basis."""

    def _for_parts(self, problem: Problem) -> Problem:
        """The problem with all that its parts are to take from the whole."""
        return problem

    def _selection(self, problem: Problem, context: Context) -> Selection:
        options = Options.of(problem, getattr(self, "rescale", "auto"))
        return Selection(problem, options, context.aside("candidates"))


class StretchTrainer(Trainer):
    """A trainer that cuts a long recording into stretches, and fits those as trials."""

    def fit(self, problem: Problem, context: Context) -> Fit:
        trainer = self.model_copy(update=self.settings_for_stretches())
        if (stretches := problem.stretches()) is None:
            return (trainer if problem.continuous else self).fit_trials(problem, context)
        return problem.joined(trainer.fit_trials(problem.cut(stretches), context), stretches)

    @abstractmethod
    def settings_for_stretches(self) -> dict[str, Any]:
        """The settings that must differ where the trials are stretches of one recording."""

    @abstractmethod
    def fit_trials(self, problem: Problem, context: Context) -> Fit:
        """The fit of trials that are short enough to be taken whole."""


def refuse_calcium(recording: Recording, name: str) -> None:
    """For a trainer that has no model of an indicator."""
    if recording.calcium_decay is not None:
        raise ConfigError(
            f"lrrnn_trainer={name} has no model of the indicator. Use lrrnn_trainer=auto, or omit "
            "dataset.calcium_decay."
        )
