"""Drawing a network: independent neurons, or neurons adjusted to have the fitted dynamics."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
import torch
from pydantic import Field

from connector.maxent.mean import KernelMean, fit_landmarks
from connector.model import ConnectivityDistribution, Fit, LowRankRNN
from connector.regression.landmarks import Landmarks, drive_at
from connector.support import CPU, Array, Component, Context, r_squared, subset

_KEPT = 0.97
"""The R² against the fit's field and rollouts at which independent neurons keep its dynamics.
A score on the recording then differs from the fit's by a few hundredths at most."""
_PENALTY_SHARES, _MATCHED = (1.0, 1e-2, 1e-4), 0.9
"""The penalty is lowered while a matched field has an R² below this, which the run would warn of.
Sharply tuned neurons need that: their rates vary little, so n must move far."""
_CHECKED_TRIALS, _CHECKED_STATES = 40, 1000
"""Enough to tell an R² of 0.97 from one of 0.9."""


def match(
    network: LowRankRNN, target: Landmarks, penalty: float, device: torch.device = CPU
) -> Array:
    """The least change to N, in the ridge sense, that gives `network` the drive of `target`."""
    X, remainder = network.loadings, target.drive - drive_at(network, target.y)
    return target.expand(X, target.solve(target.gram(X, device), penalty, remainder), device)


def landmarks_of(
    distribution: ConnectivityDistribution, fit: Fit | None, context: Context
) -> Landmarks:
    """The states at which μ was estimated, in the reported basis; or else the `fit`'s."""
    if not isinstance(distribution.mu, KernelMean):
        assert fit is not None
        return fit_landmarks(fit, context)
    landmarks, rank = distribution.mu.landmarks, distribution.rank
    y = landmarks.y.copy()
    y[:, :rank] = y[:, :rank] @ distribution.basis.T
    return replace(landmarks, y=y, drive=landmarks.drive @ distribution.basis.T)


class Sampler(Component):
    """A way to draw a network of a given size."""

    group: ClassVar[str] = "sampler"

    @abstractmethod
    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        """The network, in the basis that `distribution` and `fit` share, and figures about it."""


class IidSampler(Sampler):
    """Independent neurons. The dynamics approach the fit's as 1/√size."""

    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        return distribution.sample(size, context.seed, context.device), {"matched": False}


class MatchedSampler(Sampler):
    """Independent neurons, with the least change to n that gives them the fit's dynamics."""

    penalty: float = Field(default=1e-5, gt=0)
    """The ridge penalty λ on the change. A larger one moves n less and matches less closely."""

    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        network = distribution.sample(size, context.seed, context.device)
        return self._matched(network, distribution, fit, context)

    def _matched(
        self,
        network: LowRankRNN,
        distribution: ConnectivityDistribution,
        fit: Fit,
        context: Context,
    ) -> tuple[LowRankRNN, dict[str, float]]:
        """`network` with the fit's dynamics, and how far that moved its n."""
        target = landmarks_of(distribution, fit, context).evenly_weighted(fit.network)
        change = match(network, target, self.penalty, context.device)
        figures = {
            "matched": True,
            "n_change": float(np.mean(change**2)),
            "n_change_relative": float(np.mean(change**2) / np.mean(network.N**2)),
        }
        return replace(network, N=network.N + change), figures


class AutoSampler(MatchedSampler):
    """Independent neurons where they keep the fit's dynamics, and matched ones otherwise."""

    def sample(
        self, distribution: ConnectivityDistribution, fit: Fit, size: int, context: Context
    ) -> tuple[LowRankRNN, dict[str, float]]:
        network = distribution.sample(size, context.seed, context.device)
        pieces = fit.in_stretches()
        pool = np.flatnonzero(~pieces.held_out)
        paths = pieces.paths.take(pool[subset(len(pool), _CHECKED_TRIALS, context.rng())])
        rows = subset(int(paths.valid.sum()), _CHECKED_STATES, context.rng())
        z, v = paths.z[paths.valid][rows], paths.v[paths.valid][rows]
        ours, theirs = (
            each.roughly().simulate(paths.z[:, 0], v=paths.v, device=context.device)[paths.valid]
            for each in (fit.network, network)
        )
        field = fit.network.roughly().velocity(z, v)
        figures = {
            "iid_field_r2": r_squared(field, network.roughly().velocity(z, v)),
            "iid_rollout_r2": r_squared(ours, theirs),
        }
        if all(r2 >= _KEPT for r2 in figures.values()):
            return network, figures | {"matched": False}
        for share in _PENALTY_SHARES:
            closer = self.model_copy(update={"penalty": self.penalty * share})
            matched, moved = closer._matched(network, distribution, fit, context)
            if r_squared(field, matched.roughly().velocity(z, v)) >= _MATCHED:
                break
        return matched, figures | moved
