"""The one Levenberg-Marquardt loop, for one least-squares problem or for many side by side."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

State = tuple[Tensor, ...]
"""The unknowns, and whatever was worked out at them. Many problems lie along the first axis."""


class Damping(NamedTuple):
    """How far the steps lean from Gauss-Newton's towards short ones down the gradient."""

    first: float
    eased: float
    """The divisor after a step that helps."""
    raised: float
    """The factor after one that does not."""
    least: float
    least_after_harm: float = 0.0


def levenberg_marquardt(
    state: State,
    propose: Callable[[State, Tensor], tuple[State, Tensor] | None],
    rule: Damping,
    steps: int,
    like: Tensor,
) -> State:
    """Take at most `steps` steps. A problem whose step does harm stays where it was.

    Args:
        propose: From a state and each problem's damping: the state one step on, and a mask of the
            problems that it improves. None once there is nothing left to gain.
        like: A tensor with one entry for each problem.
    """
    damping = torch.full_like(like, rule.first)
    for _ in range(steps):
        if (proposal := propose(state, damping)) is None:
            break
        moved, better = proposal
        state = tuple(
            new.where(better.reshape(better.shape + (1,) * (new.ndim - better.ndim)), old)
            for new, old in zip(moved, state, strict=True)
        )
        eased = (damping / rule.eased).clamp(min=rule.least)
        damping = eased.where(better, (damping * rule.raised).clamp(min=rule.least_after_harm))
    return state
