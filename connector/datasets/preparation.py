"""Optional steps between reading a recording and fitting it. Each leaves a note of itself."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.datasets.clock import whole_multiple
from connector.datasets.options import FileOptions
from connector.errors import ConfigError, DataError, listing
from connector.model import Recording
from connector.model.behaviour import averaged
from connector.model.network import _late
from connector.support import Array, find_label, having, quantile_groups
from connector.support._label_values import exact_name, visible

_SURELY_SOME = 20
"""Where even the quietest trials have this many spikes, one with none was not recorded."""


def prepare(recording: Recording, options: FileOptions) -> Recording:
    """Select neurons, delay the inputs, rebin, smooth and average, in that order, as asked."""
    factor = options.rebin
    if recording.bin_width and options.bin_width:
        if (ratio := whole_multiple(options.bin_width, recording.bin_width)) is None:
            raise ConfigError(
                f"dataset.bin_width={options.bin_width} is not a whole multiple of the file's own "
                f"bins of {recording.bin_width:g} s. Use a multiple, or omit it."
            )
        factor *= ratio
    if (options.unit_column is None) != (options.unit_values is None):
        raise ConfigError("dataset.unit_column and dataset.unit_values go together. Set both.")
    if options.average_groups and not options.average_by:
        raise ConfigError("dataset.average_groups needs dataset.average_by, the label to group by.")

    if options.unit_column is not None:
        recording = select_neurons(recording, options.unit_column, options.unit_values)
    if options.input_delay == "auto":
        recording = replace(recording, unknown_delay=True)
    elif options.input_delay:
        recording = delay_inputs(recording, options.input_delay)
    if factor > 1:
        recording = rebin(recording, factor)
    if options.smooth:
        recording = smooth(recording, options.smooth)
    if options.average_by:
        recording = average(recording, options.average_by, options.average_groups)
    if options.calcium_decay is not None:
        if recording.trained is not None:
            raise ConfigError("dataset.calcium_decay is for recorded traces, not for a network.")
        recording = replace(recording, calcium_decay=options.calcium_decay)
    return recording


def without_empty_trials(recording: Recording) -> Recording:
    """The recording less any trials of spikes that are too silent to have been recorded."""
    if recording.kind != "spikes" or len(recording.lengths) == 1:
        return recording
    totals = recording.activity.sum(axis=(1, 2))
    rate = np.quantile((totals / recording.lengths)[totals > 0], 0.02)
    empty = (totals == 0) & (rate * recording.lengths >= _SURELY_SOME)
    if 2 * empty.sum() > len(empty):
        raise DataError(
            f"{empty.sum()} of {len(empty)} trials hold no spike at all. The spike times may count "
            "from each trial's start, or be on another clock than the trials. Put them on one."
        )
    if not empty.any():
        return recording
    ids = recording.trial_labels.get("id", np.arange(len(empty)))[empty]
    note = f"Trials with no spike at all were dropped, as not recorded: ids {listing(ids)}."
    return _changed(recording.take_trials(~empty), note)


def select_neurons(recording: Recording, label: str, wanted: Any) -> Recording:
    """Keep the neurons whose `label` has one of the `wanted` values."""
    values = find_label(recording.neuron_labels, label, "unit_column")
    typed = wanted if isinstance(wanted, list) else [wanted]
    kept = having(values, typed, f"dataset.unit_values: No neuron has {label}=")
    names = " or ".join(visible(exact_name(level)) for level in np.unique(values[kept]))
    note = f"Kept the {kept.sum()} of {len(kept)} neurons whose {label} is {names}."
    return _changed(recording.take_neurons(kept), note)


def delay_inputs(recording: Recording, bins: int) -> Recording:
    """Let the inputs act `bins` bins later."""
    steps = recording.inputs.shape[1]
    if bins >= steps or not recording.inputs.size:
        raise ConfigError(f"dataset.input_delay={bins} needs inputs, and trials longer than that.")
    inputs = _late(recording.inputs, bins)
    return _changed(recording, f"The inputs were delayed by {bins} bins.", inputs=inputs)


def rebin(recording: Recording, factor: int) -> Recording:
    """Merge each `factor` bins into one. Bins that do not fill a trial's last one are dropped."""
    lengths = recording.lengths // factor
    if lengths.min() < 1 or lengths.max() < 2:
        raise ConfigError(
            f"Merging {factor} bins leaves too little of trials of {recording.lengths.min()} to "
            f"{recording.lengths.max()} bins. Lower dataset.rebin or dataset.bin_width."
        )

    def sums(values: Array) -> Array:
        shape = (len(values), lengths.max(), factor, *values.shape[2:])
        return values[:, : lengths.max() * factor].reshape(shape).sum(axis=2)

    dropped = int(np.sum(recording.lengths % factor))
    return _changed(
        recording,
        f"Every {factor} bins were merged; {dropped} left over at the trials' ends were dropped.",
        activity=sums(recording._with_gaps) / (1 if recording.kind == "spikes" else factor),
        missing=None,
        inputs=sums(recording.inputs) / factor,
        behaviour={name: averaged(name, each, sums) for name, each in recording.behaviour.items()},
        lengths=lengths,
        bin_width=recording.bin_width and recording.bin_width * factor,
    )


