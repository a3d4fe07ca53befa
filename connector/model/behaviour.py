"""Behaviour that is sampled with the activity, such as a position or the head's direction.

It is kept beside the activity and never fitted. Its values are NaN where they are not known.
"""

import re
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from connector.errors import DataError
from connector.model._ragged import as_one_array
from connector.support import Array
from connector.support.arrays import valid_bins

_ANGLE = re.compile(r"angle|direction|heading|azimuth|phase|theta|yaw|(?<![a-z])(hd|dir|ang)\b")
_NO_ANGLE = re.compile(r"vel|speed|accel|power|amp")
_PERIODS = (2 * np.pi, 360.0)


def period_of(name: str, values: Array) -> float | None:
    """2π or 360 for an angle that goes round, in radians or degrees; None for anything else.

    The values must span over half a turn and keep within one. Then either the name says that they
    are an angle, or they are seen to wrap.
    """
    known = values[np.isfinite(values)].astype(np.float64) if values.dtype.kind in "iuf" else ()
    words = name.lower().replace("_", " ")
    if len(known) < 2 or _NO_ANGLE.search(words):
        return None
    low, high = np.min(known), np.max(known)
    # Whole numbers are degrees, or the codes of directions.
    for period in _PERIODS if np.any(np.mod(known, 1)) else _PERIODS[1:]:
        if period / 2 < high - low <= 1.01 * period and -0.51 * period <= low < period / 2:
            steps = np.abs(np.diff(known)) / period
            # A wrap is a step of a whole turn, where other steps are small.
            wraps = len(np.unique(known)) > 20 and np.mean((steps > 0.25) & (steps < 0.75)) < 0.05
            if _ANGLE.search(words) or (wraps and steps.max() > 0.9):
                return period
    return None


def averaged(name: str, values: Array, total: Callable[[Array], Array]) -> Array:
    """The means of the known `values` over the groups that `total` sums. An angle's is circular."""
    known, period = np.isfinite(values), period_of(name, values)
    weight, filled = total(1.0 * known), np.where(known, values, 0.0)
    if period is None:
        mean = total(filled) / np.where(weight > 0, weight, 1)
    else:
        angle = 2 * np.pi * filled / period
        turns = np.arctan2(total(known * np.sin(angle)), total(known * np.cos(angle))) / (2 * np.pi)
        mean = period * (turns if filled.min() < 0 else turns % 1)
    return np.where(weight > 0, mean, np.nan)


def checked_behaviour(
    behaviour: Mapping[str, ArrayLike] | None, shape: tuple[int, ...], lengths: Array
) -> dict[str, Array]:
    """Each as (trials, time) or (trials, time, columns), cut to the longest trial."""
    checked, steps = {}, lengths.max()
    for name, given in (behaviour or {}).items():
        values = as_one_array(given, f"behaviour '{name}'", lengths)[0]
        if values.shape[:2] != shape[:2] or values.ndim > 3 or values.dtype.kind not in "biuf":
            raise DataError(
                f"The behaviour '{name}' needs numbers for each of the {shape[0]} trials and "
                f"{shape[1]} bins, and has {values.dtype} of shape {values.shape}."
            )
        values = values[:, :steps].astype(np.float32)
        values[~valid_bins(lengths, steps)] = np.nan
        values[np.isinf(values)] = np.nan
        checked[name] = values[..., 0] if values.shape[2:] == (1,) else values
    return checked
