"""Windows of a recording as the rivals meet them, and the regression by which those foretell."""

from collections.abc import Callable

import numpy as np

from connector.checks._rivals.explanations import Guess, Known
from connector.model import Fit, ahead
from connector.model._levels import is_session
from connector.support import Array, leading
from connector.support.arrays import _known_mean

_PATTERNS = 30
"""Of the activity, which a regression may foretell. They are far more than any network's rank."""
_RIDGES = np.array([1e9, 10, 3, 1, 0.3, 0.1, 1e-2, 1e-4])
"""On columns of unit variance, for each window. The first leaves a pattern at its mean."""
_FOLDS = 4
_BLOCKS, _FEWEST = 24, 4
"""A standard error has at least so many blocks, where so many pieces are held out. A few averages
have fewer, and their noise is each neuron's own, so there the neurons are the blocks."""

Bins = tuple[Array, Array]
"""The trials (windows, 1) and the steps (windows, time) of some windows."""


class Windows:
    """Windows of a fit's pieces: some to learn from, and the `bins` of those that are scored.

    Args:
        complete: The pieces' activity, without drift and with no value missing.
    """

    def __init__(self, complete: Array, whole: Fit, training: Bins, bins: Bins) -> None:
        self.fit, self.bins = whole.in_stretches(), bins
        self.unit, self._whole = ahead._unit(self.fit), whole
        self.is_session = is_session(whole.lengths, whole.network.alpha, whole.calcium_kept)
        self._trial, self._steps = map(np.vstack, zip(training, bins, strict=True))
        self._learned = np.arange(len(self._trial)) < len(training[0])
        self._end, last = (self._means(complete, part) for part in (-1, ahead._SEEN - 1))
        # An indicator still holds some of the last that was seen, with or without dynamics.
        self._kept = whole.calcium_kept ** ((ahead._WHOLE - ahead._SEEN) * self.unit)
        self._held = self._kept * last
        pieces, piece = np.unique(bins[0][:, 0], return_inverse=True)
        parts, start = -(-_BLOCKS // len(pieces)), bins[1][:, 0]
        place = piece * parts + start * parts // (start.max() + 1)
        self._block = np.unique(place, return_inverse=True)[1] if len(pieces) >= _FEWEST else None
        self._state = self._state_so_far(complete)
        self._known = [self._known_in(part) for part in (*range(ahead._SEEN), -1)]

    @classmethod
    def of(cls, complete: Array, whole: Fit, rng: np.random.Generator) -> "Windows | None":
        """None if the pieces are too short to have any."""
        fit, most = whole.in_stretches(), ahead._most_windows(whole)
        training = ahead._places(fit, ~fit.held_out, ahead._WHOLE, 5 * most, rng)
        scored = ahead._places(fit, fit.scored, ahead._WHOLE, most, rng)
        if not ahead._unit(fit) or min(len(training[0]), len(scored[0])) < 2:
            return None
        return cls(complete, whole, training, scored)

    def foretell(self, rival: Callable[[Known], Guess]) -> tuple[Array, Array]:
        """A rival's means in the scored windows: where those are seen, and at their end."""
        guesses, learned = [rival(known) for known in self._known], self._learned
        levels = [
            self._held + (0 if each.level is None else (1 - self._kept) * each.level)
            for each in guesses
        ]
        sd = self._end[learned].std(axis=0) + 1e-30
        left = ((self._end - levels[-1]) / sd)[learned]
        predict = _regression(guesses[-1].columns[learned], left, self._trial[learned, 0])
        *before, later = (
            level[~learned] + sd * predict(guess.columns[~learned])
            for guess, level in zip(guesses, levels, strict=True)
        )
        return np.mean(before, axis=0), later

    def seen_and_end(self, values: Array) -> tuple[Array, Array]:
        """The same two means of the scored windows' `values` (windows, time, neurons)."""
        seen = _known_mean(values[:, : ahead._SEEN * self.unit], 1)
        return seen, _known_mean(values[:, -self.unit :], 1)

    def in_blocks(self, squares: Array) -> Array:
        """Squared errors (scored windows, ·), summed in blocks that hardly depend on each other."""
        if self._block is None:
            return np.asarray(squares.sum(axis=0))
        return np.bincount(self._block, squares.sum(axis=1))

    def _means(self, values: Array, part: int, earlier: int = 0) -> Array:
        """Those of `values` (pieces, time, ·) in this time constant of each window."""
        steps = np.split(self._steps, ahead._WHOLE, axis=1)[part] - earlier
        return np.asarray(values[self._trial, steps.clip(min=0)].mean(axis=1))

    def _state_so_far(self, complete: Array) -> Array:
        """The latents' mean from each piece's start to the last bin seen, as those bins show it.

        The fit's own latents would not do, since they have seen the later bins too.
        """
        fit, learned, last = self.fit, self._learned, self._steps[:, ahead._SEEN * self.unit - 1]
        used, place = np.unique(self._trial[:, 0], return_inverse=True)
        x, v, z = (
            np.cumsum(each[used], axis=1)[place, last] / (last[:, None] + 1)
            for each in (complete, fit.filtered_inputs, fit.latents)
        )
        x = (x - x[learned].mean(axis=0)) / (x[learned].std(axis=0) + 1e-3 * x[learned].std())
        x = np.hstack([x @ leading(x[learned], min(_PATTERNS, *x[learned].shape)).axes.T, v])
        return _regression(x[learned], z[learned], self._trial[learned, 0])(x)

    def _known_in(self, part: int) -> Known:
        fit, stretches, longest = self.fit, self._whole.stretches, self._whole.lengths.max()
        last = self._steps[:, ahead._SEEN * self.unit - 1, None]
        elapsed = (np.cumsum(fit.lengths) - fit.lengths)[self._trial] + last
        time = np.split(self._steps, ahead._WHOLE, axis=1)[part].mean(axis=1, keepdims=True)
        time += 0 if stretches is None else stretches.start[self._trial]
        v = fit.filtered_inputs
        inputs = np.stack([self._means(v, part, lag) for lag in (0, self.unit // 2, self.unit)], 1)
        return Known(
            session=elapsed / fit.lengths.sum() if self.is_session else None,
            time=time / longest,
            duration=longest / self.unit,
            unmoved=fit.activity(self._state, inputs[:, 0]),
            inputs=inputs,
            condition=(v.sum(axis=1) / fit.lengths[:, None])[self._trial[:, 0]],
        )


def _regression(columns: Array, target: Array, trials: Array) -> Callable[[Array], Array]:
    """The ridge prediction of a `target` (windows, neurons) from further rows of the `columns`.

    Each pattern of the target has its own penalty, which is chosen on other `trials`. So a rival is
    never beaten merely for having many columns.
    """
    usual, mean, sd = target.mean(axis=0), columns.mean(axis=0), columns.std(axis=0)
    if not columns.shape[1]:
        return lambda new: usual
    sd = np.where(sd > 1e-9 * np.abs(mean), sd, np.inf)
    axes = leading(target - usual, min(_PATTERNS, *target.shape)).axes
    x, y = (columns - mean) / sd, (target - usual) @ axes.T
    fold, errors = np.unique(trials, return_inverse=True)[1] % _FOLDS, 0
    for own in (fold == each for each in np.unique(fold)):
        errors += np.sum((y[own] - x[own] @ _ridges(x[~own], y[~own])) ** 2, axis=1)
    weights = _ridges(x, y)[np.argmin(errors, axis=0), :, np.arange(len(axes))].T
    return lambda new: usual + (new - mean) / sd @ weights @ axes


def _ridges(x: Array, y: Array) -> Array:
    """The weights (ridges, columns, patterns) under each penalty."""
    power, axes = np.linalg.eigh(x.T @ x)
    return axes / (power + _RIDGES[:, None, None] * max(len(x), 1)) @ (axes.T @ x.T @ y)
