"""The Kalman filter and smoother, with unknown regression weights in the dynamics.

    s_0 ~ Normal(mean, covariance)
    y_t = C_t s_t + Normal(0, I)
    s_{t+1} = A_t s_t + c_t + Normal(0, Q)

The smoother is in the form of Durbin and Koopman (2012, ch. 4), which inverts no state covariance
and so holds for Q = 0 too. Every array has time, then trials, as its first axes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from connector.support import Array


class Smoothed(NamedTuple):
    """The posterior given every y."""

    states: Array
    """The mean of s, (time, trials, state)."""
    leverage: Array
    """The covariance of C s, (time, trials, observed, observed)."""
    noise_seen: Array
    noise_expected: Array
    """The gradient of the log-likelihood in Q is half of `noise_seen − noise_expected`."""
    log_likelihood: float
    """That of y, less its value were every y pure noise."""


class Volume(NamedTuple):
    """A change D of A_t adds tr(`gradient`ᵀ D) − tr(Dᵀ `later` D `covariance`) / 2."""

    gradient: Array
    later: Array
    """The `information` on s_{t+1}."""
    covariance: Array
    """Of s_t, given every y."""


@dataclass(frozen=True)
class Filter:
    """The part of the filter that does not depend on y or c: its covariances and gains."""

    C: Array
    P: Array
    """The covariance of s_t given the y before it."""
    whiten: Array
    """The map from an innovation y − C s to white noise."""
    gain: Array
    L: Array
    """A − gain C, which carries one predicted state to the next."""

    @classmethod
    def of(cls, A: Array, C: Array, Q: Array, covariance: Array) -> "Filter":
        """Run the covariance recursion."""
        P, identity = np.broadcast_to(covariance, A.shape[1:]), np.eye(C.shape[2])
        steps = []
        for A_t, C_t in zip(A, C, strict=True):
            seen = C_t @ P
            precision = np.linalg.inv(seen @ C_t.mT + identity)
            gain = A_t @ seen.mT @ precision
            L = A_t - gain @ C_t
            steps.append((P, precision, gain, L))
            P = L @ P @ L.mT + gain @ gain.mT + Q
        P, precision, gain, L = map(np.stack, zip(*steps, strict=True))
        return cls(C, P, np.linalg.cholesky((precision + precision.mT) / 2).mT, gain, L)

    @cached_property
    def information(self) -> Array:
        """The precision that y_t and all later y add to the prediction of s_t."""
        seen = self.whiten @ self.C
        information = seen.mT @ seen
        for t in reversed(range(len(seen) - 1)):
            information[t] += self.L[t].mT @ information[t + 1] @ self.L[t]
        return information

    def volume(self) -> Volume:
        """What the states' uncertainty adds to the log-likelihood, as a function of each A_t."""
        later = np.concatenate([self.information[1:], np.zeros_like(self.P[:1])])
        return Volume(-later @ self.L @ self.P, later, self.P - self.P @ self.information @ self.P)

    def predict(self, y: Array, c: Array, mean: Array) -> tuple[Array, Array]:
        """The mean of each s_t given the y before it, and the white innovations."""
        push = self.gain @ y[..., None] + c[..., None]
        s = np.empty_like(push)
        s[0] = mean[..., None]
        for t in range(len(s) - 1):
            s[t + 1] = self.L[t] @ s[t] + push[t]
        return s, self.whiten @ (y[..., None] - self.C @ s)

    def regress(self, y: Array, c: Array, mean: Array, features: Array) -> tuple[Array, Array]:
        """The likelihood of weights W, were `W @ features_t` added to the first entries of c_t.

        W has as many rows as y has entries. The states are integrated out.

        Returns:
            Λ and η in the log-likelihood ηᵀw − wᵀΛw / 2, where w is W flattened.
        """
        _, innovations = self.predict(y, c, mean)
        (steps, trials, rows, size), count = self.C.shape, features.shape[2]
        effect, seen = np.zeros((trials, size, rows * count)), self.whiten @ self.C
        design = np.empty((steps, trials, rows, rows * count))
        for t in range(steps):
            np.matmul(seen[t], effect, out=design[t])
            effect = self.L[t] @ effect
            for row in range(rows):
                effect[:, row, row * count : (row + 1) * count] += features[t]
        design = design.reshape(-1, rows * count)
        return design.T @ design, design.T @ innovations.ravel()

    def smooth(self, y: Array, c: Array, mean: Array) -> Smoothed:
        """The posterior of the states."""
        s, innovations = self.predict(y, c, mean)
        pull, information = (self.whiten @ self.C).mT @ innovations, self.information
        for t in reversed(range(len(s) - 1)):
            pull[t] += self.L[t].mT @ pull[t + 1]
        CP, later = self.C @ self.P, pull[1:].reshape(-1, s.shape[2])
        volume = np.log(self.whiten.diagonal(axis1=2, axis2=3)).sum()
        return Smoothed(
            states=(s + self.P @ pull)[..., 0],
            leverage=CP @ self.C.mT - CP @ information @ CP.mT,
            noise_seen=later.T @ later,
            noise_expected=information[1:].sum(axis=(0, 1)),
            log_likelihood=float(volume + (np.sum(y**2) - np.sum(innovations**2)) / 2),
        )
