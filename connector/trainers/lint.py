"""LINT (Valente et al. 2022): backpropagation through time from random weights, as in the paper."""

import math
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from connector.model import ACTIVATIONS, Fit, LowRankRNN, Recording
from connector.model.rollout import rollout
from connector.support import Array, Context, draw_indices, minimise, to_array
from connector.trainers.base import Trainer, refuse_calcium
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale, choose_scaling
from connector.trainers.spectral.bins import MARGIN, BinReadout


class Lint(Trainer):
    """Backpropagation through time from random weights, with the paper's settings."""

    epochs: int = Field(default=1000, ge=1)
    """Passes over the training trials."""
    batch_size: int = Field(default=10, ge=1)
    """Trials in each step."""
    horizon: int | None = Field(default=None, ge=2)
    """Train on only this many first bins of each trial, which is faster. The default is all."""
    learning_rate: float = Field(default=1e-3, gt=0)
    """Adam's learning rate."""
    init: Literal["normal", "uniform", "orthogonal", "xavier"] = "normal"
    """How M and N are first drawn."""
    init_scale: float = Field(default=2.0, gt=0)
    """The s.d. for `normal`, the bound for `uniform`, and the gain for the other two."""
    penalty: float = Field(default=0.0, ge=0)
    """The weight of ‖M‖ + ‖N‖, unsquared, in the loss."""
    divide_by_size: bool = True
    """Train with the 1/K in the equation. If false, it is put in after training."""
    bias: bool = True
    """Fit the biases d."""
    rescale: Rescale = "auto"
    """Scale each neuron into φ's range. `auto` does so unless the rates are φ's own outputs."""

    fits_rates_only: ClassVar[bool] = True

    def suited_to(self, recording: Recording) -> Trainer:
        refuse_calcium(recording, "lint")
        return self

    def fit(self, problem: Problem, context: Context) -> Fit:
        recording, rng = problem.recording, context.rng()
        size, rank, alpha = recording.activity.shape[2], problem.rank, problem.alpha
        scaling = choose_scaling(problem, self.rescale, rng)
        offset, scale = context.tensor(scaling.offset), context.tensor(scaling.scale)
        rates = (context.tensor(recording.activity) - offset).div_(scale).transpose(0, 1)
        v = context.tensor(problem.filtered_inputs).transpose(0, 1)
        valid = context.tensor(recording.valid).T
        margin = float(np.clip(np.median(scaling.noise / scaling.scale), 1e-6, MARGIN))
        first_potentials = ACTIVATIONS[problem.activation].inverse(rates[0], margin)
        known = torch.cat([v, torch.ones_like(rates[..., :1])], dim=2).transpose(0, 1).flatten(0, 1)
        rates, v, valid = rates[: self.horizon], v[: self.horizon], valid[: self.horizon]
        decay = context.tensor((1 - alpha) ** np.arange(len(rates)))[:, None, None]

        M, N = (context.parameter(self._draw((size, rank), rng)) for _ in range(2))
        B, d = context.parameter(np.zeros((size, v.shape[2]))), context.parameter(np.zeros(size))
        d.requires_grad_(self.bias)
        gain = 1 if self.divide_by_size else size
        pool = context.tensor(np.flatnonzero(~problem.held_out), torch.int64)

        def loss(generator: torch.Generator) -> Tensor:
            trials = pool[draw_indices(len(pool), self.batch_size, generator)]
            # h starts at φ⁻¹ of the first rates. What is not input or bias there decays by
            # itself, and the latents hold just what the recurrence adds.
            drive = v[:, trials] @ B.T + d if v.shape[2] else d.expand(1, 1, -1)
            drive = torch.addcmul(drive, decay, first_potentials[trials] - drive[0])
            first = M.new_zeros((len(trials), rank))
            _, r = rollout(first, M, gain * N, drive, alpha, problem.activation)
            error = torch.linalg.vector_norm(r - rates[:, trials], dim=2).square() / size
            mean = (error * valid[:, trials]).sum() / valid[:, trials].sum()
            return mean + self.penalty * (M.norm() + N.norm())

        minimise(
            "LINT",
            loss,
            [weights for weights in (M, N, B, d) if weights.requires_grad and weights.numel()],
            context,
            steps=self.epochs * math.ceil(len(pool) / self.batch_size),
            learning_rate=self.learning_rate,
            setting="lrrnn_trainer.learning_rate",
            anneal=False,
        )
        X = to_array(torch.column_stack([M, B, d]))
        network = LowRankRNN.from_loadings(X, gain * to_array(N), alpha, problem.activation)
        readout = BinReadout(
            context.tensor(network.loadings), offset, scale, rank, problem.activation
        )
        z = readout.encode(context.tensor(recording.activity).flatten(0, 1), known, passes=8)
        latents = to_array(z).reshape(*recording.valid.shape, rank)
        return problem.solution(
            network, latents, scaling.offset, scaling.scale, notes=scaling.notes
        )

    def _draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.init == "normal":
            return self.init_scale * rng.standard_normal(shape)
        if self.init == "orthogonal":
            return self.init_scale * np.linalg.qr(rng.standard_normal(shape)).Q
        bound = math.sqrt(6 / sum(shape)) if self.init == "xavier" else 1.0
        return self.init_scale * rng.uniform(-bound, bound, shape)
