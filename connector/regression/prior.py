"""Empirical Bayes for the coefficients of N: the data choose how much to shrink each one.

    a ~ Normal(0, σ² (I + diag(e)/λ + γ H Hᵀ))

The three terms are the noise that a finite network adds to every mode, a smooth μ whose share
falls with the mode's strength e (the paper's prior), and a μ that is affine in x, with
coefficients H. The estimates of `a` carry their own errors on top.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

from connector.regression.modes import Coefficients, Modes
from connector.support import Array

_LOG_RANGE = 16.0
"""Seven decades either way: a term at the lower end is as good as absent."""
_CHANCE_GAIN = 3.84
"""The 95% point of χ² with one degree of freedom, in units of −2 log likelihood."""


@dataclass(frozen=True)
class Posterior:
    """Posterior means under the most likely prior. Columns are latents."""

    smooth: Array
    """The coefficients of the smooth part of μ, (modes, rank)."""
    affine: Array
    """The affine part of μ is `[x, 1] @ affine`."""
    N: Array
    """The recorded network's N: μ plus its own finite-size noise."""
    direct: Array
    """The weights of the direct drive, (columns, rank)."""
    noise: float
    """σ²."""
    penalty: float
    """λ."""
    affine_gain: float
    """γ."""
    form: str
    """Which terms of μ the data favour: `smooth`, `affine` or `both`."""
    variance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The posterior variance of μ at each recorded neuron, (neurons, rank)."""
    determined: float = 0.0
    """How many of μ's coefficients the data fix, for each latent."""


def posterior(
    coefficients: Coefficients,
    modes: Modes,
    X: Array,
    direct_variance: Array | None = None,
    least_noise: float = 0.0,
    noisy_biases: bool = False,
) -> Posterior:
    """Maximise the marginal likelihood over σ², λ and γ, and return the posterior means.

    Args:
        direct_variance: The scale of each direct weight's prior. A factor on each is learned too,
            so a direct drive that the data do not call for goes to zero.
        least_noise: A lower bound on σ².
        noisy_biases: Whether d may be mere noise about zero. It is then not stretched into a
            regressor that is as good as m.
    """
    count, root_k = len(modes.e), np.sqrt(len(X))
    design = np.column_stack([X, np.ones(len(X))])
    # Where the rates are odd in x, the mean of n has no effect on the dynamics and stays at zero.
    visible = np.sum(modes.V.sum(axis=0) ** 2) / len(X) > 0.5
    used = design * np.append(np.ones(X.shape[1]), visible)
    if noisy_biases:
        used = np.vstack([used, root_k * np.eye(design.shape[1])[-2]])
    whiten = _whitening(used)
    H = modes.V.T @ design @ whiten / root_k
    on_a, on_direct = coefficients.mixing[:, :count], coefficients.mixing[:, count:]
    scales = np.zeros(0) if direct_variance is None else direct_variance

    size = np.sum(coefficients.values[:count] ** 2 * modes.e[:, None]) / modes.e[0] + 1e-12
    factors = [
        on_a * np.sqrt(size),
        on_a * np.sqrt(size * modes.e / modes.e[0]),
        on_a @ H * np.sqrt(size),
        *(on_direct * np.sqrt(scales)).T[:, :, None],
    ]
    terms = np.stack([factor @ factor.T for factor in factors])
    weights, form = _most_likely(terms, coefficients, least_noise / size)
    precisions, dual = _solve(np.tensordot(weights, terms, 1), coefficients)

    noise, smooth_gain, affine_gain = weights[:3] * size / np.array([1, modes.e[0], 1])
    back = on_a.T @ dual
    smooth = smooth_gain * modes.e[:, None] * back
    affine = affine_gain * whiten @ H.T @ back
    # μ = loadings @ w and the values = effects @ w + noise, for weights w that are white a priori.
    sizes = np.sqrt(smooth_gain * modes.e), np.sqrt(affine_gain)
    loadings = np.column_stack([root_k * modes.V * sizes[0], design @ whiten * sizes[1]])
    effects = np.column_stack([on_a * sizes[0], on_a @ H * sizes[1]])
    unknown = np.eye(effects.shape[1]) - effects.T @ precisions @ effects
    return Posterior(
        smooth=smooth,
        affine=affine,
        N=root_k * modes.V @ (smooth + noise * back) + design @ affine,
        direct=(weights[3:] * scales)[:, None] * (on_direct.T @ dual),
        noise=float(noise),
        penalty=float(noise / smooth_gain),
        affine_gain=float(affine_gain / noise),
        form=form,
        determined=float(effects.shape[1] - np.trace(unknown.mean(axis=0))),
        variance=np.sum(loadings @ unknown * loadings, axis=2).T.clip(min=0),
    )


def _whitening(design: Array) -> Array:
    """W such that the columns of `design @ W` are orthonormal in mean square."""
    power, axes = np.linalg.eigh(design.T @ design / len(design))
    keep = power > 1e-10 * power[-1]
    return axes[:, keep] / np.sqrt(power[keep])


def _solve(prior: Array, coefficients: Coefficients) -> tuple[Array, Array]:
    """Each latent's precision matrix, and its product with that latent's values."""
    jitter = 1e-14 * np.trace(prior) * np.eye(len(prior))
    precisions = np.linalg.inv(prior + coefficients.covariance + jitter)
    return precisions, np.einsum("rij,jr->ir", precisions, coefficients.values)


def _most_likely(terms: Array, coefficients: Coefficients, least: float) -> tuple[Array, str]:
    """The weights of the covariance `terms` under which the values are most likely, and their form.

    The smooth and the affine term are each tried alone. Both are used only if that gains more
    than chance would, since a few modes cannot tell how to split μ between them. The first
    term's weight is at `least` that.
    """

    def cost(log_weights: Array) -> tuple[float, Array]:
        weights = np.exp(log_weights)
        precisions, dual = _solve(np.tensordot(weights, terms, 1), coefficients)
        value = np.sum(coefficients.values * dual) - np.linalg.slogdet(precisions)[1].sum()
        return value, weights * np.tensordot(terms, precisions.sum(axis=0) - dual @ dual.T, 2)

    free, off = (-_LOG_RANGE, _LOG_RANGE), (-2 * _LOG_RANGE, -2 * _LOG_RANGE)
    noise, found = (np.log(np.clip(least, *np.exp(free))), _LOG_RANGE), []
    forms = {"smooth": (free, off), "affine": (off, free), "both": (free, free)}
    for form, ranges in forms.items():
        bounds = np.array([noise, *ranges, *[free] * (len(terms) - 3)])
        start = np.array([-7.0, *[-1.0] * (len(terms) - 1)]).clip(*bounds.T)
        fit = minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-7})
        found.append((fit.fun + _CHANCE_GAIN * (form == "both"), np.exp(fit.x), form))
    return min(found, key=lambda fit: fit[0])[1:]
