"""The paper's estimators of μ: ridge regression, and its general Gaussian form."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from connector.errors import ConfigError
from connector.maxent.automatic import automatic_mean
from connector.maxent.covariance import checked_covariance
from connector.maxent.mean import KernelMean, MeanEstimator
from connector.model import Fit
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context, matrix_root, to_array


def penalty_per_bin(c: float, K: int, fit: Fit) -> float:
    """λ = c K / (α² T). It grows with K, which is why a large c fails for large networks."""
    pieces = fit if fit.stretches is None else fit.stretches
    # T counts what was recorded, and never a network's own runs.
    return c * K / (fit.network.alpha**2 * np.sum(pieces.lengths[~pieces.held_out] - 1))


def averaged_ridge(
    landmarks: Landmarks, pool: Array, K: int, drive: Array, penalties: Array, context: Context
) -> Array:
    """β for the function closest to the ridge solutions N̂ of successive draws of K neurons.

    For one draw, μ(x_i) is row i of N̂ = (K/α) (Σ r rᵀ + c K²/α² I)⁻¹ Σ r wᵀ (Eq. 10). Over many it
    is what the paper's conditional flow averages to. Each column of `drive` has its own λ.
    """
    draws = pool[: len(pool) // K * K].reshape(-1, K, pool.shape[1])
    mean_gram, fitted = landmarks._ridge_fits(draws, drive, penalties, context)
    return landmarks.solve(mean_gram, 1e-5 * penalties.min(), fitted)


class MapRidge(MeanEstimator):
    """Ridge regression, with the prior chosen from the data or set as in the paper."""

    c: Annotated[float, Field(gt=0)] | Literal["auto"] = "auto"
    """The paper's ridge coefficient. `auto` chooses the prior by its marginal likelihood."""

    def estimate(
        self, fit: Fit, landmarks: Landmarks, pool: Array, K: int, context: Context
    ) -> KernelMean:
        if self.c == "auto":
            return automatic_mean(fit, landmarks, pool, context)
        rank, penalty = fit.network.rank, penalty_per_bin(self.c, K, fit)
        beta = averaged_ridge(landmarks, pool, K, landmarks.drive, np.full(rank, penalty), context)
        details = {"c": self.c, "lambda": penalty}
        return KernelMean(landmarks, beta, np.zeros((pool.shape[1] + 1, rank)), details)


class BayesRidge(MeanEstimator):
    """The posterior mean of N under n ~ Normal(μ₀, Q₀) and latent noise of covariance Q.

    It solves the Sylvester equation (α²/K²) R N + N Q₀⁻¹Q = (α/K) W + M₀ Q₀⁻¹Q. A map T with
    Tᵀ Q₀ T = I and Tᵀ Q T = diag(c) splits that into one ridge problem for each latent.
    """

    prior_mean: float | list[float] = 0.0
    """μ₀: one number, or one for each latent."""
    prior_covariance: Annotated[float, Field(gt=0)] | list[list[float]] = 1e4
    """Q₀: a multiple of I, or a rank × rank matrix."""
    noise_covariance: Annotated[float, Field(gt=0)] | list[list[float]] = 1.0
    """Q: a multiple of I, or a rank × rank matrix. Q / Q₀ plays the part of `ridge.c`."""

    def check(self, rank: int | None) -> None:
        self._covariances(rank)
        if rank and np.size(self.prior_mean) not in (1, rank):
            raise ConfigError(f"ridge.prior_mean must be one number, or {rank} for rank {rank}.")

    def estimate(
        self, fit: Fit, landmarks: Landmarks, pool: Array, K: int, context: Context
    ) -> KernelMean:
        rank = fit.network.rank
        c, T = self._decouple(rank)
        affine = np.zeros((pool.shape[1] + 1, rank))
        affine[-1] = self.prior_mean
        mean_rates = landmarks.mean_drive(pool, np.ones((len(pool), 1)), context.device)
        drive = (landmarks.drive - mean_rates * affine[-1]) @ T
        penalties = c * penalty_per_bin(1.0, K, fit)
        beta = averaged_ridge(landmarks, pool, K, drive, penalties, context) @ np.linalg.inv(T)
        spread = self.posterior_covariance(fit, landmarks, pool[:K]).mean(axis=0)
        details = {"lambda": penalties.tolist(), "posterior_covariance": spread.tolist()}
        return KernelMean(landmarks, beta, affine, details)

    def posterior_covariance(self, fit: Fit, landmarks: Landmarks, x: Array) -> Array:
        """Each neuron's posterior covariance of n in the network `x`, (neurons, rank, rank).

        These are the diagonal blocks of (α²/K² Q⁻¹ ⊗ R + Q₀⁻¹ ⊗ I)⁻¹. They stay near Q₀, since
        the dynamics fix few directions of N, and are not S.
        """
        c, T = self._decouple(fit.network.rank)
        rates = np.sqrt(landmarks.weights / len(x))[:, None] * to_array(landmarks.rates(x))
        _, singular, modes = np.linalg.svd(rates, full_matrices=False)
        e = singular[:, None] ** 2
        variance = 1 - modes.T**2 @ (e / (e + c * penalty_per_bin(1.0, len(x), fit)))
        back = np.linalg.inv(T)
        return np.einsum("ja,ij,jb->iab", back, variance, back)

    def _covariances(self, rank: int | None) -> list[Array]:
        return [
            checked_covariance(getattr(self, key), rank, f"ridge.{key}", definite=True)
            for key in ("prior_covariance", "noise_covariance")
        ]

    def _decouple(self, rank: int) -> tuple[Array, Array]:
        Q0, Q = self._covariances(rank)
        whiten = np.linalg.inv(matrix_root(Q0))
        c, axes = np.linalg.eigh(whiten @ Q @ whiten)
        return c, whiten @ axes
