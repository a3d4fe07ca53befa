"""Whether the model, run with all of its noise, gives something like the recording."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from connector.model import Fit, whitening_basis
from connector.model._figures import Likeness
from connector.support import Array, leading, subset
from connector.support.arrays import valid_bins

_BINS, _VALUES = 20_000, 5_000_000
"""The most that are simulated: bins, and bins times neurons."""
_STATES = 2000
_FAR = 1e15
"""Where a simulation that runs away is stopped, so that its figures stay finite."""
_NEAR = 0.2
"""Two states are near within this share of the visited states' root mean square radius. Or
as near as alternate tenths of the recording come, since in many dimensions nothing is nearer."""


def likeness(activity: Array, fit: Fit, rng: np.random.Generator) -> Likeness:
    """The recording against a simulation of its trials, from their first states and inputs.

    Returns:
        How far the neurons' means are off, in their s.d., and the ratio of those s.d.; the share
        of simulated states that are near visited ones, and the reverse; and the autocorrelation of
        the leading components over one time constant, in each.
    """
    if (observer := fit.observer) is not None:  # The activity comes without the session's gain.
        fit = replace(fit, observer=replace(observer, gain=0 * observer.gain))
    bins = int(np.clip(_VALUES // activity.shape[2], 500, _BINS))
    steps = min(activity.shape[1], bins)
    trials = subset(len(activity), max(bins // steps, 1), rng)
    lengths = fit.lengths[trials].clip(max=steps)
    valid, visited = valid_bins(lengths, steps), fit.latents[trials, :steps]
    with np.errstate(over="ignore", invalid="ignore"):  # An unbounded φ can run away.
        drawn = fit.draw(fit.filtered_inputs[trials, :steps], rng, visited[:, 0])
    z, simulated = (np.nan_to_num(each, nan=_FAR).clip(-_FAR, _FAR) for each in drawn)
    recorded = activity[trials, :steps]
    mean, sd = recorded[valid].mean(axis=0), recorded[valid].std(axis=0) + 1e-30

    potentials = whitening_basis(fit.network.M)
    ours, theirs = (each[valid] @ potentials for each in (z, visited))
    odd = np.arange(len(theirs)) * 10 // len(theirs) % 2 == 1
    apart = KDTree(theirs[odd]).query(theirs[~odd][subset((~odd).sum(), _STATES, rng)])[0]
    reach = max(_NEAR * np.sqrt(theirs.var(axis=0).sum()), np.quantile(apart, 0.9))

    def near(states: Array, others: Array) -> float:
        some = states[subset(len(states), _STATES, rng)]
        return float(np.mean(KDTree(others).query(some, distance_upper_bound=reach)[0] < np.inf))

    lag = int(np.clip(round(1 / fit.network.alpha), 1, max(lengths.max() // 2, 1)))
    axes = leading(recorded[valid] - mean, fit.network.rank).axes.T

    def autocorrelation(values: Array) -> float:
        x = (values - values[valid].mean(axis=0)) @ axes
        now, later = x[:, :-lag][valid[:, lag:]], x[:, lag:][valid[:, lag:]]
        return float(np.sum(now * later) / (np.linalg.norm(now) * np.linalg.norm(later) + 1e-30))

    shift = (simulated[valid].mean(axis=0) - mean) / sd
    return {
        "mean_shift": float(np.sqrt(np.mean(shift**2))),
        "sd_ratio": float(np.median(simulated[valid].std(axis=0) / sd)),
        "states_inside": near(ours, theirs),
        "states_covered": near(theirs, ours),
        "lag_bins": lag,
        "autocorrelation": autocorrelation(simulated),
        "recorded_autocorrelation": autocorrelation(recorded),
    }
