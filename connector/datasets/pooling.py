"""Several files as one population: each neuron is averaged over its own file's trials."""

from dataclasses import replace

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.preparation import average
from connector.errors import DataError, listing
from connector.model import Recording
from connector.support import Array, find_label, spelling


def pool(recordings: dict[str, Recording], options: FileOptions) -> Recording:
    """The averages of the conditions that every file has, with all the files' neurons."""
    assert options.average_by is not None
    label, parts = options.average_by, list(recordings.values())
    _check_alike(recordings)
    values = [find_label(part.trial_labels, label, "average_by") for part in parts]
    if options.average_groups:
        values = _common_quantiles(values, options.average_groups, label)
    means = [
        average(replace(part, trial_labels={label: own}), label)
        for part, own in zip(parts, values, strict=True)
    ]
    spelt = [[spelling(value) for value in mean.trial_labels[label]] for mean in means]
    common = [value for value in spelt[0] if all(value in each for each in spelt)]
    if not common:
        raise DataError(
            f"No value of {label} is in every file. For a label that is a quantity, set "
            "dataset.average_groups."
        )
    means = [
        mean.take_trials(np.array([own.index(value) for value in common]))
        for mean, own in zip(means, spelt, strict=True)
    ]
    lengths = np.min([mean.lengths for mean in means], axis=0)
    steps, sizes = lengths.max(), [mean.activity.shape[2] for mean in means]
    notes = [f"{len(parts)} files were averaged by {label}, and their {sum(sizes)} neurons pooled."]
    if any(part.behaviour for part in parts):
        notes.append("Behaviour differs between the files, and was not kept.")
    if lost := sorted({value for each in spelt for value in each} - set(common)):
        notes.append(f"Values of {label} that some file lacks were dropped: {listing(lost)}.")
    for note in dict.fromkeys(note for part in parts for note in part.notes):
        holders = [name for name, part in recordings.items() if note in part.notes]
        notes.append(note if len(holders) == len(parts) else f"{listing(holders)}: {note}")
    shared = [
        name for name in means[0].neuron_labels if all(name in m.neuron_labels for m in means)
    ]
    labels = {name: np.concatenate([m.neuron_labels[name] for m in means]) for name in shared}
    return replace(
        means[0],
        activity=np.dstack([mean.activity[:, :steps] for mean in means]),
        inputs=np.mean([mean.inputs[:, :steps] for mean in means], axis=0),
        lengths=lengths,
        behaviour={},
        neuron_labels=labels | {"file": np.repeat(list(recordings), sizes)},
        left_out=np.concatenate([mean.left_out for mean in means]),
        notes=tuple(notes),
    )


def _check_alike(recordings: dict[str, Recording]) -> None:
    (first, model), *others = recordings.items()
    for name, other in others:
        widths = model.bin_width or 0, other.bin_width or 0
        if not np.isclose(*widths, rtol=0.01):
            raise DataError(
                f"{first} has bins of {widths[0]:g} s and {name} of {widths[1]:g} s. Set "
                "dataset.bin_width to a multiple of both."
            )
        if model.inputs.shape[2] != other.inputs.shape[2]:
            raise DataError(
                f"{first} has {model.inputs.shape[2]} inputs and {name} {other.inputs.shape[2]}. "
                "Give every file the same, or set dataset.inputs_key=none."
            )


def _common_quantiles(values: list[Array], count: int, label: str) -> list[Array]:
    """Each value replaced by the mean of its group, with the groups' edges shared by all files.

    Equal values stay together. `quantile_groups` would part them by position, and so by file.
    """
    if any(each.dtype.kind not in "iuf" for each in values):
        raise DataError(f"dataset.average_groups needs a numeric label, and {label} is not.")
    every = np.concatenate(values).astype(float)
    every = every[np.isfinite(every)]
    edges = np.quantile(every, np.arange(1, count) / count)
    group = np.searchsorted(edges, every)
    centres = np.bincount(group, every, count) / np.bincount(group, minlength=count).clip(min=1)
    return [np.where(np.isfinite(v), centres[np.searchsorted(edges, v)], np.nan) for v in values]
