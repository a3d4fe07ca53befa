"""The weakest excitation and inhibition that give every cell its sign, and that cancel."""

import numpy as np

from connector.model import ACTIVATIONS, LowRankRNN, whitening_basis
from connector.support import Array, blocks, leading, subset, to_array, to_double

_NEURONS = 5000
"""Those that set the balance, and that bound each cell's weights from below at first."""
_MARGIN = 1e-4
"""Each |w| exceeds what its sign needs by this share, so that no rounding can flip a weight."""
_MOST_GAIN = 0.3
"""The added latent feeds back on itself by less than this at any state. At 1 it is unstable."""
_LEFT_OVER = 1e-3
"""The size of the added latent that counts as much as doubling w does. It is a potential."""
_LEEWAY = 0.02
"""The same for the feedback beyond its limits."""
_MOST_MODES = 150
"""Of the rates. Weaker ones add next to nothing to the latent."""
_NEW_LIMITS = 10
"""The most states that reach a limit in one step. Neighbouring states ask for the same."""
_NEWTON_STEPS = 600
"""A bound only: they end once each condition is met to a tenth of its tolerance."""


def signed_mode(network: LowRankRNN, inhibitory: Array, y: Array) -> tuple[Array, Array]:
    """g and w, both (neurons,), for a `network` whose states y = (z, v, 1) must not feel them.

    w is the least, in mean square, that has the signs, sums to nothing at those states, and leaves
    its own latent stable there.
    """
    rng, sign = np.random.default_rng(0), np.where(inhibitory, -1.0, 1.0)
    white = network.change_basis(whitening_basis(network.M))
    g = np.linalg.norm(white.M, axis=1) + 1e-9
    least = (1 + _MARGIN) * _needed(white.M / g[:, None], -sign[:, None] * white.N)

    activation, X = ACTIVATIONS[network.activation], network.loadings
    some, softness = subset(network.size, _NEURONS, rng), _LEFT_OVER**2 / np.mean(least**2 + 1e-12)
    # Each mode of the rates gives one equation, which a weak mode need not meet exactly.
    r = to_array(activation.phi(to_double(y @ X[some].T)))
    strength, modes = leading(r.T, _MOST_MODES, rounds=2)
    power = strength**2 / r.size + 1e-30
    kept = power > softness / 100
    modes, power = modes[kept].T / np.sqrt(len(y) * power[kept]), power[kept]

    def conditions(rows: Array | slice) -> tuple[Array, Array]:
        """What each neuron adds to the modes, and to each state's feedback, per unit of |w|."""
        r, signs = activation.phi(to_double(X[rows] @ y.T)), sign[rows, None]
        return signs * to_array(r) @ modes, signs * g[rows, None] * to_array(activation.slope(r))

    # A step of α overshoots where the feedback is below 1 − 2 / α. About half of that is the bound.
    limits = -max(1 / network.alpha - 1, 0.5), _MOST_GAIN
    prices = _prices(*conditions(some), least[some], softness / power, limits)
    sizes = [np.hstack(conditions(rows)) @ prices for rows in blocks(network.size, len(y))]
    return g, sign * np.maximum(np.concatenate(sizes), least)


def _needed(directions: Array, n: Array) -> Array:
    """Each cell's largest weight of the wrong sign, in units of g: the most of n · direction."""
    if len(directions) > _NEURONS:  # They then cover nearly every direction.
        return np.linalg.norm(n, axis=1)
    largest = [(n[rows] @ directions.T).max(axis=1) for rows in blocks(len(n), len(directions))]
    return np.concatenate(largest).clip(min=0)


def _prices(
    modes: Array, feedback: Array, least: Array, softness: Array, limits: tuple[float, float]
) -> Array:
    """The dual solution p, which gives |w| = max([modes, feedback] p, least), by Newton's steps.

    The mean of |w| times each of the `modes` is to be near zero, as its `softness` says, and that
    times each column of the `feedback` within the `limits`.
    """
    A, count = np.hstack([modes, feedback]), modes.shape[1]
    softness = np.append(
        softness, np.full(feedback.shape[1], _LEEWAY**2 / np.mean(least**2 + 1e-12))
    )
    low, high = (np.append(np.zeros(count), np.full(feedback.shape[1], end)) for end in limits)

    def cost(p: Array) -> float:
        wanted = A @ p
        size = np.maximum(wanted, least)
        held = np.maximum(-low * p, -high * p).sum()
        return float(np.mean(size * wanted - size**2 / 2) + softness @ p**2 / 2 + held)

    p, damping = np.zeros(len(softness)), 1.0
    for _ in range(_NEWTON_STEPS):
        wanted = A @ p
        reached = A.T @ np.maximum(wanted, least) / len(A)
        # A price is above zero at the lower limit, and below it at the upper one.
        side = np.where(p != 0, np.sign(p), 1.0 * (reached < low) - (reached > high))
        slope = reached + softness * p - np.where(side > 0, low, high)
        new = np.flatnonzero((side != 0) & (p == 0) & (low < high))
        side[new[np.argsort(-np.abs(slope[new]))[_NEW_LIMITS:]]] = 0
        free = (side != 0) | (low == high)
        met = np.all(slope[free] ** 2 < softness[free] * np.mean(least**2) / 100)
        if met or damping > 1e12:  # By then no step gains anything.
            break
        # A w at its least adds no curvature, but may leave it. The damping allows for that.
        part = A[:, free] * np.where(wanted > least, 1, np.sqrt(damping))[:, None]
        curvature = part.T @ part / len(A)
        curvature += np.diag(softness[free] + 1e-3 * damping * curvature.diagonal())
        moved = p.copy()
        moved[free] -= np.linalg.solve(curvature, slope[free])
        moved[(moved * side < 0) & (low < high)] = 0
        p, damping = (moved, damping / 3) if cost(moved) < cost(p) else (p, damping * 10)
    return p
