"""What is held out, and the choice of the rank and of φ by forecasts of bins that are set aside."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from connector.model import FOLDS
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.model.stretches import Stretches
from connector.support import Array, Context
from connector.trainers._forecasting.objective import Objective
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve, _against_means, _compare_activations, climb

_SHORTEST, _LONGEST = 7, 30
"""Of a stretch, in time constants. The first holds a window, and the second has room for many."""
_WINDOWS = 600
"""Those that a candidate is scored on."""
_LEAST_SHARE = 0.03
"""Of what is foretold. Any latent gains about this much, by mending the shape of the tuning."""


def pieces_of(problem: Problem) -> Stretches:
    """The trials, or stretches of them, of which some are always held out.

    Where no trial is held out yet, long ones are cut. Of short ones, every fifth is held out whole.
    """
    lengths, held_out = problem.recording.lengths, problem.held_out
    size = min(lengths.sum() / MIN_TRIALS_TO_HOLD_OUT, max(_LONGEST / problem.alpha, 100))
    size = max(size, min(_SHORTEST / problem.alpha, lengths.sum() / FOLDS))
    if held_out.any() and lengths.max() < FOLDS * size:
        size = lengths.max()
    pieces = Stretches._cut(lengths, held_out, size)
    return pieces if held_out.any() else replace(pieces, held_out=_fifth(len(pieces.trial)))


def bins_of(pieces: Stretches, chosen: Array) -> Array:
    """(trials, time) mask of the bins of the `chosen` pieces."""
    return pieces.join(np.repeat(chosen[:, None], pieces.lengths.max(), axis=1))


def _fifth(count: int) -> Array:
    """Mask of every fifth, and of one at least."""
    return np.arange(count) % FOLDS == min(2, count - 1)


class Selection:
    """Fits candidates without a fifth of the training bins, and scores their forecasts there.

    The held-out bins play no part, so they can still score the fit.

    Args:
        fit: From a problem and the mask of its training bins.
    """

    def __init__(self, problem: Problem, fit: Callable[[Problem, Array], Objective]) -> None:
        self.problem, self.fit, pieces = problem, fit, pieces_of(problem)
        tested = ~pieces.held_out
        tested[tested] = _fifth(int(tested.sum()))
        self.tested, self.training = (
            bins_of(pieces, x) for x in (tested, ~tested & ~pieces.held_out)
        )

    def rank(self, context: Context) -> RankCurve:
        """The last rank to foretell clearly more."""
        errors = cache(lambda rank: self._errors(replace(self.problem, rank=rank)))
        most = self.problem.recording.shape[2] // 2
        curve = climb(lambda rank: errors(rank)[0], most, context, _LEAST_SHARE)
        return _against_means(curve, errors)

    def activation(self) -> dict[str, float]:
        """The R² of each φ, with the chosen one first."""
        return _compare_activations(
            lambda name: self._errors(replace(self.problem, activation=name))[0]
        )

    def _errors(self, candidate: Problem) -> tuple[Array, Array]:
        """Those of its forecasts and of the neurons' means in each block, over the latter's sum."""
        ours, plain = self.fit(candidate, self.training).errors(self.tested, _WINDOWS)
        return ours / (plain.sum() + 1e-30), plain / (plain.sum() + 1e-30)
