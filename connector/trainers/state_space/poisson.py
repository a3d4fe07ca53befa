"""The default trainer of spike counts."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from connector.errors import ConfigError
from connector.model import Fit, OtherStart, Poisson, Recording
from connector.model._joined_fit import own_teacher
from connector.model.spikes.baseline import fit_baseline
from connector.model.spikes.nuisance import Nuisance
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.support import Array, Context
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.selection import pieces_of
from connector.trainers._forecasting.trainer import Forecasting
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.spiking import _WITHOUT_COURSE


class PoissonStateSpace(Forecasting):
    """The model of `state_space` for spike counts."""

    time_course: bool = False
    """Put each neuron's trial-averaged time course in the baseline, as FINDR does. The network
    then loses any dynamics that the trials share."""

    starts: int = Field(default=1, ge=1, le=64)
    """The first gives the fit. Each other one has its own half of the trials and its own first
    guess, as the halves of the `stability` check have, and must find the same dynamics."""
    steps: int = Field(default=15, ge=1)
    """Each is twelve updates of Adam. The report says if the fit was still improving after them."""

    is_scored: ClassVar[bool] = True
    _updates_in_step: ClassVar[int] = 12

    def for_refits(self) -> Trainer:
        own = self.model_copy(update={"starts": 1})
        # A subclass may have its own observation model, which the refits need too.
        return _Unscored(**own.model_dump()) if type(self) is PoissonStateSpace else own

    def suited_to(self, recording: Recording) -> Trainer:
        if recording.kind != "spikes":
            raise ConfigError(
                "lrrnn_trainer=poisson fits spike counts, and this recording holds rates. Use "
                "lrrnn_trainer=auto, or leave the counts unsmoothed."
            )
        return self

    def fit(self, problem: Problem, context: Context) -> Fit:
        fit = super().fit(problem, context)
        if self.starts == 1 or fit.sessions:  # The refits on halves of the sessions are starts too.
            return fit
        others, again = [], self.for_refits()
        cut, rng = self._for_parts(problem).cut(pieces_of(problem)), context.spawn("starts").rng()
        for index, half in enumerate(_halves(np.flatnonzero(~cut.held_out), self.starts - 1, rng)):
            part = cut.part(np.sort(half), np.arange(cut.recording.shape[2]))
            other = again.fit(part, context.aside(f"start {index}"))
            others.append(OtherStart.of(other.network, other._trial_paths))
        return replace(fit, other_starts=tuple(others))

    def _options(self, problem: Problem) -> Options:
        options = super()._options(problem)
        if not self.time_course or problem.continuous:
            return options
        # Stretches of a long recording share no clock.
        is_whole = (len(pieces_of(own).trial) == len(own.held_out) for own in problem._each())
        return options._replace(time_course=all(is_whole))

    def _described(self, fit: Fit, expected: Array, problem: Problem, options: Options) -> Fit:
        observer, recording = fit.observer, problem.recording
        assert observer is not None and fit.latent_noise is not None
        baseline = fit_baseline(recording, ~problem.held_out, drift=False)
        baseline, kept = (
            baseline._replace(gain=np.exp(observer.drift)),
            observer.a[: observer.L.shape[1]],
        )
        poisson = Poisson.on(baseline, recording.valid, options.time_course)
        scored = np.flatnonzero(problem.scored)

        def predict(seen: Array) -> ExpectedCounts:
            found = fit._observed(problem.take(scored), seen, scored)
            return ExpectedCounts(found.own, found.whole)

        given = recording, scored, baseline, options.time_course, predict
        figures = {
            **(spike_scores(*given) if self.is_scored else {}),
            "nuisance_latents": len(kept),
            "nuisance_time_constants": (1 / (1 - kept)).tolist(),
            "latent_noise": np.sqrt(fit.latent_noise.Q.diagonal().mean() / problem.alpha),
            # A key of every spike run. Only one start is a candidate here, so none is behind it.
            "validation_nats_behind_best": [],
        }
        note = f"Fast shared fluctuations have nuisance latents outside the dynamics: {len(kept)}."
        return replace(
            fit,
            observation=replace(
                poisson, nuisance=Nuisance(observer.L, kept) if len(kept) else None
            ),
            expected_counts=expected,
            teacher=own_teacher(fit),
            metrics={"spikes": figures},
            notes=(*[note] * bool(len(kept)), *[_WITHOUT_COURSE] * options.time_course, *fit.notes),
        )


class _Unscored(PoissonStateSpace):
    """For a refit, whose bits per spike nobody reads."""

    is_scored: ClassVar[bool] = False


def _halves(trials: Array, number: int, rng: np.random.Generator) -> list[Array]:
    """`number` random halves of the trials, in pairs that share none."""
    halves: list[Array] = []
    while len(halves) < number and len(trials) > 1:
        halves += np.array_split(rng.permutation(trials), 2)
    return halves[:number]
