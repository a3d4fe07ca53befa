"""Directions in a space of many neurons: those that hold the most, and random ones.

scikit-learn and `scipy.stats` have the like. Importing them takes a tenth of a short run, which
otherwise needs neither.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from connector.support.arrays import Array

_SPARE = 10
"""Further directions in the search. With them it converges even where strengths are close."""
_NEGLIGIBLE = 1e-12
"""Of a matrix's largest entry. A direction with less is mostly rounding."""


class Leading(NamedTuple):
    """The largest singular values, and their right singular vectors (count, columns)."""

    strengths: Array
    axes: Array


def leading(values: Array, count: int, rounds: int = 6) -> Leading:
    """The `count` leading axes of the rows, by subspace iteration (Halko et al. 2011).

    The start is the same in every call, so the result depends on no seed.
    """
    precision = np.result_type(values, np.float32)
    shape = min(count + _SPARE, *values.shape), values.shape[1]
    found = np.random.default_rng(0).standard_normal(shape).astype(precision)
    for _ in range(rounds):
        found = _orthonormal(_orthonormal(found @ values.T) @ values)
    _, strengths, axes = np.linalg.svd(_orthonormal(found @ values.T) @ values, full_matrices=False)
    return Leading(strengths[:count], axes[:count])


def eigenpairs(products: Array) -> tuple[Array, Array]:
    """The eigenvalues above rounding of a matrix r rᵀ, from the largest on, and their vectors.

    Rates of a low-rank network fill few dimensions. A pivoted Cholesky factor has only as many
    columns, so this takes a tenth of the time of a whole decomposition.
    """
    factor, order, count, _ = dpstrf(products, _NEGLIGIBLE * products.max(), lower=True)
    root = np.tril(factor[:, : max(count, 1)])[np.argsort(order)]
    values, turn = (part[..., ::-1] for part in np.linalg.eigh(root.T @ root))
    vectors = root @ turn
    return values.clip(min=0), vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    """An orthogonal matrix, drawn uniformly (Mezzadri 2007)."""
    Q, R = np.linalg.qr(rng.standard_normal((size, size)))
    return Q * np.sign(R.diagonal())


def _orthonormal(rows: Array) -> Array:
    return np.linalg.qr(rows.T).Q.T
