"""Scoring a prediction on the trials in which the perturbation was really done.

A change can gain without any perturbation: one that pulls a rollout towards the mean hedges against
the trial's noise. So the null is what the same predicted change gains on intact trials. Those
must be near in time, since a session that fades makes its later trials look silenced.
"""

import numpy as np

from connector.analysis import Circuit, Perturbation, predict
from connector.checks.structure import p_value
from connector.model import OPENING_BINS, Fit, Paths, Recording, with_noise
from connector.model._figures import TrialScores
from connector.support import Array, Context, subset

_INTACT_TRIALS = 400
"""More would add time, and little to the comparison with the usual few dozen perturbed ones."""
_PERMUTATIONS = 999
_NEAR = 20
"""A trial is tested if one of the other kind is within so many. The drift is taken to be straight
over twice as many."""


def check(
    circuit: Circuit,
    perturbation: Perturbation,
    intact: Recording,
    real: Recording,
    context: Context,
    places: tuple[Array, Array] | None = None,
) -> TrialScores:
    """Score a prediction on the `real` perturbation trials, which have every recorded neuron."""
    steps = max(circuit.fit.latents.shape[1], real.shape[1])  # The window suits the longer trials.
    window = perturbation.windows(len(real.lengths), steps, circuit.bin_width, real.trial_labels)
    real = real.take_neurons(circuit.fitted)
    return score_trials(circuit, perturbation, intact, real, window, context, places)[0]


def score_trials(
    circuit: Circuit,
    perturbation: Perturbation,
    intact: Recording,
    real: Recording,
    window: Array,
    context: Context,
    places: tuple[Array, Array] | None = None,
) -> tuple[TrialScores, Array]:
    """Score it against predicting no change, on `real` trials of the fitted neurons.

    Args:
        places: Those in the session, of the `intact` trials and of the `real` ones. Without them,
            all are taken to be equally near.

    Returns:
        The scores, whose `p_value` is that of the real trials' gains when they are exchanged with
        `intact` ones at random, and which say in what direction the latents were `moved`. And
        the real trials' mean (3, time, neurons): as recorded, as
        predicted, and as predicted without the perturbation.
    """
    model, rng = with_noise(circuit.fit, intact, context), context.rng()
    others = ~circuit.targets_of(perturbation)

    def errors(trials: Recording, window: Array) -> tuple[Array, Array, Array, Array]:
        predicted, scored, moved = _predicted(circuit, model, perturbation, trials, window)
        missed = (trials._with_gaps - predicted)[..., others] * scored[..., None]
        missed[:, np.isnan(trials._with_gaps[..., others])] = 0
        squares = np.einsum("abtn,abtn->ab", missed, missed, dtype=float)
        known = trials.valid[..., None] & ~np.isnan(trials._with_gaps)
        means = np.sum([trials.activity, *predicted], 1, where=known) / known.sum(0).clip(min=1)
        return squares / scored.sum(axis=1).clip(min=1), missed.sum(axis=1), means, moved

    then, now = places or (0 * intact.lengths, 0 * real.lengths)
    apart = np.abs(then[:, None] - now)
    near = np.flatnonzero(apart.min(axis=1) <= max(_NEAR, apart.min()))
    near = near[subset(len(near), _INTACT_TRIALS, rng)]
    some, tested = intact.take_trials(near), apart.min(axis=0) <= max(_NEAR, apart.min())
    (ours, plain), on_average, means, moved = errors(real, window)
    dark, dark_plain = errors(some, window[rng.integers(len(window), size=len(some.lengths))])[0]
    gains = plain - ours
    every, times = np.append(gains[tested], dark_plain - dark), np.append(now[tested], then[near])
    scores: TrialScores = {
        "trials": len(gains),
        "skill": 1 - ours.sum() / (plain.sum() + 1e-30),
        "skill_on_average": 1 - np.sum(on_average[0] ** 2) / (np.sum(on_average[1] ** 2) + 1e-30),
        "trials_improved": np.mean(gains > 0),
        "z_score": gains.mean() / (gains.std() + 1e-30) * np.sqrt(len(gains) - 1),
        "skill_on_intact": 1 - dark.sum() / (dark_plain.sum() + 1e-30),
        "p_value": _p_beyond_drift(every, times, int(tested.sum()), rng),
        "moved": np.linalg.eigh(moved.T @ moved)[1][:, -1] * moved.any(),
    }
    return scores, means


def _p_beyond_drift(gains: Array, times: Array, count: int, rng: np.random.Generator) -> float:
    """That the first `count` of these trials gain no more than the rest, but for a slow trend."""
    pieces = round(np.ptp(times) / (2 * _NEAR) + 0.4)
    place = (times - times.min()) * pieces / max(np.ptp(times), 1)
    trend = (1 - np.abs(place[:, None] - np.arange(pieces + 1))).clip(min=0)
    own, marked = (
        each - trend @ (np.linalg.pinv(trend) @ each)
        for each in (gains, 1.0 * (np.arange(len(gains)) < count))
    )
    orders = [own, *(rng.permutation(own) for _ in range(_PERMUTATIONS))]
    return p_value(order @ marked for order in orders)


def _predicted(
    circuit: Circuit, model: Fit, perturbation: Perturbation, trials: Recording, window: Array
) -> tuple[Array, Array, Array]:
    """The prediction and its control (2, trials, time, neurons), the mask of the scored bins, and
    how far the latents are moved in those.

    Both start from what the other neurons show before the window, or in the opening bins, and are
    scored from then on.
    """
    fitted, length, steps = circuit.fitted, trials.shape[1], window.shape[1]
    others = ~circuit.targets_of(perturbation)
    opening = max(int(window.any(axis=0).argmax()), OPENING_BINS)
    first = model.infer(trials, others, opening)[:, :1]
    v = np.pad(model._filtered(trials.inputs), [(0, 0), (0, steps - length), (0, 0)])
    paths = Paths(first.repeat(steps, 1), v, trials.lengths)
    found = predict(circuit, perturbation, paths, draws=0, window=window)
    predicted = np.stack([found.activity, found.control])[:, :, :length, fitted]
    scored = trials.valid & (np.arange(length) >= opening)
    return predicted, scored, (found.latents - found.control_latents)[:, :length][scored]
