"""The prior that neurons share, and one Gauss-Newton step of every neuron under it.

Each column of θ is Gaussian across neurons, with a variance that the data choose. In the basis
where m has unit mean square, that of m is 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from connector.model.inference import BIAS, FLOOR, GAIN, LEAST_RATE, Readout, Trials
from connector.model.inference.readout import LOADINGS, RANGE, Normal
from connector.support import Array
from connector.trainers.state_space.start import Start

_GUESS_WEIGHT = 12
"""The guesses below count as this many well-measured neurons. Where the data say little, a variance
would otherwise fall to zero and never return."""
_GUESSED_VARIANCES = (0.3, 0.1, 0.1)
"""Of d, log gain and floor: thresholds spread over φ's bend, and a range known to a third."""
_GUESSED_INPUT_VARIANCE = 0.002
"""Of an input's direct part in a potential. It is small, so that a signal which the latents can
carry is left to them; the other way leaves the latents to fit noise, and does not repeat."""
_LARGEST_RANGE_VARIANCE = 1.0
"""Of log gain and floor. Beyond it a sparse neuron trades its gain against d without end."""
_NOISE_GUESS_WEIGHT = 4
"""The neurons' average share of noise counts as this many independent bins of each one's own."""
_LEAST_NOISE = 1e-5
"""As a share of a neuron's variance. It keeps the weights finite for data without noise."""
_ROUNDING = 1e-6
"""The relative error of the curvature, which is summed in single precision."""
_LONGEST_STEP = 0.5
"""In potential or log gain: half of the range over which φ bends."""
_TRUST = 5.0
"""Nor is a step longer than this many times the share of its s.d. that a neuron leaves as noise.
Without noise, what a longer one loses to φ's bend would exceed all that is left to gain."""


@dataclass(frozen=True, eq=False)
class Population:
    """θ ~ Normal(`mean`, diag(`variance`)) in the columns that are `free`."""

    mean: Array
    """(neurons, columns), since a floor is expected where that neuron's activity begins."""
    variance: Array
    guess: Array
    free: Array
    least_floor: float | None
    """The bound that floors stay at or above, if there is one."""
    activity_variance: Array
    covariance: Array
    """Each neuron's posterior covariance of θ, (neurons, columns, columns)."""

    @classmethod
    def of(
        cls, start: Start, trials: Trials, input_variance: float = _GUESSED_INPUT_VARIANCE
    ) -> "Population":
        """The prior before any step."""
        theta, rank, activation = start.readout.theta, start.z.shape[2], start.readout.activation
        spread = trials.known[trials.valid][:, :-1].var(axis=0)
        inputs = input_variance / np.where(spread > 0, spread, 1)
        guess = np.concatenate([np.ones(rank), inputs, _GUESSED_VARIANCES])
        free, scaled = np.ones(len(guess), dtype=bool), start.signal != "outputs"
        # The loadings already hold the gain of relu, and the gain and floor of the identity.
        free[GAIN] = scaled and activation in ("tanh", "softplus")
        free[FLOOR] = scaled and activation != "identity"
        mean = np.zeros_like(theta)
        mean[:, BIAS], mean[:, FLOOR] = theta[:, BIAS].mean(), theta[:, FLOOR]
        covariance = np.zeros((*theta.shape, len(guess)))
        least_floor = {"rates": 0.0, "counts": LEAST_RATE}.get(start.signal)
        return cls(mean, guess, guess, free, least_floor, start.variance, covariance)

    def without_bias(self) -> "Population":
        """The population in which every d is zero."""
        free, mean = self.free.copy(), self.mean.copy()
        free[BIAS], mean[:, BIAS] = False, 0
        return replace(self, free=free, mean=mean)


def refit_neurons(
    readout: Readout, population: Population, trials: Trials, z: Array, spread: Array
) -> tuple[Readout, Population]:
    """Update the noise, then each neuron's θ, then their prior, given latents `z` ± `spread`."""
    lags = int(np.clip(z.shape[1] // 2, 1, 200)) if trials.exposure is None else 1
    normal = readout.normal(trials, z, spread, lags)
    if trials.exposure is None:
        readout = _with_noise(readout, normal, population.activity_variance, trials._bins)
    step, covariance = _step(readout, normal, population)

    y = np.dstack([z, trials.known])[trials.valid]
    moved = np.einsum("ki,ij,kj->k", step[:, LOADINGS], y.T @ y / len(y), step[:, LOADINGS])
    length = np.sqrt(moved + np.sum(step[:, RANGE] ** 2, axis=1))
    longest = np.full(len(step), _LONGEST_STEP)
    if trials.exposure is None:
        longest = longest.clip(max=_TRUST * np.sqrt(readout.noise / population.activity_variance))
    theta = readout.theta + step * (longest / np.maximum(length, longest))[:, None]
    if population.least_floor is not None:
        theta[:, FLOOR] = theta[:, FLOOR].clip(min=population.least_floor)
    return replace(readout, theta=theta), _learned(population, theta, covariance, z.shape[2])


def _with_noise(readout: Readout, normal: Normal, variance: Array, bins: Array | int) -> Readout:
    """Each neuron's noise, and the residuals' integrated autocorrelation up to its first zero."""
    positive = np.argmax(np.append(normal.autocorrelation, 0) <= 0)
    shared = max(2 * float(normal.autocorrelation[:positive].sum()) - 1, 1.0)
    share, own = normal.squares / (bins * variance), bins / shared
    share = (own * share + _NOISE_GUESS_WEIGHT * share.mean()) / (own + _NOISE_GUESS_WEIGHT)
    return replace(readout, noise=variance * share.clip(min=_LEAST_NOISE), shared_bins=shared)


def _step(readout: Readout, normal: Normal, population: Population) -> tuple[Array, Array]:
    """The Gauss-Newton step of θ and its posterior covariance, both zero where θ is fixed."""
    weight, free = readout.precision[:, None], population.free
    curvature = normal.curvature * weight[..., None] + np.diag(1 / population.variance)
    # In the tail of φ a gain and a bias do the same, and rounding could leave no minimum.
    curvature = curvature * (1 + _ROUNDING * np.eye(curvature.shape[1]))
    pull = normal.pull * weight - (readout.theta - population.mean) / population.variance
    covariance, block = np.zeros_like(curvature), np.ix_(np.arange(len(pull)), free, free)
    covariance[block] = np.linalg.inv(curvature[block])
    step = (covariance @ pull[..., None])[..., 0]
    if population.least_floor is not None and free[FLOOR]:
        # A floor that would pass its bound stops there, and the rest of θ makes up for it.
        room = readout.theta[:, FLOOR] + step[:, FLOOR] - population.least_floor
        excess = np.minimum(room, 0) / covariance[:, FLOOR, FLOOR]
        step -= covariance[:, :, FLOOR] * excess[:, None]
    return step, covariance


def _learned(population: Population, theta: Array, covariance: Array, rank: int) -> Population:
    """MacKay's update: a variance is the squared spread over the count of determined values."""
    mean = population.mean.copy()
    mean[:, BIAS] = theta[:, BIAS].mean()
    determined = np.sum(1 - covariance.diagonal(axis1=1, axis2=2) / population.variance, axis=0)
    squares = np.sum((theta - mean) ** 2, axis=0)
    variance = (squares + _GUESS_WEIGHT * population.guess) / (determined + _GUESS_WEIGHT)
    variance[:rank], variance[RANGE] = 1, variance[RANGE].clip(max=_LARGEST_RANGE_VARIANCE)
    return replace(population, mean=mean, variance=variance, covariance=covariance)
