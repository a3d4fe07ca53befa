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

from connector.model.inference.stacks import blank, inverse_root, times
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
        (steps, trials, rows, size), identity = C.shape, np.eye(C.shape[2])
        P, L = blank(A.shape), blank(A.shape)
        whiten, gain = blank((steps, trials, rows, rows)), blank((steps, trials, size, rows))
        P[0] = covariance
        for t in range(steps):
            seen = times(C[t], P[t])
            whiten[t] = W = inverse_root(times(seen, C[t].mT) + identity)
            gain[t] = K = times(A[t], seen.mT, W.mT, W)
            L[t] = A[t] - times(K, C[t])
            if t + 1 < steps:
                P[t + 1] = times(L[t], P[t], L[t].mT) + times(K, K.mT) + Q
        return cls(C, P, whiten, gain, L)

    @cached_property
    def seen(self) -> Array:
        """The map from a state to the white innovation that it gives."""
        return times(self.whiten, self.C)

    @cached_property
    def information(self) -> Array:
        """The precision that y_t and all later y add to the prediction of s_t."""
        information = times(self.seen.mT, self.seen)
        for t in reversed(range(len(information) - 1)):
            information[t] += times(self.L[t].mT, information[t + 1], self.L[t])
        return information

    def volume(self) -> Volume:
        """What the states' uncertainty adds to the log-likelihood, as a function of each A_t."""
        P, later = self.P, np.zeros_like(self.P)
        later[:-1] = self.information[1:]
        return Volume(-times(later, self.L, P), later, P - times(P, self.information, P))

    def predict(self, y: Array, c: Array, mean: Array) -> tuple[Array, Array]:
        """The mean of each s_t given the y before it, and the white innovations."""
        push = times(self.gain, y[..., None]) + c[..., None]
        s = np.empty_like(push)
        s[0] = mean[..., None]
        for t in range(len(s) - 1):
            s[t + 1] = times(self.L[t], s[t]) + push[t]
        return s, times(self.whiten, y[..., None] - times(self.C, s))

    def regress(self, y: Array, c: Array, mean: Array, features: Array) -> tuple[Array, Array]:
        """The likelihood of weights W, were `W @ features_t` added to the first entries of c_t.

        W has as many rows as y has entries. The states are integrated out.

        Returns:
            Λ and η in the log-likelihood ηᵀw − wᵀΛw / 2, where w is W flattened.
        """
        _, innovations = self.predict(y, c, mean)
        (steps, trials, rows, size), count = self.C.shape, features.shape[2]
        # These products have many columns, so they are left to BLAS, in its own order.
        seen, L = np.ascontiguousarray(self.seen), np.ascontiguousarray(self.L)
        effect = np.zeros((trials, size, rows * count))
        design = np.empty((steps, trials, rows, rows * count))
        for t in range(steps):
            np.matmul(seen[t], effect, out=design[t])
            effect = L[t] @ effect
            for row in range(rows):
                effect[:, row, row * count : (row + 1) * count] += features[t]
        design = design.reshape(-1, rows * count)
        return design.T @ design, design.T @ innovations.ravel()

    def smooth(self, y: Array, c: Array, mean: Array) -> Smoothed:
        """The posterior of the states."""
        s, innovations = self.predict(y, c, mean)
        pull, information = times(self.seen.mT, innovations), self.information
        for t in reversed(range(len(s) - 1)):
            pull[t] += times(self.L[t].mT, pull[t + 1])
        CP, later = times(self.C, self.P), pull[1:].reshape(-1, s.shape[2])
        volume = np.log(self.whiten.diagonal(axis1=2, axis2=3)).sum()
        return Smoothed(
            states=(s + times(self.P, pull))[..., 0],
            leverage=times(CP, self.C.mT) - times(CP, information, CP.mT),
            noise_seen=later.T @ later,
            noise_expected=information[1:].sum(axis=(0, 1)),
            log_likelihood=float(volume + (np.sum(y**2) - np.sum(innovations**2)) / 2),
        )
