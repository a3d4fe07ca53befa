"""From a problem to a fit in progress: its trials, its indicator and its first guess."""

import math
from collections.abc import Callable

import numpy as np

from connector.model.inference import Trials
from connector.released.state_space.counts import CountEstimate, start_from_counts
from connector.released.state_space.decay import estimate_kept
from connector.released.state_space.estimation import Estimate
from connector.support import Array, Context, subset
from connector.trainers.problem import Problem
from connector.trainers.scaling import Rescale
from connector.trainers.state_space.start import start_from_rates

FIRST_STEPS = 12
"""Enough to choose between ranks, or between noisy and rigid latents, though not to finish."""
SEARCH_BINS, SEARCH_NEURONS = 4000, 150
"""The part of a recording on which the rank and the indicator's decay are searched for."""


def training_trials(problem: Problem, bins: int, context: Context) -> Array:
    """The indices of trials that are not held out, with about this many `bins` in all."""
    pool = np.flatnonzero(~problem.held_out)
    most = max(round(bins / problem.recording.lengths[pool].mean()), 10)
    return pool[subset(len(pool), most, context.rng())]


def trials_of(problem: Problem, chosen: Array, context: Context) -> Trials:
    """The `chosen` trials, by index."""
    return Trials.of(*problem.take(chosen), context)


def search_neurons(count: int, context: Context) -> Array:
    """The indices of the neurons that a search uses, in a random order."""
    rng = context.rng()
    return rng.permutation(subset(count, SEARCH_NEURONS, rng))


def calcium_kept(problem: Problem, context: Context) -> float:
    """The indicator's γ, as given or estimated; 0 without an indicator."""
    decay, width = problem.recording.calcium_decay, problem.recording.bin_width
    if decay is None:
        return 0.0
    if decay == "auto":
        trials = trials_of(problem, training_trials(problem, SEARCH_BINS, context), context)
        trials = trials.take_neurons(search_neurons(len(trials.activity), context))
        return estimate_kept(trials, problem.rank, problem.alpha, problem.activation)
    assert width is not None
    return math.exp(-width / decay)


def begin_rates(trials: Trials, problem: Problem, kept: float, rescale: Rescale) -> Estimate:
    """The fit of rates before its first step."""
    scaled = None if rescale == "auto" else rescale
    if scaled is None and problem.recording.kind == "activations":
        scaled = False
    start = start_from_rates(trials, problem.rank, problem.activation, kept, scaled)
    return Estimate(trials, start, problem.alpha)


def fit_spikes(
    trials: Trials,
    problem: Problem,
    nuisance: int,
    steps: int,
    progress: Callable[[], None] = lambda: None,
) -> CountEstimate:
    """The fit of counts, with at most `nuisance` further latents, after these `steps`."""
    start = start_from_counts(trials, problem.rank, problem.alpha, problem.activation)
    found = CountEstimate(trials, start, problem.alpha, min(nuisance, len(trials.activity) // 4))
    found.run(steps // 3, progress)
    found.renew_nuisance()
    found.run(steps - steps // 3, progress)
    return found
