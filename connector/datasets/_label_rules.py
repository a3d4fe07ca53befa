"""What is made of a label's values when a file is read, and what the user is told of it."""

import numpy as np

from connector.datasets import series
from connector.model import Recording
from connector.support import Array
from connector.support._label_values import loose_name

MOST_LEVELS = 12
"""A numeric label with more values than this is a quantity, with too few trials of each to fit a
channel to."""


def input_levels(values: Array) -> Array | None:
    """The values that each get an input channel. None for a quantity, which gets one of its size.

    Whole numbers that the inputs' single precision cannot tell apart are ids or dates.
    """
    levels = np.unique(values[values == values])
    if values.dtype.kind not in "iuf" or len(levels) <= MOST_LEVELS:
        return levels
    are_ids = series.are_whole(levels) and len(np.unique(levels.astype(np.float32))) < len(levels)
    return levels if are_ids else None


def notes_on_lookalikes(recording: Recording) -> list[str]:
    """One for each label with two texts, such as 1.1 and 1.10, that may have been meant as one."""
    notes = []
    for label, values in (*recording.trial_labels.items(), *recording.neuron_labels.items()):
        first: dict[str, str] = {}
        for text in np.unique(values).tolist() if values.dtype.kind == "U" else ():
            if (other := first.setdefault(loose_name(text), text)) != text:
                notes.append(
                    f"The label {label} has both {other!r} and {text!r}, which were kept apart. "
                    "If they are one value, write them alike."
                )
                break
    return notes
