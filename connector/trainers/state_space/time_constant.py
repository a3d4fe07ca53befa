"""Estimating τ: which time constant best foretells bins that are set aside.

An input reaches each neuron through that neuron's own leak, so the response to a quick input shows
τ. Without one, a longer τ and stronger connections give the same activity.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from connector.model._figures import TauFigures
from connector.support import Array, storable
from connector.trainers._forecasting.selection import Selection
from connector.trainers.rank import is_better

_OCTAVE = 4
"""α is tried on a ladder with this many rungs to a factor of two, so each is 19% from the next."""
_LEAST_ALPHA = 0.005
"""Bins that are shorter than this share of τ should be joined before a fit."""
_LEAST_ERROR = 0.5
"""In rungs, which is 9%. Each α has a fit of its own, so ample data do not give more precision."""
_RESAMPLES = 400
"""Of the blocks of bins. Enough to place the ends of a 95% interval."""


@storable
@dataclass(frozen=True, eq=False)
class TimeConstant:
    """α with the ends of its interval, and the forecasts' R² at each α that was `tried`.

    If it is not `identified`, α is the usual one and the interval is all that could be tried.
    """

    alpha: float
    tried: Array = field(default_factory=lambda: np.zeros(0))
    r2: Array = field(default_factory=lambda: np.zeros(0))
    low: float = _LEAST_ALPHA
    high: float = 1.0
    identified: bool = False

    def in_seconds(self, bin_width: float) -> TauFigures:
        """As τ, under the keys of `metrics.json`."""
        return TauFigures(
            estimate=bin_width / self.alpha,
            low=bin_width / self.high,
            high=bin_width / self.low,
            identified=self.identified,
            tried=bin_width / self.tried[::-1],
            r2=self.r2[::-1],
        )

    def _beside(self, other: "TimeConstant", usual: float) -> "TimeConstant":
        """This estimate, where the `other` comes from another plausible delay of the inputs."""
        if not other.identified:
            return TimeConstant(usual, self.tried, self.r2)
        return replace(self, low=min(self.low, other.low), high=max(self.high, other.high))


def estimate_alpha(search: Selection, rank: int | None) -> TimeConstant:
    """The best α at this `rank`, or at the rank that does best with its own best α.

    The two are searched together, since further latents can make up for a wrong α. It is
    identified if half and twice that α both predict clearly worse.
    """
    ladder, recording = _Ladder(search), search.problem.recording
    if not np.diff(recording.inputs, axis=1)[recording.valid[:, 1:]].any():
        return TimeConstant(ladder.usual)
    rank = rank or search.climb(lambda each: ladder.errors(each, ladder.best(each))).rank
    best = ladder.best(rank)
    rungs = best + np.array([-_OCTAVE, -2, -1, 0, 1, 2, _OCTAVE])
    errors = np.array([ladder.errors(rank, rung) for rung in rungs])
    curve = ladder.alpha(rungs), 1 - errors.sum(axis=1)
    if not all(is_better(errors[3], errors[end])[0] for end in (0, -1)):
        return TimeConstant(ladder.usual, *curve)
    vertex, error = _vertex(rungs[1:-1] - best, errors[1:-1], search.context.rng())
    alpha, low, high = ladder.alpha(best + vertex + np.array([0, -error, error])).tolist()
    return TimeConstant(alpha, *curve, low, high, identified=True)


class _Ladder:
    """The errors of a search on each rung of α. Rung 0 is the usual α."""

    def __init__(self, search: Selection) -> None:
        self.search, self.usual = search, search.problem.alpha
        self._errors: dict[tuple[int, float], Array] = {}
        self._best: dict[int, int] = {}

    def alpha(self, rung: Array | int) -> Array:
        return np.clip(self.usual * 2.0 ** (rung / _OCTAVE), _LEAST_ALPHA, 1.0)

    def errors(self, rank: int, rung: int) -> Array:
        key = rank, float(self.alpha(rung))
        if key not in self._errors:
            self._errors[key] = self.search.errors(rank, self.search.problem.activation, key[1])[0]
        return self._errors[key]

    def best(self, rank: int) -> int:
        """The rung of least error, by ever shorter steps from that of the rank below."""
        if rank not in self._best:
            rung = self._best.get(rank - 1, 0)
            for step in (2, 1) if self._best else (_OCTAVE, 2, 1):
                for side in (-step, step):
                    while self.errors(rank, rung + side).sum() < self.errors(rank, rung).sum():
                        rung += side
            self._best[rank] = rung
        return self._best[rank]


def _vertex(rungs: Array, errors: Array, rng: np.random.Generator) -> tuple[float, float]:
    """The lowest point of a parabola through the errors (rungs, blocks), and its 95% error."""
    blocks = errors.shape[1]
    counts = np.vstack(
        [np.ones(blocks), rng.multinomial(blocks, [1 / blocks] * blocks, _RESAMPLES)]
    )
    bend, slope, _ = np.polyfit(rungs, errors @ counts.T, 2)
    own, *others = np.clip(-slope / (2 * bend.clip(min=1e-30)), -_OCTAVE, _OCTAVE)
    error = np.quantile(np.abs(np.array(others) - own), 0.95)
    return float(own), float(np.hypot(error, _LEAST_ERROR))
