"""The start and stop of each trial of a continuous source."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions
from connector.datasets.readers.columns import fits
from connector.datasets.readers.events import read_events
from connector.datasets.readers.sheets import _clock_seconds, parse_numbers
from connector.datasets.readers.spike_times import whole_bins
from connector.datasets.sources import Continuous, Table
from connector.errors import ConfigError, DataError, listing, suggest
from connector.support import Array

_UNIT = r"(s|secs?|seconds|ms|msec|mins?|minutes)?"
_START = (
    rf"((trial|stim|stimulus|event)?(starts?|onsets?)(times?)?|t|(event)?times?(tamps?)?){_UNIT}"
)
_STOP = rf"(trial|stim|stimulus|event)?(stops?|ends?|offsets?)(times?)?{_UNIT}"


class Intervals(NamedTuple):
    """Trials in seconds, with their labels."""

    start: Array
    stop: Array
    labels: Table
    notes: tuple[str, ...] = ()

    def without(self, dropped: Array, why: str) -> "Intervals":
        """These trials less the `dropped` ones, which a note names."""
        if not dropped.any():
            return self
        if dropped.all():
            raise DataError(
                f"No trial is left: all are trials {why}. Check that their times are seconds on "
                "the activity's clock (dataset.milliseconds), and dataset.window."
            )
        ids = self.labels.get("id", np.arange(len(dropped)))
        labels = {name: values[~dropped] for name, values in (self.labels | {"id": ids}).items()}
        note = f"Trials {why} were dropped: ids {listing(ids[dropped])}."
        return Intervals(self.start[~dropped], self.stop[~dropped], labels, (*self.notes, note))


def table_of_trials(source: Continuous, options: FileOptions) -> Table | None:
    """The table that the source is cut by, if there is one."""
    if options.events is not None:
        if options.trial_length:
            raise ConfigError("dataset.events and dataset.trial_length both make trials. Give one.")
        if isinstance(options.events, str):
            options._obey("decimal")
            path = Path(options.events).expanduser()
            return read_events(path, options.decimal, options.milliseconds)
        return {name: np.asarray(values) for name, values in options.events.items()}
    if options.trial_length or source.trials is None:
        if options.window or options.align:
            raise ConfigError(
                "dataset.window and dataset.align need trials to refer to. Set dataset.events to "
                "a table of them, without dataset.trial_length."
            )
        return None
    return source.trials


def from_table(table: Table, options: FileOptions) -> Intervals:
    """The trials that a table of events gives. They keep its order."""
    options._obey("align", "window")
    align = options.align or _only(table, _START)
    if align is None:
        raise ConfigError(
            f"Set dataset.align to the column of the trials' times, one of: {listing(table)}."
        )
    start = event_times(table, align, options, "align")
    if options.window:
        start, stop = start + options.window[0], start + options.window[1]
    elif (name := _only(table, _STOP)) is not None:
        stop = event_times(table, name, options, "align")
    else:
        raise ConfigError(
            f"The trials have times ('{align}') and no ends. Set dataset.window to the seconds "
            "around them, such as [0,0.5]."
        )
    found = Intervals(start, stop, table).without(~np.isfinite(start + stop), "without a time")
    if np.any(np.diff(found.start) < 0):
        note = "The trials are not stored in order of time, and keep their stored order."
        return found._replace(notes=(*found.notes, note))
    return found


def _bounds(table: Table, options: FileOptions) -> Array | None:
    """The (start, stop) of the table's own trials, whatever the window, if it has both."""
    names = [_only(table, pattern) or "" for pattern in (_START, _STOP)]
    if not all(name in table and table[name].dtype.kind in "iuf" for name in names):
        return None
    bounds = np.column_stack([event_times(table, name, options, "align") for name in names])
    return np.asarray(bounds[np.isfinite(bounds).all(axis=1)])


def event_times(table: Table, name: str, options: FileOptions, option: str) -> Array:
    """A column of times, in seconds."""
    stated = 1e-3 if options.milliseconds in ("events", "all") else 1.0
    if stated < 1:
        options._obey("milliseconds")
    return numeric_column(table, name, option) * (seconds_in(name) or stated)


