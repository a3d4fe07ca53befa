"""From a continuous source to trials of bins. A bin holds its start and not its end."""

from typing import Any

import numpy as np

from connector.datasets._recorded import shown_by_spikes, unwatched, watched_by_most
from connector.datasets.behaviour import Sampled
from connector.datasets.clock import _check_number_type, check_trial_seconds, spike_unit
from connector.datasets.frames import cut_traces
from connector.datasets.intervals import (
    Intervals,
    _bounds,
    covered,
    from_spans,
    from_table,
    none_empty,
    numeric_column,
    table_of_trials,
    without_invalid,
)
from connector.datasets.options import FileOptions
from connector.datasets.readers.spike_times import EDGE, bin_units, whole_bins
from connector.datasets.readers.trials import make_recording
from connector.datasets.sources import SpikeTimes, Traces
from connector.errors import ConfigError, DataError
from connector.model import Recording
from connector.support import Array, check_shape
from connector.support.arrays import valid_bins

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
        activity, lengths, trials, fields = cut_traces(source, options)
    inputs = fields.pop("inputs", None)
    if inputs is None and options.input_names:
        channels = [_input(name, trials, fields, activity.shape) for name in options.input_names]
        inputs = np.dstack(channels)
        options._obey("inputs_key")
    kind = options.kind or (source.kind if isinstance(source, Traces) else "spikes")
    labels = {"trial_labels": trials.labels, "neuron_labels": source.neuron_labels}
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
        values=recording._with_gaps[0],
        times=times,
        bin_width=recording.bin_width,
        inputs=recording.inputs[0] if recording.inputs.size else None,
        kind=recording.kind,
        neuron_labels=recording.neuron_labels,
        behaviour={name: Sampled(values[0]) for name, values in recording.behaviour.items()},
        notes=recording.notes,
        fields={"left_out": recording.left_out, "imaging": recording.imaging},
    )


def _input(name: str, trials: Intervals, fields: dict[str, Any], shape: tuple[int, ...]) -> Array:
    """The behaviour or the column of the trials that the user names as an input."""
    if name in fields["behaviour"]:
        return np.asarray(fields["behaviour"].pop(name))
    return np.broadcast_to(numeric_column(trials.labels, name, "inputs_key")[:, None], shape[:2])


def _bin_spikes(
    source: SpikeTimes, options: FileOptions
) -> tuple[Array, Array, Intervals, dict[str, Any]]:
    width = options.bin_width or _DEFAULT_BIN_WIDTH
    if source.within_trials is None:
        times, trials = _on_one_clock(source, options, width)
        starts = trials.start
    else:
        times, trials, starts = _lay_end_to_end(source, options, width)
    lengths = none_empty(trials, whole_bins(trials.stop - trials.start, width))
    check_shape(
        (len(lengths), lengths.max(), len(times)), f"At dataset.bin_width={width}, the recording"
    )
    lengths = lengths.astype(int)
    bins = starts[:, None] + width * np.arange(lengths.max())
    scale = 1e-3 if options.milliseconds == "all" else 1.0
    behaviour = {
        name: each.in_bins(name, bins / scale, width / scale)
        for name, each in source.behaviour.items()
    }
    fields: dict[str, Any] = {"bin_width": width, "behaviour": behaviour}
    counts = bin_units(times, trials.start, lengths, width)
    if source.observed is not None:
        observed = [scale * spans for spans in source.observed]
        missing, lost = unwatched(observed, bins, valid_bins(lengths, bins.shape[1]), width)
        fields["left_out"] = np.where(lost, "not observed in every trial", "")
        fields["missing"] = missing if missing.any() else None
    return counts, lengths, trials._replace(start=starts), fields


