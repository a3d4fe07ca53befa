"""Training data for a flow that neither memorises a few neurons nor blurs the modes of many.

Plain jitter widens every mode. Here a neuron is instead moved within its own Gaussian component
(mean c, covariance L Lᵀ):

    x̃ = c + √(1 − h²) (x − c) + h L ε

which keeps that component's mean and covariance for every h. At h = 0 the neurons stay as they
are, and at h = 1 only the mixture is left. Leave-one-out likelihood chooses h.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from connector.densities.mixture import select_mixture
from connector.support import Array, subset

_BANDWIDTHS = np.array([1.0, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1])
"""From drawing each neuron anew in its component to hardly moving it. The data choose."""
_MOST_COMPONENTS = 12
"""A few more than the most cell types, so that each mode can have its own."""


def smoothed_draws(u: Array, count: int, rng: np.random.Generator) -> Array:
    """About `count` smoothed copies of the white points `u`, the same number from each."""
    mixture = select_mixture(
        u[subset(len(u), 5000, rng)], _MOST_COMPONENTS, int(rng.integers(2**31))
    )
    copies = max(count // len(u), 1)
    points = np.tile(u, (copies, 1))
    shares = np.tile(mixture.responsibilities(u).cumsum(axis=1), (copies, 1))
    component = np.sum(shares[:, :-1] < rng.random((len(points), 1)), axis=1)

    members = [np.flatnonzero(component == index) for index in range(len(mixture.weights))]
    local = [
        np.linalg.solve(root, (points[rows] - mean).T).T
        for rows, mean, root in zip(members, mixture.means, mixture.roots, strict=True)
    ]
    for rows, white, mean, root in zip(members, local, mixture.means, mixture.roots, strict=True):
        h = _bandwidth(white[rows < len(u)], rng)
        moved = np.sqrt(1 - h**2) * white + h * rng.standard_normal(white.shape)
        points[rows] = mean + moved @ root.T
    return points


def _bandwidth(white: Array, rng: np.random.Generator) -> float:
    """The largest h whose leave-one-out likelihood is within two standard errors of the best."""
    if len(white) < 10:
        return 1.0
    white = white[subset(len(white), 500, rng)]
    scores = np.empty((len(_BANDWIDTHS), len(white)))
    # A bootstrap sample repeats neurons, and a neuron's copies must be left out with it.
    same = cdist(white, white, "sqeuclidean") < 1e-18
    if same.all():
        return 1.0
    for index, h in enumerate(_BANDWIDTHS):
        distance = cdist(white, np.sqrt(1 - h**2) * white, "sqeuclidean")
        distance[same] = np.inf
        scores[index] = logsumexp(-distance / (2 * h**2), axis=1) - white.shape[1] * np.log(h)
    loss = scores[scores.mean(axis=1).argmax()] - scores
    close = loss.mean(axis=1) <= 2 * loss.std(axis=1) / np.sqrt(len(white))
    return float(_BANDWIDTHS[close.argmax()])