def numeric_column(table: Table, name: str, option: str) -> Array:
    """The column of numbers that the setting `dataset.<option>` names."""
    numeric = [key for key, values in table.items() if values.dtype.kind in "biuf"]
    if name in table and name not in numeric:
        # A column with both 1.5 and 1.50 was kept as text, in case it is a label.
        numbers, text = parse_numbers(tuple(map(str, table[name])), "point")
        if not text.any():
            return numbers
        if (seconds := _clock_seconds(tuple(map(str, table[name])), dates=False)) is not None:
            return seconds
        words = listing(map(repr, table[name][text].tolist()), 3)
        raise DataError(f"The column '{name}' must hold numbers, and has {words}. Mend those rows.")
    if name not in numeric:
        raise ConfigError(
            f"dataset.{option}={name} is not a numeric trial column. {suggest(name, numeric)}"
        )
    return table[name].astype(np.float64)


def from_spans(spans: Array, invalid: Array, width: float, length: int | None) -> Intervals:
    """Each recorded span, less the `invalid` times, as one trial or as trials of `length` bins."""
    for low, high in invalid:
        before = np.column_stack([spans[:, 0], np.minimum(spans[:, 1], low)])
        after = np.column_stack([np.maximum(spans[:, 0], high), spans[:, 1]])
        spans = np.stack([before, after], axis=1).reshape(-1, 2)
        spans = spans[spans[:, 1] > spans[:, 0]]
    bins = whole_bins(spans[:, 1] - spans[:, 0], width)
    if not len(bins) or bins.max() < (length or 2):
        raise ConfigError(
            f"The recording has {bins.max(initial=0):.0f} bins at a stretch, which is too few. "
            "Lower dataset.trial_length or dataset.bin_width."
        )
    notes = ("The times that are marked invalid were cut out.",) if len(invalid) else ()
    if length is None:
        return Intervals(spans[bins > 1, 0], spans[bins > 1, 1], {}, notes)
    offsets = (np.arange(n // length) * length * width for n in bins)
    start = np.concatenate([first + each for first, each in zip(spans[:, 0], offsets, strict=True)])
    note = f"Cut into trials of {length} bins; {np.sum(bins % length):.0f} left over were dropped."
    return Intervals(start, start + length * width, {}, (*notes, note))


def without_invalid(trials: Intervals, invalid: Array) -> Intervals:
    """The trials that overlap none of the `invalid` (start, stop)."""
    low, high = invalid.T
    marked = ((trials.start[:, None] < high) & (trials.stop[:, None] > low)).any(axis=1)
    return trials.without(np.asarray(marked), "that overlap invalid_times")


def none_empty(trials: Intervals, lengths: Array) -> Array:
    """The `lengths` in bins, if every trial has one."""
    if (lengths < 1).any():
        name = trials.labels.get("id", np.arange(len(lengths)))[lengths.argmin()]
        raise DataError(
            f"Trial {name} holds no whole bin. Set dataset.window, or a smaller dataset.bin_width."
        )
    return lengths


def covered(spans: Array, start: Array, stop: Array, slack: float) -> Array:
    """Mask of the trials that lie inside the union of the `spans`."""
    spans = np.reshape(spans, (-1, 2))
    if not len(spans):
        return np.zeros(np.shape(start), dtype=bool)
    spans = spans[np.argsort(spans[:, 0])]
    reach = np.maximum.accumulate(spans[:, 1])
    opens = np.flatnonzero(np.append(True, spans[1:, 0] > reach[:-1] + slack))
    closes = reach[np.append(opens[1:] - 1, len(spans) - 1)]
    block = np.searchsorted(spans[opens, 0], start + slack, side="right") - 1
    return (block >= 0) & (closes[block] >= stop - slack)


def _only(table: Table, pattern: str) -> str | None:
    """The one column whose name fits. NWB's own names win, and a lone column is the events'."""
    found = [name for name in table if fits(name, pattern)]
    found = [name for name in found if name in ("start_time", "stop_time")] or found
    if len(table) == 1 and pattern == _START:
        found = list(table)
    return found[0] if len(found) == 1 else None
