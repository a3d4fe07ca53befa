"""Choosing the rank: the smallest that predicts hidden neurons in bins that are set aside.

For each rank a model is fitted to most of the training bins. In the rest, each group of neurons is
predicted from the latents of the others. A latent that only fits noise makes that prediction
worse, however the noise is smoothed. The held-out trials play no part, so they can score the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch

from connector.model.recording import FOLDS, Recording
from connector.support.arrays import Array, subset, to_array, valid_bins
from connector.support.context import Context
from connector.support.storage import storable
from connector.trainers.base import Problem
from connector.trainers.factorisation import factorise, sample_bins
from connector.trainers.readout import Readout
from connector.trainers.scaling import Rescale, choose_scaling
from connector.trainers.spikes.baseline import fit_baseline

HIGHEST_RANK = 10
"""A density in more dimensions needs more neurons than are usually recorded."""
_LEAST_GAIN = 0.002
"""In R². With ample data a latent gains significantly just by mending the readout's faults."""
_GROUPS = 4
"""Hiding a quarter of the neurons at a time leaves enough to place the latents."""
_SPIKE_BINS = 10
"""Counts are pooled over about one time constant, since a single bin is nearly all noise."""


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


def choose_rank(problem: Problem, rescale: Rescale, context: Context) -> RankCurve:
    """The rank that a factorisation of the activity supports. No dynamics enter."""
    rng = context.rng()
    if problem.recording.kind == "spikes":
        problem, rescale = _as_rates(problem), False
    recording, scaling = problem.recording, choose_scaling(problem, rescale, rng)
    pool, block = ~problem.held_out, np.zeros_like(recording.valid, dtype=int)
    tested = np.zeros(block.shape, dtype=bool)
    block[pool], tested[pool] = validation_blocks(recording.lengths[pool], len(block.T))
    train = sample_bins(recording.activity, problem.training_bins & ~tested, 2000, rng)
    test = sample_bins(recording.activity, tested, 2000, rng)

    neurons = rng.permutation(subset(recording.activity.shape[2], 300, rng))
    regressors = np.dstack([problem.filtered_inputs, np.ones(recording.valid.shape)])
    rates, new_rates = (
        context.tensor(recording.activity[bins][:, neurons]) for bins in (train, test)
    )
    known, new_known = context.tensor(regressors[train]), context.tensor(regressors[test])
    offset, scale, noise = (
        context.tensor(a[neurons]) for a in (scaling.offset, scaling.scale, scaling.noise)
    )
    total = float((new_rates / scale).var(dim=0).sum()) * len(new_rates)

    def errors(rank: int) -> Array:
        blank = Readout(offset[:, None], offset, scale, rank, problem.activation)
        readout, _ = factorise(rates, known, blank, noise if scaling.adjustable else None, context)
        by_bin = _hidden_errors(readout, new_rates, new_known, scale) / total
        return np.bincount(np.unique(block[test], return_inverse=True)[1], by_bin)

    return climb(errors, min(len(neurons) // 2, len(rates) // 4), context)


def _hidden_errors(
    readout: Readout, rates: torch.Tensor, known: torch.Tensor, unit: torch.Tensor
) -> Array:
    """Each bin's summed squared error when every neuron is predicted from the other groups."""
    group = torch.arange(len(unit), device=unit.device) % min(_GROUPS, len(unit))
    total = torch.zeros_like(rates[:, 0])
    for hidden in (group == index for index in range(min(_GROUPS, len(unit)))):
        z = readout.take(~hidden).encode(rates[:, ~hidden], known, passes=8)
        errors = readout.take(hidden).errors(rates[:, hidden], torch.cat([z, known], dim=1))
        total += (errors * (readout.scale / unit)[hidden]).square().sum(dim=1)
    return to_array(total)


def _as_rates(problem: Problem) -> Problem:
    """Counts as standardised departures from their drifting mean, summed over wider bins."""
    recording = problem.recording
    expected = fit_baseline(recording, ~problem.held_out).without_course(recording.valid).counts
    residual = (
        (recording.activity - expected)
        * recording.valid[..., None]
        / np.sqrt(expected.mean(axis=(0, 1)))
    )
    width = int(np.clip(recording.lengths.max() // 4, 1, _SPIKE_BINS))
    summed = np.add.reduceat(residual, np.arange(0, residual.shape[1], width), axis=1)
    rates = Recording(summed / np.sqrt(width), lengths=-(-recording.lengths // width))
    return replace(problem, recording=rates, activation="identity", carried_inputs=None)
