"""Cutting a continuous series of frames, all on one clock.

Every frame keeps its time, whatever is missing around it. So blank edges, frames of NaN and frames
that were dropped are one thing: times at which nothing was recorded.
"""

from typing import Any

import numpy as np

from connector.datasets import series
from connector.datasets.clock import _frame_step, _refined
from connector.datasets.intervals import (
    Intervals,
    from_spans,
    from_table,
    none_empty,
    table_of_trials,
    without_invalid,
)
from connector.datasets.options import FileOptions
from connector.datasets.readers.trials import absent_neurons, pad
from connector.datasets.sources import Traces
from connector.errors import ConfigError, DataError
from connector.support import Array

_EDGE = 1e-3
"""The share of a frame within which a time counts as on its edge: clocks are stored rounded."""
_MOST_DROPPED = 5
"""Frames. A longer gap in the clock is a pause, after which `trial_length` counts afresh."""


def cut_traces(
    source: Traces, options: FileOptions
) -> tuple[Array, Array, Intervals, dict[str, Any]]:
    """The activity, the lengths, the trials, and any more fields of the recording."""
    table = table_of_trials(source, options)
    times, width = _clock(source, options, table is not None)
    step = width or 1.0
    left_out = absent_neurons(source.values[None], source.fields.get("left_out"))
    blank = np.isnan(source.values)[:, left_out == ""]
    recorded = ~np.asarray(blank.all(axis=1))  # Single values that are NaN are merely missing.
    if not recorded.any():
        raise DataError("No frame has a value for any neuron that is kept. Mend the file.")
    # Real timestamps wander from an even grid, so each frame's place is counted from the last.
    places = np.append(0, np.cumsum(np.rint(np.diff(times) / step).clip(min=1))).astype(int)

    if table is not None:
        given = from_table(table, options)
        trials = _around_events(given, times, _runs(places, recorded), step, options)
        trials = without_invalid(trials, source.invalid)
        first, last = np.searchsorted(times, np.array([trials.start, trials.stop]) - _EDGE * step)
    else:
        invalid = np.append(places, places[-1] + 1)[np.searchsorted(times, source.invalid)]
        if options.trial_length:
            trials = _equal_trials(source, places, recorded, invalid, options.trial_length)
        else:
            trials = _stretches(source, places, recorded, invalid)
        first, last = np.searchsorted(places, [trials.start, trials.stop])
        trials = trials._replace(start=times[first])
    none_empty(trials, last - first)

    def rows(array: Array) -> tuple[Array, Array]:
        columns = array.reshape(len(array), -1)
        return pad([columns[a:b] for a, b in zip(first, last, strict=True)])

    behaviour: dict[str, Array] = {}
    fields = source.fields | {"bin_width": width, "left_out": left_out, "behaviour": behaviour}
    if source.inputs is not None:
        fields["inputs"] = rows(source.inputs)[0]
    for name, each in source.behaviour.items():
        values = each.values if each.times is None else each.in_bins(name, times, step)
        behaviour[name] = rows(values)[0]
    return *rows(source.values), trials, fields


def _clock(source: Traces, options: FileOptions, needed: bool) -> tuple[Array, float | None]:
    """Each frame's time, and the seconds between frames if they are known."""
    times, count = source.times, len(source.values)
    if times is not None and len(times) != count:
        raise DataError(
            f"There are {len(times)} timestamps for {count} frames, so no frame's time is "
            "known. Mend the file."
        )
    times = None if times is None else _refined(times)
    if times is not None and not series.rises(times):
        raise DataError("The frames' timestamps do not rise, or hold NaN. Mend the file.")
    width = source.bin_width
    if width is None and times is not None and source.in_seconds:
        width = _frame_step(times)
    width = width or options.bin_width
    if width is None and needed:
        raise ConfigError("dataset.events needs the time between frames: set dataset.bin_width.")
    if times is None:
        return np.arange(count) * (width or 1.0), width
    return (times if source.in_seconds else times * (width or 1) / _frame_step(times)), width


def _runs(places: Array, recorded: Array, longest_gap: int = 0) -> Array:
    """The first and the last frame (runs, 2) of each run of `recorded` frames."""
    kept = np.flatnonzero(recorded)
    breaks = np.flatnonzero(np.diff(places[kept]) > longest_gap + 1)
    return np.column_stack([kept[np.append(0, breaks + 1)], kept[np.append(breaks, -1)]])


def _around_events(
    given: Intervals, times: Array, runs: Array, step: float, options: FileOptions
) -> Intervals:
    """The `given` trials in which no frame is missing."""
    opens, closes = times[runs].T
    if not options.window:  # A last trial may outlast the frames, and is then the shorter.
        reach = np.maximum(closes[-1] + step, given.start + 2 * step)
        given = given._replace(stop=np.minimum(given.stop, reach))
    outside = (given.start < opens[0] - 0.99 * step) | (given.stop > closes[-1] + 1.99 * step)
    given = given.without(outside, "that reach outside the recorded time")
    # The times of the first and of the last frame that each gap lacks.
    low, high = np.sort([closes[:-1] + step, opens[1:] - step], axis=0) + _EDGE * step
    touched = np.searchsorted(low, given.stop) > np.searchsorted(high, given.start)
    return given.without(touched, "that lack a frame")


def _equal_trials(
    source: Traces, places: Array, recorded: Array, invalid: Array, length: int
) -> Intervals:
    """Trials of `length` places. A missing frame moves none of them."""
    counted = np.ones_like(recorded)
    if (places[-1] + 1) % length and not source.cut_labels:  # These are not trials laid end to end.
        counted[: recorded.argmax()] = False
    spans = places[_runs(places, counted, _MOST_DROPPED)] + [0, 1]
    trials = from_spans(spans, invalid, 1, length)._replace(labels=source.cut_labels)
    if any(len(values) != len(trials.start) for values in trials.labels.values()):
        raise DataError("The clock has pauses, so the trials' labels cannot be matched to them.")
    before, after = np.searchsorted(places[recorded], [trials.start, trials.stop])
    return trials.without(after - before < length, "that lack a frame")


def _stretches(source: Traces, places: Array, recorded: Array, invalid: Array) -> Intervals:
    """Each run of recorded frames as a trial."""
    trials = from_spans(places[_runs(places, recorded)] + [0, 1], invalid, 1, None)
    count, notes = len(trials.start), trials.notes
    if missing := places[-1] + 1 - recorded.sum():
        notes += (f"{missing:,} frames are NaN or missing. Stretches between them: {count}.",)
    labels = {name: np.repeat(value, count) for name, value in source.cut_labels.items()}
    return trials._replace(labels=labels, notes=notes)
