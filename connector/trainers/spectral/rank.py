"""The rank that a factorisation supports: the search of trainers that have none of their own."""

from dataclasses import replace

import numpy as np
import torch

from connector.model import Recording
from connector.model.spikes.baseline import fit_baseline
from connector.support import Array, Context, subset, to_array
from connector.trainers.problem import Problem
from connector.trainers.rank import RankCurve, climb, validation_blocks
from connector.trainers.scaling import Rescale, choose_scaling
from connector.trainers.spectral.bins import BinReadout
from connector.trainers.spectral.factorisation import factorise, sample_bins

_GROUPS = 4
"""Hiding a quarter of the neurons at a time leaves enough to place the latents."""


_SPIKE_BINS = 10
"""Counts are pooled over about one time constant, since a single bin is nearly all noise."""


def factorised_rank(problem: Problem, rescale: Rescale, context: Context) -> RankCurve:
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
        blank = BinReadout(offset[:, None], offset, scale, rank, problem.activation)
        readout, _ = factorise(rates, known, blank, noise if scaling.adjustable else None, context)
        by_bin = _hidden_errors(readout, new_rates, new_known, scale) / total
        return np.bincount(np.unique(block[test], return_inverse=True)[1], by_bin)

    return climb(errors, min(len(neurons) // 2, len(rates) // 4), context)


def _hidden_errors(
    readout: BinReadout, rates: torch.Tensor, known: torch.Tensor, unit: torch.Tensor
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
