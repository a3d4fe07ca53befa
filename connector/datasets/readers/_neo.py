"""neo's objects, and through them the files of NeuroExplorer, Plexon, Blackrock and others."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.base import Data
from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import reading
from connector.datasets.readers.spike_structures import _in_segments
from connector.datasets.readers.trials import pad
from connector.datasets.sources import SpikeTimes, Table, Traces
from connector.errors import ConfigError, DataError, listing
from connector.model import Recording
from connector.support import Array

_VENDORS = (".nex", ".plx", ".nev", ".nse", ".ntt", ".spikes", ".smr", ".smrx", ".tsq", ".mpx")
_RAW = (".ns2", ".ns5", ".ns6", ".ncs", ".continuous", ".oebin", ".rhd", ".rhs", ".set", ".nix")
"""These hold voltages, but neo also finds any spikes that are stored beside them."""


def read_vendors(path: Path, options: FileOptions) -> Data | SpikeTimes | Traces | None:
    """The spikes in a vendor's file or folder; None for any other path."""
    held = sorted(path.iterdir()) if path.is_dir() else [path]
    known = [file for kinds in (_VENDORS, _RAW) for file in held if file.suffix.lower() in kinds]
    if path.suffix.lower() in (".pl2", ".nex5"):
        # For a .pl2 file, neo would download a Windows library and run it.
        raise DataError(f"{path} is not read. Export it as a .plx or a .nex file.")
    if not known or not path.exists():
        return None
    try:
        import neo
    except ImportError as error:
        raise ConfigError(
            f"Reading {path} needs neo, which the extra `neo` installs. In the clone: pip install "
            "'.[neo]'"
        ) from error

    # Only the readers of raw formats are tried. Some of the others would unpickle.
    kinds = neo.io.list_candidate_ios(known[0])
    kinds = [kind for kind in kinds if issubclass(kind, neo.io.basefromrawio.BaseFromRaw)]
    if path.is_dir() and kinds[0].mode == "file" and len({file.stem for file in known}) > 1:
        raise DataError(f"{path} holds several recordings. Give the path of one: {listing(known)}.")
    errors = []
    for kind in kinds:
        try:
            with reading(path):
                block = kind(str(known[0].parent if kind.mode == "dir" else known[0])).read(True)
                return _from_segments([s for each in block for s in each.segments], options, True)
        except DataError as error:
            errors.append(error)
    raise errors[0]


def from_neo(item: Any, options: FileOptions) -> Data | SpikeTimes | Traces:
    """A Block, a Segment, an AnalogSignal, SpikeTrains, or a list of those for each trial."""
    return _from_segments(_segments_of(item), options, False)


def table_of(item: Any) -> Table:
    """An Event's or an Epoch's times, with its labels."""
    item = item.load() if hasattr(item, "load") else item
    table = {"start_time": _seconds(item.times)} | dict(item.array_annotations)
    if hasattr(item, "durations"):
        table["stop_time"] = table["start_time"] + _seconds(item.durations)
    return table | ({"label": np.asarray(item.labels)} if len(item.labels) else {})


def _segments_of(item: Any) -> list[Any]:
    import neo

    if hasattr(item, "segments"):
        return list(item.segments)
    if isinstance(item, neo.Segment):
        return [item]
    parts = [item] if isinstance(item, np.ndarray) else list(item)
    if not all(isinstance(part, neo.SpikeTrain | neo.AnalogSignal) for part in parts):
        if isinstance(item, np.ndarray):
            raise DataError(f"A {type(item).__name__} is no activity. Give SpikeTrains.")
        return [segment for part in parts for segment in _segments_of(part)]
    segment = neo.Segment()
    segment.spiketrains = [part for part in parts if isinstance(part, neo.SpikeTrain)]
    segment.analogsignals = [part for part in parts if isinstance(part, neo.AnalogSignal)]
    return [segment]


def _from_segments(
    segments: list[Any], options: FileOptions, is_file: bool
) -> Data | SpikeTimes | Traces:
    if (chosen := options._segment_of(len(segments))) is not None:
        segments = [segments[chosen]]
    signals = [str(each.name) for each in segments[0].analogsignals]
    has_spikes = any(len(segment.spiketrains) for segment in segments)
    if options.key is None and has_spikes:
        found: SpikeTimes | Traces = _spikes(segments)._judged(options)
    elif options._key in signals or (options.key is None and len(signals) == 1 and not is_file):
        options._obey("key")
        index = signals.index(options._key) if options._key else 0
        parts = [_traces(segment.analogsignals[index]) for segment in segments]
        if len(parts) > 1:
            activity, lengths = pad([part.values for part in parts])
            width, labels = parts[0].bin_width, parts[0].neuron_labels
            return Data(Recording(activity, None, lengths, options.kind, width, None, labels))
        found = parts[0]
    else:
        raise DataError(
            "It has no sorted spikes under that key, and voltages need sorting first. If a signal "
            f"is activity, set dataset.key to one of: {listing(signals) or 'none'}."
        )
    tables = {str(each.name): each for each in (*segments[0].epochs, *segments[0].events)}
    if options.intervals is None or len(segments) > 1:
        note = f"dataset.intervals cuts one segment at any of its events: {listing(tables)}."
        return replace(found, notes=(*found.notes, *[note] * bool(tables)))
    if options.intervals not in tables:
        raise ConfigError(f"Set dataset.intervals to its events, one of: {listing(tables)}.")
    if options.events is None and not options.trial_length:
        options._obey("intervals")
    return replace(found, trials=table_of(tables[options.intervals]))


def _spikes(segments: list[Any]) -> SpikeTimes:
    """Each segment is a trial, on its own clock if there are several."""
    trains = [[t.load() if hasattr(t, "load") else t for t in s.spiketrains] for s in segments]
    if len(set(map(len, trains))) > 1:
        raise DataError("The segments differ in their units. Set dataset.segment=0 to read one.")
    first = trains[0]
    # A unit counts as watched from its train's t_start to its t_stop.
    spans = np.array([[[_seconds(t.t_start), _seconds(t.t_stop)] for t in own] for own in trains])
    labels = {"name": np.array([t.name or f"unit {n}" for n, t in enumerate(first)])}
    for name in first[0].annotations:
        if all(np.isscalar(train.annotations.get(name)) for train in first):
            labels[name] = np.array([train.annotations[name] for train in first])
    times = [[_seconds(train.times) for train in own] for own in trains]
    if len(segments) == 1:
        found = SpikeTimes(times=times[0], observed=list(spans[0, :, None]))
    else:
        start, stop = spans[..., 0].max(axis=1), spans[..., 1].min(axis=1)
        zero = start if np.ptp(start) else 0 * start  # Trials around an event keep its zero.
        moved = [[each - at for each in own] for own, at in zip(times, zero, strict=True)]
        found = _in_segments(moved, np.column_stack([start - zero, stop - zero]))
    note = f"neo gave {len(first)} spike trains. Segments: {len(segments)}."
    return replace(found, seconds=1.0, neuron_labels=labels, notes=(note,))


def _traces(signal: Any) -> Traces:
    signal = signal.load() if hasattr(signal, "load") else signal
    return Traces(
        values=np.asarray(signal.magnitude),
        times=_seconds(signal.times),
        bin_width=float(_seconds(signal.sampling_period)),
        kind=None,
        neuron_labels=dict(signal.array_annotations),
    )


def _seconds(quantity: Any) -> Array:
    return np.asarray(quantity.magnitude, dtype=np.float64) * float(quantity.units.rescale("s"))
