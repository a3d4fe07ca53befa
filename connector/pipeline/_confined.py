"""Inputs that reach only one group of neurons, as light reaches the cells with an opsin."""

from dataclasses import replace
from typing import Any

from connector.analysis.perturbation import select
from connector.errors import ConfigError
from connector.model import Recording
from connector.model._sessions import Sessions
from connector.trainers._forecasting.neurons import reach_label
from connector.trainers.base import Trainer

_EXAMPLE = "Each is such as {input: 0, neurons: {opsin: 1}, sign: 1}."


def with_confined_inputs(recording: Recording, wanted: list[dict[str, Any]]) -> Recording:
    """The recording with a neuron label for each such input: its sign in the group, and else 0."""
    count, labels = recording.inputs.shape[2], {}
    for index, each in enumerate(wanted):
        key, channel = f"confined_inputs[{index}]", each.get("input", 0)
        if each.keys() - {"input", "neurons", "sign"} or "neurons" not in each:
            raise ConfigError(f"{key} needs neurons, and may have input and sign. {_EXAMPLE}")
        if channel not in range(count) or reach_label(channel) in labels:
            raise ConfigError(
                f"{key} names input {channel}. The recording has {count}, counted from 0, "
                "and each can be confined once."
            )
        if (sign := each.get("sign", 1)) not in (1, -1):
            raise ConfigError(f"{key} has sign={sign}. Use 1 to excite, or -1 to inhibit.")
        try:
            group = select(
                each["neurons"], recording.neuron_labels, recording.shape[2], "_", "neuron"
            )
        except ConfigError as error:
            raise ConfigError(str(error).replace("predict._", f"{key}.neurons")) from None
        labels[reach_label(channel)] = sign * group
    if not labels:
        return recording
    if not isinstance(recording, Sessions):
        return replace(recording, neuron_labels=recording.neuron_labels | labels)
    return recording.with_parts(
        [
            replace(part, neuron_labels=part.neuron_labels | {k: v[own] for k, v in labels.items()})
            for part, own in zip(recording.parts, recording.neurons, strict=True)
        ]
    )


def check_confining(trainer: Trainer, wanted: list[dict[str, Any]]) -> None:
    """Refuse a trainer that would let such an input reach every neuron."""
    if wanted and not trainer.confines_inputs:
        raise ConfigError(
            "confined_inputs needs the default fit. Use lrrnn_trainer=state_space for rates, or "
            "lrrnn_trainer=poisson for spikes."
        )
