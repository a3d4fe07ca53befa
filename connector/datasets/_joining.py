"""Several parts of one file as one recording: areas or planes, or else splits or conditions."""

from dataclasses import replace
from typing import Any

import numpy as np

from connector.datasets.base import Data
from connector.datasets.options import FileOptions
from connector.errors import ConfigError, DataError, listing
from connector.model import Recording
from connector.model._ragged import joined_trials
from connector.model._sessions import joined_notes
from connector.support import Array
from connector.support._label_values import joined_labels

Cut = tuple[Data, Array]
"""Trials, and the second at which each starts on its source's clock."""


def joined(parts: dict[str, Cut], options: FileOptions) -> Cut:
    """The parts side by side or one after another, with their names as the label `source`."""
    recordings = {name: data.recording for name, (data, _) in parts.items()}
    (data, _), starts = next(iter(parts.values())), [each for _, each in parts.values()]
    first, *others = recordings.values()
    for other in others:
        same_bins = np.isclose(first.bin_width or 0, other.bin_width or 0, rtol=0.01)
        if other.kind != first.kind or not same_bins:
            raise DataError(
                f"{listing(parts)} cannot be joined: they differ in their bins, or only some are "
                "spike counts. If it is only that, set dataset.kind=rates."
            )
    can = {
        "neurons": _are_simultaneous(list(recordings.values()), starts),
        "trials": len({(each.shape[2], each.inputs.shape[2]) for each in (first, *others)}) == 1,
    }
    ways = [way for way in can if can[way] and options.join in (None, way)]
    if len(ways) != 1:
        shapes = listing(f"{name} {each.shape}" for name, each in recordings.items())
        raise ConfigError(
            f"The parts, as (trials, time, neurons), are {shapes}. Set dataset.join=neurons for "
            "areas or planes, which need the same trials; or dataset.join=trials for splits or "
            "conditions, which need the same neurons and inputs."
        )
    options._obey("join")
    fields = _side_by_side(recordings) if ways == ["neurons"] else _in_turn(recordings)
    notes = joined_notes({name: each.notes for name, each in recordings.items()})
    note = f"The {ways[0]} of {listing(parts)} were joined, and have the label source."
    recording = replace(first, missing=None, notes=(note, *notes), **fields)
    return Data(recording, alpha=data.alpha), np.concatenate(starts)[: recording.shape[0]]


def _are_simultaneous(recordings: list[Recording], starts: list[Array]) -> bool:
    """Planes are imaged in turn, so one may be a frame behind another or have one frame fewer."""
    if len({each.shape[0] for each in recordings}) > 1:
        return False
    frame = recordings[0].bin_width or 1
    lengths = [each.lengths for each in recordings]
    return bool(np.ptp(lengths, axis=0).max() <= 1 and np.ptp(starts, axis=0).max() <= frame)


def _side_by_side(recordings: dict[str, Recording]) -> dict[str, Any]:
    parts = list(recordings.values())
    lengths = np.min([part.lengths for part in parts], axis=0)
    steps, source = lengths.max(), np.repeat(list(recordings), [part.shape[2] for part in parts])
    return {
        "activity": np.dstack([part._with_gaps[:, :steps] for part in parts]),
        "inputs": max((part.inputs[:, :steps] for part in parts), key=np.size),
        "lengths": lengths,
        "behaviour": {k: v[:, :steps] for part in parts for k, v in part.behaviour.items()},
        "trial_labels": {k: v for part in parts for k, v in part.trial_labels.items()},
        "neuron_labels": joined_labels([part.neuron_labels for part in parts]) | {"source": source},
        "left_out": np.concatenate([part.left_out for part in parts]),
    }


def _in_turn(recordings: dict[str, Recording]) -> dict[str, Any]:
    parts = list(recordings.values())
    for name in {"id", "name"}.intersection(*(part.neuron_labels for part in parts)):
        if len({tuple(part.neuron_labels[name]) for part in parts}) > 1:
            raise DataError(
                f"The neurons of {listing(recordings)} differ in their {name}. Save each part as a "
                "file, to read them as sessions."
            )
    shared = [k for k in parts[0].behaviour if all(k in part.behaviour for part in parts)]
    source = np.repeat(list(recordings), [part.shape[0] for part in parts])
    reasons = np.array([part.left_out for part in parts])
    return {
        "activity": joined_trials([part._with_gaps for part in parts]),
        "inputs": joined_trials([part.inputs for part in parts]),
        "lengths": np.concatenate([part.lengths for part in parts]),
        "behaviour": {
            k: joined_trials([np.atleast_3d(part.behaviour[k]) for part in parts]) for k in shared
        },
        "trial_labels": joined_labels([part.trial_labels for part in parts]) | {"source": source},
        # A neuron may be silent in one part alone.
        "left_out": np.where((reasons != "").all(axis=0), reasons[0], ""),
    }
