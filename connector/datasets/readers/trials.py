"""From per-trial arrays to a `Recording`: padding and trimming."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from connector.errors import DataError
from connector.model import Kind, Recording
from connector.model._ragged import pad as pad
from connector.support import Array

_IMAGING = re.compile(r"(?<![a-z])(d_?f_?(over_?)?f|f$|fluo|calcium|gcamp|ophys)")


def make_recording(
    activity: Array,
    inputs: Array | None,
    lengths: Array | None,
    kind: Kind | None,
    notes: Sequence[str] = (),
    **fields: Any,
) -> Recording:
    """A recording from (trials, time, ·) arrays, less any NaN padding at either end of a trial."""
    notes = list(notes)
    if activity.dtype.kind == "f" and activity.size and np.isnan(activity.sum()):
        fields["left_out"] = reasons = absent_neurons(activity, fields.get("left_out"))
        padding = np.isnan(activity).all(axis=2, keepdims=True)
        activity = np.where((reasons != "") & ~padding, np.nan_to_num(activity), activity)
        if padding.any():
            first, lengths = _recorded_part(activity, lengths)
            activity, inputs = (
                _from(first, activity),
                inputs if inputs is None else _from(first, inputs),
            )
            fields["behaviour"] = {
                k: _from(first, v) for k, v in fields.get("behaviour", {}).items()
            }
            if late := np.count_nonzero(first):
                notes.append(
                    f"{late} trials began with NaN padding and now start at their first bin."
                )
    return Recording(activity, inputs, lengths, kind, notes=tuple(notes), **fields)


def absent_neurons(activity: Array, left_out: Array | None) -> Array:
    """The reasons for which neurons are `left_out`, with one for those that are NaN throughout."""
    reasons = np.full(activity.shape[2], "") if left_out is None else np.asarray(left_out)
    absent = np.isnan(activity[:, 0]).all(axis=0)
    if absent.any():  # Past a short trial's end there may be zeros.
        absent &= ~np.nan_to_num(activity).any(axis=(0, 1))
    return np.where(absent & (reasons == "") & ~absent.all(), "NaN throughout", reasons)


def _recorded_part(activity: Array, lengths: Array | None) -> tuple[Array, Array]:
    """Each trial's first recorded bin and its length. A padded bin is NaN for every neuron."""
    recorded, steps = np.asarray(~np.isnan(activity).all(axis=2)), activity.shape[1]
    if not recorded.any(axis=1).all():
        empty = np.flatnonzero(~recorded.any(axis=1))[0]
        raise DataError(f"Trial {empty} (counted from 0) is NaN throughout. Remove it.")
    first = recorded.argmax(axis=1)
    if lengths is None:
        return first, steps - recorded[:, ::-1].argmax(axis=1) - first
    if first.any() and np.shape(lengths) == first.shape and np.any(first + lengths > steps):
        raise DataError(
            "'lengths' counts NaN bins at the start of a trial. Count recorded bins only."
        )
    return first, lengths


def _from(first: Array, values: Array) -> Array:
    """Values (trials, time, …) with each trial moved to begin at its `first` bin."""
    steps = values.shape[1]
    bins = np.minimum(first[:, None] + np.arange(steps), steps - 1)
    return values[np.arange(len(values))[:, None], bins] if first.any() else values


def names_imaging(name: str) -> bool:
    """Whether a variable's or a file's name says that it holds fluorescence."""
    return bool(_IMAGING.search(name.lower()))
