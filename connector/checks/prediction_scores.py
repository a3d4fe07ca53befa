"""Scoring a prediction on the trials in which the perturbation was really done."""

from typing import Any

import numpy as np

from connector.analysis import Circuit, Perturbation, predict
from connector.model import OPENING_BINS, Paths, Recording, filter_inputs, with_noise
from connector.support import Context


def check(
    circuit: Circuit,
    perturbation: Perturbation,
    intact: Recording,
    real: Recording,
    context: Context,
) -> dict[str, Any]:
    """Score a prediction on the `real` perturbation trials, against predicting no change.

    Both start from what the other neurons show before the window, or in the opening bins. They
    are scored on those neurons from then on. `intact` holds the trials that were fitted.
    """
    fit, fitted = circuit.fit, circuit.fitted
    others = ~perturbation.neurons(circuit.neuron_labels, fitted) & fitted
    steps = fit.latents.shape[1]
    onset = int(perturbation.bins(max(steps, real.lengths.max()), circuit.bin_width).argmax())
    opening, v = max(onset, OPENING_BINS), filter_inputs(real.inputs, fit.network.alpha)
    model = with_noise(fit, intact, context)
    first = model.infer(real.take_neurons(fitted), others[fitted], opening)[:, :1]
    # The window was stated for the fitted trials, which may be the longer ones.
    padded = np.pad(v, [(0, 0), (0, max(steps - v.shape[1], 0)), (0, 0)])
    trials = Paths(first.repeat(padded.shape[1], 1), padded, real.lengths)
    found = predict(circuit, perturbation, trials, context.seed)

    scored = (real.valid & (np.arange(v.shape[1]) >= opening))[..., None]
    with_change, without = (
        (real.activity - values[:, : v.shape[1]])[..., others] * scored
        for values in (found.activity, found.control)
    )
    errors, plain = (
        np.sum(each**2, axis=(1, 2), dtype=np.float64) for each in (with_change, without)
    )
    gains = np.asarray(plain - errors)
    missed, whole = (np.sum(each.sum(axis=0) ** 2) for each in (with_change, without))
    return {
        "trials": len(gains),
        "skill": 1 - errors.sum() / (plain.sum() + 1e-30),
        "skill_on_average": 1 - missed / (whole + 1e-30),
        "trials_improved": np.mean(gains > 0),
        "z_score": gains.mean() / (gains.std() + 1e-30) * np.sqrt(len(gains) - 1),
    }
