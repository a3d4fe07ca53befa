"""The result of the method: p(m, n, b, d) = p(x) p(n | x), from which networks are drawn."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike

from connector.errors import ConfigError, DataError, LimitError, StorageError
from connector.model.network import LowRankRNN
from connector.support import CPU, MAX_SAMPLE_SIZE, Array, Seed, storage

FILE_NAME = "distribution.npz"


class Density(Protocol):
    """p(x), a density over the loadings x = (m, b, d)."""

    def sample(self, count: int, rng: np.random.Generator, device: torch.device = CPU) -> Array:
        """Draws of shape (count, columns)."""

    def log_prob(self, x: Array, device: torch.device = CPU) -> Array:
        """The log density of each row, over the columns that are not constant."""


class Mean(Protocol):
    """μ(x) = E[n | x]."""

    def __call__(self, x: Array, device: torch.device = CPU) -> Array:
        """μ (neurons, rank) for the rows of `x`."""


class Conditional(Protocol):
    """p(n | x)."""

    def sample(
        self, x: Array, mu: Mean, rng: np.random.Generator, device: torch.device = CPU
    ) -> Array:
        """One n for each row of `x`."""


@storage.storable
@dataclass(frozen=True, eq=False)
class ConnectivityDistribution:
    """A distribution over neurons whose large networks have the fitted dynamics (Eq. 6).

    It is p(x) p(n | x), where p(n | x) = Normal(μ(x), S) has the most entropy (Eq. 7). The parts
    stay in the basis that they were learned in. `basis` maps those latents to the ones in which
    `S`, `mean` and `sample` are stated.

    Examples:
        >>> result.distribution.rank, result.distribution.S.round(6).tolist()
        (2, [[1.0, 0.0], [0.0, 1.0]])
    """

    marginal: Density
    mu: Mean
    conditional: Conditional
    covariance: Array
    """S, in the parts' own basis."""
    basis: Array
    n_inputs: int
    alpha: float
    activation: str

    @property
    def rank(self) -> int:
        """The number of latents."""
        return len(self.basis)

    @property
    def S(self) -> Array:
        """The covariance (rank, rank) of n about μ(x), which the dynamics leave free."""
        return self.basis @ self.covariance @ self.basis.T

    def sample(self, k: int, seed: Seed = 0, device: torch.device | str = CPU) -> LowRankRNN:
        """Draw `k` independent neurons. The same seed gives the same ones.

        Returns:
            Their network, whose dynamics approach the fit's as 1/√k (Eq. 4).

        Examples:
            >>> result.distribution.sample(5000, seed=1).N.shape
            (5000, 2)
        """
        if k > MAX_SAMPLE_SIZE:
            raise LimitError(
                f"{k:,} neurons are past the limit of {MAX_SAMPLE_SIZE:,}; draw fewer."
            )
        if k < 1 or k != int(k):
            raise ConfigError(f"A network needs a whole, positive number of neurons, not {k}.")
        rng, device = np.random.default_rng(seed), torch.device(device)
        return self._network(self.marginal.sample(int(k), rng, device), rng, device)

    def given(self, x: ArrayLike, seed: Seed = 0, device: torch.device | str = CPU) -> LowRankRNN:
        """Draw n for neurons with these loadings, which are rows x = (m, b, d).

        Returns:
            Their network.

        Examples:
            >>> result.distribution.given(result.fit.network.loadings).N.shape
            (60, 2)
        """
        rng, device = np.random.default_rng(seed), torch.device(device)
        return self._network(self._own_loadings(x), rng, device)

    def _network(self, x: Array, rng: np.random.Generator, device: torch.device) -> LowRankRNN:
        n = self.conditional.sample(x, self.mu, rng, device)
        return LowRankRNN.from_loadings(x, n, self.alpha, self.activation).change_basis(self.basis)

    def mean(self, x: ArrayLike, device: torch.device | str = CPU) -> Array:
        """μ(x) = E[n | x], the part of n that the dynamics fix (Eqs. 6 and 10).

        Args:
            x: Rows (m, b, d), of shape (neurons, rank + inputs + 1). Without the last column d = 0.

        Returns:
            μ, of shape (neurons, rank).

        Examples:
            >>> result.distribution.mean(result.fit.network.loadings).shape
            (60, 2)
        """
        return self.mu(self._own_loadings(x), torch.device(device)) @ self.basis.T

    def log_prob(self, x: ArrayLike) -> Array:
        """log p(x) for rows x = (m, b, d), over the columns that are not constant.

        Returns:
            One value for each row, (neurons,).

        Examples:
            >>> near, far = result.distribution.log_prob([[0.5, 0.5], [9.0, 9.0]])
            >>> bool(near > far)
            True
        """
        return self.marginal.log_prob(self._own_loadings(x)) + np.linalg.slogdet(self.basis)[1]

    def change_basis(self, A: Array) -> "ConnectivityDistribution":
        """Restate the distribution in latents z′ = A z, for `A` of shape (rank, rank).

        Returns:
            The distribution of m′ = A⁻ᵀ m and n′ = A n (Eq. 5), with S′ = A S Aᵀ.

        Examples:
            >>> result.distribution.change_basis(2 * np.eye(2)).S.diagonal().round(6).tolist()
            [4.0, 4.0]
        """
        return replace(self, basis=A @ self.basis)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one `.npz` with all that `load` needs.

        Examples:
            >>> result.distribution.save("mine.npz")
            >>> connector.load("mine.npz").rank
            2
        """
        storage.save(Path(path), self)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "ConnectivityDistribution":
        """Open a saved distribution, or the one in a run's folder."""
        file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        loaded = storage.load(file)
        if not isinstance(loaded, cls):
            raise StorageError(f"{file} holds no distribution. Give a run's {FILE_NAME}.")
        return loaded

    def _own_loadings(self, x: ArrayLike) -> Array:
        rows = np.atleast_2d(np.asarray(x, dtype=np.float64))
        width = self.rank + self.n_inputs + 1
        if rows.ndim != 2 or rows.shape[1] not in (width - 1, width):
            raise DataError(
                f"Loadings must be (neurons, {width}): {self.rank} columns of m, "
                f"{self.n_inputs} of b, then d. Their shape is {rows.shape}."
            )
        rows = np.pad(rows, [(0, 0), (0, width - rows.shape[1])])
        rows[:, : self.rank] = rows[:, : self.rank] @ self.basis
        return rows
