"""How late the inputs reach the neurons, by a regression of quick changes on the delayed inputs.

A fit that is not told of a delay takes it for a longer τ, and for connections that are not there.
"""

from dataclasses import dataclass

import numpy as np

from connector.model._figures import DelayFigures
from connector.model.network import _late, filter_inputs
from connector.support import Array, storable, subset
from connector.trainers.problem import Problem

_LONGEST, _MOST_OF_TRIAL = 2.0, 1 / 3
"""The delays that are tried, in time constants and as a share of a usual trial."""
_DELAYS = 40
"""The most that are tried, where the bins are short."""
_SLOWER = 4
"""Each input is also filtered this many times more slowly, for what the recurrence makes of it."""
_BINS, _NEURONS, _BLOCKS = 40_000, 150, 40
"""The most that are regressed, and the parts of the session that give the standard errors."""
_SESSIONS = 12
"""The most that are looked at. A few hundred neurons place a delay to a bin."""
_PLAUSIBLE, _CLEAR = 2.0, 3.0
"""Standard errors. A delay that is less far behind the best is plausible. The longest must be the
second number behind, since the best of many gains something by chance."""


@storable
@dataclass(frozen=True)
class Delay:
    """In bins, with the least and the most that are plausible. If not `identified`, it is 0."""

    bins: int
    low: int
    high: int
    identified: bool

    def figures(self, bin_width: float | None) -> DelayFigures:
        """Under the keys of `metrics.json`."""
        estimate, low, high = (
            bin_width and bin_width * n for n in (self.bins, self.low, self.high)
        )
        return DelayFigures(
            bins=self.bins, estimate=estimate, low=low, high=high, identified=self.identified
        )


def estimate_delay(problem: Problem, knows_alpha: bool) -> Delay:
    """The delay of least error in the training trials, identified if the longest is ruled out.

    Args:
        knows_alpha: If not, each delay is tried at half and twice the problem's α too.
    """
    usual = np.median(problem.recording.lengths)
    longest = int(min(_LONGEST / problem.alpha, _MOST_OF_TRIAL * usual))
    delays = np.unique(np.linspace(0, longest, _DELAYS + 1).round().astype(int))
    alphas = np.minimum(problem.alpha * np.array([1.0] if knows_alpha else [0.5, 1, 2]), 1)
    each = [_errors(own, delays, alphas) for own in problem._few_sessions(_SESSIONS)._each()]
    errors = np.concatenate(each, axis=2)
    found = np.array([min(own, key=np.sum) for own in errors / (errors.mean() + 1e-300)])
    best = int(found.sum(axis=1).argmin())
    worse = found - found[best]
    z = worse.mean(axis=1) * np.sqrt(worse.shape[1]) / (worse.std(axis=1) + 1e-12)
    low, high = delays[z < _PLAUSIBLE][[0, -1]].tolist()
    if z[-1] < _CLEAR:
        return Delay(0, 0, longest, identified=False)
    return Delay(int(delays[best]), low, high, identified=True)


def _errors(problem: Problem, delays: Array, alphas: Array) -> Array:
    """Those of one session's regressions, (delays, alphas, blocks)."""
    recording, rng, longest = problem.recording, np.random.default_rng(0), int(delays[-1])
    # Changes over a third of a time constant keep the onsets, and lose the slow state.
    span = max(min(round(1 / problem.alpha / 3), longest), 1)
    pool = np.flatnonzero(~problem.held_out)
    trials = pool[subset(len(pool), max(_BINS // recording.shape[1], 10), rng)]
    counted = recording.valid[trials, 2 * span - 1 :]

    def changes(values: Array) -> Array:
        sums = np.pad(values.cumsum(axis=1, dtype=float), [(0, 0), (1, 0), (0, 0)])
        found = (sums[:, 2 * span :] - 2 * sums[:, span:-span] + sums[:, : -2 * span])[counted]
        return (found - found.mean(axis=0)) / (
            found.std(axis=0) + 1e-9 * np.abs(sums).max() + 1e-30
        )

    y = changes(recording.excerpt(trials, subset(recording.shape[2], _NEURONS, rng)))
    starts = np.unique(np.arange(_BLOCKS) * len(y) // _BLOCKS)
    u = recording.inputs[trials].astype(float)
    u -= u[:, :1] * (np.ptp(u[:, 0], axis=0) == 0)  # A level that every trial opens on is no step.

    def errors(delay: int, alpha: float) -> Array:
        v = np.dstack([filter_inputs(_late(u, delay), a) for a in (alpha, alpha / _SLOWER)])
        x = changes(filter_inputs(v, 1 - recording._kept))
        return np.add.reduceat((y - x @ (np.linalg.pinv(x, 1e-6) @ y)) ** 2, starts)

    each = np.array([[errors(delay, alpha) for alpha in alphas] for delay in delays])
    # A neuron counts as far as it answers the inputs, since the rest would only add noise.
    answer = np.sum(y**2, axis=0) - each.sum(axis=2).mean(axis=(0, 1))
    return np.asarray(each @ (answer / len(y)))
