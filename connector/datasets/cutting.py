"""From a continuous source to trials of bins. A bin holds its start and not its end."""

from dataclasses import replace
from typing import Any

import numpy as np

from connector.datasets.clock import check_trial_seconds, spike_unit
from connector.datasets.intervals import (
    Intervals,
    covered,
    from_spans,
    from_table,
    numeric_column,
    table_of_trials,
)
from connector.datasets.options import FileOptions
from connector.datasets.readers.spike_times import EDGE, bin_units, whole_bins
from connector.datasets.readers.trials import make_recording, pad
from connector.datasets.sources import Continuous, SpikeTimes, Traces
from connector.errors import ConfigError, DataError
from connector.model import Recording
from connector.support import Array, check_shape

_DEFAULT_BIN_WIDTH = 0.01
"""Seconds: a tenth of the usual time constant, as in the paper's recordings."""
_LATE_START = 10.0
"""Seconds. If the first spike comes later than this, the clock did not start with the recording."""


def cut(source: SpikeTimes | Traces, options: FileOptions) -> tuple[Recording, Array]:
    """The recording, and the second at which each of its trials starts on the source's clock."""
    if options.window and options.window[0] >= options.window[1]:
        raise ConfigError(f"dataset.window={options.window} must run from earlier to later.")
    if isinstance(source, SpikeTimes):
        activity, lengths, trials, fields = _bin_spikes(source, options)
    else:
        activity, lengths, trials, fields = _cut_traces(source, options)
    inputs = fields.pop("inputs", None)
    if inputs is None and options.input_names:
        values = np.column_stack(
            [numeric_column(trials.labels, n, "inputs_key") for n in options.input_names]
        )
        inputs = np.broadcast_to(values[:, None], (*activity.shape[:2], values.shape[1]))
    kind = options.kind or (source.kind if isinstance(source, Traces) else "spikes")
    labels = {
        "trial_labels": trials.labels | source.cut_labels,
        "neuron_labels": source.neuron_labels,
    }
    notes = (*source.notes, *trials.notes)
    return make_recording(activity, inputs, lengths, kind, notes, **labels, **fields), trials.start


def as_traces(recording: Recording, times: Array | None = None) -> Traces:
    """A recording of one trial, ready to be cut."""
    if len(recording.lengths) > 1 or recording.trained is not None:
        raise ConfigError(
            "dataset.trial_length and dataset.events cut one long recording, and this file has "
            f"{len(recording.lengths)} trials. Omit them."
        )
    return Traces(
        values=recording.activity[0],
        times=times,
        bin_width=recording.bin_width,
        inputs=recording.inputs[0] if recording.inputs.size else None,
        kind=recording.kind,
        neuron_labels=recording.neuron_labels,
        notes=recording.notes,
        fields={"left_out": recording.left_out, "imaging": recording.imaging},
    )


def _bin_spikes(
    source: SpikeTimes, options: FileOptions
) -> tuple[Array, Array, Intervals, dict[str, Any]]:
    width, table = options.bin_width or _DEFAULT_BIN_WIDTH, None
    if source.within_trials is not None:
        times, trials = _lay_end_to_end(source, options, width)
    else:
        table = table_of_trials(source, options)
        given = None if table is None else from_table(table, options)
        if given is not None:
            check_trial_seconds(source, given.stop - given.start, options)
        unit = spike_unit(source, options, None if given is None else float(given.stop.max()))
        times = [unit * np.sort(each) for each in source.times]
        trials = _usable(source, given, _span_of(times, width), width, options)
    lengths = _lengths(trials, whole_bins(trials.stop - trials.start, width))
    check_shape(
        (len(lengths), lengths.max(), len(times)), f"At dataset.bin_width={width}, the recording"
    )
    lengths = lengths.astype(int)
    fields: dict[str, Any] = {"bin_width": width}
    if source.observed is not None:
        scale = 1e-3 if options.milliseconds == "all" else 1.0
        stop = trials.start + lengths * width
        watched = [
            covered(scale * s, trials.start, stop, 0.02 * width).all() for s in source.observed
        ]
        if not any(watched):
            raise DataError(
                "No unit was observed (obs_intervals) throughout every trial, and unobserved time "
                "would read as silence. Narrow dataset.window, or choose other dataset.intervals."
            )
        fields["left_out"] = np.where(watched, "", "not observed in every trial")
    counts = bin_units(times, trials.start, lengths, width)
    if source.within_trials is not None:
        trials = trials._replace(start=np.full(len(lengths), trials.start[0]))
    return counts, lengths, trials, fields


