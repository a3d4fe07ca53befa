"""A recording: the activity of a population over trials, checked once when it is made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from connector.errors import DataError
from connector.model._figures import RecordingFacts
from connector.model._missing import without_gaps
from connector.model._once import once
from connector.model._ragged import as_one_array
from connector.model.behaviour import checked_behaviour
from connector.model.recording_checks import (
    CalciumDecay,
    Kind,
    are_counts,
    checked_decay,
    checked_labels,
    checked_lengths,
    checked_values,
    look_like_spikes,
    reasons_to_leave_out,
    shaped_inputs,
)
from connector.model.stretches import Stretches
from connector.support import Array, check_shape, fingerprint, storable
from connector.support.arrays import valid_bins

FOLDS = 5
"""A fifth is held out, as in the paper's cross-validation."""
MIN_TRIALS_TO_HOLD_OUT = 20
"""Fewer trials are mostly condition averages, and no other one can stand in for a lost one."""
_REACHES = "_reaches"
"""How the neuron label of a confined input ends. It has the sign in its group, or else 0."""


@storable
@dataclass(frozen=True, eq=False, init=False)
class Recording:
    """Activity (trials, time, neurons) and inputs (trials, time, inputs), zero past `lengths`.

    The activity, the inputs and each behaviour may be given as a list of trials of unequal length.

    Attributes:
        kind: `spikes` for counts, `rates` for any other signal, and `activations` for rates
            that are known to be φ's own outputs and so need no scaling. By default whole
            numbers that vary as Poisson counts do are spikes, and all else is rates.
        bin_width: Seconds, where known.
        trial_labels, neuron_labels: Named arrays with one entry per trial or neuron.
        left_out: For each neuron, why no model is fitted to it, or an empty string. Silent and
            constant neurons are added here; they stay in `activity`.
        trained: For a file that holds a network: that network and its latents, as a `Fit`.
        notes: What was done to the data on the way here.
        calcium_decay: For calcium traces, the seconds in which the indicator decays to 1/e, or
            `auto` to estimate them.
        imaging: Whether the source says that these are fluorescence traces.
        default_alpha: The α that the source implies, for a fit that is given none.
        behaviour: Named arrays (trials, time) or (trials, time, columns) of what the animal did,
            NaN where it is not known. They are never fitted.
        missing: The mask (trials, time, neurons) of the values that were not recorded, or None if
            all were. NaN and a masked array's masked values are added to it. The fit and its scores
            leave those out, and `activity` holds the neuron's mean in their places.
        unknown_delay: Whether a fit is to estimate how late the inputs act.
        time_offset: The seconds from each trial's event to the start of its first bin.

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
    trained: Any
    notes: tuple[str, ...]
    calcium_decay: CalciumDecay | None
    imaging: bool
    default_alpha: float | None
    behaviour: dict[str, Array]
    missing: Array | None = None
    unknown_delay: bool = False
    time_offset: float = 0.0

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
        trained: Any = None,
        notes: tuple[str, ...] = (),
        calcium_decay: CalciumDecay | None = None,
        imaging: bool = False,
        default_alpha: float | None = None,
        behaviour: Mapping[str, ArrayLike] | None = None,
        missing: ArrayLike | None = None,
        unknown_delay: bool = False,
        time_offset: float = 0.0,
    ) -> None:
        stated = None if lengths is None else np.ravel(lengths)
        activity, own = as_one_array(activity, "activity", stated)
        shape = activity.shape
        if len(shape) != 3 or 0 in shape:
            raise DataError(
                f"The activity must be (trials, time, neurons) and not empty; its shape is {shape}."
            )
        check_shape(shape, "The recording")
        trials, steps, neurons = shape
        sizes = checked_lengths(own if stated is None else stated, trials, steps)
        activity, missing = without_gaps(activity, missing, sizes)
        values = checked_values(activity, sizes, "activity", "neuron")
        inputs = None if inputs is None else as_one_array(inputs, "inputs", sizes)[0]
        if kind is None:
            kind = (
                "spikes" if calcium_decay is None and look_like_spikes(values, sizes) else "rates"
            )
        if kind not in ("rates", "spikes", "activations"):
            raise DataError(f"kind={kind} is not known: use rates, spikes or activations.")
        if kind == "spikes" and not are_counts(values):
            raise DataError("Spike counts must be whole and not negative. Set dataset.kind=rates.")
        fields: dict[str, Any] = {
            "activity": values,
            "inputs": checked_values(shaped_inputs(inputs, shape), sizes, "inputs", "channel"),
            "lengths": sizes,
            "kind": kind,
            "bin_width": bin_width,
            "trial_labels": checked_labels(trial_labels, trials, "trial"),
            "neuron_labels": checked_labels(neuron_labels, neurons, "neuron"),
            "left_out": reasons_to_leave_out(left_out, values, sizes, keep_all=trained is not None),
            "trained": trained,
            "notes": tuple(notes),
            "calcium_decay": checked_decay(calcium_decay, bin_width, kind),
            "imaging": imaging,
            "default_alpha": default_alpha,
            "behaviour": checked_behaviour(behaviour, shape, sizes),
            "missing": missing,
            "unknown_delay": unknown_delay,
            "time_offset": time_offset,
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
    def _with_gaps(self) -> Array:
        """The activity, with NaN where it is `missing`."""
        if self.missing is None:
            return self.activity
        return np.where(self.missing, np.float32(np.nan), self.activity)

    @property
    def _kept(self) -> float:
        """The γ of an indicator whose decay is given, and otherwise 0."""
        decay, width = self.calcium_decay, self.bin_width
        return 0.0 if not width or decay is None or decay == "auto" else math.exp(-width / decay)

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
            activity=self._with_gaps.take(np.arange(self.shape[2])[neurons], axis=2),
            missing=None,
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
            activity=self._with_gaps[trials],
            missing=None,
            inputs=self.inputs[trials],
            lengths=self.lengths[trials],
            trial_labels={name: values[trials] for name, values in self.trial_labels.items()},
            behaviour={name: values[trials] for name, values in self.behaviour.items()},
        )

    def cut(self, stretches: Stretches | None) -> "Recording":
        """The recording whose trials are these stretches; itself if there are none."""
        if stretches is None:
            return self
        return replace(
            self,
            activity=stretches.cut(self._with_gaps),
            missing=None,
            inputs=stretches.cut(self.inputs),
            lengths=stretches.lengths,
            trial_labels={k: values[stretches.trial] for k, values in self.trial_labels.items()},
            behaviour={name: stretches.cut(values) for name, values in self.behaviour.items()},
        )

    def excerpt(self, trials: Array, neurons: Array) -> Array:
        """The activity (trials, time, neurons) of these trials and neurons, both by index."""
        return np.stack([self.activity[trial].take(neurons, axis=1) for trial in trials])

    @once
    def digest(self) -> str:
        """What identifies the activity and the inputs, whatever their labels."""
        return fingerprint((self._with_gaps, self.inputs, self.lengths))

    def split(self, rng: np.random.Generator) -> Array:
        """Choose the trials to hold out: one fold of five, or none with under 20 trials.

        Returns:
            Their mask, (trials,).

        Examples:
            >>> int(recording.split(np.random.default_rng(0)).sum())
            5
        """
        trials = len(self.lengths)
        return rng.permutation(trials) < (
            trials // FOLDS if trials >= MIN_TRIALS_TO_HOLD_OUT else 0
        )

    def _missing_values(self) -> tuple[int, int]:
        """How many are, and of how many."""
        count = 0 if self.missing is None else int(self.missing.sum())
        return count, int(self.lengths.sum()) * self.shape[2]

    def describe(self) -> RecordingFacts:
        """What a dry run prints.

        Returns:
            The sizes, the kind, the labels' names, the neurons left out and the notes.

        Examples:
            >>> recording.describe()["neurons"]
            60
        """
        trials, steps, neurons = self.shape
        count, recorded = self._missing_values()
        gaps = f"Values that are missing, and left out: {count:,} ({100 * count / recorded:.2g}%)."
        return {
            "kind": self.kind,
            "trials": trials,
            "time_bins": steps,
            "shortest_trial": int(self.lengths.min()),
            "neurons": neurons,
            "inputs": self.inputs.shape[2],
            "bin_width": self.bin_width,
            "time_offset": self.time_offset,
            "trial_labels": list(self.trial_labels),
            "neuron_labels": list(self.neuron_labels),
            "behaviour": list(self.behaviour),
            "left_out": {
                str(reason): np.flatnonzero(self.left_out == reason).tolist()
                for reason in np.unique(self.left_out[self.left_out != ""])
            },
            "notes": [*self.notes, *[gaps] * bool(count)],
        }


def check_alike(new: Recording, neurons: int, inputs: int, bin_width: float | None = None) -> None:
    """Refuse `new` trials that are not of the form of those that were fitted."""
    if not isinstance(new, Recording):
        raise DataError(
            "New trials must be a Recording. Make one with connector.Recording(activity)."
        )
    if (new.shape[2], new.inputs.shape[2]) != (neurons, inputs):
        raise DataError(
            f"The fit has {neurons} neurons and {inputs} inputs, and the new trials "
            f"{new.shape[2]} and {new.inputs.shape[2]}. Give the same ones, in the same order. For "
            "a session of other neurons, there is result.fit_session."
        )
    if bin_width and new.bin_width and not np.isclose(bin_width, new.bin_width, 0.01):
        raise DataError(
            f"The fit has bins of {bin_width:g} s, and the new trials of {new.bin_width:g} s. Read "
            "them with the same bin_width."
        )
