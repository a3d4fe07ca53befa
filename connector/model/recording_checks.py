"""What a `Recording` demands of its parts, and what it concludes from their values."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from connector.errors import ConfigError, DataError, LimitError, listing
from connector.support import MAX_INPUTS, Array, blocks
from connector.support.arrays import valid_bins

Kind = Literal["rates", "spikes", "activations"]
CalciumDecay = Annotated[float, Field(gt=0)] | Literal["auto"]

_POISSON_FANO = (0.2, 20.0)
"""Wide enough for regular and for bursting neurons."""
_LONGEST_DECAY = 30.0
"""Seconds. The slowest indicators take about five, so more than this was meant as milliseconds."""


def are_counts(values: Array) -> bool:
    """Whether every value is a whole number and none is negative."""
    parts = (trial[rows] for trial in values for rows in blocks(len(trial), trial.shape[-1]))
    return all(bool(np.all((part >= 0) & (part == np.round(part)))) for part in parts)


def look_like_spikes(activity: Array, lengths: Array) -> bool:
    """Whole numbers that vary from bin to bin about as much as Poisson counts do.

    Rounded rates vary far less, and counts divided by the bin width far more.
    """
    if not are_counts(activity):
        return False
    some, lengths = activity[:200, :20_000], lengths[:200]
    steps = np.diff(some, axis=1)[valid_bins(lengths - 1, some.shape[1] - 1)]
    fano = np.mean(steps**2) / 2 / max(some[valid_bins(lengths, some.shape[1])].mean(), 1e-12)
    return bool(_POISSON_FANO[0] < fano < _POISSON_FANO[1] and (some == 1).any() | (some.min() > 0))


def checked_lengths(lengths: ArrayLike | None, trials: int, steps: int) -> Array:
    sizes = np.full(trials, steps) if lengths is None else np.ravel(lengths)
    whole = sizes.dtype.kind in "iuf" and np.all(sizes == np.round(sizes))
    if len(sizes) != trials or not whole or sizes.min() < 1 or sizes.max() > steps:
        raise DataError(
            f"'lengths' must hold one whole number from 1 to {steps} for each of the {trials} "
            f"trials; it holds {len(sizes)} values: {listing(sizes, 8)}."
        )
    if sizes.max() < 2:
        raise DataError("Dynamics need trials of at least two time bins. Check dataset.axes.")
    return sizes.astype(np.int64)


def checked_decay(
    decay: CalciumDecay | None, bin_width: float | None, kind: Kind
) -> CalciumDecay | None:
    if decay is None:
        return None
    if kind == "spikes":
        raise ConfigError(
            "dataset.calcium_decay is for fluorescence, and these are spike counts. Omit it, or "
            "set dataset.kind=rates."
        )
    if decay == "auto":
        return decay
    if isinstance(decay, str) or not 0 < decay < np.inf:
        raise ConfigError(f"dataset.calcium_decay={decay} is not allowed: use seconds, or auto.")
    if bin_width is None:
        raise ConfigError(
            "dataset.calcium_decay is in seconds, so it needs dataset.bin_width, the time between "
            "frames."
        )
    if decay > _LONGEST_DECAY:
        raise ConfigError(
            f"dataset.calcium_decay={decay:g} is longer than any indicator's. Give it in seconds."
        )
    return float(decay)


def shaped_inputs(inputs: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    values = np.zeros((*shape[:2], 0)) if inputs is None else np.asarray(inputs)
    values = values[..., None] if values.ndim == 2 else values
    if values.ndim != 3 or values.shape[:2] != shape[:2]:
        raise DataError(
            f"The inputs have shape {values.shape}, which does not match the activity's "
            f"{shape[0]} trials of {shape[1]} bins. Give them as (trials, time, inputs) on the "
            "activity's bins, or set dataset.inputs_key=none."
        )
    if values.shape[2] > MAX_INPUTS:
        raise LimitError(
            f"{values.shape[2]} input channels are past the limit of {MAX_INPUTS}. "
            "Reduce them, or set dataset.inputs_key=none."
        )
    return values


def checked_values(values: ArrayLike, lengths: Array, what: str, column: str) -> Array:
    """Single-precision values, cut to the longest trial, finite, and zero in the padding."""
    if np.asarray(values).dtype.kind not in "biuf":
        raise DataError(f"The {what} must be real numbers, not {np.asarray(values).dtype}.")
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(np.asarray(values)[:, : lengths.max()], dtype=np.float32)
    padding = ~valid_bins(lengths, array.shape[1])
    if array[padding].any():
        array = np.where(padding[..., None], np.float32(0), array)
    for trial, block in enumerate(array):
        if not np.isfinite(block).all():
            step, index = np.argwhere(~np.isfinite(block))[0]
            found = "NaN that is not padding" if np.isnan(block[step, index]) else "an infinity"
            raise DataError(
                f"There is {found} in the {what}, at trial {trial}, bin {step}, {column} {index} "
                f"(counted from 0). Fill in the value, or remove that trial or {column}."
            )
    return array


def checked_labels(
    labels: Mapping[str, ArrayLike] | None, count: int, per: str
) -> dict[str, Array]:
    checked = {}
    for name, given in (labels or {}).items():
        values = np.asarray(given)
        if values.shape != (count,):
            raise DataError(
                f"The label '{name}' needs one value per {per} ({count}), not {values.shape}."
            )
        checked[name] = _of_one_type(given, name)
    return checked


def _of_one_type(given: ArrayLike, name: str) -> Array:
    """A label as numbers or as text, in which no two of its values have become one."""
    values = np.asarray(given)
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    elif values.dtype.kind == "O":
        values = values.astype(str)
    if isinstance(given, np.ndarray) and given.dtype.kind != "O":
        return values
    first: dict[Any, Any] = {}
    for own, stored in zip(np.asarray(given, dtype=object), values.tolist(), strict=True):
        own = own.item() if isinstance(own, np.generic) else own
        other = first.setdefault(stored, own)
        if isinstance(own, str | int | float) and own == own and other != own:
            raise DataError(
                f"The label '{name}' mixes types, and in one array its values {other!r} and "
                f"{own!r} would be the same. Give them all as text."
            )
    return values


def reasons_to_leave_out(
    given: ArrayLike | None, activity: Array, lengths: Array, keep_all: bool
) -> Array:
    reasons = np.full(activity.shape[2], "") if given is None else np.asarray(given, dtype=str)
    if keep_all:  # A trained network's constant neuron still drives the others.
        return reasons
    first = activity[0, 0]
    varies = np.zeros(len(first), dtype=bool)
    for trial, length in zip(activity, lengths, strict=True):
        varies |= (trial[:length] != first).any(axis=0)
    reasons = np.where(varies | (reasons != ""), reasons, np.where(first, "constant", "silent"))
    if (reasons != "").all():
        raise DataError(
            f"No neuron is left to fit: all are {' or '.join(np.unique(reasons))}. "
            "Check that the right variable and neurons were chosen."
        )
    return reasons
