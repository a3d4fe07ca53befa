"""Which axis is which: from the user's `axes`, or from the file where it leaves no doubt."""

import re

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.variables import Variable
from connector.errors import ConfigError
from connector.support import Array

STANDARD = ("trials", "time", "neurons")
_SYNONYMS = {
    "trials": ("trial", "trials", "condition", "conditions"),
    "time": ("time", "times", "bin", "bins", "frame", "frames", "t"),
    "neurons": ("neuron", "neurons", "unit", "units", "cell", "cells", "roi", "rois"),
}
_QUALIFIER = r"_(ids?|idx|index|num|number|bins?|points?|s|ms|relative.*)$|^(stimulus_|n_)"
"""As in `unit_id` or `time_relative_to_stimulus_onset`."""

Axes = tuple[str, ...]


def standard_word(word: str) -> str:
    """`trials`, `time` or `neurons` for any of their synonyms; any other word as it is."""
    return next((name for name, forms in _SYNONYMS.items() if word in forms), word)


def stated_axes(dimensions: tuple[str, ...]) -> Axes | None:
    """The axes that a file's own names for them give, if they show both time and the neurons."""
    words = [re.sub(_QUALIFIER, "", name.lower()) for name in dimensions]
    axes = tuple(word if (own := standard_word(word)) == "trials" else own for word in words)
    if axes.count("time") != 1 or axes.count("neurons") != 1 or "" in axes:
        return None
    return axes if len(axes) > 3 else tuple(a if a in STANDARD else "trials" for a in axes)


def _words(given: str | list[str] | None) -> Axes:
    """The user's axes, each by its standard word."""
    return tuple(map(standard_word, re.findall(r"[a-z]\w*", str(given or "").lower())))


def _confirm_axes(options: FileOptions, *axes: str) -> None:
    """Where a format fixes its axes, `dataset.axes` can only agree."""
    if _words(options.axes) == axes:
        options._obey("axes")


def is_cell_of_neurons(key: str, given: str | list[str]) -> bool:
    """Whether the user's axes say that a list has a matrix for each neuron, and not each trial."""
    words, named = _words(given), bool(re.search(r"neuron|unit", key.lower()))
    return len(words) == 3 and words[0] == "neurons" and (words[1] == "trials" or named)


def parse_axes(given: str | list[str], variable: Variable) -> Axes:
    """The axes of a dense array, or of each entry of a list, from the user's words."""
    words = re.findall(r"[a-z]\w*", str(given).lower())
    if dimensions_of(variable) > 3:
        return _with_conditions(words, given, dimensions_of(variable))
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


def _with_conditions(words: list[str], given: str | list[str], dimensions: int) -> Axes:
    axes = tuple(
        next((name for name in ("time", "neurons") if word in _SYNONYMS[name]), word)
        for word in words
    )
    if len(axes) != dimensions or axes.count("time") != 1 or axes.count("neurons") != 1:
        raise ConfigError(
            f"dataset.axes={given} does not suit an array of {dimensions} axes. Name neurons, time "
            "and each axis of conditions, such as dataset.axes=[neurons,stimulus,choice,time]."
        )
    return axes


def merge_conditions(array: Array, axes: Axes) -> tuple[Array, dict[str, Array]]:
    """(trials, time, neurons) with one trial for each combination of the other axes, and labels."""
    others = [index for index, name in enumerate(axes) if name not in STANDARD[1:]]
    array = array.transpose([*others, axes.index("time"), axes.index("neurons")])
    places = np.indices(array.shape[:-2]).reshape(len(others), -1)
    names = [
        axes[i] if axes.count(axes[i]) == 1 else f"{axes[i]}_{n + 1}" for n, i in enumerate(others)
    ]
    return array.reshape(-1, *array.shape[-2:]), dict(zip(names, places, strict=True))


def dimensions_of(variable: Variable) -> int:
    """The number of axes of an array, or of each entry of a list."""
    return max(entry.ndim for entry in variable) if isinstance(variable, list) else variable.ndim


