"""Stacks of small matrices, one for each bin and trial.

LAPACK takes such matrices one at a time, and for a usual rank the call costs more than its work.
So a stack is stored with its trials side by side, and each step of a product or a factorisation is
taken for all of them at once. The shape is (time, trials, rows, columns) all the same.
"""

from functools import reduce

import numpy as np

from connector.support import Array

_SMALL = 5
"""The most rows or columns at which that is faster. At two it is four times as fast."""


def blank(shape: tuple[int, ...]) -> Array:
    """A stack of zeros."""
    steps, trials, *sides = shape
    if max(sides) > _SMALL:
        return np.zeros(shape)
    return np.moveaxis(np.zeros((steps, *sides, trials)), -1, 1)


def stacked(values: Array) -> Array:
    """The stack of these matrices or vectors, which are (trials, time, ·)."""
    stack = blank(values.swapaxes(0, 1).shape)
    stack[:] = values.swapaxes(0, 1)
    return stack


def by_trial(stack: Array) -> Array:
    """The inverse of `stacked`."""
    return np.ascontiguousarray(stack.swapaxes(0, 1))


def times(*factors: Array) -> Array:
    """The product of the stacks, from left to right."""
    return reduce(_product, factors)


def inverse_root(S: Array) -> Array:
    """The inverse W of each matrix's lower Cholesky factor, so that W S Wᵀ = I."""
    size = S.shape[-1]
    if size > _SMALL:
        return np.linalg.inv(np.linalg.cholesky(S))
    left, W = S.copy(order="K"), np.zeros_like(S)
    for row in range(size):  # Gauss's elimination, with each row scaled to unit variance.
        pivot, below = left[..., row, row, None], slice(row + 1, None)
        if pivot.min() <= 0:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        W[..., row, row] = 1
        if row + 1 < size:
            share = (left[..., below, row] / pivot)[..., None]
            W[..., below, :] -= share * W[..., row, None, :]
            left[..., below, :] -= share * left[..., row, None, :]
        W[..., row, :] /= np.sqrt(pivot)
    return W


def _product(A: Array, B: Array) -> Array:
    if max(A.shape[-2], *B.shape[-2:]) > _SMALL:
        return A @ B
    return np.einsum("...ij,...jk->...ik", A, B)
