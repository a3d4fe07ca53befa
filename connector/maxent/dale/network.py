"""A network that obeys Dale's law, and the check that it keeps the dynamics."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from connector.model import LowRankRNN, Paths
from connector.model._figures import DaleFigures
from connector.support import Array, r_squared, short_repr, storage

LARGEST_MATRIX = 5000
"""Neurons. A file of more holds only the factors, since J would pass 100 MB."""
KEPT = 0.9
"""The R² of the latents at which a network is said to keep the dynamics."""
_DISTURBANCE = 0.05
"""The s.d. that the check adds to the first potentials along each latent, the added one too."""


@dataclass(frozen=True, eq=False)
class DaleNetwork:
    """K neurons with J = (M Nᵀ + g wᵀ) / K, each column of which has one sign.

    Run as h ← h + α (−h + J φ(h) + B u + d), its latents pinv(M) (h − B v − d) follow `low_rank`.

    Examples:
        >>> found = connector.dale(result, 0.2, size=200)
        >>> bool((found.J[:, found.inhibitory] <= 0).all()), int(found.inhibitory.sum())
        (True, 40)
    """

    low_rank: LowRankRNN
    """M, N, B and d."""
    g: Array
    w: Array
    inhibitory: Array
    """All three are (neurons,)."""
    check: tuple[Array, Array] | None = None
    """The latents (trials, time, rank) of the fitted network and of this one, from like states."""

    __repr__ = short_repr

    @property
    def whole(self) -> LowRankRNN:
        """The same network with the added latent as its last."""
        M, N = (
            np.column_stack([self.low_rank.M, self.g]),
            np.column_stack([self.low_rank.N, self.w]),
        )
        return replace(self.low_rank, M=M, N=N)

    @property
    def J(self) -> Array:
        """The weights (neurons, neurons), from the neuron of a column to that of a row."""
        return self.whole.M @ self.whole.N.T / len(self.w)

    def checked(self, fitted: LowRankRNN, trials: Paths, rng: np.random.Generator) -> "DaleNetwork":
        """With both networks run from the disturbed first states of these `trials`."""
        whole, onto = self.whole, np.linalg.pinv(self.low_rank.M) @ self.whole.M
        first = np.pad(trials.z[:, 0], [(0, 0), (0, 1)])
        first += _DISTURBANCE * rng.standard_normal(first.shape) / np.sqrt(np.mean(whole.M**2, 0))
        ours = whole.simulate(first, v=trials.v) @ onto.T
        theirs = fitted.simulate(first @ onto.T, v=trials.v)
        unused = np.where(trials.valid, 1, np.nan)[..., None]
        return replace(self, check=(theirs * unused, np.nan_to_num(ours, nan=np.inf) * unused))

    @property
    def figures(self) -> DaleFigures:
        """The share of inhibitory cells, the `strength` of g wᵀ over M Nᵀ, and the check."""
        M, N = self.low_rank.M, self.low_rank.N
        size = np.sqrt(np.sum(M.T @ M * (N.T @ N))) + 1e-30
        found = DaleFigures(
            size=len(M),
            inhibitory_share=float(self.inhibitory.mean()),
            strength=float(np.linalg.norm(self.g) * np.linalg.norm(self.w) / size),
        )
        if self.check is None:
            return found
        valid = ~np.isnan(self.check[0][..., 0])
        with np.errstate(over="ignore", invalid="ignore"):
            r2 = r_squared(self.check[0][valid], self.check[1][valid])
        return found | {"latent_r2": r2, "keeps_dynamics": r2 >= KEPT}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the `.npz` that a run's `dale.npz` is."""
        whole, size = self.whole, len(self.w)
        arrays = self.low_rank.as_arrays() | {"inhibitory": self.inhibitory}
        arrays |= {"J_left": whole.M, "J_right": whole.N / size}
        if size <= LARGEST_MATRIX:
            arrays["J"] = self.J.astype(np.float32)
        storage.write_arrays(Path(path), arrays)


def lost_dynamics(figures: DaleFigures) -> str:
    """The warning about a network whose check failed."""
    return (
        "The network that obeys Dale's law does not keep the fit's dynamics: its latents have "
        f"an R² of {figures['latent_r2']:.2f}. More neurons, or more even classes, may help."
    )
