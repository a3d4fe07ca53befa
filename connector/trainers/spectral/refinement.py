"""Refining a fit through time, so that its rollout follows the recording."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from connector.model import Fit, LowRankRNN, augment
from connector.model.rollout import rollout
from connector.support import Array, Context, blocks, draw_indices, minimise, to_array

_BATCH_VALUES = 1_000_000
"""Rates in one step. Backpropagation keeps several copies of each, so this bounds the memory."""
_HORIZON = 500
"""Bins of each trial to train on; gradients through more are slow and say little."""


def refine(fit: Fit, activity: Array, steps: int, learning_rate: float, context: Context) -> Fit:
    """Adam on the error of the rolled-out activity. The new latents are that rollout.

    Every trial's first state is free. The weights learn from the training trials alone; the
    held-out trials then get their first states with the weights fixed.
    """
    network = fit.network
    X, N = context.parameter(network.loadings), context.parameter(network.N)
    first = context.parameter(fit.latents[:, 0])
    known = context.tensor(augment(fit.latents[..., :0], fit.filtered_inputs)).transpose(0, 1)
    rates, valid = context.tensor(activity).transpose(0, 1), context.tensor(fit.paths.valid).T
    known, rates, valid = known[:_HORIZON], rates[:_HORIZON], valid[:_HORIZON]
    offset, scale = context.tensor(fit.rate_offset), context.tensor(fit.rate_scale)
    # Errors count in the recording's own unit, as the variance explained does.
    weight = scale / scale.square().mean().sqrt()
    batch = max(_BATCH_VALUES // rates[:, 0].numel(), 2)

    def train(task: str, trials: Array, parameters: list[Tensor], steps: int) -> None:
        pool = context.tensor(np.flatnonzero(trials), torch.int64)

        def loss(generator: torch.Generator) -> Tensor:
            chosen = pool[draw_indices(len(pool), batch, generator)]
            drive = known[:, chosen] @ X[:, network.rank :].T
            M = X[:, : network.rank]
            _, r = rollout(first[chosen], M, N, drive, network.alpha, network.activation)
            error = (r - (rates[:, chosen] - offset) / scale) * weight
            return (error.square().mean(dim=2) * valid[:, chosen]).mean()

        minimise(
            task,
            loss,
            parameters,
            context,
            steps=steps,
            learning_rate=learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=0.1,
        )

    train("refinement", ~fit.held_out, [X, N, first], steps)
    if fit.held_out.any():
        train("first states", fit.held_out, [first], max(steps // 4, 1))
    refined = LowRankRNN.from_loadings(to_array(X), to_array(N), network.alpha, network.activation)
    latents = refined.simulate(to_array(first), v=fit.filtered_inputs, device=context.device)
    return replace(fit, network=refined, latents=latents)


def activity_error(fit: Fit, activity: Array, trials: Array, z: Array) -> float:
    """The mean squared error of the activity that the latents `z` give for these trials."""
    valid, total = fit.paths.valid[trials], 0.0
    for rows in blocks(len(trials), activity[0].size):
        chosen, bins = trials[rows], valid[rows]
        error = fit.activity(z[rows][bins], fit.filtered_inputs[chosen][bins])
        error -= activity[chosen][bins]
        total += np.vdot(error, error)
    return float(np.nan_to_num(total / valid.sum() / activity.shape[2], nan=np.inf))
