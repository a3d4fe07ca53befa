"""What the latents' uncertainty adds to the regression for N.

The most probable latents are smoother than the true ones, and lie where the dynamics send them.
Regressed on those alone, the field would be too weak to hold any state, and an unstable direction
would be free to store whatever comes next. The marginal likelihood also counts the volume of the
latents' posterior, which depends on N through each step's Jacobian

    A_t = (1 − α) I + α W F_t,      F_t = ∂features/∂z = Vᵀ diag(φ′) M / √K.
"""

import numpy as np
from torch import Tensor

from connector.model import ACTIVATIONS
from connector.model.inference import Readout
from connector.model.inference.kalman import Volume
from connector.released.state_space.drive import Features
from connector.support import Array, blocks, subset, to_array

_CURVATURE_BINS = 2000
"""The curvature only sets the length of a step, so some of the bins serve."""
_NEIGHBOURS = 2.0
"""A factor on each bin's own curvature, for that which it shares with the bins around it."""


def volume_terms(
    volume: Volume, jacobians: Array, r: Tensor, readout: Readout, features: Features, alpha: float
) -> tuple[Array, Array]:
    """The volume's part in the Λ and η of the weights W, about the current `jacobians`.

    Args:
        r: The rates (neurons, bins) at which the `features` were taken.
    """
    rank, slope = jacobians.shape[-1], ACTIVATIONS[readout.activation].slope
    gradient, later, covariance, A = (part.reshape(-1, rank, rank) for part in (*volume, jacobians))
    M, V = readout.X[:, :rank], features.V * alpha / np.sqrt(len(r))
    V = np.pad(V, [(0, 0), (0, features.values.shape[2] - V.shape[1])])  # No z in a direct drive.
    steps = np.flatnonzero(later.any(axis=(1, 2)))
    some = steps[subset(len(steps), _CURVATURE_BINS, np.random.default_rng(0))]
    later, covariance = _NEIGHBOURS * len(steps) / len(some) * later[some], covariance[some]

    pairs = r.new_tensor((V[:, :, None] * M[:, None]).reshape(len(r), -1))
    F = to_array(slope(r[:, some.tolist()]).T @ pairs).reshape(len(some), -1, rank)
    precision = _summed_kronecker(later, F @ covariance, F)

    # η is the gradient at W = 0, and the volume's is known at the current W.
    at_zero = gradient.copy()
    at_zero[some] += later @ (A[some] - (1 - alpha) * np.eye(rank)) @ covariance
    flat = r.new_tensor(at_zero.reshape(-1, rank**2))
    by_neuron = np.concatenate([to_array(slope(r[rows]) @ flat) for rows in blocks(*r.shape)])
    pull = np.einsum("nik,nk->in", by_neuron.reshape(-1, rank, rank), M) @ V
    return precision, pull.ravel()


def _summed_kronecker(A: Array, B: Array, C: Array) -> Array:
    """Σ_t A_t ⊗ B_t C_tᵀ for symmetric factors, without the memory of every B_t C_tᵀ."""
    rank, count = A.shape[1], B.shape[1]
    B, C = np.ascontiguousarray(B.mT), C.mT.reshape(-1, count)
    total = np.empty((rank, count, rank, count))
    for a, b in zip(*np.triu_indices(rank), strict=True):
        total[a, :, b] = total[b, :, a] = (A[:, a, b, None, None] * B).reshape(-1, count).T @ C
    return total.reshape(rank * count, -1)
