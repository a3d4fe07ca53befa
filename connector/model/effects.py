"""What perturbed trials have taught about the targeted neurons, beyond what the intact fit says.

A perturbation changes the outputs of its neurons by δ. A few patterns of that, q = δ U, push the
latents, and reach every neuron directly by two filtered copies w of themselves:

    z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K + nᵀ δ_t / K + C (q_t, w_t))
    r_t     = φ(M z_t + B v_t + d + G w_t)

C holds what the group's n has beyond the intact fit's guess, and G what the rank cannot carry.
"""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from torch import Tensor

from connector.model.paths import Paths
from connector.support import Array, storable

ECHO = 0.5
"""The second copy is the first one filtered again, at this share of α. It stands for the effect
that comes by way of other neurons."""
_Values = TypeVar("_Values", Array, Tensor)


@storable
@dataclass(frozen=True, eq=False)
class Effect:
    """One group of the fitted neurons, and what changing its outputs does."""

    members: Array
    """Their mask, (neurons,)."""
    patterns: Array
    """U, (neurons, patterns). The first gives the members' mean, and all are orthogonal."""
    direct: Array
    """G, (neurons, 2 × patterns). It is zero for the members, whose potentials were hidden."""
    spill: float
    """The size of G w, as the gain of random weights that would have as large an effect."""
    doubt: Array
    """The same for what is not known of each neuron's G w."""
    push: Array | None = None
    """C, (rank, 3 × patterns). None if the network could not follow the perturbed trials. The
    latents then keep to their intact course, and δ is taken from that."""
    push_covariance: Array | None = None
    """The posterior covariance of C, flattened."""
    misfit: float = 0.0
    """The share of the change in its own trials that it misses, in root mean square."""
    efficacy: dict[str, float] = field(default_factory=dict)
    """For `silence` or `drive`: the strength that the members showed, over the stated one."""
    _beyond: Array | None = None
    """What a drive adds to the members' activity beyond φ, as in `Intervention`. The intact trials
    show φ only as far as they went, and a strong drive goes further."""


@storable
@dataclass(frozen=True, eq=False)
class Learned:
    """The effects of a run's perturbed groups, and all of its trials in their recorded order."""

    effects: tuple[Effect, ...]
    n: Array
    """The intact fit's guess of n, on top of which the effects were fitted; (neurons, rank)."""
    paths: Paths
    trial_labels: dict[str, Array]

    def of_group(self, members: Array) -> Effect | None:
        """The effect of exactly these fitted neurons, if they were perturbed."""
        return next((e for e in self.effects if np.array_equal(e.members, members)), None)


def _one_bin_on(near: _Values, echo: _Values, q: _Values, alpha: float) -> tuple[_Values, _Values]:
    """The two halves of w in the next bin."""
    return near + alpha * (q - near), echo + ECHO * alpha * (near - echo)


def filtered_patterns(q: Array, alpha: float) -> Array:
    """w (trials, time, 2 × patterns), from the patterns q (trials, time, patterns) before it."""
    near, echo = np.zeros((2, *q.shape))
    for t in range(q.shape[1] - 1):
        near[:, t + 1], echo[:, t + 1] = _one_bin_on(near[:, t], echo[:, t], q[:, t], alpha)
    return np.dstack([near, echo])
