"""Inputs made from the trials' labels and event times."""

from dataclasses import replace

import numpy as np

from connector.datasets._label_rules import MOST_LEVELS, input_levels
from connector.datasets.intervals import event_times
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers.sheets import is_number
from connector.errors import ConfigError, listing
from connector.model import Recording
from connector.support import Array, find_label
from connector.support._label_values import exact_name, visible


def add_task_inputs(recording: Recording, starts: Array, options: FileOptions) -> Recording:
    """The recording with the steps and pulses that were asked for, after its own inputs.

    Args:
        starts: The second at which each trial starts, on the clock of its event times.
    """
    channels, names, steps = [], [], np.arange(recording.valid.shape[1])
    for option in ("step_inputs", "pulse_inputs"):
        for wanted in as_list(getattr(options, option)):
            label, _, event = wanted.partition("@")
            since = steps - _onsets(recording, starts, event, options, option)[:, None]
            on = since >= 0
            if option == "pulse_inputs":
                options._obey("pulse_length")
                length = _bins(options.pulse_length, recording) if options.pulse_length else 1
                on &= since < max(round(length), 1)
            if not (on & recording.valid).any():
                raise ConfigError(
                    f"dataset.{option}={wanted} falls inside no trial. Check the event's times, "
                    "and dataset.window."
                )
            for name, height in _heights(recording, label, option).items():
                channels.append(on * height[:, None])
                names.append(
                    f"a {option.removesuffix('_inputs')} for {name}{event and f' at {event}'}"
                )
    if not channels:
        return recording
    note = f"Inputs were added: {listing(names)}."
    inputs = np.dstack([recording.inputs, *channels])
    return replace(recording, inputs=inputs, notes=(*recording.notes, note))


def _onsets(
    recording: Recording, starts: Array, event: str, options: FileOptions, option: str
) -> Array:
    """The bin of the event in each trial; NaN where it has none."""
    if not event:
        return np.zeros(len(starts))
    if is_number(event):
        seconds = np.full(len(starts), float(event))
    else:
        seconds = event_times(recording.trial_labels, event, options, option) - starts
    return np.floor(seconds * _bins(1.0, recording) + 1e-6)


def _bins(seconds: float, recording: Recording) -> float:
    if recording.bin_width is None:
        raise ConfigError("Inputs at times in seconds need dataset.bin_width.")
    return seconds / recording.bin_width


def _heights(recording: Recording, label: str, option: str) -> dict[str, Array]:
    """Each channel's height in each trial."""
    if not label:
        return {"every trial": np.ones(len(recording.lengths))}
    values = find_label(recording.trial_labels, label, option)
    if (levels := input_levels(values)) is None:
        said = f"{label} (one channel of its size, since it has over {MOST_LEVELS} numeric values)"
        return {said: np.nan_to_num(values)}
    return {f"{label} {visible(exact_name(level))}": 1.0 * (values == level) for level in levels}
