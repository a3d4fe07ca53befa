"""Closed-form dynamics of infinite networks (Appendix A of the paper).

A population is given by the `mean` and `covariance` of its neurons' vectors (n, m, b, d), and
each function returns the velocity (states, rank) at latents z and filtered inputs v.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from connector.errors import ConfigError
from connector.model import ACTIVATIONS, augment
from connector.support import Array, to_array, to_double

# Nodes that are dense near zero and reach far enough for heavy tails.
_NODES = np.sinh(np.linspace(-9, 9, 3600))


def gaussian_velocity(
    mean: Array, covariance: Array, z: Array, v: Array | None = None, activation: str = "tanh"
) -> Array:
    """−z + r̄ a_n + ḡ Σ_nx y (Eq. 32), with r̄ and ḡ the mean rate and gain at y = (z, v, 1).

    Returns:
        The velocity (states, rank).

    Examples:
        >>> covariance, z = np.array([[5.0, 2, 0], [2, 1, 0], [0, 0, 0]]), np.array([[0.5]])
        >>> gaussian_velocity(np.zeros(3), covariance, z).round(2).tolist()
        [[0.33]]
    """
    return _velocity(mean, covariance, z, v, activation, scipy.stats.norm.pdf(_NODES), 1.0)


def mixture_velocity(
    weights: Sequence[float],
    means: Sequence[Array],
    covariances: Sequence[Array],
    z: Array,
    v: Array | None = None,
    activation: str = "tanh",
) -> Array:
    """The Gaussian velocities of the populations, averaged with their `weights` (Eq. 33).

    Returns:
        The velocity (states, rank).

    Examples:
        >>> covariance, z = np.array([[5.0, 2, 0], [2, 1, 0], [0, 0, 0]]), np.array([[0.5]])
        >>> means, covariances = [np.zeros(3)] * 2, [covariance, 0 * covariance]
        >>> mixture_velocity([0.5, 0.5], means, covariances, z).round(2).tolist()
        [[-0.09]]
    """
    parts = [
        gaussian_velocity(*moments, z, v, activation)
        for moments in zip(means, covariances, strict=True)
    ]
    return np.average(parts, axis=0, weights=np.asarray(weights))


def student_t_velocity(
    mean: Array, scale: Array, nu: float, z: Array, v: Array | None = None, activation: str = "tanh"
) -> Array:
    """As for a Gaussian, with each gain weighted by (ν + s²)/(ν − 1) at its z-score s (Eq. 44).

    Args:
        scale: The scale matrix, which is (ν − 2)/ν times the covariance.

    Returns:
        The velocity (states, rank).

    Examples:
        >>> covariance, z = np.array([[5.0, 2, 0], [2, 1, 0], [0, 0, 0]]), np.array([[0.5]])
        >>> student_t_velocity(np.zeros(3), covariance, 1e6, z).round(2).tolist()
        [[0.33]]
    """
    if nu <= 1:
        raise ConfigError(f"nu={nu} gives no mean field: the Student-t needs nu > 1.")
    density = scipy.stats.t.pdf(_NODES, nu)
    return _velocity(mean, scale, z, v, activation, density, (nu + _NODES**2) / (nu - 1))


def _velocity(
    mean: Array,
    scale: Array,
    z: Array,
    v: Array | None,
    activation: str,
    density: Array,
    emphasis: Array | float,
) -> Array:
    rank, phi = z.shape[1], ACTIVATIONS[activation]
    y = augment(z, np.broadcast_to(0.0 if v is None else v, (len(z), len(mean) - 2 * rank - 1)))
    spread = np.sqrt(np.sum(y @ scale[rank:, rank:] * y, axis=1).clip(min=0))
    r = phi.phi(to_double((y @ mean[rank:])[:, None] + spread[:, None] * _NODES))
    weights = density * np.gradient(_NODES)
    rate, gain = to_array(r) @ weights, to_array(phi.slope(r)) @ (weights * emphasis)
    return -z + rate[:, None] * mean[:rank] + gain[:, None] * (y @ scale[rank:, :rank])
