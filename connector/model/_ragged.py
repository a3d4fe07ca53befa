"""Trials of unequal length, as one padded array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from connector.errors import DataError
from connector.support import Array, check_shape


def pad(trials: Sequence[Array]) -> tuple[Array, Array]:
    """(trials, longest, …) with zeros past each trial's end, and the trials' lengths."""
    lengths = np.array([len(trial) for trial in trials])
    shape = (len(trials), int(lengths.max()), *trials[0].shape[1:])
    check_shape(shape, "The recording, padded to its longest trial,")
    padded = np.zeros(shape, dtype=np.result_type(np.float32, *{t.dtype for t in trials}))
    for row, trial in zip(padded, trials, strict=True):
        row[: len(trial)] = trial
    return padded, lengths


def lengthened(values: Array, steps: int) -> Array:
    """Values (trials, time, columns) with zeros after them, up to so many `steps`."""
    more = steps - values.shape[1]
    return np.pad(values, [(0, 0), (0, more), (0, 0)]) if more else values


def joined_trials(parts: Sequence[Array]) -> Array:
    """The trials of all the `parts` (trials, time, columns) in turn, on the longest time axis."""
    steps = max(part.shape[1] for part in parts)
    return np.concatenate([lengthened(part, steps) for part in parts])


def as_one_array(values: Any, what: str, lengths: Array | None) -> tuple[Array, Array | None]:
    """An array as it is, or a list of trials of unequal length as one padded array.

    Args:
        lengths: The bins that each trial of a list must have, if that is known.

    Returns:
        The array, and the trials' lengths if they were unequal.
    """
    is_list = isinstance(values, list | tuple) or getattr(values, "dtype", None) == "O"
    try:
        trials = [_unmasked(trial) for trial in values] if is_list else []
    except (TypeError, ValueError) as error:
        raise DataError(
            f"Each trial of the {what} must be one array, with as many columns in every bin."
        ) from error
    if len({trial.shape for trial in trials}) < 2:
        return _unmasked(trials or values), None
    for index, trial in enumerate(trials):
        if not trial.ndim or trial.shape[1:] != trials[0].shape[1:]:
            raise DataError(
                f"Trial {index} of the {what} has shape {trial.shape}, and trial 0 has "
                f"{trials[0].shape}. Only the first axis, which is time, may differ."
            )
    padded, own = pad(trials)
    if lengths is not None and lengths.shape == own.shape and (own != lengths).any():
        index = int(np.argmax(own != lengths))
        raise DataError(
            f"Trial {index} (counted from 0) is {lengths[index]} bins long, and has {own[index]} "
            f"bins of the {what}. Give one row for each bin."
        )
    return padded, own


def _unmasked(values: Any) -> Array:
    """A plain array, with NaN wherever a masked one is masked."""
    if np.ma.is_masked(values):
        return values.astype(np.result_type(values, np.float32)).filled(np.nan)
    return np.asarray(values)
