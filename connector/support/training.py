"""The one gradient-descent loop: progress, divergence checks, early stopping and checkpoints."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from connector.errors import TrainingError
from connector.support.context import Context
from connector.support.storage import atomic

CHECKPOINT_SECONDS = 20.0
_ROUNDS = 20
"""Each round waits for the device once, so they are few."""
_WARM_UP = 0.05
"""The share of the steps in which the rate rises, while Adam learns the gradients' size."""


def minimise(
    task: str,
    loss: Callable[[torch.Generator], Tensor],
    parameters: Sequence[Tensor],
    context: Context,
    *,
    steps: int,
    learning_rate: float,
    setting: str,
    anneal: bool = True,
    weight_decay: float = 0.0,
    clip: float | None = None,
    validate: Callable[[], float] | None = None,
    patience: int = 5,
    memory: int = 1000,
) -> None:
    """Minimise `loss` over `parameters`, in place, with AdamW.

    Steps run in rounds. Within a round nothing leaves the device; between rounds the losses are
    reported and checked, and the state is saved so that a killed run resumes exactly.

    Args:
        task: A name for progress and checkpoints, unique within the stage.
        loss: One minibatch's loss. It must draw all its randomness from the generator given.
        setting: The config key of `learning_rate`, named if training diverges.
        anneal: Warm up, then decay along a cosine. Otherwise the rate is constant.
        clip: The largest norm of the gradient.
        validate: A held-out loss. Training stops after `patience` rounds without a new best,
            and the best parameters are kept.
        memory: The steps over which Adam averages a gradient's square. A short run needs few, or
            its first large gradients would damp all later steps.
    """
    optimiser = _AdamW(parameters, weight_decay, memory)
    generator = context.spawn(task).generator()
    path = context.checkpoints / f"{task}.pt" if context.checkpoints else None
    state: dict[str, Any] = {"done": 0, "best": math.inf, "stale": 0, "kept": []}
    if saved := _read_checkpoint(path):
        state = saved["state"]
        _assign(parameters, saved["parameters"])
        _assign(optimiser.state, saved["optimiser"])
        generator.set_state(saved["generator"])

    last_saved = time.monotonic()
    while state["done"] < steps and state["stale"] < patience:
        first = state["done"]
        state["done"] = min(first + math.ceil(steps / _ROUNDS), steps)
        losses = []
        for step in range(first, state["done"]):
            rate = learning_rate * (_schedule(step / steps) if anneal else 1)
            losses.append(_update(loss, generator, optimiser, rate, clip))

        curve = torch.stack(losses).tolist()
        if not all(map(math.isfinite, curve)):
            raise TrainingError(
                f"The loss of '{task}' turned NaN or infinite by step {state['done']} of {steps}: "
                f"the optimisation diverged. Lower {setting} (now {learning_rate:g})."
            )
        context.monitor.curve(task, first, curve)
        if validate is not None:
            score = validate()
            state["stale"] += 1
            if score < state["best"]:
                state.update(best=score, stale=0, kept=[p.detach().clone() for p in parameters])
        if path and time.monotonic() - last_saved > CHECKPOINT_SECONDS:
            with atomic(path) as file:
                content = {"state": state, "parameters": [p.detach() for p in parameters]}
                content |= {"optimiser": optimiser.state, "generator": generator.get_state()}
                torch.save(content, file)
            last_saved = time.monotonic()
        context.monitor.progress(task, state["done"] if state["stale"] < patience else steps, steps)
    if state["kept"]:
        _assign(parameters, state["kept"])


class _AdamW:
    """torch's own AdamW step. Its optimiser class would spend a second importing the compiler."""

    def __init__(self, parameters: Sequence[Tensor], weight_decay: float, memory: int) -> None:
        self.parameters, self._weight_decay = list(parameters), weight_decay
        self._beta2 = 1 - 1 / memory
        self._means, self._squares = ([torch.zeros_like(p) for p in parameters] for _ in range(2))
        self._steps = [p.new_zeros((), dtype=torch.float32) for p in parameters]
        self.state = [*self._means, *self._squares, *self._steps]

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        """Move each parameter that has a gradient, and clear that gradient."""
        used = [index for index, p in enumerate(self.parameters) if p.grad is not None]
        moved, means, squares, steps = (
            [each[index] for index in used]
            for each in (self.parameters, self._means, self._squares, self._steps)
        )
        gradients = [p.grad for p in moved if p.grad is not None]
        adamw(
            *(moved, gradients, means, squares, [], steps),
            fused=True,
            amsgrad=False,
            maximize=False,
            beta1=0.9,
            beta2=self._beta2,
            eps=1e-8,
            lr=learning_rate,
            weight_decay=self._weight_decay,
        )
        for parameter in moved:
            parameter.grad = None


def _update(
    loss: Callable[[torch.Generator], Tensor],
    generator: torch.Generator,
    optimiser: _AdamW,
    learning_rate: float,
    clip: float | None,
) -> Tensor:
    """One step, in which the host must never wait for the device. Returns its loss."""
    with torch.enable_grad():
        value = loss(generator)
        value.backward()
    if clip is not None:
        torch.nn.utils.clip_grad_norm_(optimiser.parameters, clip)
    optimiser.step(learning_rate)
    return value.detach()


def draw_indices(count: int, size: int, generator: torch.Generator) -> Tensor:
    """`size` different indices below `count` (all of them if there are fewer), on the device."""
    return torch.randperm(count, generator=generator, device=generator.device)[:size]


def draw_normal(shape: Sequence[int], generator: torch.Generator) -> Tensor:
    """Standard normal values on the generator's device."""
    return torch.randn(shape, generator=generator, device=generator.device)


def _schedule(fraction: float) -> float:
    return min((fraction + 1e-3) / _WARM_UP, 1.0) * (1 + math.cos(math.pi * fraction)) / 2


def _assign(parameters: Sequence[Tensor], values: Sequence[Tensor]) -> None:
    with torch.no_grad():
        for parameter, value in zip(parameters, values, strict=True):
            parameter.copy_(value)


def _read_checkpoint(path: Path | None) -> dict[str, Any] | None:
    if path is None or not path.exists():
        return None
    try:
        return dict(torch.load(path, weights_only=True, map_location="cpu"))
    except Exception:  # torch raises many types for a damaged file.
        print(f"The checkpoint {path} is damaged, so training starts afresh.", file=sys.stderr)
        return None
