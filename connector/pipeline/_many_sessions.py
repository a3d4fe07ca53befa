"""Before the fit of many sessions: whether each can take part, and which neurons they share."""

from dataclasses import replace

import numpy as np

from connector.errors import ConfigError, DataError
from connector.model import Recording
from connector.model._sessions import SAME, Sessions, called
from connector.support import find_label
from connector.support._label_values import has_value
from connector.trainers.base import Trainer

_FEWEST_TRANSITIONS = 30
"""Fewer leave a session nothing to hold out."""


def check_each(recording: Recording) -> None:
    """Refuse a session that has too little, by its name."""
    if isinstance(recording, Sessions):
        for name, part in zip(recording.names, recording.parts, strict=True):
            check_size(part, called(name))


def check_size(session: Recording, name: str) -> None:
    """Refuse one that is too small to join others."""
    neurons, bins = len(session.neuron_index), session.lengths.sum()
    if neurons < 2 or bins - len(session.lengths) < _FEWEST_TRANSITIONS:
        raise DataError(
            f"{name} has {neurons} usable neurons and {bins} time bins, which are too few to join "
            "other sessions. Leave it out, or check dataset.key and dataset.axes."
        )


def check_trainer(recording: Recording, trainer: Trainer) -> None:
    """Refuse one that would take the sessions for a single recording."""
    if isinstance(recording, Sessions) and not trainer.takes_sessions:
        raise ConfigError(
            "The trainer that was named fits one session. Use lrrnn_trainer=auto, or pool the "
            "files as averages with dataset.average_by."
        )


def with_same_neurons(recording: Recording, label: str | None) -> Recording:
    """The sessions with one number for each distinct neuron, by a `label` that names them.

    A neuron for which that is blank or NaN is the same as no other.
    """
    if label is None:
        return recording
    if not isinstance(recording, Sessions):
        raise ConfigError("same_neurons needs several sessions. Give more files, or omit it.")
    values = find_label(recording.neuron_labels, label, "same_neurons")
    is_named = has_value(values)
    numbers = len(values) + np.arange(len(values))
    numbers[is_named] = np.unique(values[is_named], return_inverse=True)[1]
    numbers, parts = np.unique(numbers, return_inverse=True)[1], []
    for name, part, own in zip(recording.names, recording.parts, recording.neurons, strict=True):
        _, first, counts = np.unique(numbers[own], return_index=True, return_counts=True)
        if counts.max() > 1:
            raise DataError(
                f"{counts.max()} neurons of {called(name)} have {label}="
                f"{values[own][first[counts.argmax()]]}. same_neurons must name each neuron "
                "once in a session. Leave it blank or NaN for one that was not tracked."
            )
        parts.append(replace(part, neuron_labels=part.neuron_labels | {SAME: numbers[own]}))
    return recording.with_parts(parts)
