"""Choosing the rank: the smallest that predicts hidden neurons in bins that are set aside.

For each rank a model is fitted to most of the training bins. In the rest, each group of neurons is
predicted from the latents of the others. A latent that only fits noise makes that prediction
worse, however the noise is smoothed. The held-out trials play no part, so they can score the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from connector.model import FOLDS
from connector.support import Array, Context, storable
from connector.support.arrays import valid_bins

HIGHEST_RANK = 10
"""A density in more dimensions needs more neurons than are usually recorded."""
_LEAST_GAIN = 0.002
"""In R². With ample data a latent gains significantly just by mending the readout's faults."""


@storable
@dataclass(frozen=True, eq=False)
class RankCurve:
    """The chosen rank, and the held-out R² of hidden neurons for ranks 1, 2, …"""

    rank: int
    r2: Array
    error: Array
    """The standard error of each rank's gain over the best rank below it."""

    @property
    def predictive(self) -> bool:
        """Whether any rank predicts hidden neurons better than their means do."""
        return bool(self.r2.max() > _LEAST_GAIN)


def climb(errors_at: Callable[[int], Array], highest: int, context: Context) -> RankCurve:
    """Raise the rank until the error falls by under two standard errors, or negligibly.

    Args:
        errors_at: A rank's error in each block of bins, as a share of all the blocks' variance.
    """
    errors, spreads, rank = [errors_at(1)], [0.0], 1
    for candidate in range(2, min(HIGHEST_RANK, highest) + 1):
        errors.append(errors_at(candidate))
        # Ratios, since a few trials that use a latent heavily would swamp the differences.
        falls = np.log((errors[rank - 1] + 1e-12) / (errors[-1] + 1e-12))
        spread = falls.std() / np.sqrt(len(falls))
        spreads.append(float(spread * errors[-1].sum()))
        if falls.mean() > 2 * spread and np.sum(errors[rank - 1] - errors[-1]) > _LEAST_GAIN:
            rank = candidate
        elif candidate > rank + 1:  # One weak step may lie before a clear one.
            break
        context.monitor.progress("rank", candidate, HIGHEST_RANK)
    r2 = 1 - np.sum(errors, axis=1)
    return RankCurve(rank if r2.max() > _LEAST_GAIN else 1, r2, np.array(spreads))


def validation_blocks(lengths: Array, steps: int) -> tuple[Array, Array]:
    """A label for each bin (trials, steps), and the mask of the fifth that is set aside.

    A block is a trial, or with few trials a part of one, so that there are many.
    """
    trials = len(lengths)
    parts = -(-20 // trials) if trials >= FOLDS else -(-25 // trials)
    position = np.arange(steps) * parts // lengths[:, None]
    block = np.arange(trials)[:, None] * (parts + (parts % FOLDS == 0)) + position
    return block, (block % FOLDS == 2) & valid_bins(lengths, steps)
