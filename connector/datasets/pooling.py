"""Several files as one population: each neuron is averaged over its own file's trials."""

from dataclasses import replace

import numpy as np

from connector.datasets._label_rules import input_levels
from connector.datasets.options import FileOptions, as_list
from connector.datasets.preparation import average
from connector.errors import DataError, listing
from connector.model import Recording
from connector.model._sessions import check_bins_and_inputs, joined_notes
from connector.support import Array, find_label
from connector.support._label_values import joined_labels, shared_names


def pool(recordings: dict[str, Recording], options: FileOptions) -> Recording:
    """The averages of the conditions that every file has, with all the files' neurons."""
    assert options.average_by is not None
    label, parts = options.average_by, list(recordings.values())
    check_bins_and_inputs(recordings)
    _check_channels(recordings, options)
    values = [find_label(part.trial_labels, label, "average_by") for part in parts]
    if options.average_groups:
        values = _common_quantiles(values, options.average_groups, label)
    means = [
        average(replace(part, trial_labels={label: own}), label)
        for part, own in zip(parts, values, strict=True)
    ]
    spelt = _matched([mean.trial_labels[label] for mean in means], label, list(recordings))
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
    notes += joined_notes({name: part.notes for name, part in recordings.items()})
    labels = joined_labels([mean.neuron_labels for mean in means])
    return replace(
        means[0],
        activity=np.dstack([mean._with_gaps[:, :steps] for mean in means]),
        missing=None,
        inputs=np.mean([mean.inputs[:, :steps] for mean in means], axis=0),
        lengths=lengths,
        behaviour={},
        neuron_labels=labels | {"file": np.repeat(list(recordings), sizes)},
        left_out=np.concatenate([mean.left_out for mean in means]),
        notes=tuple(notes),
    )


def _matched(values: list[Array], label: str, files: list[str]) -> list[list[str]]:
    """Each file's `values` of a label, under names that are equal where the values are the same."""
    if (names := shared_names(values)) is None:
        types = ("text" if each.dtype.kind == "U" else each.dtype.name for each in values)
        stored = listing(f"{kind} in {file}" for kind, file in zip(types, files, strict=True))
        raise DataError(
            f"The values of {label} cannot be matched between the files. It is {stored}, and "
            "values that differ in one of those types are the same in another. Store it as one "
            "type in every file."
        )
    return [each.tolist() for each in names]


def _check_channels(recordings: dict[str, Recording], options: FileOptions) -> None:
    """A channel must stand for one value in all the files."""
    for option in ("step_inputs", "pulse_inputs"):
        labels = (wanted.partition("@")[0] for wanted in as_list(getattr(options, option)))
        for label in filter(None, labels):
            values = (find_label(part.trial_labels, label, option) for part in recordings.values())
            levels = [np.zeros(0) if own is None else own for own in map(input_levels, values)]
            first, *others = names = _matched(levels, label, list(recordings))
            if any(own != first for own in others):
                held = zip(recordings, names, strict=True)
                found = "; ".join(f"{listing(own) or 'its size'} in {file}" for file, own in held)
                raise DataError(
                    f"dataset.{option}={label} gives the files different channels: {found}. Pool "
                    "files that have the same values, stored as one type, or omit that setting."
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
