"""What a prediction comes to: a few figures, and the trial label that its last states stand for."""

import numpy as np

from connector.analysis.circuit import Circuit
from connector.analysis.conditions import final_latents, logistic_decoder
from connector.analysis.prediction import Prediction
from connector.errors import ConfigError, StorageError, suggest
from connector.model._figures import PredictionFigures
from connector.support import Array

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
    decoder = logistic_decoder(final_latents(circuit.fit), classes, prior_variance=100)
    last = np.arange(len(prediction.lengths)), prediction.lengths - 1
    before, after = (
        decoder.predict(z[last]) for z in (prediction.control_latents, prediction.latents)
    )
    return values[before], values[after]


def summarise(circuit: Circuit, prediction: Prediction, wanted: str | None) -> PredictionFigures:
    """A prediction in a few figures, with the change in the label that is `wanted` decoded."""
    others = circuit.fitted & ~prediction.neurons
    change, control = (
        values[prediction.valid][:, others]
        for values in (prediction.activity - prediction.control, prediction.control)
    )
    figures: PredictionFigures = {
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


def _is_categorical(values: Array) -> bool:
    return 2 <= len(np.unique(values)) <= MOST_CLASSES
