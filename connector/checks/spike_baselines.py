"""Two linear methods that a fit of spikes must be set beside, scored on the same split.

Each predicts the hidden neurons by Poisson regression, on top of the baseline with its time course.
Factor analysis regresses on factors of the other neurons' smoothed spikes, and the GLM on those
spikes themselves and the inputs.
"""

import warnings

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from connector.model import Fit, Poisson, Recording
from connector.model.spikes.baseline import fit_baseline
from connector.model.spikes.scores import bits_per_spike
from connector.support import Array, matrix_root, subset, to_array, to_tensor

SPIKE_KEYS = (
    "factor_analysis_bits_per_spike",
    "eight_factors_bits_per_spike",
    "glm_bits_per_spike",
)
_MANY_FACTORS = 8
"""Several times a usual rank, to show what shared fluctuations of any speed can explain."""
_SMOOTHING_SECONDS, _SMOOTHING_BINS = 0.03, 3
"""The s.d. of the smoothing that is usual for spikes, and the same where no bin width is known."""
_TRAINING_BINS, _FACTOR_BINS, _MOST_REGRESSORS = 50_000, 8000, 400
"""Bounds on the cost, each beyond what a usual session reaches or needs."""
_PRIOR_VARIANCES = np.logspace(-6, 0, 25)
"""Of a regression's weights, from next to none to a whole unit of log rate. The data choose."""


def spike_baselines(recording: Recording, fit: Fit, rng: np.random.Generator) -> dict[str, float]:
    """Bits per spike of factor analysis, at the fit's rank and with eight factors, and the GLM."""
    drift, recording, fit = fit.stretches is None, recording.cut(fit.stretches), fit.in_stretches()
    if isinstance(fit.observation, Poisson):
        baseline = fit.observation.baseline
    else:
        baseline = fit_baseline(recording, ~fit.held_out, drift)
    pool, valid, width = np.flatnonzero(~fit.held_out), recording.valid, recording.bin_width
    training = pool[subset(len(pool), max(round(_TRAINING_BINS / fit.lengths.mean()), 20), rng)]
    smoothing = _SMOOTHING_SECONDS / width if width else _SMOOTHING_BINS

    def departures(trials: Array) -> Array:
        residual = recording.activity[trials] - baseline.take(trials).counts
        return gaussian_filter1d(residual * valid[trials, :, None], smoothing, 1, mode="constant")

    def rows(values: Array) -> Array:
        return values[valid[training]]

    old, new = rows(departures(training)), departures(fit.scored)
    size = old.std(axis=0) + 1e-9
    old, new = old / size, new / size
    counts, expected = rows(recording.activity[training]), rows(baseline.take(training).counts)
    v = fit.filtered_inputs / (fit.filtered_inputs[valid].std(axis=0) + 1e-9)

    def predictions(seen: Array) -> tuple[Array, ...]:
        used = np.flatnonzero(seen)[subset(seen.sum(), _MOST_REGRESSORS, rng)]
        x, later = old[:, used], new[..., used]
        some = x[subset(len(x), _FACTOR_BINS, rng)]
        encoders = [_factors(some, count) for count in (fit.network.rank, _MANY_FACTORS)]
        designs = [(x @ encoder, later @ encoder) for encoder in encoders]
        designs.append((np.hstack([x, rows(v[training])]), np.dstack([later, v[fit.scored]])))
        found = []
        for known, unknown in designs:
            weights, offsets = poisson_regression(known, counts[:, ~seen], expected[:, ~seen])
            # After a burst that training never showed, the exponential would run away.
            highest = (known @ weights).max(axis=0)
            found.append(baseline.take(fit.scored).counts)
            found[-1][..., ~seen] *= np.exp(np.minimum(unknown @ weights, highest) + offsets)
        return tuple(found)

    return dict(
        zip(SPIKE_KEYS, bits_per_spike(recording, fit.scored, predictions).tolist(), strict=True)
    )


def _factors(x: Array, count: int) -> Array:
    """The linear map from the rows of `x` to `count` factors."""
    from sklearn.decomposition import FactorAnalysis
    from sklearn.exceptions import ConvergenceWarning

    identity = np.eye(x.shape[1])
    if count >= min(x.shape):
        return identity
    # The model sees only the covariance, so a few rows that have the same stand in for them all.
    root = matrix_root(np.cov(x.T, bias=True) * x.shape[1])
    rows = x.mean(axis=0) + np.vstack([root, -root])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The last iterate serves.
        model = FactorAnalysis(count, tol=len(rows) / len(x), max_iter=20, svd_method="lapack").fit(
            rows
        )
    return np.asarray(model.transform(identity + model.mean_))


def poisson_regression(x: Array, counts: Array, expected: Array) -> tuple[Array, Array]:
    """W and b in counts ~ Poisson(expected · exp(x W + b)), for rows of bins.

    W has a Gaussian prior, whose variance has the greatest marginal likelihood to second order.
    """
    centre, spikes = x.mean(axis=0), expected.sum(axis=0, dtype=np.float64)
    power, axes = np.linalg.eigh(np.atleast_2d(np.cov(x.T)))
    design = to_tensor(np.column_stack([(x - centre) @ axes, np.ones(len(x))]))
    given, seen = to_tensor(expected), to_array(design.T @ to_tensor(counts))
    information = np.append(power.clip(min=0), 1)[:, None] * spikes
    pull, variance = (seen - to_array(design.T @ given))[:-1], _PRIOR_VARIANCES[:, None, None]
    evidence = pull**2 / (information[:-1] + 1 / variance) - np.log1p(information[:-1] * variance)
    best = _PRIOR_VARIANCES[evidence.sum(axis=(1, 2)).argmax()]
    precision = np.append(np.full(len(power), 1 / best), 1)
    unit = (information + precision[:, None]) ** -0.5  # In this unit the Hessian is nearly I.

    def cost(flat: Array) -> tuple[float, Array]:
        W = flat.reshape(unit.shape) * unit
        mean = (design @ to_tensor(W)).clamp_(max=20).exp_().mul_(given)
        pulled = precision[:, None] * W
        value = to_array(mean.sum(dim=1)).sum() + np.sum((pulled / 2 - seen) * W)
        return value, ((to_array(design.T @ mean) - seen + pulled) * unit).ravel()

    options = {"maxiter": 50, "gtol": 0.05, "ftol": 1e-7}
    found = minimize(cost, np.zeros(unit.size), jac=True, method="L-BFGS-B", options=options)
    W = found.x.reshape(unit.shape) * unit
    return axes @ W[:-1], W[-1] - centre @ axes @ W[:-1]
