"""Behaviour on a clock of its own, and its value in each bin of the activity."""

import re
from typing import NamedTuple

import numpy as np

from connector.datasets.options import FileOptions, as_list
from connector.errors import ConfigError, suggest
from connector.model.behaviour import averaged
from connector.support import Array

MOST_COLUMNS = 16
"""Of one behaviour. A wider array is more likely other neurons, or a movie's components."""
_NAMES = re.compile(
    r"(?<![a-z])(speed|velocity|vel|position|pos|lick(s|ing)?|pupil|wheel|treadmill|reward|angle"
    r"|heading|direction|hd|whisk(ing|er)?|running|motion|distance|accel(eration)?|eye|sync|ttl"
    r"|trigger|emg|lfp|gaze|cursor|kinematics|behaviou?r)(?![a-z])"
)
_NEURONS = re.compile(r"cell|unit|neuron|roi|spike|rates")
_LONGEST_GAP = 3
"""In sampling intervals. Across a longer gap the behaviour is not known."""


class Sampled(NamedTuple):
    """`values` (samples,) or (samples, columns), at these seconds or else at the frames' own."""

    values: Array
    times: Array | None = None

    def in_bins(self, name: str, starts: Array, width: float) -> Array:
        """Its mean in the bins that open at `starts`, or its interpolation where none falls in."""
        assert self.times is not None
        times, centres = self.times, starts + width / 2
        first, last = np.searchsorted(times, [starts, starts + width])
        after = np.searchsorted(times, centres).clip(1, len(times) - 1)
        gap = times[after] - times[after - 1]
        share = (centres - times[after - 1]) / np.maximum(gap, 1e-12)
        near = (share >= 0) & (share <= 1) & (gap <= _LONGEST_GAP * np.median(np.diff(times)))

        def total(values: Array) -> Array:
            rows = values.T  # With time last, the bins broadcast against any columns.
            sums = np.insert(np.cumsum(rows, axis=-1), 0, 0, axis=-1)
            between = near * ((1 - share) * rows[..., after - 1] + share * rows[..., after])
            found = np.where(last > first, sums[..., last] - sums[..., first], between)
            return found if values.ndim == 1 else np.moveaxis(found, 0, -1)

        return averaged(name, self.values.astype(np.float64), total)


class _Steps(Sampled):
    """Each value holds until the next one."""

    def in_bins(self, name: str, starts: Array, width: float) -> Array:
        """The value in the middle of each bin; NaN before the first."""
        assert self.times is not None
        held = np.insert(self.values.astype(np.float64), 0, np.nan, axis=0)
        return held[np.searchsorted(self.times, starts + width / 2, side="right")]


class _Impulses(Sampled):
    """Each value belongs to its moment alone, as a lick's does."""

    def in_bins(self, name: str, starts: Array, width: float) -> Array:
        """The sum of the values in each bin."""
        assert self.times is not None
        sums = np.insert(np.nancumsum(self.values, axis=0, dtype=np.float64), 0, 0, axis=0)
        first, last = np.searchsorted(self.times, np.array([starts, starts + width]) - 1e-6 * width)
        return np.asarray(sums[last] - sums[first])


def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def names_behaviour(name: str) -> bool:
    """Whether a variable's or a column's name says that it is behaviour, and no neuron."""
    words = _snake_case(name)
    return bool(_NAMES.search(words)) and not _NEURONS.search(words)


def wanted_behaviour(options: FileOptions) -> list[str] | None:
    """The behaviour asked for by name: an empty list for none, and None for whatever is found."""
    names = as_list(options.behaviour)
    return None if options.behaviour is None else [n for n in names if n.lower() != "none"]


def chosen_behaviour(found: dict[str, Array], options: FileOptions) -> dict[str, Array]:
    """Of the behaviour that a source has, that which the user wants."""
    if (names := wanted_behaviour(options)) is None:
        return found
    if missing := [name for name in names if name not in found]:
        raise ConfigError(
            f"dataset.behaviour={missing[0]} is not sampled with the activity. "
            f"{suggest(missing[0], found)}"
        )
    return {name: found[name] for name in names}