def infer_axes(variable: Variable, documented: bool, presumed: bool) -> Axes | None:
    """The axes, or None where more than one order is plausible.

    Args:
        documented: Other arrays in the file bear out (trials, time, neurons).
        presumed: That is the order that the manual gives for files of its kind.
    """
    if isinstance(variable, list):
        varies = [
            len({entry.shape[axis] for entry in variable if entry.ndim == 2}) > 1 for axis in (0, 1)
        ]
        if varies[0] == varies[1]:
            return None
        # With a matrix for each neuron it is the number of trials that varies.
        axes = STANDARD[1:] if varies[0] else STANDARD[:0:-1]
        joined = np.concatenate(
            [to_standard(each, axes) for each in variable[:20] if each.ndim == 2]
        )
        return None if _time_is_elsewhere(joined) else axes
    if variable.ndim > 3 or not (documented or presumed) or looks_transposed(variable):
        return None
    return None if not documented and _neurons_come_first(variable) else STANDARD[-variable.ndim :]


def looks_transposed(array: Array) -> bool:
    """Whether the values contradict that the last two axes are time and then neurons."""
    return _time_is_elsewhere(array) or _last_two_are_swapped(array)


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
    # In noisy counts the likeness of neighbours, 1 − roughness, is slight but beyond chance.
    clear = 8 / np.sqrt(corner.size)
    slight = corner.ndim == 3 and any(1 - x > clear + 3 * max(1 - time, 0) for x in others)
    return slight or any(other < 0.4 and time > max(0.6, 2.5 * other) for other in others)


def _neurons_come_first(array: Array) -> bool:
    """Whether mean rates differ far more along the first axis than the last, as neurons' do."""
    if array.ndim < 3 or min(array.shape) < 3:
        return False
    corner = array[:200, :200, :200].real.astype(np.float64)
    corner[~np.isfinite(corner)] = 0
    first, last = corner.mean(axis=(1, 2)).var(), corner.mean(axis=(0, 1)).var()
    if corner.min() >= 0:
        return bool(first > 5 * last)
    # Signed values that were centred along the first axis, and not the last, are z-scored neurons.
    return bool(corner.shape == array.shape and first < 1e-8 * corner.var() < last)


def _last_two_are_swapped(array: Array) -> bool:
    """Neurons differ in their mean and spread, and neighbouring bins are alike. Both show even in
    sparse spikes, once they are averaged over all the rest."""
    corner = (array if array.ndim == 3 else array[None])[:200, :600, :600].real
    # One trial with far more neurons than bins is rare, so there the time axis must prove itself.
    wide = array.ndim == 2 and array.shape[1] > 3 * array.shape[0]
    if not wide and (corner[:1] < 0).any():  # Signed values may be centred, and then show nothing.
        return False
    corner = corner[np.isfinite(corner).all(axis=(1, 2))].astype(np.float64)
    if not len(corner) or min(corner.shape[1:]) < 4 or not corner.std():
        return False

    def jumps(values: Array, axis: int) -> tuple[float, float]:
        """The mean squared step of the means along `axis`, and what chance alone would give."""
        steps = np.moveaxis(np.diff(values, axis=axis), axis, 0).reshape(values.shape[axis] - 1, -1)
        return float(np.mean(steps.mean(axis=1) ** 2)), float(steps.var() / steps.shape[1])

    def likeness(axis: int) -> float:
        centred = corner - corner.mean(axis=axis, keepdims=True)
        return float(np.mean(centred * np.roll(centred, 1, axis)) / (centred.var() + 1e-300))

    # A shared onset is one large step in time, so the typical step must be large too.
    (in_time, chance), (in_neurons, its_chance) = jumps(corner, 1), jumps(corner, 2)
    typical = np.median(np.diff(corner.mean(axis=(0, 2))) ** 2)
    beyond_chance = max(in_neurons - its_chance, its_chance / 2, chance)
    uneven = corner.min() >= 0 and in_time - chance > 5 * beyond_chance and typical > chance
    clear = 6 / np.sqrt(corner.size)
    return bool(uneven or (wide and likeness(1) < likeness(2) + clear))
