"""N in the leading modes of the recorded rates, free of the bias that noisy latents cause.

With (e_k, V_k) the eigenpairs of Σ r rᵀ / (T K) and N = √K V a, the latent equation reads
w_t / α = Σ_k a_k f_k(t), where f_k = V_kᵀ r_t / √K. The error in z_t is on both sides of it, so
least squares is biased. The state predicted from the bin before is free of that error and serves
as the instrument.
"""

from dataclasses import dataclass

import numpy as np
import torch

from connector.model import ACTIVATIONS, augment
from connector.model._posterior import DrivePosterior
from connector.regression.landmarks import Landmarks
from connector.regression.transitions import Transitions
from connector.support import Array, Context, blocks, eigenpairs, to_array

_WEAKEST_MODE = 1e-6
"""Of the strongest one's power. Single precision cannot resolve a weaker mode."""
_MOST_MODES = 200
"""The marginal likelihood's cost grows with their cube, and the prior shrinks later ones to
nothing."""
_FEWEST_CLUSTERS = 30
"""The usual least number of independent sums from which to estimate their covariance."""


@dataclass(frozen=True)
class Modes:
    """Eigenvalues `e` (modes,) and eigenvectors `V` (neurons, modes) of the rates.

    `dual` (landmarks, modes) extends them to any neuron: √K V_k = Σ_l φ(x · y_l) dual_lk.
    """

    e: Array
    V: Array
    dual: Array


@dataclass(frozen=True)
class Coefficients:
    """Estimates `values` = `mixing` @ (a, g) + errors; columns are latents.

    g holds the weights of any direct drive that was allowed for. Without one, `mixing` is I.
    """

    values: Array
    covariance: Array
    """Of the errors, (rank, values, values)."""
    mixing: Array


def leading_modes(
    X: Array, landmarks: Landmarks, samples: int, context: Context, most: int | None = None
) -> Modes:
    """The modes of the neurons `X` that `samples` transitions can say something about, up to
    `most` of them."""
    root = np.sqrt(landmarks.weights)[:, None]
    e, U = eigenpairs(root * to_array(landmarks.gram(X, context.device)) * root.T)
    resolved = int(np.sum(e > _WEAKEST_MODE * e[0]))
    count = max(min(resolved, most or _MOST_MODES, _MOST_MODES, samples // 8), 1)
    dual = root * U[:, :count] / np.sqrt(e[:count])
    return Modes(e[:count], landmarks.expand(X, dual, context.device) / np.sqrt(len(X)), dual)


def instrumented_regression(
    rows: Transitions,
    X: Array,
    modes: Modes,
    alpha: float,
    activation: str,
    context: Context,
    direct: Array | None = None,
) -> Coefficients:
    """The coefficients a, with standard errors from scores summed by trial.

    Args:
        direct: Further regressors (transitions, columns), known without error.
    """
    rank, count = rows.drive.shape[1], len(modes.e)
    direct = np.zeros((len(rows.y), 0)) if direct is None else direct
    features = _features(rows.y, X, modes, activation, context)
    slopes = _least_squares(features, direct)
    extra, extra_mixing = _whiten(direct - features @ slopes, direct)
    design = np.column_stack([features, extra])

    used, instruments = np.arange(len(design)), design
    followed = np.flatnonzero(rows.step > 0)
    if len(followed) > 4 * design.shape[1]:
        used, earlier = followed, followed - 1
        predicted = rows.y[used]
        drive = design[earlier] @ _least_squares(design, rows.drive)
        predicted[:, :rank] = (1 - alpha) * rows.y[earlier, :rank] + alpha * drive
        guessed = _features(predicted, X, modes, activation, context)
        extra = (direct[used] - guessed @ slopes) @ np.linalg.pinv(extra_mixing)
        instruments = np.column_stack([guessed, extra])

    design, drive = design[used], rows.drive[used]
    inverse = np.linalg.pinv(instruments.T @ design, rcond=1e-10)
    values = inverse @ (instruments.T @ drive)
    starts = _cluster_starts(rows.trial[used])
    scale = np.concatenate([np.sqrt(modes.e), np.ones(len(extra_mixing))])[:, None]
    errors = (drive - design @ values).T
    scores = np.stack([np.add.reduceat(instruments * error[:, None], starts) for error in errors])
    influence, values = scores @ (inverse / scale).T, values / scale
    # Few sums estimate the errors' correlations poorly, so those are shrunk towards zero.
    trust = len(starts) / (len(starts) + len(values))
    covariance = influence.mT @ influence * np.where(np.eye(len(values)), 1.0, trust)
    # The modes that were cut off can pass for a direct drive. Allow for one of the weakest kept.
    cut_off = modes.e[-1] * np.mean(values[count // 2 : count] ** 2, axis=0)
    covariance += cut_off[:, None, None] * np.diag(np.arange(len(values)) >= count)
    of_modes = np.hstack([np.eye(count), slopes / scale[:count]])
    mixing = np.vstack([of_modes, np.pad(extra_mixing, [(0, 0), (count, 0)])])
    return Coefficients(values, covariance, mixing)


def _projected(
    drive: DrivePosterior, X: Array, modes: Modes, activation: str, context: Context
) -> Coefficients:
    """The coefficients a that a fit's own posterior gives. A weak mode's is the least certain."""
    features = _features(augment(drive.z, drive.v), X, modes, activation, context)
    values = _least_squares(features, drive.mean) / np.sqrt(modes.e)[:, None]
    covariance = drive.error.diagonal()[:, None, None] * np.diag(1 / modes.e)
    return Coefficients(values, covariance, np.eye(len(values)))


def _features(y: Array, X: Array, modes: Modes, activation: str, context: Context) -> Array:
    """f_k(t) / √e_k, which have unit mean square."""
    phi, states, loadings = ACTIVATIONS[activation].phi, context.tensor(y), context.tensor(X.T)
    readout = context.tensor(modes.V / np.sqrt(len(X) * modes.e))
    parts = [phi(states[rows] @ loadings) @ readout for rows in blocks(len(y), len(X))]
    return to_array(torch.cat(parts))


def _least_squares(design: Array, target: Array) -> Array:
    return np.linalg.pinv(design.T @ design, rcond=1e-10, hermitian=True) @ (design.T @ target)


def _whiten(residual: Array, original: Array) -> tuple[Array, Array]:
    """Unit-power columns E and a matrix W with residual = E W, less the directions that vanish."""
    power, axes = np.linalg.eigh(residual.T @ residual / len(residual))
    keep = power > 1e-10 * np.sum(original**2) / len(original)
    root = np.sqrt(power[keep])
    return residual @ axes[:, keep] / root, root[:, None] * axes[:, keep].T


def _cluster_starts(trial: Array) -> Array:
    """Where each trial's rows begin. Few trials are cut into stretches, to have enough sums."""
    starts = np.flatnonzero(np.diff(trial, prepend=-1))
    if len(starts) >= _FEWEST_CLUSTERS:
        return starts
    return np.unique(np.linspace(0, len(trial), _FEWEST_CLUSTERS, endpoint=False).astype(int))