def _on_one_clock(
    source: SpikeTimes, options: FileOptions, width: float
) -> tuple[list[Array], Intervals]:
    """The sorted times in seconds, and the trials that were recorded throughout."""
    table = table_of_trials(source, options)
    given = None if table is None else from_table(table, options)
    if given is not None:
        check_trial_seconds(source, given.stop - given.start, options)
    unit = spike_unit(source, options, None if given is None else float(given.stop.max()))
    _check_number_type(source.times, unit, width)
    times = [unit * np.sort(each) for each in source.times]
    spans = source.spans
    if spans is None and source.observed is not None:
        spans = watched_by_most(source.observed) * (1e-3 if options.milliseconds == "all" else 1)
    if spans is None:
        spans = shown_by_spikes(times, _bounds(source.trials or table or {}, options))
        if given is None and len(spans) == 1:
            spans = _span_of(times, width)
    if given is None:
        return times, from_spans(spans, source.invalid, width, options.trial_length)
    outside = ~covered(spans, given.start, given.stop, 0.02 * width)
    is_one_guess = source.spans is None and source.observed is None and len(spans) == 1
    if is_one_guess and 2 * outside.sum() > len(outside) > 2:
        raise DataError(
            f"{outside.sum()} of {len(outside)} trials lie outside the time of the spikes, which "
            f"is {spans[0, 0]:.4g} to {spans[0, 1]:.4g} s. If their times are milliseconds, set "
            "dataset.milliseconds=events. Otherwise the spike times may count from each trial's "
            "start, or be on another clock than the trials. Put them on one."
        )
    if outside.all() and len(spans) > 1:
        raise ConfigError(
            "Every window reaches outside the recorded time, which has gaps between the trials. "
            "Those would read as silence. Set dataset.window to lie within a trial, or omit it."
        )
    given = given.without(outside, "that reach outside the recorded time")
    return times, without_invalid(given, source.invalid)


def _span_of(times: list[Array], width: float) -> Array:
    """The whole bins from zero, or from a late first spike, to the last spike."""
    first, last = (
        pick(each[end] for each in times if len(each)) for pick, end in ((min, 0), (max, -1))
    )
    start = 0 if 0 <= first < _LATE_START else np.floor(first / width + EDGE)
    return width * np.array([[start, np.floor(last / width + EDGE) + 1]])


def _lay_end_to_end(
    source: SpikeTimes, options: FileOptions, width: float
) -> tuple[list[Array], Intervals, Array]:
    """Times that count from each trial's own zero, moved to one clock; the trials on that clock;
    and each one's start on its own."""
    assert source.within_trials is not None and source.trials is not None
    in_segments = "segment" in source.trials and source.trial_bounds is not None
    if options.events or options.align or (options.trial_length and not in_segments):
        one = " Or set dataset.segment=0, to cut the first segment alone." * in_segments
        raise ConfigError(
            "These spike times are already in trials. Omit dataset.events, dataset.trial_length "
            f"and dataset.align; dataset.window chooses the part of each.{one}"
        )
    options._obey("window")
    unit = spike_unit(source, options, None)
    _check_number_type([np.sort(each) for each in source.times], unit, width)
    every = unit * np.concatenate(source.times)
    count, stated = len(next(iter(source.trials.values()))), source.trial_bounds
    bounds = options.window or stated
    if bounds is None:
        bounds = _span_of([np.array([every.min(), every.max()])], width)
    low, high = np.broadcast_to(bounds, (count, 2)).T
    apart = np.ceil(max(high.max(), every.max()) - min(low.min(), every.min())) + 1
    moved = np.split(
        every + apart * source.within_trials, np.cumsum([len(t) for t in source.times])[:-1]
    )
    zero = apart * np.arange(count)
    note = f"Trials were binned from {low.min():g} to {high.max():g} s; dataset.window sets that."
    outside = np.zeros(count, dtype=bool)
    if stated is not None:
        outside = (low < stated[:, 0] - 0.02 * width) | (high > stated[:, 1] + 0.02 * width)
    trials = Intervals(zero + low, zero + high, source.trials, (note,))
    trials = trials.without(outside, "that reach outside the recorded time")
    if options.trial_length:
        spans = np.column_stack([trials.start, trials.stop])
        short = from_spans(spans, source.invalid, width, options.trial_length)
        rows = np.searchsorted(trials.start, short.start, side="right") - 1
        labels = {name: values[rows] for name, values in trials.labels.items() if name != "trial"}
        own = short.start - zero[~outside][rows]
        return [np.sort(each) for each in moved], short._replace(labels=labels), own
    return [np.sort(each) for each in moved], trials, low[~outside]
