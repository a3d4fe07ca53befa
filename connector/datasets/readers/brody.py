"""The Brody lab's recordings of the Poisson-clicks task (Luo, Kim et al. 2025)."""

import numpy as np

from connector.datasets.base import Data
from connector.datasets.options import FileOptions
from connector.datasets.readers.spike_times import bin_events
from connector.datasets.readers.trials import make_recording, pad
from connector.datasets.readers.variables import Variables
from connector.errors import DataError

_BIN_WIDTH, _ALPHA = 0.01, 0.1
"""The files' own bins, and the paper's τ of 100 ms."""
_KEYS = ("trials/spiketrains", "trials/ntimesteps", "trials/clicktimes/L", "trials/clicktimes/R")


def is_brody(variables: Variables) -> bool:
    """Whether the file has this layout."""
    return all(key in variables for key in _KEYS)


def read_brody(variables: Variables, options: FileOptions) -> Data:
    """Spike counts in 10 ms bins, with the left and right clicks in each bin as inputs."""
    if all("click" in name for name in options.input_names or ()):
        options._obey("inputs_key")
    trains, steps, left, right = (variables[key] for key in _KEYS)
    if any(np.size(train) % count for train, count in zip(trains, steps, strict=True)):
        raise DataError(f"In {variables.path}, a trial's spiketrains do not match its ntimesteps.")
    counts, lengths = pad(
        [np.reshape(train, (-1, n)).T for train, n in zip(trains, steps, strict=True)]
    )

    def clicks(times: np.ndarray, bins: int) -> np.ndarray:
        # Each side begins with a stereo click at 0, which carries no evidence.
        return bin_events(np.ravel(times)[np.ravel(times) > 0], 0.0, bins, _BIN_WIDTH)

    sides = zip(left, right, lengths, strict=True)
    inputs, _ = pad([np.column_stack([clicks(a, n), clicks(b, n)]) for a, b, n in sides])
    labels = {
        name: variables[key]
        for name in ("choice", "gamma")
        if (key := f"trials/{name}") in variables
    }
    areas = (
        {"brainarea": np.ravel(variables[key])} if (key := "neurons/brainarea") in variables else {}
    )
    recording = make_recording(
        counts,
        None if options.input_names == [] else inputs,
        lengths,
        options.kind or "spikes",
        ["The inputs are the left and right clicks in each bin, without the stereo click."],
        bin_width=_BIN_WIDTH,
        trial_labels=labels | {"evidence": np.sum(inputs[..., 1] - inputs[..., 0], axis=1)},
        neuron_labels=areas,
    )
    return Data(recording, alpha=_ALPHA)
