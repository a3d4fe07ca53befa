"""What is held out, and the choice of the rank, φ and τ by forecasts of bins that are set aside."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from connector.model import FOLDS
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.model.stretches import Stretches
from connector.support import Array, Context
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import prepare_sessions
from connector.trainers._forecasting.session import FittedSession
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve, _choose_rank, _compare_activations, climb

_LONGEST = 30
"""Of a stretch, in time constants. It has room for many windows."""
_BINS = (15, 100)
"""The fewest bins of a stretch, which leave a rollout twice those that it opens with; and as many
as it may have at any α."""
_WINDOWS, _NEURONS = 400, 150
"""Those that a candidate is scored on, and the most neurons that it has."""
_SESSIONS = 8
"""The most that a candidate has, which bounds its time."""
_BLOCKS = 8
"""Of windows. A recording so small that one fifth has fewer is tested on further fifths."""
_LEAST_SHARE = 0.06
"""Of R² (1 − R²). Any latent gains about this much, by mending the shape of the tuning."""


def pieces_of(problem: Problem) -> Stretches:
    """The trials, or stretches of them, of which some are held out if the fit is to be scored.

    Where no trial is held out yet they are cut into twenty stretches or more, so that those which
    are held out come from many trials and many times.
    """
    lengths, held_out = problem.recording.lengths, problem.held_out & problem.is_scored
    size = min(lengths.sum() / MIN_TRIALS_TO_HOLD_OUT, max(_LONGEST / problem.alpha, _BINS[1]))
    size = max(size, min(_BINS[0], lengths.sum() / FOLDS))
    is_settled = held_out.any() or not problem.is_scored
    if is_settled and lengths.max() < FOLDS * size:
        size = lengths.max()
    pieces = Stretches._cut(lengths, held_out, size)
    if is_settled:
        return replace(pieces, held_out=held_out[pieces.trial])
    # What an input does could not be learned without a piece that has most of its changes.
    inputs = problem.recording.inputs
    changes = np.square(pieces.cut(np.diff(inputs, axis=1, prepend=inputs[:, :1]))).sum(axis=1)
    fold, needed = _fold(pieces.trial), np.any(changes > changes.sum(axis=0) / 2, axis=1)
    return replace(pieces, held_out=fold & ~needed if np.any(fold & ~needed) else fold)


def bins_of(pieces: Stretches, chosen: Array) -> Array:
    """(trials, time) mask of the bins of the `chosen` pieces."""
    return pieces.join(np.repeat(chosen[:, None], pieces.lengths.max(), axis=1))


def _fold(trial: Array, number: int = 0) -> Array:
    """Mask of a fifth of the pieces of these trials, and of one at least."""
    _, first, order = np.unique(trial, return_index=True, return_inverse=True)
    place = np.arange(len(trial))
    # Where trials have five pieces each, every fifth would be the same part of every trial.
    place += 2 * order * (np.diff(first, append=len(trial))[order] % FOLDS == 0)
    return place % FOLDS == (2 + number) % min(len(trial), FOLDS)


@dataclass(frozen=True, eq=False)
class Selection:
    """Fits candidates without a fifth of the training bins, and scores their forecasts there.

    The held-out bins play no part, so they can still score the fit.
    """

    problem: Problem
    options: Options
    context: Context
    """The same for every candidate, so that they differ in nothing else."""
    updates: int = 80
    learning_rate: float = 0.1

    def rank(self, context: Context) -> RankCurve:
        """The last rank to foretell clearly more. The `context` lends its helper."""
        errors_at = partial(self.errors, activation=self.problem.activation)
        return _choose_rank(errors_at, replace(self, context=context).climb, context)

    def climb(self, errors_at: Callable[[int], Array]) -> RankCurve:
        """The rank at which these errors stop falling, up to the most that the data can carry."""
        recording = self.problem.recording
        most = min(recording.shape[2] // 2, int(recording.lengths.sum()) // 10)
        return climb(errors_at, most, self.context, _LEAST_SHARE)

    def activation(self) -> dict[str, float]:
        """The R² of each φ, with the chosen one first."""
        return _compare_activations(lambda name: self.errors(self.problem.rank, name)[0])

    def errors(self, rank: int, activation: str, alpha: float | None = None) -> tuple[Array, Array]:
        """Those of its forecasts and of the neurons' means in each block, over the latter's sum."""
        usual, alpha = self.problem._few_sessions(_SESSIONS)._each(), alpha or self.problem.alpha
        candidates = [replace(own, rank=rank, activation=activation, alpha=alpha) for own in usual]
        pieces = list(map(pieces_of, usual))
        found: list[tuple[Array, Array]] = []
        for number in range(FOLDS):
            found.append(self._errors(candidates, pieces, number))
            if sum(len(ours) for ours, _ in found) >= _BLOCKS:
                break
        ours, plain = np.hstack(found)
        # Where nothing could be forecast, nothing was explained.
        return (
            (ours / plain.sum(), plain / plain.sum()) if plain.any() else (np.ones(1), np.ones(1))
        )

    def _errors(
        self, candidates: list[Problem], pieces: list[Stretches], fold: int
    ) -> tuple[Array, Array]:
        training, tested = [], []
        for own in pieces:
            chosen = ~own.held_out
            chosen[chosen] = _fold(own.trial[chosen], fold)
            training.append(bins_of(own, ~chosen & ~own.held_out))
            tested.append(bins_of(own, chosen))
        recorded = prepare_sessions(candidates, training, self.options, self.context)
        objective = Objective.of(recorded, self.options, _NEURONS, self.problem.alpha)
        steps = [
            own.prepared.within(bins) for own, bins in zip(objective.sessions, tested, strict=True)
        ]
        if any(map(FittedSession.can_forecast, objective.sessions, steps)):
            objective.minimise(self.updates, self.learning_rate)
        return objective.errors(steps, _WINDOWS)
