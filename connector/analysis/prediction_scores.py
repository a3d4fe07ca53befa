"""What a prediction comes to: a decoded label, and its score on real perturbation trials."""

from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from connector.analysis.circuit import Circuit
from connector.analysis.conditions import final_latents
from connector.analysis.evaluation import OPENING_BINS
from connector.analysis.perturbation import Perturbation
from connector.analysis.prediction import Prediction, predict
from connector.errors import ConfigError, StorageError, suggest
from connector.model.fitted import Paths
from connector.model.inference.smoother import Model
from connector.model.inference.trials import Trials
from connector.model.network import filter_inputs
from connector.model.recording import Recording
from connector.support.arrays import Array
from connector.support.context import Context

MOST_CLASSES = 12
"""A label with more values is a quantity, and has too few trials of each to decode."""
_USUAL_LABELS = ("choice", "answer")


def label_to_decode(wanted: str | None, labels: dict[str, Array] | None) -> str | None:
    """The trial label that was asked for, once checked, or else a usual one that is there."""
    if wanted is None:
        usable = [name for name in _USUAL_LABELS if name in (labels or {})]
        return next((n for n in usable if labels and _is_categorical(labels[n])), None)
    if labels is None:
        raise StorageError(
            "This run was stored without its trial labels, so none can be decoded. Run the fit "
            "again with this release."
        )
    if wanted not in labels:
        raise ConfigError(
            f"predict.decode={wanted} is not a trial label. {suggest(wanted, labels)}"
        )
    if not _is_categorical(labels[wanted]):
        raise ConfigError(f"predict.decode={wanted} needs a label with 2 to {MOST_CLASSES} values.")
    return wanted


def decode(circuit: Circuit, prediction: Prediction, label: str) -> tuple[Array, Array]:
    """The `label` that each trial's last state stands for: in the control, and when perturbed.

    The decoder is a logistic regression on the recorded trials' last latents.
    """
    assert circuit.trial_labels is not None
    values, classes = np.unique(circuit.trial_labels[label], return_inverse=True)
    decoder = make_pipeline(StandardScaler(), LogisticRegression(C=100))
    decoder.fit(final_latents(circuit.fit), classes)
    last = np.arange(len(prediction.lengths)), prediction.lengths - 1
    before, after = (
        decoder.predict(z[last]) for z in (prediction.control_latents, prediction.latents)
    )
    return values[before], values[after]


def summarise(circuit: Circuit, prediction: Prediction, wanted: str | None) -> dict[str, Any]:
    """A prediction in a few figures, with the change in the label that is `wanted` decoded."""
    others = circuit.fitted & ~prediction.neurons
    change, control = (
        values[prediction.valid][:, others]
        for values in (prediction.activity - prediction.control, prediction.control)
    )
    figures: dict[str, Any] = {
        "description": prediction.description,
        "limit": prediction.limit,
        "neurons": int(prediction.neurons.sum()),
        "relative_change": np.sqrt(
            np.sum(change**2) / (np.sum((control - control.mean(axis=0)) ** 2) + 1e-30)
        ),
    }
    if (label := label_to_decode(wanted, circuit.trial_labels)) is not None:
        before, after = decode(circuit, prediction, label)
        values = np.unique([*before, *after])
        figures["decoded"] = {
            "label": label,
            "values": values,
            "control": [np.mean(before == value) for value in values],
            "perturbed": [np.mean(after == value) for value in values],
            "changed": np.mean(before != after),
        }
    return figures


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
    seen = Trials.opening(opening, real.activity[..., fitted], v, real.lengths, context)
    model = Model.behind(fit.in_stretches(), intact.cut(fit.stretches).activity, context)
    first = model.infer(seen, np.flatnonzero(others[fitted]))[:, :1]
    # The window was stated for the fitted trials, which may be the longer ones.
    padded = np.pad(v, [(0, 0), (0, max(steps - v.shape[1], 0)), (0, 0)])
    found = predict(
        circuit,
        perturbation,
        Paths(first.repeat(padded.shape[1], 1), padded, real.lengths),
        context.seed,
    )

    scored = (real.valid & (np.arange(v.shape[1]) >= opening))[..., None]
    with_change, without = (
        (real.activity - values[:, : v.shape[1]])[..., others] * scored
        for values in (found.activity, found.control)
    )
    errors, plain = (
        np.sum(each**2, axis=(1, 2), dtype=np.float64) for each in (with_change, without)
    )
    gains = np.asarray(plain - errors)
    return {
        "trials": len(gains),
        "skill": 1 - errors.sum() / (plain.sum() + 1e-30),
        "skill_on_average": 1
        - np.sum(with_change.sum(axis=0) ** 2) / (np.sum(without.sum(axis=0) ** 2) + 1e-30),
        "trials_improved": np.mean(gains > 0),
        "z_score": gains.mean() / (gains.std() + 1e-30) * np.sqrt(len(gains) - 1),
    }


def _is_categorical(values: Array) -> bool:
    return 2 <= len(np.unique(values)) <= MOST_CLASSES
