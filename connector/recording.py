"""A recording: the activity of a population over trials, checked once when it is made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from connector.arrays import Array, blocks, valid_bins
from connector.errors import ConfigError, DataError, LimitError, listing
from connector.fitted import Fit
from connector.limits import MAX_INPUTS, check_shape
from connector.storage import fingerprint, storable
from connector.stretches import Stretches

Kind = Literal["rates", "spikes", "activations"]
CalciumDecay = Annotated[float, Field(gt=0)] | Literal["auto"]

FOLDS = 5
"""A fifth is held out, as in the paper's cross-validation."""
MIN_TRIALS_TO_HOLD_OUT = 20
"""Fewer trials are mostly condition averages, and no other one can stand in for a lost one."""
_POISSON_FANO = (0.2, 20.0)
"""Wide enough for regular and for bursting neurons."""
_LONGEST_DECAY = 30.0
"""Seconds. The slowest indicators take about five, so more than this was meant as milliseconds."""


@storable
@dataclass(frozen=True, eq=False, init=False)
class Recording:
    """Activity (trials, time, neurons) and inputs (trials, time, inputs), zero past `lengths`.

    Attributes:
        kind: `spikes` for counts, `rates` for any other signal, and `activations` for rates
            that are known to be φ's own outputs and so need no scaling. By default whole
            numbers that vary as Poisson counts do are spikes, and all else is rates.
        bin_width: Seconds, where known.
        trial_labels, neuron_labels: Named arrays with one entry per trial or neuron.
        left_out: For each neuron, why no model is fitted to it, or an empty string. Silent and
            constant neurons are added here; they stay in `activity`.
        trained: The network that produced the activity, for a file that holds one.
        notes: What was done to the data on the way here.
        calcium_decay: For calcium traces, the seconds in which the indicator decays to 1/e, or
            `auto` to estimate them.
        imaging: Whether the source says that these are fluorescence traces.
        default_alpha: The α that the source implies, for a fit that is given none.

    Examples:
        >>> counts = np.random.default_rng(0).poisson(0.3, (20, 50, 8))
        >>> recording = Recording(counts, bin_width=0.01, trial_labels={"side": [0, 1] * 10})
        >>> recording.kind, recording.inputs.shape
        ('spikes', (20, 50, 0))
    """

    activity: Array
    inputs: Array
    lengths: Array
    kind: Kind
    bin_width: float | None
    trial_labels: dict[str, Array]
    neuron_labels: dict[str, Array]
    left_out: Array
    trained: Fit | None
    notes: tuple[str, ...]
    calcium_decay: CalciumDecay | None
    imaging: bool
    default_alpha: float | None

    def __init__(
        self,
        activity: ArrayLike,
        inputs: ArrayLike | None = None,
        lengths: ArrayLike | None = None,
        kind: Kind | None = None,
        bin_width: float | None = None,
        trial_labels: Mapping[str, ArrayLike] | None = None,
        neuron_labels: Mapping[str, ArrayLike] | None = None,
        left_out: ArrayLike | None = None,
        trained: Fit | None = None,
        notes: tuple[str, ...] = (),
        calcium_decay: CalciumDecay | None = None,
        imaging: bool = False,
        default_alpha: float | None = None,
    ) -> None:
        shape = np.shape(activity)
        if len(shape) != 3 or 0 in shape:
            raise DataError(
                f"The activity must be (trials, time, neurons) and not empty; its shape is {shape}."
            )
        check_shape(shape, "The recording")
        trials, steps, neurons = shape
        sizes = _checked_lengths(lengths, trials, steps)
        values = _checked_values(activity, sizes, "activity", "neuron")
        if kind is None:
            kind = (
                "spikes" if calcium_decay is None and _look_like_spikes(values, sizes) else "rates"
            )
        if kind not in ("rates", "spikes", "activations"):
            raise DataError(f"kind={kind} is not known: use rates, spikes or activations.")
        if kind == "spikes" and not are_counts(values):
            raise DataError("Spike counts must be whole and not negative. Set dataset.kind=rates.")
        fields: dict[str, Any] = {
            "activity": values,
            "inputs": _checked_values(_shaped_inputs(inputs, shape), sizes, "inputs", "channel"),
            "lengths": sizes,
            "kind": kind,
            "bin_width": bin_width,
            "trial_labels": _checked_labels(trial_labels, trials, "trial"),
            "neuron_labels": _checked_labels(neuron_labels, neurons, "neuron"),
            "left_out": _reasons(left_out, values, sizes, keep_all=trained is not None),
            "trained": trained,
            "notes": tuple(notes),
            "calcium_decay": _checked_decay(calcium_decay, bin_width, kind),
            "imaging": imaging,
            "default_alpha": default_alpha,
        }
        vars(self).update(fields)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(trials, time, neurons)."""
        return len(self.lengths), self.inputs.shape[1], len(self.left_out)

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.shape[1])

    @property
    def neuron_index(self) -> Array:
        """The columns that a model is fitted to."""
        return np.flatnonzero(self.left_out == "")

    def usable(self) -> "Recording":
        """Drop the neurons that are left out.

        Returns:
            The recording of the rest, with their old positions as the label `column`.

        Examples:
            >>> with_silent = Recording(np.dstack([np.zeros((25, 20)), recording.activity]))
            >>> with_silent.usable().neuron_labels["column"][:3].tolist()
            [1, 2, 3]
        """
        kept = self.neuron_index
        if len(kept) == len(self.left_out):
            return self
        chosen = self.take_neurons(kept)
        return replace(chosen, neuron_labels=chosen.neuron_labels | {"column": kept})

    def take_neurons(self, neurons: Array) -> "Recording":
        """Choose neurons by index or by a mask (neurons,).

        Returns:
            Their recording, with their labels.

        Examples:
            >>> recording.take_neurons(np.arange(10)).shape
            (25, 20, 10)
        """
        return replace(
            self,
            activity=self.activity[..., neurons],
            neuron_labels={name: values[neurons] for name, values in self.neuron_labels.items()},
            left_out=self.left_out[neurons],
        )

    def take_trials(self, trials: Array) -> "Recording":
        """Choose trials by index or by a mask (trials,).

        Returns:
            Their recording, with their labels.

        Examples:
            >>> recording.take_trials(np.arange(10)).shape
            (10, 20, 60)
        """
        return replace(
            self,
            activity=self.activity[trials],
            inputs=self.inputs[trials],
            lengths=self.lengths[trials],
            trial_labels={name: values[trials] for name, values in self.trial_labels.items()},
        )

    def cut(self, stretches: Stretches | None) -> "Recording":
        """The recording whose trials are these stretches; itself if there are none."""
        if stretches is None:
            return self
        return replace(
            self,
            activity=stretches.cut(self.activity),
            inputs=stretches.cut(self.inputs),
            lengths=stretches.lengths,
            trial_labels={k: values[stretches.trial] for k, values in self.trial_labels.items()},
        )

    def excerpt(self, trials: Array, neurons: Array) -> Array:
        """The activity (trials, time, neurons) of these trials and neurons, both by index."""
        return self.activity[trials][..., neurons]

    def digest(self) -> str:
        """What identifies the activity and the inputs, whatever their labels."""
        return fingerprint((self.activity, self.inputs, self.lengths))

    def split(self, rng: np.random.Generator) -> Array:
        """Choose the trials to hold out: one fold of five, or none with under 20 trials.

        Returns:
            Their mask, (trials,).

        Examples:
            >>> int(recording.split(np.random.default_rng(0)).sum())
            5
        """
        trials = len(self.lengths)
        return rng.permutation(trials) < (trials >= MIN_TRIALS_TO_HOLD_OUT) * (trials // FOLDS)

    def describe(self) -> dict[str, Any]:
        """What a dry run prints.

        Returns:
            The sizes, the kind, the labels' names, the neurons left out and the notes.

        Examples:
            >>> recording.describe()["neurons"]
            60
        """
        trials, steps, neurons = self.shape
        return {
            "kind": self.kind,
            "trials": trials,
            "time_bins": steps,
            "shortest_trial": int(self.lengths.min()),
            "neurons": neurons,
            "inputs": self.inputs.shape[2],
            "bin_width": self.bin_width,
            "trial_labels": list(self.trial_labels),
            "neuron_labels": list(self.neuron_labels),
            "left_out": {
                str(reason): np.flatnonzero(self.left_out == reason).tolist()
                for reason in np.unique(self.left_out[self.left_out != ""])
            },
            "notes": list(self.notes),
        }


def are_counts(values: Array) -> bool:
    """Whether every value is a whole number and none is negative."""
    parts = (trial[rows] for trial in values for rows in blocks(len(trial), trial.shape[-1]))
    return all(bool(np.all((part >= 0) & (part == np.round(part)))) for part in parts)


def _look_like_spikes(activity: Array, lengths: Array) -> bool:
    """Whole numbers that vary from bin to bin about as much as Poisson counts do.

    Rounded rates vary far less, and counts divided by the bin width far more.
    """
    if not are_counts(activity):
        return False
    some, lengths = activity[:200, :20_000], lengths[:200]
    steps = np.diff(some, axis=1)[valid_bins(lengths - 1, some.shape[1] - 1)]
    fano = np.mean(steps**2) / 2 / max(some[valid_bins(lengths, some.shape[1])].mean(), 1e-12)
    return bool(_POISSON_FANO[0] < fano < _POISSON_FANO[1] and (some == 1).any() | (some.min() > 0))


def _checked_lengths(lengths: ArrayLike | None, trials: int, steps: int) -> Array:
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


def _checked_decay(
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


def _shaped_inputs(inputs: ArrayLike | None, shape: tuple[int, ...]) -> Array:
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


def _checked_values(values: ArrayLike, lengths: Array, what: str, column: str) -> Array:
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


def _checked_labels(
    labels: Mapping[str, ArrayLike] | None, count: int, per: str
) -> dict[str, Array]:
    checked = {}
    for name, given in (labels or {}).items():
        values = np.asarray(given)
        if values.shape != (count,):
            raise DataError(
                f"The label '{name}' needs one value per {per} ({count}), not {values.shape}."
            )
        checked[name] = values.astype(str) if values.dtype.kind in "OS" else values
    return checked


def _reasons(given: ArrayLike | None, activity: Array, lengths: Array, keep_all: bool) -> Array:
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
