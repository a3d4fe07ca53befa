"""Which axis is which: from the user's `axes`, or from the file where it leaves no doubt."""

import re

import numpy as np

from connector.arrays import Array
from connector.datasets.readers.containers import Variable
from connector.errors import ConfigError

STANDARD = ("trials", "time", "neurons")
_SYNONYMS = {
    "trials": ("trial", "trials", "condition", "conditions"),
    "time": ("time", "times", "bin", "bins"),
    "neurons": ("neuron", "neurons", "unit", "units", "cell", "cells"),
}

Axes = tuple[str, ...]


def parse_axes(given: str | list[str], variable: Variable) -> Axes:
    """The axes of a dense array, or of each entry of a list, from the user's words."""
    words = re.findall(r"[a-z]+", str(given).lower())
    axes = [name for word in words for name, forms in _SYNONYMS.items() if word in forms]
    understood, dimensions = len(axes) == len(words), dimensions_of(variable)
    if dimensions == 2:
        axes = [name for name in axes if name != "trials"]
    if not understood or sorted(axes) != sorted(STANDARD[-dimensions:]):
        raise ConfigError(
            f"dataset.axes={given} does not suit an array of {dimensions} axes. Name each once, in "
            f"the stored order, such as dataset.axes=[{','.join(STANDARD[-dimensions:][::-1])}]."
        )
    return tuple(axes)


def dimensions_of(variable: Variable) -> int:
    """The number of axes of an array, or of each entry of a list."""
    return max(entry.ndim for entry in variable) if isinstance(variable, list) else variable.ndim


def infer_axes(variable: Variable, documented: bool, presumed: bool) -> Axes | None:
    """The axes, or None where more than one order is plausible.

    Args:
        documented: The file follows a layout that fixes (trials, time, neurons).
        presumed: That order is at least the custom for files of its kind.
    """
    if isinstance(variable, list):
        varies = [
            len({entry.shape[axis] for entry in variable if entry.ndim == 2}) > 1 for axis in (0, 1)
        ]
        return {(True, False): STANDARD[1:], (False, True): STANDARD[:0:-1]}.get(
            (varies[0], varies[1])
        )
    if not (documented or presumed) or _time_is_elsewhere(variable):
        return None
    return None if not documented and _neurons_come_first(variable) else STANDARD[-variable.ndim :]


def to_standard(array: Array, axes: Axes) -> Array:
    """The array as (trials, time, ·), or (time, ·) if it has no axis of trials."""
    return array.transpose([axes.index(name) for name in STANDARD if name in axes])


def _time_is_elsewhere(array: Array) -> bool:
    """Whether the values are smooth along another axis and rough along the presumed time axis."""
    corner = np.nan_to_num(
        array[(slice(60),) * array.ndim].real.astype(np.float64), posinf=0, neginf=0
    )

    for axis in range(corner.ndim):  # Neurons that are sorted by their mean rate are not smooth.
        corner -= corner.mean(axis=tuple(set(range(corner.ndim)) - {axis}), keepdims=True)

    def roughness(axis: int) -> float:
        """The mean squared step, relative to that between shuffled entries: 1 for no order."""
        if corner.shape[axis] < 8:
            return np.nan
        spread = 2 * corner.var(axis=axis).mean()
        return float(np.mean(np.diff(corner, axis=axis) ** 2) / spread) if spread else np.nan

    time = roughness(corner.ndim - 2)
    others = [roughness(axis) for axis in range(corner.ndim) if axis != corner.ndim - 2]
    return any(other < 0.4 and time > max(0.6, 2.5 * other) for other in others)


def _neurons_come_first(array: Array) -> bool:
    """Whether mean rates differ far more along the first axis than the last, as neurons' do."""
    if array.ndim < 3 or min(array.shape) < 3:
        return False
    corner = np.nan_to_num(array[:200, :200, :200].real.astype(np.float64), posinf=0, neginf=0)
    return bool(
        corner.min() >= 0 and corner.mean(axis=(1, 2)).var() > 5 * corner.mean(axis=(0, 1)).var()
    )
