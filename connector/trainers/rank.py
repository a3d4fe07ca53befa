"""The rule that chooses a rank from held-out errors, and the bins that are set aside for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from connector.errors import TrainingError
from connector.model import FOLDS
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array, Context, storable
from connector.support.arrays import valid_bins

HIGHEST_RANK = 10
"""A density in more dimensions needs more neurons than are usually recorded."""
_LEAST_GAIN = 0.002
"""In R². With ample data a latent gains significantly just by mending the readout's faults."""
_FEWEST_BLOCKS = 3
"""Fewer give no standard error to speak of, and so show nothing clearly."""
_ACTIVATIONS = ("tanh", "softplus", "relu")
"""The first is kept unless another is clearly better. Each of them can be nearly linear."""


@storable
@dataclass(frozen=True, eq=False)
class RankCurve:
    """The chosen rank, and the held-out R² of the forecasts for ranks 1, 2, …"""

    rank: int
    r2: Array
    error: Array
    """The standard error of each rank's gain over the best rank below it."""
    clear: bool = True
    """Whether the best rank's gain over the training means is more than two standard errors."""

    @property
    def predictive(self) -> bool:
        """Whether any rank predicts better than the neurons' means in training do."""
        return bool(self.clear and self.r2.max() > _LEAST_GAIN)


def is_better(new: Array, old: Array, share: float = 0.0) -> tuple[bool, float]:
    """Whether errors by block fall clearly and not negligibly, and the gain's standard error."""
    if len(old) < _FEWEST_BLOCKS:
        return False, 0.0
    # Ratios, since a few trials that use a latent heavily would swamp the differences.
    falls = np.log((old + 1e-12) / (new + 1e-12))
    spread = falls.std() / np.sqrt(len(falls))
    least = max(_LEAST_GAIN, share * (1 - old.sum()) * old.sum())
    return bool(falls.mean() > 2 * spread and np.sum(old - new) > least), float(spread * new.sum())


def climb(
    errors_at: Callable[[int], Array], highest: int, context: Context, share: float = 0.0
) -> RankCurve:
    """Raise the rank until the error falls by under two standard errors, or negligibly.

    Args:
        errors_at: A rank's error in each block of bins, as a share of all the blocks' variance.
        share: Of R² (1 − R²). A gain that is smaller is negligible too.
    """
    errors, spreads, rank = [errors_at(1)], [0.0], 1
    for candidate in range(2, min(HIGHEST_RANK, highest) + 1):
        try:
            errors.append(errors_at(candidate))
        except TrainingError:  # The data cannot carry this many latents.
            break
        better, spread = is_better(errors[-1], errors[rank - 1], share)
        spreads.append(spread)
        if better:
            rank = candidate
        elif candidate > rank + 1:  # One weak step may lie before a clear one.
            break
        context.monitor.progress("rank", candidate, HIGHEST_RANK)
    r2 = 1 - np.sum(errors, axis=1)
    return RankCurve(rank if r2.max() > _LEAST_GAIN else 1, r2, np.array(spreads))


def _choose_rank(
    errors_at: Callable[[int], tuple[Array, Array]],
    climb_on: Callable[[Callable[[int], Array]], RankCurve],
    context: Context,
) -> RankCurve:
    """The curve of a climb, at rank 1 unless its best rank clearly beats the neurons' means.

    Args:
        errors_at: A rank's errors in each block, and those of the means. It is sent to the
            `context`'s helper too.
        climb_on: `climb`, with the limits that suit the data.
    """
    ahead: dict[int, Callable[[], tuple[Array, Array]]] = {}

    @cache
    def errors(rank: int) -> tuple[Array, Array]:
        if rank in ahead:
            return ahead[rank]()
        # The next rank is nearly always wanted too, so a helper may begin it.
        ahead[rank + 1] = context.helper.start(partial(errors_at, rank + 1))
        return errors_at(rank)

    with context.beside_helper():
        curve = climb_on(lambda rank: errors(rank)[0])
    clear, spread = is_better(*errors(int(curve.r2.argmax()) + 1))
    error = np.append(spread, curve.error[1:])
    return RankCurve(curve.rank if clear else 1, curve.r2, error, clear)


def _compare_activations(errors_of: Callable[[str], Array]) -> dict[str, float]:
    """The R² of each φ, from its errors in each block, with the chosen one first."""
    errors = {name: errors_of(name) for name in _ACTIVATIONS}
    best = _ACTIVATIONS[0]
    for name in _ACTIVATIONS[1:]:
        best = name if is_better(errors[name], errors[best])[0] else best
    return {name: 1 - float(errors[name].sum()) for name in (best, *_ACTIVATIONS)}


def validation_blocks(lengths: Array, steps: int, fold: int = 0) -> tuple[Array, Array]:
    """A label for each bin (trials, steps), and the mask of the fifth that this `fold` sets aside.

    That is whole trials, or with few trials one piece of each. A piece then has several labels, so
    that there are enough for a standard error.
    """
    trial, valid = np.arange(len(lengths))[:, None], valid_bins(lengths, steps)
    if len(lengths) >= MIN_TRIALS_TO_HOLD_OUT:
        return np.broadcast_to(trial, valid.shape), (trial % FOLDS == (2 + fold) % FOLDS) & valid
    labels = -(-FOLDS // len(lengths))
    position = np.arange(steps) * FOLDS * labels // lengths[:, None]
    tested = (position // labels + 2 * trial) % FOLDS == (2 + fold) % FOLDS
    return trial * FOLDS * labels + position, tested & valid
