"""What an array file marks as missing, by a mask or by a value that stands in for it."""

import numpy as np

from connector.datasets.readers._stated import FILL_VALUE, marked, stated
from connector.datasets.readers.columns import key_fits
from connector.datasets.readers.companions import Companions
from connector.errors import DataError
from connector.support import Array

_OF = r"(is)?(data|time|bins?|frames?|samples?|rates?|spikes?|seq(uence)?|trials?|mask)?s?"
_RECORDED = rf"{_OF}(valid|observed|recorded|good|keep){_OF}"
_MISSING = rf"{_OF}(invalid|missing|bad|dropped|nan|pad(ding|ded)?|unobserved|arte?i?facts?){_OF}"
_EITHER = rf"({_OF}|attention|loss)masks?"


def without_masked(rest: Companions) -> Array:
    """The activity with NaN wherever the file says that nothing was recorded."""
    activity, variables = rest.activity, rest.variables
    for name, values in stated(variables, rest._key, FILL_VALUE).items():
        rest.used.add(name)
        if values.any() and (filled := marked(activity, values)).any():  # A zero is also a count.
            activity = np.where(filled, np.nan, activity)
            rest._notes.append(f"Values that equal '{name}' are missing.")
    for name, value in variables.items():
        is_named = name not in rest.used and key_fits(name, f"{_RECORDED}|{_MISSING}|{_EITHER}")
        mask = rest._on_the_bins(value, True) if is_named and rest.options.mask != "none" else None
        if mask is None or mask.shape[2] not in (1, activity.shape[2]):
            continue
        if mask.dtype.kind in "biuf" and np.isin(mask, (0, 1)).all():
            marks = _what_it_marks(name, mask == 1, activity, rest)
            activity = np.where((mask == 1) == (marks == "missing"), np.nan, activity)
            rest.used.add(name)
            rest._notes.append(f"'{name}' marks the values that are {marks}.")
    return activity


def _what_it_marks(name: str, mask: Array, activity: Array, rest: Companions) -> str:
    """NumPy's masks are true where a value is missing, and machine learning's where it is not."""
    if rest.options.mask:
        rest.options._obey("mask")
        return rest.options.mask
    if not key_fits(name, _EITHER):
        return "recorded" if key_fits(name, _RECORDED) else "missing"
    whole = np.broadcast_to(mask, activity.shape)
    # Padding has one value throughout.
    inside, outside = (len(np.unique(activity[where])) < 2 for where in (whole, ~whole))
    if inside == outside:
        raise DataError(
            f"'{name}' is a mask of the bins. If it marks those that were recorded, set "
            "dataset.mask=recorded; if the others, dataset.mask=missing; if it means something "
            "else, dataset.mask=none."
        )
    return "missing" if inside else "recorded"
