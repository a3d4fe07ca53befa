"""Scoring a prediction on the trials in which the perturbation was really done.

A change can gain without any perturbation: one that pulls a rollout towards the mean hedges against
the trial's noise. So the null is what the same predicted change gains on intact trials.
"""

from typing import Any

import numpy as np

from connector.analysis import Circuit, Perturbation, predict
from connector.checks.structure import p_value
from connector.model import OPENING_BINS, Fit, Paths, Recording, filter_inputs, with_noise
from connector.support import Array, Context, subset

_INTACT_TRIALS = 400
"""More would add time, and little to the comparison with the usual few dozen perturbed ones."""
_PERMUTATIONS = 999


def check(
    circuit: Circuit,
    perturbation: Perturbation,
    intact: Recording,
    real: Recording,
    context: Context,
) -> dict[str, Any]:
    """Score a prediction on the `real` perturbation trials, against predicting no change.

    `intact` holds the trials and neurons that were fitted. The `p_value` is that of the real
    trials' gains, when trials of the two kinds are exchanged at random.
    """
    model, rng = with_noise(circuit.fit, intact, context), context.rng()
    some = intact.take_trials(subset(len(intact.lengths), _INTACT_TRIALS, rng))
    (lit, bins), (dark, dark_bins) = (
        _errors(circuit, model, perturbation, trials)
        for trials in (real.take_neurons(circuit.fitted), some)
    )
    (errors, plain), (dark_errors, dark_plain) = (
        np.einsum("abtn,abtn->ab", each, each, dtype=float) for each in (lit, dark)
    )
    gains = plain - errors
    per_bin = np.append(
        gains / bins.clip(min=1), (dark_plain - dark_errors) / dark_bins.clip(min=1)
    )
    orders = [per_bin, *(rng.permutation(per_bin) for _ in range(_PERMUTATIONS))]
    missed, whole = np.sum(lit.sum(axis=1) ** 2, axis=(1, 2))
    return {
        "trials": len(gains),
        "skill": 1 - errors.sum() / (plain.sum() + 1e-30),
        "skill_on_average": 1 - missed / (whole + 1e-30),
        "trials_improved": np.mean(gains > 0),
        "z_score": gains.mean() / (gains.std() + 1e-30) * np.sqrt(len(gains) - 1),
        "skill_on_intact": 1 - dark_errors.sum() / (dark_plain.sum() + 1e-30),
        "p_value": p_value(order[: len(gains)].mean() for order in orders),
    }


def _errors(
    circuit: Circuit, model: Fit, perturbation: Perturbation, trials: Recording
) -> tuple[Array, Array]:
    """What the prediction and its control leave of the neurons that were not targeted.

    Both start from what those neurons show before the window, or in the opening bins, and are
    scored from then on.

    Returns:
        The two errors (2, trials, time, neurons), and each trial's number of scored bins.
    """
    fitted, length = circuit.fitted, trials.shape[1]
    others = ~perturbation.neurons(circuit.neuron_labels, fitted) & fitted
    steps = max(model.latents.shape[1], length)  # The window was stated for the fitted trials.
    opening = max(int(perturbation.bins(steps, circuit.bin_width).argmax()), OPENING_BINS)
    first = model.infer(trials, others[fitted], opening)[:, :1]
    v = filter_inputs(trials.inputs, model.network.alpha)
    v = np.pad(v, [(0, 0), (0, steps - length), (0, 0)])
    found = predict(
        circuit, perturbation, Paths(first.repeat(steps, 1), v, trials.lengths), draws=0
    )
    scored = trials.valid & (np.arange(length) >= opening)
    predicted = np.stack([found.activity, found.control])[:, :, :length, others]
    return (trials.activity[..., others[fitted]] - predicted) * scored[..., None], scored.sum(
        axis=1
    )
