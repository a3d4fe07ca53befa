"""μ with no coefficient to tune: the posterior mean under the prior that the data favour."""

from bisect import bisect_left
from dataclasses import replace
from functools import cache

import numpy as np

from connector.maxent.mean import KernelMean
from connector.model import Fit
from connector.regression.landmarks import Landmarks, drive_at
from connector.regression.modes import Modes, _projected, instrumented_regression, leading_modes
from connector.regression.prior import Posterior, posterior
from connector.regression.transitions import transitions
from connector.support import Array, Context, to_array

_CORRECTIONS = np.logspace(-0.5, -7, 14)
"""The correction's penalties, as shares of the mean squared rate, from the gentlest on."""
_FIELD_TOLERANCE = 0.01
"""Of the squared speed, so a field R² of about 0.99. A closer match would only roughen μ."""
_RESOLVED = 0.01
"""The size of μ is read from the modes that have about this share of the strongest one's power."""


def automatic_mean(fit: Fit, landmarks: Landmarks, pool: Array, context: Context) -> KernelMean:
    """Empirical Bayes on the recorded neurons, then a correction under p(x).

    The coefficients come from the fit's posterior, or else from its latents. They never come from
    its N, whose weak directions hold whatever its trainer left there.
    """
    network = fit.network
    found, modes = recorded_posterior(fit, landmarks, context)
    mu = KernelMean(landmarks, modes.dual @ found.smooth, found.affine)

    drive = drive_at(replace(network, N=found.N), landmarks.y)
    remainder = drive - landmarks.mean_drive(pool, mu(pool, context.device), context.device)
    speed = np.mean((drive - landmarks.y[:, : network.rank]) ** 2)
    correction, penalty = _correct(landmarks, pool, remainder, _FIELD_TOLERANCE * speed, context)
    details = {
        "c": "auto",
        "form": found.form,
        "lambda": found.penalty,
        "affine_gain": found.affine_gain,
        "noise_variance": found.noise,
        "modes": len(modes.e),
        "correction_lambda": penalty,
    }
    return replace(mu, beta=mu.beta + correction, details=details)


def recorded_posterior(fit: Fit, landmarks: Landmarks, context: Context) -> tuple[Posterior, Modes]:
    """The posterior of μ on the recorded neurons, and the modes in which it is stated."""
    network, X, drive = fit.network, fit.network.loadings, fit.drive_posterior
    if drive is not None:
        modes = leading_modes(X, landmarks, len(drive.z), context)
        coefficients = _projected(drive, X, modes, network.activation, context)
    else:
        rows = transitions(fit.training_paths, network.alpha)
        # A mode that the fit left out is zero in its rollouts, which is no evidence of that.
        modes = leading_modes(X, landmarks, len(rows.y), context, fit.N_modes)
        given = rows, X, modes, network.alpha, network.activation, context
        coefficients = instrumented_regression(*given)
    # These few neurons stand in for the whole circuit, so each mode has the sampling error of a
    # mean over them. Unless a prior has smoothed N, the coefficients show that noise themselves.
    resolved = modes.e / (modes.e + _RESOLVED * modes.e[0])
    mean_square = np.mean(resolved @ coefficients.values**2) if fit.N_is_smooth else 0.0
    least = mean_square / len(X)
    return posterior(
        coefficients, modes, X, least_noise=least, noisy_biases=drive is not None
    ), modes


def _correct(
    landmarks: Landmarks, pool: Array, remainder: Array, tolerance: float, context: Context
) -> tuple[Array, float]:
    """The gentlest ridge solution for `remainder` that leaves an error below `tolerance`.

    Means over the recorded neurons differ from those under p(x), and shrinkage gives up part of
    the field. Both show in the remainder.
    """
    gram = landmarks.gram(pool, context.device)
    kernel = to_array(gram)
    penalties = (_CORRECTIONS * (landmarks.weights @ kernel.diagonal())).tolist()
    solution = cache(lambda penalty: landmarks.solve(gram, penalty, remainder))

    def is_enough(penalty: float) -> bool:
        return bool(np.mean((remainder - kernel @ solution(penalty)) ** 2) <= tolerance)

    # The error falls with the penalty. If none is enough, the least is taken.
    penalty = penalties[bisect_left(penalties[:-1], True, key=is_enough)]
    return solution(penalty), penalty
