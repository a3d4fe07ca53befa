"""What a file says of a variable: its unit, its bins' width, its rate, and what is missing.

An attribute and a variable beside it say so alike. The nearest one counts.
"""

import math

import numpy as np

from connector.datasets.behaviour import names_behaviour
from connector.datasets.clock import _unit_seconds, seconds_in
from connector.datasets.readers.columns import bare_name, key_fits
from connector.datasets.readers.variables import Variables, last_name
from connector.datasets.sources import Table
from connector.support import Array

WIDTH = (
    r"((time)?bin(width|size|sz|length|len|duration)|timestep|dt|deltat"
    r"|(frame|sampl(e|ing))(period|interval|duration))(in)?(s|secs?|seconds|ms|msec)?|binms"
)
FRAME_RATE = r"(frame|imaging|volume|sampl(e|ing))(rate|frequency|freq)(hz)?|rate|fps|fr|fs"
SAMPLING_RATE = r"(sampl(e|ing))(rate|frequency|freq)(hz)?|fs|sr"
FILL_VALUE = r"(fill|missing|pad(ding)?|nodata)val(ue)?"
_UNIT = r"(time)?units?"
ATTRIBUTES = "|".join((WIDTH, FRAME_RATE, SAMPLING_RATE, FILL_VALUE, _UNIT))
"""The names of those that are worth reading."""


def stated(variables: Variables, key: str, pattern: str, kinds: str = "iuf") -> Table:
    """The values under names that fit the `pattern`, and are nearest to the variable `key`.

    Its own attributes come first, then what lies in each group around it, and last a group of
    settings such as `params`. What another array or a behaviour says of itself never counts.
    """
    found: dict[int, Table] = {}
    for name, values in (variables.arrays | variables.attributes).items():
        owner = name.rpartition("/")[0]
        if name == key or values.dtype.kind not in kinds or not key_fits(name, pattern):
            continue
        if not owner or f"{key}/".startswith(f"{owner}/"):
            found.setdefault(len(owner), {})[name] = values
        elif owner not in variables and not names_behaviour(owner):
            found.setdefault(-1, {})[name] = values
    return {k: v for k, v in found[max(found)].items() if v.size and v.ndim < 2} if found else {}


def unit_of(variables: Variables, key: str) -> float | None:
    """The seconds in one unit of the times `key`, if its name or the file says."""
    own = bare_name(last_name(key))
    said = stated(variables, key, rf"{_UNIT}|{own}units?", "U")
    units = (_unit_seconds(str(values.flat[0])) for values in said.values())
    return seconds_in(key) or next(filter(None, units), None)


def period_of_rate(
    variables: Variables, key: str, pattern: str, fastest: float = math.inf
) -> tuple[str, float] | None:
    """The name of the rate that is stated for `key`, and one over it.

    A rate above `fastest` is taken for that of another signal, unless it is `key`'s own attribute.
    """
    for name, values in stated(variables, key, pattern).items():
        rate = float(values.flat[0])
        if np.all(values == rate) and rate > 0 and (rate <= fastest or name.startswith(f"{key}/")):
            return name, 1 / rate
    return None


def marked(values: Array, marks: Array) -> Array:
    """The mask of the values that equal any of the `marks`, once those are rounded as they were."""
    is_rounded = marks.dtype.kind == values.dtype.kind == "f"
    return np.isin(values, marks.astype(values.dtype) if is_rounded else marks)


def in_events_unit(variables: Variables, milliseconds: str | None) -> dict[str, Array]:
    """The arrays, with times of a stated unit put in the unit that events are taken to have."""
    assumed = 1e-3 if milliseconds in ("events", "all") else 1.0
    found = variables.arrays
    for key, values in found.items():
        is_time = f"{key}/units" in variables.attributes or key_fits(key, r".*(time|onset|start).*")
        if is_time and not seconds_in(key) and values.dtype.kind in "iuf":
            unit = unit_of(variables, key)
            found[key] = values if unit is None else values * (unit / assumed)
    return found
