"""The choices of S, the covariance of n about μ(x). The dynamics say nothing about it."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from connector.errors import ConfigError
from connector.support import Array, Component


def checked_covariance(
    value: float | list[list[float]], rank: int | None, key: str, definite: bool = False
) -> Array:
    """A rank × rank covariance from a matrix or a multiple of I; `key` names it in errors.

    While the rank is still unknown, a matrix of any size passes.
    """
    rank = rank or (max(len(value), 1) if isinstance(value, list) else 1)
    if not isinstance(value, list):
        return value * np.eye(rank)
    example = f"such as '{key}={np.eye(rank, dtype=int).tolist()}'".replace(", ", ",")
    if len(value) != rank or any(len(row) != rank for row in value):
        raise ConfigError(f"{key} must be {rank} × {rank} for rank {rank}, {example}.")
    matrix = np.array(value)
    lowest, size = np.linalg.eigvalsh(matrix)[0], np.abs(matrix).max()
    negative = lowest <= 0 if definite else lowest < -1e-10 * size
    if np.abs(matrix - matrix.T).max() > 1e-8 * size or negative:
        kind = "definite" if definite else "semidefinite"
        raise ConfigError(f"{key}={value} must be symmetric and positive {kind}, {example}.")
    return matrix


class Covariance(Component):
    """A choice of S."""

    group: ClassVar[str] = "S"

    def check(self, rank: int | None) -> None:
        """Raise, before any work, if the settings do not suit this rank, or any if None."""

    @abstractmethod
    def matrix(self, mu: Array) -> Array:
        """S, given μ (neurons, rank) for many neurons from p(x)."""


class IdentityS(Covariance):
    """S = scale · I."""

    scale: float = Field(default=1.0, ge=0)
    """The variance of each component of n about μ."""

    def matrix(self, mu: Array) -> Array:
        return self.scale * np.eye(mu.shape[1])


class ZeroS(Covariance):
    """S = 0, so that n = μ(x)."""

    def matrix(self, mu: Array) -> Array:
        return np.zeros((mu.shape[1], mu.shape[1]))


class RelativeS(Covariance):
    """Noise in proportion to the spread of μ, by component."""

    scale: float = Field(default=1.0, ge=0)
    """The noise's standard deviation as a multiple of μ's."""

    def matrix(self, mu: Array) -> Array:
        return np.diag(self.scale**2 * mu.var(axis=0))


class MatrixS(Covariance):
    """S as given."""

    value: list[list[float]]
    """A symmetric, positive semidefinite rank × rank matrix, such as [[1,0],[0,2]]."""

    def check(self, rank: int | None) -> None:
        checked_covariance(self.value, rank, "S.value")

    def matrix(self, mu: Array) -> Array:
        return checked_covariance(self.value, mu.shape[1], "S.value")
