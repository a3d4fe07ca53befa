"""μ(x) as a function that any neuron can be put into, and what its estimators are given."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch

from connector.model import Fit
from connector.regression.landmarks import Landmarks, enough_landmarks
from connector.regression.transitions import transitions
from connector.support import CPU, Array, Component, Context, storable

POOL = 20_000
"""Neurons drawn from p(x) in all, which are enough for the means over it."""


@storable
@dataclass(frozen=True, eq=False)
class KernelMean:
    """μ(x) = Σ_l φ(x · y_l) β_l + [x, 1] @ affine, over the landmark states y_l."""

    landmarks: Landmarks
    beta: Array
    affine: Array
    details: dict[str, Any] = field(default_factory=dict)
    """What the estimator used or chose, for the metrics."""

    def __call__(self, x: Array, device: torch.device = CPU) -> Array:
        """μ (neurons, rank) for the rows x = (m, b, d)."""
        return self.landmarks.expand(x, self.beta, device) + x @ self.affine[:-1] + self.affine[-1]


def fit_landmarks(fit: Fit, context: Context) -> Landmarks:
    """The landmarks of the trajectories that a fit offers for estimating μ."""
    rows = transitions(fit.training_paths, fit.network.alpha)
    return enough_landmarks(rows.y, rows.drive, fit.network, context)


def pool_size(K: int) -> int:
    """The neurons to draw from p(x): whole draws of K, about `POOL` in all."""
    return K * int(np.clip(round(POOL / K), 1, 100))


class MeanEstimator(Component):
    """An estimator of μ(x) = E[n | x]."""

    group: ClassVar[str] = "ridge"

    def check(self, rank: int | None) -> None:
        """Raise, before any work, if the settings do not suit this rank, or any if None."""

    @abstractmethod
    def estimate(
        self, fit: Fit, landmarks: Landmarks, pool: Array, K: int, context: Context
    ) -> KernelMean:
        """μ, given a `pool` of at least `K` neurons from p(x)."""
