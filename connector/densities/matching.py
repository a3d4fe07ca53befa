"""Training flows: by flow matching (Lipman et al. 2023), or by maximum likelihood."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from connector.densities.base import DensityEstimator
from connector.densities.flow import Flow
from connector.densities.smoothing import smoothed_draws
from connector.densities.standardiser import Standardiser
from connector.densities.velocity import Velocity
from connector.support import Array, Context, draw_normal, minimise

_SMOOTHED_DRAWS = 100_000
"""So many that training meets each only a few times, and cannot memorise them."""
_SURROGATE_STEPS = 200
"""A flow has found its modes by then. The later steps only sharpen them."""


class FlowTrainer(DensityEstimator):
    """The settings and the training loop that every flow shares."""

    residual: ClassVar[bool] = True
    anneal: ClassVar[bool] = True

    width: int = Field(default=64, ge=1, le=4096)
    """Units in each hidden layer."""
    depth: int = Field(default=3, ge=1, le=32)
    """Hidden layers."""
    batch_size: int = Field(default=512, ge=2, le=1_000_000)
    """Points in each step."""
    learning_rate: float = Field(default=1e-2, gt=0)
    """The peak learning rate of AdamW."""
    weight_decay: float = Field(default=1e-5, ge=0)
    """The weight decay of AdamW."""
    solver_steps: int = Field(default=8, ge=1)
    """Midpoint steps from noise to data."""
    smooth: bool = True
    """Train on neurons moved within their modes, so that few are not memorised."""

    @abstractmethod
    def step_count(self, neurons: int) -> int:
        """The number of training steps for a sample of this many neurons."""

    def fit(self, x: Array, context: Context) -> Flow:
        return self.fit_many([x], context)[0]

    def fit_many(self, samples: Sequence[Array], context: Context) -> Sequence[Flow]:
        """Train the flows of several samples as one batch."""
        standardisers = [Standardiser.of(x) for x in samples]
        if len({standardiser.dimension for standardiser in standardisers}) > 1:
            return [self.fit(x, context.spawn(str(index))) for index, x in enumerate(samples)]
        data = [s.whiten(x) for s, x in zip(standardisers, samples, strict=True)]
        if self.smooth:
            rng = context.rng()
            data = [smoothed_draws(u, _SMOOTHED_DRAWS, rng) for u in data]
        points = np.stack(data)
        steps = self.step_count(len(samples[0]))
        velocity = self.train("marginal flow", points, points[..., :0], steps, context)
        return [Flow.of(velocity, i, s, self.solver_steps) for i, s in enumerate(standardisers)]

    def train(
        self, task: str, points: Array, conditions: Array, steps: int, context: Context
    ) -> Velocity:
        """Velocities for white `points` given `conditions`, both (flows, points, ·)."""
        flows, count, columns = points.shape
        sizes = [columns + conditions.shape[2] + 1, *[self.width] * self.depth, columns]
        velocity = Velocity.initial(flows, sizes, self.residual, context)
        data, given = context.tensor(points), context.tensor(conditions)

        def loss(generator: torch.Generator) -> Tensor:
            rows = torch.randint(count, (self.batch_size,), generator=generator, device=data.device)
            x, condition = data.index_select(1, rows), given.index_select(1, rows)
            return self.loss(velocity, x, condition, generator)

        minimise(
            task,
            loss,
            velocity.layers,
            context,
            steps=steps,
            learning_rate=self.learning_rate,
            setting="flow.learning_rate",
            anneal=self.anneal,
            weight_decay=self.weight_decay,
        )
        return velocity

    def loss(
        self, velocity: Velocity, x: Tensor, condition: Tensor, generator: torch.Generator
    ) -> Tensor:
        """E ‖v(x_t, t) − (x − x₀)‖² along the straight paths x_t = x₀ + t (x − x₀)."""
        noise = draw_normal(x.shape, generator)
        t = torch.rand((*x.shape[:2], 1), generator=generator, device=x.device)
        return torch.nn.functional.mse_loss(velocity(noise.lerp(x, t), t, condition), x - noise)


class FlowMatching(FlowTrainer):
    """Flow matching, tuned for speed."""

    steps: int = Field(default=1000, ge=1)
    """Training steps."""

    def step_count(self, neurons: int) -> int:
        return self.steps

    def for_surrogates(self) -> DensityEstimator:
        return self.model_copy(update={"steps": min(self.steps, _SURROGATE_STEPS)})


class PaperFlow(FlowTrainer):
    """Flow matching with the paper's settings."""

    residual: ClassVar[bool] = False
    anneal: ClassVar[bool] = False

    epochs: int = Field(default=1000, ge=1)
    """Passes over the recorded neurons, or over K new ones for the conditional flow."""
    width: int = FlowTrainer.redefault("width", 128)
    depth: int = FlowTrainer.redefault("depth", 4)
    batch_size: int = FlowTrainer.redefault("batch_size", 64)
    learning_rate: float = FlowTrainer.redefault("learning_rate", 1e-3)
    solver_steps: int = FlowTrainer.redefault("solver_steps", 20)
    smooth: bool = FlowTrainer.redefault("smooth", False)

    def step_count(self, neurons: int) -> int:
        return self.epochs * -(-neurons // self.batch_size)


class LikelihoodFlow(FlowMatching):
    """A flow trained by maximum likelihood through its ODE (Chen et al. 2018)."""

    residual: ClassVar[bool] = False

    steps: int = FlowMatching.redefault("steps", 400)
    batch_size: int = FlowMatching.redefault("batch_size", 256)
    solver_steps: int = FlowMatching.redefault("solver_steps", 6)

    def loss(
        self, velocity: Velocity, x: Tensor, condition: Tensor, generator: torch.Generator
    ) -> Tensor:
        """The negative log-likelihood."""
        return -velocity.log_prob(x, condition, self.solver_steps, train=True).mean()
