"""Many sessions as one recording. Each has its own neurons and trials, and keeps its own arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from connector.errors import DataError, listing
from connector.model._figures import RecordingFacts
from connector.model._ragged import joined_trials
from connector.model.recording import _REACHES, Recording
from connector.model.stretches import Stretches
from connector.support import Array, check_shape, fingerprint
from connector.support._label_values import joined_labels

SESSION = "session"
"""The label that names the session of each trial and of each neuron."""
SAME = "distinct_neuron"
"""The label that has one number for a neuron in all the sessions that recorded it."""
_SAME_WIDTH = 0.01
"""A microscope's frame rate varies by less than this from day to day."""
_HELD_OUT = 40, 800
"""Trials that are enough to score one session, and all together. The fit gets the rest."""

Name = str | int


class Sessions(Recording):
    """The trials and the neurons of its `parts`, session after session.

    A neuron is missing from the trials of every other session. `activity` and `missing` say so, but
    have all the neurons times all the trials, and are made only if they are read.
    """

    parts: tuple[Recording, ...]
    names: tuple[Name, ...]

    def __new__(cls, *values: Any, **named: Any) -> Any:
        """A changed copy, as `dataclasses.replace` makes, is one plain `Recording`."""
        return Recording(*values, **named) if values or named else super().__new__(cls)

    @classmethod
    def of(cls, named: Mapping[Any, Recording]) -> "Sessions":
        """These sessions, which must hold one kind of data under the same inputs."""
        check_bins_and_inputs(named)
        _check_kinds(named)
        names, parts, made = tuple(named), tuple(named.values()), cls.__new__(cls)
        trials, _, neurons = np.transpose([part.shape for part in parts])
        vars(made).update(
            vars(parts[0]),
            parts=parts,
            names=names,
            inputs=joined_trials([part.inputs for part in parts]),
            lengths=np.concatenate([part.lengths for part in parts]),
            trial_labels=_labels([part.trial_labels for part in parts], names, trials),
            neuron_labels=_labels([part.neuron_labels for part in parts], names, neurons),
            left_out=np.concatenate([part.left_out for part in parts]),
            notes=joined_notes({name: part.notes for name, part in named.items()}),
            behaviour=_behaviour(parts),
            unknown_delay=any(part.unknown_delay for part in parts),
        )
        del vars(made)["activity"]
        vars(made).pop("missing", None)
        return made

    @property
    def trials(self) -> list[slice]:
        """Those of each session."""
        return spans([len(part.lengths) for part in self.parts])

    @property
    def neurons(self) -> list[slice]:
        """Those of each session."""
        return spans([len(part.left_out) for part in self.parts])

    def each(self, change: Callable[[Recording], Recording]) -> "Sessions":
        """The same sessions, each after this `change`."""
        return self.with_parts([change(part) for part in self.parts])

    def with_parts(self, parts: Sequence[Recording]) -> "Sessions":
        """These `parts`, under the same names."""
        return Sessions.of(dict(zip(self.names, parts, strict=True)))

    @cached_property
    def _plain(self) -> Recording:
        return self._as_one(np.arange(len(self.lengths)))

    @property
    def activity(self) -> Array:
        """That of every neuron in every trial, with its mean where it was not recorded."""
        return self._plain.activity

    @property
    def missing(self) -> Array | None:
        """The mask of those places, and of any others."""
        return self._plain.missing

    def usable(self) -> "Sessions":
        return self.each(Recording.usable)

    def take_neurons(self, neurons: Array) -> Recording:
        """Sessions, if each keeps some neurons and all keep their order. Or else one recording."""
        if chosen := _by_session(np.arange(self.shape[2])[neurons], self.neurons):
            return self.with_parts(list(map(Recording.take_neurons, self.parts, chosen)))
        return self._plain.take_neurons(neurons)

    def take_trials(self, trials: Array) -> Recording:
        """Sessions, if each keeps some trials and all keep their order. Or else one recording."""
        trials = np.arange(self.shape[0])[trials]
        if chosen := _by_session(trials, self.trials):
            return self.with_parts(list(map(Recording.take_trials, self.parts, chosen)))
        return self._as_one(trials)

    def cut(self, stretches: Stretches | None) -> Recording:
        if stretches is None:
            return self
        own = (stretches._of_trials(trials) for trials in self.trials)
        return self.with_parts(list(map(Recording.cut, self.parts, own)))

    def digest(self) -> str:
        return fingerprint([part.digest() for part in self.parts])

    def split(self, rng: np.random.Generator) -> Array:
        most, masks = max(_HELD_OUT[1] // len(self.parts), _HELD_OUT[0]), []
        for held_out in (part.split(rng) for part in self.parts):
            held_out[rng.permutation(np.flatnonzero(held_out))[most:]] = False
            masks.append(held_out)
        return np.concatenate(masks)

    def _missing_values(self) -> tuple[int, int]:
        missing, recorded = np.sum([part._missing_values() for part in self.parts], axis=0)
        return int(missing), int(recorded)

    def describe(self) -> RecordingFacts:
        facts = super().describe()
        facts["sessions"] = [
            {"name": name, "trials": part.shape[0], "neurons": part.shape[2]}
            for name, part in zip(self.names, self.parts, strict=True)
        ]
        return facts

    def __repr__(self) -> str:
        trials, _, neurons = self.shape
        return f"Sessions({len(self.parts)} of {self.kind}, {trials} trials, {neurons} neurons)"

    def _as_one(self, trials: Array) -> Recording:
        """These trials, by index, with every session's neurons."""
        shape = (len(trials), *self.shape[1:])
        check_shape(shape, "Every session's neurons in these trials")
        activity = np.full(shape, np.nan, dtype=np.float32)
        for part, own, columns in zip(self.parts, self.trials, self.neurons, strict=True):
            rows = (own.start <= trials) & (trials < own.stop)
            activity[rows, : part.shape[1], columns] = part._with_gaps[trials[rows] - own.start]
        return replace(
            self.parts[0],
            activity=activity,
            missing=None,
            inputs=self.inputs[trials],
            lengths=self.lengths[trials],
            trial_labels={name: values[trials] for name, values in self.trial_labels.items()},
            neuron_labels=self.neuron_labels,
            left_out=self.left_out,
            notes=self.notes,
            behaviour={name: values[trials] for name, values in self.behaviour.items()},
        )


def as_sessions(named: Mapping[Any, Recording]) -> Recording:
    """These recordings as sessions; or the recording itself, if there is only one."""
    return Sessions.of(named) if len(named) > 1 else next(iter(named.values()))


def sessions_of(recording: Recording) -> tuple[Recording, ...]:
    """Its sessions. A plain recording is one."""
    return recording.parts if isinstance(recording, Sessions) else (recording,)


def in_each(recording: Recording, **changes: Any) -> Recording:
    """The recording with these fields changed in each of its sessions."""
    if isinstance(recording, Sessions):
        return recording.each(lambda part: replace(part, **changes))
    return replace(recording, **changes)


def spans(sizes: Sequence[int]) -> list[slice]:
    """Where parts of these `sizes` lie, once they are joined."""
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


def session_sizes(parts: Sequence[Recording]) -> list[float]:
    """What each session counts for in a score: its spikes, or else its values."""
    if parts[0].kind == "spikes":
        return [float(part.activity.sum(dtype=float)) for part in parts]
    return [part._missing_values()[1] for part in parts]


def pooled(figures: Sequence[Any], sizes: Sequence[float]) -> Any:
    """Each session's `figures` as one's: the mean of any quantity, and the most of any count.

    Lists are joined, and words are the first session's. One that has None counts for nothing.
    """
    known = [(own, size) for own, size in zip(figures, sizes, strict=True) if own is not None]
    if not known:
        return None
    figures, sizes = zip(*known, strict=True)
    if isinstance(first := figures[0], dict):
        keys = dict.fromkeys(key for own in figures for key in own)
        return {key: pooled([own.get(key) for own in figures], sizes) for key in keys}
    if isinstance(first, list):
        return [item for own in figures for item in own]
    if isinstance(first, bool | np.bool_):
        return all(figures)
    if all(isinstance(own, int) for own in figures):
        return max(figures)
    return first if isinstance(first, str) else float(np.average(figures, weights=sizes))


def check_bins_and_inputs(named: Mapping[Any, Recording]) -> None:
    """Refuse recordings whose bins or inputs differ."""
    (first, model), *others = ((called(name), part) for name, part in named.items())
    for name, other in others:
        widths = model.bin_width or 0, other.bin_width or 0
        if not np.isclose(*widths, rtol=_SAME_WIDTH):
            ours, theirs = (f"{width:g} s" if width else "no stated width" for width in widths)
            raise DataError(
                f"{first} has bins of {ours} and {name} of {theirs}. Set dataset.bin_width to a "
                "multiple of both."
            )
        if model.inputs.shape[2] != other.inputs.shape[2]:
            raise DataError(
                f"{first} has {model.inputs.shape[2]} inputs and {name} {other.inputs.shape[2]}. "
                "Give every one the same, or set dataset.inputs_key=none."
            )


def called(name: Name) -> str:
    """A session in a sentence: its file, or its place in the list."""
    return name if isinstance(name, str) else f"session {name}"


def joined_notes(notes: Mapping[Any, Sequence[str]]) -> tuple[str, ...]:
    """Each note once, with the names of those that have it unless all do."""
    joined = []
    for note in dict.fromkeys(note for own in notes.values() for note in own):
        holders = [called(name) for name, own in notes.items() if note in own]
        joined.append(note if len(holders) == len(notes) else f"{listing(holders)}: {note}")
    return tuple(joined)


def _check_kinds(named: Mapping[Any, Recording]) -> None:
    first, model = next(iter(named.items()))
    for name, part in named.items():
        if part.trained is not None or isinstance(part, Sessions):
            raise DataError(f"{called(name)} is not the recording of one session. Leave it out.")
        if (part.kind, part.calcium_decay) != (model.kind, model.calcium_decay):
            raise DataError(
                f"{called(first)} holds {_kind(model)} and {called(name)} {_kind(part)}. Sessions "
                "must be of one kind: prepare them alike, or set dataset.kind if it was misjudged."
            )


def _kind(part: Recording) -> str:
    decay = part.calcium_decay
    return part.kind if decay is None else f"calcium traces with calcium_decay={decay}"


def _by_session(chosen: Array, places: list[slice]) -> list[Array] | None:
    """These indices within each session, unless they are out of order or one would have none."""
    own = [chosen[(each.start <= chosen) & (chosen < each.stop)] - each.start for each in places]
    return own if np.all(np.diff(chosen) > 0) and all(map(len, own)) else None


def _labels(own: list[dict[str, Array]], names: Sequence[Name], sizes: Array) -> dict[str, Array]:
    """Every label that any session has, blank in those that lack it, and the session's name."""
    examples = {name: values for labels in own for name, values in labels.items()}
    blanks = {name: "" if values.dtype.kind == "U" else np.nan for name, values in examples.items()}
    joined = joined_labels(
        [
            {name: np.full(size, blank) for name, blank in blanks.items()} | labels
            for labels, size in zip(own, sizes, strict=True)
        ]
    )
    if SESSION in joined:
        joined[f"recorded_{SESSION}"] = joined.pop(SESSION)
    return {SESSION: np.repeat(names, sizes)} | joined


def _behaviour(parts: Sequence[Recording]) -> dict[str, Array]:
    """Each that any session has, with NaN in those that lack it or have other columns."""
    steps, joined = max(part.shape[1] for part in parts), {}
    places = spans([part.shape[0] for part in parts])
    for part, rows in zip(parts, places, strict=True):
        for name, values in part.behaviour.items():
            if name not in joined:
                joined[name] = np.full((places[-1].stop, steps, *values.shape[2:]), np.nan, "f4")
            if joined[name].shape[2:] == values.shape[2:]:
                joined[name][rows, : values.shape[1]] = values
    return joined


def is_users_label(label: str) -> bool:
    """Whether a neuron label may name groups, as those that Connector adds for itself do not."""
    return label not in (SESSION, SAME) and not label.endswith(_REACHES)
