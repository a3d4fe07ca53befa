"""The affine map between data and the white coordinates in which densities are learned."""

from dataclasses import dataclass

import numpy as np

from connector.support import Array, storable


@storable
@dataclass(frozen=True, eq=False)
class Standardiser:
    """x = mean + u @ axes, where u is white.

    u has fewer columns than x where a column is constant (d in a network without biases) or
    repeats others. Such a direction has no density, and is carried past the flow.
    """

    mean: Array
    axes: Array

    @classmethod
    def of(cls, x: Array) -> "Standardiser":
        """The standardiser of the rows of `x`."""
        varies = np.ptp(x, axis=0) > 1e-12 * np.abs(x).max(axis=0)
        mean, spread = np.where(varies, x.mean(axis=0), x[0]), x.std(axis=0)[varies]
        scaled = (x - mean)[:, varies] / spread
        power, vectors = np.linalg.eigh(scaled.T @ scaled / len(x))
        keep = power > 1e-9
        root = (vectors[:, keep] * np.sqrt(power[keep])).T
        axes = np.zeros((len(root), x.shape[1]))
        # The symmetric root turns the data least, where there is one.
        axes[:, varies] = (vectors @ root if keep.all() else root) * spread
        return cls(mean, axes)

    @property
    def dimension(self) -> int:
        """The number of white coordinates."""
        return len(self.axes)

    @property
    def log_volume(self) -> float:
        """log |dx/du|."""
        return float(np.linalg.slogdet(self.axes @ self.axes.T)[1] / 2)

    def whiten(self, x: Array) -> Array:
        """u for the rows of x."""
        return (x - self.mean) @ np.linalg.pinv(self.axes)

    def restore(self, u: Array) -> Array:
        """x for the rows of u."""
        return self.mean + u @ self.axes
