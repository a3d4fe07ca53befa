"""Estimating the share γ of a calcium level that is left after one bin."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from connector.model.inference import Trials
from connector.support import leading, to_array
from connector.trainers.state_space.estimation import Estimate
from connector.trainers.state_space.start import start_from_rates

_DECAY_BINS = (1.0, 200.0)
"""From an indicator as fast as the frames to a slow one imaged at 100 Hz."""
_SHARED_COMPONENTS = 12
"""More than any rank that is tried, so that what they leave is each neuron's own."""
_CLEAR_CORRELATION = 0.1
"""Below this, the ratio of two autocorrelations is mostly noise."""


def estimate_kept(trials: Trials, rank: int, alpha: float, activation: str) -> float:
    """γ from what each neuron does on its own where that shows it, or else from the fit."""
    lowest, highest = np.exp(-1 / np.array(_DECAY_BINS))
    power, first, second = _private_autocovariance(trials)
    if first > _CLEAR_CORRELATION * power:
        # A neuron's own spikes decay through the indicator too. Lag 0 also holds the shot noise.
        return float(np.clip(second / first, lowest, highest))

    start = start_from_rates(trials, rank, activation, float(np.sqrt(lowest * highest)), None)
    best = Estimate(trials, start, alpha).run(8)
    best.log_evidence = -np.inf

    def cost(log_bins: float) -> float:
        nonlocal best
        other = best.branch(deterministic=False)
        other.readout = replace(other.readout, kept=float(np.exp(-np.exp(-log_bins))))
        other.refit_dynamics()
        other.run(6)
        best = max(best, other, key=lambda estimate: estimate.log_evidence)
        return -other.log_evidence

    minimize_scalar(cost, bounds=np.log(_DECAY_BINS), options={"xatol": 0.03, "maxiter": 12})
    return best.readout.kept


def _private_autocovariance(trials: Trials) -> list[float]:
    """At lags 0, 1 and 2, of the activity without the components that neurons share."""
    activity = np.moveaxis(to_array(trials.activity), 0, 2)
    values = activity[trials.valid]
    activity = (activity - values.mean(axis=0)) / (values.std(axis=0) + 1e-30)
    count = max(min(_SHARED_COMPONENTS, activity.shape[2] // 3), 1)
    axes = leading(activity[trials.valid], count).axes
    own = activity - activity @ axes.T @ axes
    trial, step = np.nonzero(trials.valid[:, 2:])
    return [float(np.sum(own[trial, step] * own[trial, step + lag])) for lag in range(3)]