def _span_of(times: list[Array], width: float) -> Array:
    """The whole bins from zero, or from a late first spike, to the last spike."""
    first, last = (
        pick(each[end] for each in times if len(each)) for pick, end in ((min, 0), (max, -1))
    )
    start = 0 if 0 <= first < _LATE_START else np.floor(first / width + EDGE)
    return width * np.array([[start, np.floor(last / width + EDGE) + 1]])


def _lay_end_to_end(
    source: SpikeTimes, options: FileOptions, width: float
) -> tuple[list[Array], Intervals]:
    """Times that count from each trial's own zero, moved to one clock."""
    assert source.within_trials is not None and source.trials is not None
    if options.events or options.trial_length or options.align:
        raise ConfigError(
            "These spike times are already in trials. Omit dataset.events, dataset.trial_length "
            "and dataset.align; dataset.window chooses the part of each."
        )
    unit = spike_unit(source, options, None)
    every = unit * np.concatenate(source.times)
    low, high = options.window or _span_of([np.array([every.min(), every.max()])], width)[0]
    apart = np.ceil(max(high, every.max()) - min(low, every.min())) + 1
    moved = np.split(
        every + apart * source.within_trials, np.cumsum([len(t) for t in source.times])[:-1]
    )
    zero = apart * np.arange(len(next(iter(source.trials.values()))))
    note = f"Each trial was binned from {low:g} to {high:g} s; dataset.window sets that."
    return [np.sort(each) for each in moved], Intervals(
        zero + low, zero + high, source.trials, (note,)
    )


def _cut_traces(
    source: Traces, options: FileOptions
) -> tuple[Array, Array, Intervals, dict[str, Any]]:
    values, times, table = source.values, source.times, table_of_trials(source, options)
    if times is not None and len(times) != len(values):
        raise DataError(
            f"There are {len(times)} timestamps for {len(values)} frames, so no frame's time is "
            "known. Mend the file."
        )
    width = source.bin_width or (None if times is None else float(np.median(np.diff(times))))
    width = width or options.bin_width
    if width is None and table is not None:
        raise ConfigError("dataset.events needs the time between frames: set dataset.bin_width.")
    step = width or 1.0
    times = np.arange(len(values)) * step if times is None else times

    # A gap in the timestamps ends one recorded span and opens the next.
    gaps = np.flatnonzero(np.diff(times) > 1.5 * step)
    spans = np.column_stack([times[np.append(0, gaps + 1)], times[np.append(gaps, -1)] + step])
    if table is None:
        # Counted in frames, since real timestamps wander from an even grid.
        frames = np.column_stack([np.append(0, gaps + 1), np.append(gaps + 1, len(times))])
        trials = from_spans(frames, np.searchsorted(times, source.invalid), 1, options.trial_length)
        first, last = trials.start.astype(int), trials.stop.astype(int)
        trials = trials._replace(start=times[first])
    else:
        given = from_table(table, options)
        if not options.window:  # A last trial may outlast the frames, and is then the shorter.
            given = given._replace(
                stop=np.minimum(given.stop, np.maximum(spans[-1, 1], given.start + 2 * step))
            )
        trials = _usable(replace(source, spans=spans), given, spans, step, options, 0.99)
        first, last = np.searchsorted(times, np.array([trials.start, trials.stop]) - EDGE * step)
    _lengths(trials, last - first)

    def rows(array: Array) -> tuple[Array, Array]:
        return pad([array[a:b] for a, b in zip(first, last, strict=True)])

    fields = source.fields | {"bin_width": width}
    if source.inputs is not None:
        fields["inputs"] = rows(source.inputs)[0]
    return *rows(values), trials, fields


def _usable(
    source: Continuous,
    given: Intervals | None,
    whole: Array,
    width: float,
    options: FileOptions,
    slack: float = 0.02,
) -> Intervals:
    """The `given` trials that were recorded throughout, or else trials made of the `whole`."""
    if given is None:
        spans = whole if source.spans is None else source.spans
        return from_spans(spans, source.invalid, width, options.trial_length)
    if source.spans is not None:
        outside = ~covered(source.spans, given.start, given.stop, slack * width)
        given = given.without(outside, "that reach outside the recorded time")
    low, high = source.invalid.T
    marked = ((given.start[:, None] < high) & (given.stop[:, None] > low)).any(axis=1)
    return given.without(np.asarray(marked), "that overlap invalid_times")


def _lengths(trials: Intervals, lengths: Array) -> Array:
    if (lengths < 1).any():
        name = trials.labels.get("id", np.arange(len(lengths)))[lengths.argmin()]
        raise DataError(
            f"Trial {name} holds no whole bin. Set dataset.window, or a smaller dataset.bin_width."
        )
    return lengths
