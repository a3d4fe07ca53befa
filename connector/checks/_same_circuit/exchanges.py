"""The null of these tests: that units, such as trials, could have had each other's sides."""

import numpy as np

from connector.checks.structure import p_value
from connector.support import Array

_PERMUTATIONS = 999
_LEAST_POWER = 1e-6
"""Of a combination of scores, against the strongest. A weaker one only repeats the others."""


def p_of_exchanges(scores: Array, sides: Array, groups: Array, rng: np.random.Generator) -> float:
    """That the two `sides` have `scores` (units, ·) of one mean, within each of the `groups`."""
    squares = np.sum((exchanges(sides, groups, rng) @ scores[sides >= 0]) ** 2, axis=1)
    return p_value(squares.round(9))  # An exchange that gives the same must count as no less.


def exchanges(sides: Array, groups: Array, rng: np.random.Generator) -> Array:
    """The known `sides` and then their exchanges within the `groups`, less each group's mean."""
    sides, groups = sides[sides >= 0], groups[sides >= 0]
    orders = np.tile(1.0 * sides, (1 + _PERMUTATIONS, 1))
    for own in (groups == each for each in np.unique(groups)):
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
        orders[:, own] -= sides[own].mean()
    return orders


def white(scores: Array, groups: Array) -> Array:
    """Scores (units, ·) with no mean in any of the `groups`, and white over all."""
    scores = scores.copy()
    for own in (groups == each for each in np.unique(groups)):
        scores[own] -= scores[own].mean(axis=0)
    # With few units, full whitening would make every exchange of them look alike.
    return scores @ whitening(scores, scores.shape[1] / len(scores))


def whitening(x: Array, ridge: float = 0.0) -> Array:
    """The map that makes the rows of `x` white, as far as a `ridge` on their mean power lets it."""
    power, axes = np.linalg.eigh(x.T @ x / len(x))
    strong = power > _LEAST_POWER * power[-1]
    return np.asarray(axes[:, strong] / np.sqrt(power[strong] + ridge * power.mean()))