def smooth(recording: Recording, seconds: float) -> Recording:
    """Smooth the activity over time with a Gaussian, within each trial's own bins."""
    if recording.bin_width is None:
        raise ConfigError("dataset.smooth is in seconds, so it needs dataset.bin_width.")
    width = seconds / recording.bin_width
    if width > recording.lengths.max():
        raise ConfigError(f"dataset.smooth={seconds} is longer than a trial. Give it in seconds.")
    known = _known(recording)
    total, weight = (
        gaussian_filter1d(part, width, axis=1, mode="constant")
        for part in (recording.activity * known, known.astype(np.float32))
    )
    note = f"The activity was smoothed with a Gaussian of s.d. {seconds:g} s."
    return _changed(
        recording, note, activity=total / weight.clip(min=1e-12), kind=_smoothed(recording)
    )


def average(recording: Recording, label: str, quantiles: int | None = None) -> Recording:
    """Average the trials that share a `label`, up to the last bin that half of them reach."""
    values = find_label(recording.trial_labels, label, "average_by")
    if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
        if missing.all():
            raise ConfigError(f"dataset.average_by={label} is NaN in every trial. Choose another.")
        note = f"{missing.sum()} trials whose {label} is NaN were dropped."
        recording, values = _changed(recording.take_trials(~missing), note), values[~missing]
    names, group = np.unique(values, return_inverse=True)
    if quantiles:
        if values.dtype.kind not in "iuf":
            raise ConfigError(f"dataset.average_groups needs a numeric label, and {label} is not.")
        group = quantile_groups(values, quantiles)
        names = np.bincount(group, values) / np.bincount(group)
    members = [group == index for index in range(len(names))]
    running = np.stack([recording.valid[rows].sum(axis=0) for rows in members])

    def sums(values: Array) -> Array:
        return np.stack([values[rows].sum(axis=0) for rows in members])

    def means(values: Array) -> Array:
        return sums(values) / running.clip(min=1)[..., None]

    known = _known(recording)
    return _changed(
        recording,
        f"{len(values)} trials were averaged into {len(names)} by {label}.",
        activity=sums(recording.activity * known) / sums(known).clip(min=1),
        missing=None if recording.missing is None else sums(known) == 0,
        inputs=means(recording.inputs),
        behaviour={name: averaged(name, each, sums) for name, each in recording.behaviour.items()},
        lengths=np.sum(2 * running >= running[:, :1], axis=1),
        kind=_smoothed(recording),
        trial_labels={label: names},
    )


def _known(recording: Recording) -> Array:
    """The mask of the values that were recorded. It broadcasts with the activity."""
    valid = recording.valid[..., None]
    return valid if recording.missing is None else valid & ~recording.missing


def _smoothed(recording: Recording) -> str:
    return "rates" if recording.kind == "spikes" else recording.kind


def _changed(recording: Recording, note: str, **changes: Any) -> Recording:
    if recording.trained is not None:
        raise ConfigError(
            "A trained network's activity is simulated, so it takes no preparation options."
        )
    return replace(recording, notes=(*recording.notes, note), **changes)
