"""Latents are fixed only up to an invertible map. These functions choose one."""

import numpy as np

from connector.support import Array, matrix_root


def whitening_basis(M: Array) -> Array:
    """The symmetric A for which z′ = A z gives M′ᵀM′ / K = I."""
    gram = M.T @ M / len(M)
    # The floor keeps the map invertible when a latent is not used by any neuron.
    return matrix_root(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)))


def standard_basis(M: Array, z: Array) -> Array:
    """The A for which z′ = A z is in the standard basis, given latents z (states, rank).

    There MᵀM / K = I, the axes are uncorrelated and ordered by falling latent variance, and each
    column of M has a positive third moment. No rule depends on the order of neurons or trials.
    """
    whiten = whitening_basis(M)
    _, axes = np.linalg.eigh(np.atleast_2d(np.cov(whiten @ z.T)))
    A = axes[:, ::-1].T @ whiten
    skew = np.sum((M @ np.linalg.inv(A)) ** 3, axis=0)
    return np.where(skew < 0, -1.0, 1.0)[:, None] * A


def regression_basis(z: Array, target: Array) -> Array:
    """The A that best gives `target` ≈ A z, for matching rows of two sets of latents."""
    return np.linalg.lstsq(z, target, rcond=None)[0].T
