"""Array aliases and the few array helpers that every layer needs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

Array = NDArray[Any]
Seed = int | np.random.Generator
CPU = torch.device("cpu")

_BLOCK_VALUES = 1 << 19
"""2 MB in single precision, which a core's cache holds."""


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices over `rows` rows, each few enough that a (rows, width) array stays in cache."""
    step = max(_BLOCK_VALUES // max(width, 1), 1)
    return (slice(start, start + step) for start in range(0, max(rows, 1), step))


def to_tensor(
    array: Any, device: torch.device = CPU, dtype: torch.dtype = torch.float32
) -> torch.Tensor:
    """`array` on `device`. Double precision falls back to the CPU on devices that lack it."""
    if dtype == torch.float64 and device.type == "mps":
        device = CPU
    if not isinstance(array, torch.Tensor):
        array = torch.from_numpy(np.require(array, requirements=["C", "W"]))
    return array.to(device).to(dtype) if device == CPU else array.to(device, dtype)


def to_double(array: Any, device: torch.device = CPU) -> torch.Tensor:
    """`array` in double precision, on `device` where it has that."""
    return to_tensor(array, device, torch.float64)


def to_array(tensor: torch.Tensor) -> Array:
    """A tensor from any device as a float64 array."""
    return tensor.detach().cpu().numpy().astype(np.float64)


def small_batches(function: Callable[..., torch.Tensor], *matrices: torch.Tensor) -> torch.Tensor:
    """`function` of batches of small matrices. MPS would take them one at a time, so there the CPU
    does it."""
    device = matrices[0].device
    if device.type != "mps":
        return function(*matrices)
    return function(*(matrix.cpu() for matrix in matrices)).to(device)


def solve(A: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """A⁻¹ b for a batch of small systems, with no wait for a check of each."""
    return small_batches(lambda A, b: torch.linalg.solve_ex(A, b).result, A, b)


def by_columns(tensor: torch.Tensor) -> torch.Tensor:
    """The same tall matrix stored column by column; products with it are then much faster."""
    return tensor.T.contiguous().T


def row_products(rows: torch.Tensor) -> torch.Tensor:
    """`rows @ rows.T`. On the CPU NumPy takes half the time, since it sees the symmetry."""
    if rows.device != CPU:
        return rows @ rows.T
    values = rows.numpy()
    return torch.from_numpy(values @ values.T)


def valid_bins(lengths: Array, steps: int) -> Array:
    """(trials, steps) mask of the bins that are not padding."""
    return np.arange(steps) < lengths[:, None]


def grid(extent: float, side: int, rank: int = 2) -> Array:
    """The side^rank points of a regular grid on [−extent, extent]^rank."""
    axes = np.meshgrid(*[np.linspace(-extent, extent, side)] * rank, indexing="ij")
    return np.stack(axes, axis=-1).reshape(-1, rank)


def subset(count: int, most: int, rng: np.random.Generator) -> Array:
    """Sorted indices of at most `most` of `count` items, drawn without replacement."""
    return np.arange(count) if count <= most else np.sort(rng.choice(count, most, replace=False))


def _known_mean(values: Array, axis: int) -> Array:
    """The mean of the values that are not NaN; NaN, and no warning, where there are none."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis, np.float64) / np.sum(~np.isnan(values), axis)


def r_squared(target: Array, prediction: Array) -> float:
    """Share of the variance explained, about each column's own mean. Rows are observations, and a
    target that is NaN is left out."""
    known: Any = ~np.isnan(target) if np.isnan(target).any() else True
    mean = target.mean(axis=0) if known is True else _known_mean(target, 0)
    total = np.sum((target - mean) ** 2, dtype=np.float64, where=known)
    error = np.sum((target - prediction) ** 2, dtype=np.float64, where=known)
    return float(1 - error / total) if total > 0 else float("nan")


def matrix_root(covariance: Array) -> Array:
    """The symmetric square root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


def decaying_noise(kept: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Noise (trials, time, ·) of variance 1, of which each bin has `kept` a share of the last."""
    noise = rng.standard_normal(shape)
    for t in range(1, shape[1]):
        noise[:, t] = kept * noise[:, t - 1] + np.sqrt(1 - kept**2) * noise[:, t]
    return noise


def quantile_groups(values: Array, count: int) -> Array:
    """Each value's place among `count` groups of equal size, from the lowest values up."""
    order = np.argsort(np.argsort(values, kind="stable"))
    return order * min(count, len(values)) // len(values)
