"""The linear system as a floor: no fit may roll out worse than that of its rank."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from connector.model import OPENING_BINS, Fit
from connector.model.ahead import score_ahead
from connector.model.inference import Trials
from connector.model.linear import LinearSystem, Runs, few_enough, regressed
from connector.released.state_space.containment import contained
from connector.released.state_space.nearest import Nearest
from connector.support import Array, Context, leading, r_squared
from connector.support.arrays import valid_bins
from connector.trainers.problem import Problem

_MARGIN = 0.015
"""In R². A smaller shortfall is the price of the priors, and not worth the nonlinear dynamics."""
_LEAST_GAIN = 0.005
"""Nor is a remedy that gains less than this."""
_DRAWS = 8
"""Runs in a noisy fit's forecast. They come in opposite pairs, so few are enough."""
_INPUT_VARIANCES = (0.03, 0.1, 0.3, 1.0, 10.0)
"""Of the inputs' direct part in a potential, from the least on: a freer one repeats less well."""
_WORSE = "The fit predicted worse than a linear system (R² {:.2f} against {:.2f} in training), so "
_REMEDIES = {
    "inputs": "the inputs may reach each neuron directly, as they do in that system.",
    "linear": "the network nearest to that system took its place. Its field is linear.",
}


def no_worse_than_linear(fit: Fit, problem: Problem, context: Context) -> Fit:
    """The contained fit or, if that falls short of the linear system, a remedy.

    That is the first which reaches the system, or else the best.
    """
    chosen = few_enough(~problem.held_out, fit.latents.shape[1], context.rng())
    best, nearest = contained(fit, problem, context), Nearest(fit, problem, chosen, context)
    contest = _by_forecasts if problem.continuous and _is_noisy(fit) else _by_rollouts
    own, linear, score, remedies = contest(best, nearest)
    highest = own
    for name, make in remedies:
        if highest > linear - _MARGIN:
            break
        other = contained(make(), problem, context)
        if (r2 := score(other)) > highest + _LEAST_GAIN:
            notes = (*other.notes, _WORSE.format(own, linear) + _REMEDIES[name])
            metrics = {"state_space": fit.metrics["state_space"] | {"floor": name}}
            best, highest = replace(other, notes=notes, metrics=metrics), r2
    return best


class _Contest(NamedTuple):
    """The R² of a fit and of the linear system, how others are scored, and which to try."""

    own: float
    linear: float
    score: Callable[[Fit], float]
    remedies: list[tuple[str, Callable[[], Fit]]]


def _by_forecasts(fit: Fit, nearest: Nearest) -> _Contest:
    """For a continuous recording, where a rollout over a whole stretch means little."""
    activity, context = nearest.problem.recording.activity, nearest.context

    def scores(each: Fit) -> dict[str, Any]:
        return dict(score_ahead(activity, each, ~each.held_out, context.rng()))

    found = scores(fit)
    own, linear = found["r2"] or 0.0, found["linear_r2"] or 0.0
    return _Contest(own, linear, lambda each: scores(each)["r2"], [("linear", nearest.made_linear)])


def _by_rollouts(fit: Fit, nearest: Nearest) -> _Contest:
    """For trials. Averages that are scored in sample have their first states fitted."""
    problem, chosen, context = nearest.problem, nearest.chosen, nearest.context
    training = problem.take(chosen)
    seen = OPENING_BINS if _is_noisy(fit) or fit.held_out.any() else fit.latents.shape[1]
    score = partial(_rollout_r2, chosen=chosen, trials=training, seen=seen, context=context)
    own, bound = score(fit), _linear_bound(training, problem.rank)
    if own > bound - _MARGIN:  # Which spares fitting the system.
        return _Contest(own, bound, score, [])
    system = LinearSystem.of(training, problem.rank, problem.alpha, seen)
    linear = _r2(training, system.predict(training, training))
    if _is_noisy(fit):
        if own < linear - _MARGIN:  # One run may rightly commit to a side, where the mean does not.
            own = max(own, score(fit, draws=_DRAWS))
        return _Contest(own, linear, score, [("linear", nearest.made_linear)])
    freer = _INPUT_VARIANCES if fit.network.n_inputs else ()
    remedies = [("inputs", partial(nearest.with_freer_inputs, variance)) for variance in freer]
    return _Contest(own, linear, score, [*remedies, ("linear", partial(nearest.like, system))])


def _is_noisy(fit: Fit) -> bool:
    return fit.latent_noise is not None and bool(fit.latent_noise.Q.any())


def _r2(trials: Runs, predicted: Array) -> float:
    valid = valid_bins(trials[2], predicted.shape[1])
    return float(np.nan_to_num(r_squared(trials[0][valid], predicted[valid]), nan=-np.inf))


def _linear_bound(trials: Runs, rank: int) -> float:
    """The R² that no linear system passes: that of the inputs and `rank` further components."""
    activity, v, lengths = trials
    valid = valid_bins(lengths, v.shape[1])
    left = (activity - regressed(trials, v[..., :0], v[..., :0], v))[valid]
    explained = np.sum(leading(left, rank).strengths ** 2, dtype=np.float64)
    total = len(left) * activity[valid].var(axis=0, dtype=np.float64).sum()
    return float(1 - (np.sum(left**2, dtype=np.float64) - explained) / (total + 1e-30))


def _rollout_r2(
    fit: Fit, chosen: Array, trials: Runs, seen: int, context: Context, draws: int = 0
) -> float:
    """Of rollouts that have `seen` the opening bins: one without noise, or the mean of `draws`."""
    (activity, v, lengths), first = trials, fit.latents[chosen, 0]
    if seen < v.shape[1]:
        first = fit.smoother.infer(Trials.opening(seen, *trials, context))[:, 0]
    if draws:
        expected = fit.forecast(first, v, draws, context.rng())
    else:
        expected = fit.activity(fit.network.simulate(first, v=v), v)
    opening = valid_bins(lengths.clip(max=seen), v.shape[1])
    return _r2(trials, fit.indicated(expected, activity, opening))
