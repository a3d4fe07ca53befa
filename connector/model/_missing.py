"""Values that were not recorded: their mask, and what stands in their places."""

from typing import Any

import numpy as np

from connector.errors import DataError
from connector.model._ragged import as_one_array
from connector.model.recording_checks import are_counts
from connector.support import Array
from connector.support.arrays import valid_bins


def without_gaps(activity: Array, stated: Any, lengths: Array) -> tuple[Array, Array | None]:
    """The activity with each neuron's mean where it is NaN or `stated` as missing, and that mask.

    The mask is None if nothing is missing. Counts stay whole: they take the two nearest to their
    mean in turn.
    """
    has_nan = activity.dtype.kind == "f" and any(np.isnan(trial).any() for trial in activity)
    if activity.dtype.kind not in "biuf" or (stated is None and not has_nan):
        return activity, None
    missing, steps = np.isnan(activity), lengths.max()
    if stated is not None:
        missing |= _checked(as_one_array(stated, "mask of what is missing", lengths)[0], activity)
    valid = valid_bins(lengths, steps)[..., None]
    activity, missing = activity[:, :steps], missing[:, :steps] & valid
    if not missing.any():
        return activity, None
    known = np.where(valid & ~missing, activity, 0)
    fill = known.sum(axis=(0, 1), dtype=np.float64) / np.sum(valid & ~missing, (0, 1)).clip(min=1)
    if np.isfinite(fill).all() and are_counts(known):
        turn = np.cumsum(missing.reshape(-1, len(fill)), axis=0).reshape(missing.shape)
        fill = np.floor(turn * fill) - np.floor((turn - 1) * fill)
    return np.where(missing, np.nan_to_num(fill, posinf=0, neginf=0), known), missing


def _checked(mask: Array, activity: Array) -> Array:
    whole = mask[..., None] if mask.ndim == 2 else mask
    sizes = zip(whole.shape, activity.shape, strict=False)
    if whole.ndim != 3 or any(own not in (1, wanted) for own, wanted in sizes):
        raise DataError(
            f"`missing` has shape {mask.shape}, and the activity {activity.shape}. Give it the "
            "same, or (trials, time) where whole bins are missing."
        )
    if not np.isin(whole, (0, 1)).all():
        raise DataError("`missing` must be a mask: true or 1 where a value was not recorded.")
    return whole.astype(bool)
