"""What the default trainers of rates and of spikes share, which is all of the fit."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from connector.model import Fit, LowRankRNN, with_noise
from connector.model._joined_fit import joined_fit
from connector.model._sessions import Sessions
from connector.model.observations import Observation
from connector.model.stretches import Stretches
from connector.support import Array, Context
from connector.trainers._forecasting.drift import find_drift
from connector.trainers._forecasting.new_session import KnownCircuit
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.own_fits import beside_own_fits
from connector.trainers._forecasting.prepared import prepare_sessions
from connector.trainers._forecasting.result import Finished
from connector.trainers._forecasting.selection import Selection, bins_of, pieces_of
from connector.trainers._forecasting.shift import Shift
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
    takes_sessions: ClassVar[bool] = True
    confines_inputs: ClassVar[bool] = True
    _updates_in_step: ClassVar[int]

    def observation(self, usual: Observation) -> Observation:
        """How the neurons were observed. Extend this to fit another than the `usual` model."""
        return usual

    def fit(self, problem: Problem, context: Context) -> Fit:
        # A fit takes seconds, and its guess of the latents would be missing from a checkpoint.
        context, options = replace(context, checkpoints=None), self._options(problem)
        problems, updates = problem._each(), self.steps * self._updates_in_step
        pieces = list(map(pieces_of, problems))
        training = [bins_of(own, ~own.held_out) for own in pieces]
        recorded = prepare_sessions(problems, training, options, context)
        objective = Objective.of(recorded, options, _MOST_NEURONS, problem.alpha)
        objective.minimise(updates, self.learning_rate)

        finished, fits = Finished(objective), []
        network, shift = finished.network()
        for index, own in enumerate(finished.by_session(network, shift)):
            fits.append(self._of_session(finished, index, own, shift, pieces[index]))
            context.monitor.progress("latents", len(fits), len(problems))
        if len(fits) == 1 or not isinstance(problem.recording, Sessions):
            return replace(fits[0], drive_posterior=finished.posterior(fits[0]))
        fit = joined_fit(network, fits, problem.recording)
        fit = replace(fit, drive_posterior=finished.posterior(fit))
        if not problem.is_scored:
            return fit
        figures = beside_own_fits(objective, pieces, problem.recording, updates, self.learning_rate)
        return replace(fit, metrics=fit.metrics | {"sessions": figures})

    def _fit_under(
        self, fit: Fit, labels: dict[str, Array], problem: Problem, context: Context
    ) -> Fit:
        """That of a new session, under the dynamics of a `fit` whose trials have these `labels`."""
        known, pieces = KnownCircuit(fit, labels, problem, context), pieces_of(problem)
        training, options = bins_of(pieces, ~pieces.held_out), self._options(problem)
        objective = known.objective(problem, training, options, _MOST_NEURONS, context)
        objective.minimise(self.steps * self._updates_in_step, self.learning_rate)
        finished = Finished(objective)
        own = self._of_session(finished, 0, known.network(finished.tunings[0]), known.shift, pieces)
        return own.change_basis(np.linalg.inv(known.basis))

    def _of_session(
        self, finished: Finished, index: int, network: LowRankRNN, shift: Shift, pieces: Stretches
    ) -> Fit:
        """The fit of one session, in its own trials."""
        session = finished.objective.sessions[index]
        problem, options = session.recorded.problem, session.weights.options
        cut = problem.cut(pieces)
        fit, expected = finished.fit(index, network, shift, pieces, cut)
        fit = self._described(fit, expected, cut, options)
        fit = with_noise(fit, cut.recording, session.recorded.context)
        return problem.joined(fit, pieces) if len(pieces.trial) > len(problem.held_out) else fit

    def _for_parts(self, problem: Problem) -> Problem:
        problem = replace(problem, is_scored=False)  # A part has no trial to spare.
        if isinstance(problem.recording, Sessions):
            return problem._of_sessions(dict(enumerate(map(self._for_parts, problem._each()))))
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
