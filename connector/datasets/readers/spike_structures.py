"""The structures in which CellExplorer, buzcode, FieldTrip and SpikeInterface save spike times."""

from dataclasses import replace

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.variables import Variables
from connector.datasets.sources import SpikeTimes, Table, vectors_of
from connector.errors import DataError
from connector.support import Array


def read_structure(variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """The spikes of the one such structure, or of that which `key` names; None if there is none."""
    if {"unit_ids", "sampling_frequency", "spike_indexes_seg0"} <= variables.keys():
        return None if options.key else _one_segment(_npz_sorting(variables), options)
    readers = {}
    for parent in dict.fromkeys(key.rpartition("/")[0] for key in variables):
        fields = set(variables.below(parent))
        if "times" in fields and fields & {"UID", "cluID"}:
            readers[parent] = _cell_info
        elif "label" in fields and ("timestamp" in fields or {"time", "trialtime"} <= fields):
            readers[parent] = _fieldtrip
    if options._key is not None:  # It names the structure, or its times.
        key = options._key.replace(".", "/").strip("/")
        parent, _, field = key.rpartition("/")
        parent = parent if field in ("times", "time", "timestamp") else key
        readers = {name: read for name, read in readers.items() if name == parent}
    if len(readers) > 1:
        raise DataError(
            "There are several structures of spikes. Set dataset.key to one of: "
            f"{', '.join(readers)}."
        )
    for parent, read in readers.items():
        return read(variables.below(parent), options)
    return None


def in_trials(times: list[Array], trials: list[Array], bounds: Array | None = None) -> SpikeTimes:
    """From each unit's times within trials, and the number of each spike's trial.

    With the `bounds` (trials, 2) of every trial, the numbers count from 1 as MATLAB's do.
    """
    numbers = np.concatenate(trials)
    names = np.unique(numbers) if bounds is None else np.arange(1, len(bounds) + 1)
    if list(map(len, times)) != list(map(len, trials)) or not np.isin(numbers, names).all():
        raise DataError("The spikes' times and their trials do not match. Export them again.")
    rows = np.searchsorted(names, numbers)
    return SpikeTimes(times=times, trials={"trial": names}, within_trials=rows, trial_bounds=bounds)


def from_segments(segments: list[tuple[Array, Array]], ids: Array, rate: float) -> SpikeTimes:
    """A SpikeInterface sorting, from the samples and the unit ids of each segment's spikes.

    Each segment has a clock of its own, so several are trials.
    """
    trains = [[at[units == unit].astype(np.float64) for unit in ids] for at, units in segments]
    found = SpikeTimes(times=trains[0])
    if len(segments) > 1:
        found = _in_segments(
            trains, np.array([[0, at.max(initial=0) / rate] for at, _ in segments])
        )
    note = f"This is a SpikeInterface sorting at {rate:g} Hz. Segments: {len(segments)}."
    return replace(found, seconds=1 / rate, neuron_labels={"id": ids}, notes=(note,))


def _in_segments(trains: list[list[Array]], bounds: Array) -> SpikeTimes:
    """From each unit's times in each segment, as trials with the label `segment`."""
    units = list(zip(*trains, strict=True))
    numbers = [np.repeat(np.arange(1, len(trains) + 1), list(map(len, own))) for own in units]
    found = in_trials([np.concatenate(own) for own in units], numbers, bounds)
    return replace(found, trials={**(found.trials or {}), "segment": np.arange(len(trains))})


def _one_segment(found: SpikeTimes, options: FileOptions) -> SpikeTimes:
    """The segment of a sorting that the user chooses, as a recording on one clock."""
    index = options._segment_of(1 if found.trial_bounds is None else len(found.trial_bounds))
    if index is None or found.within_trials is None:
        return found
    rows = np.split(found.within_trials, np.cumsum(list(map(len, found.times)))[:-1])
    times = [each[own == index] for each, own in zip(found.times, rows, strict=True)]
    return replace(found, times=times, trials=None, within_trials=None, trial_bounds=None)


def _npz_sorting(variables: Variables) -> SpikeTimes:
    count = sum(key.startswith("spike_indexes_seg") for key in variables)
    segments = [
        (np.ravel(variables[f"spike_indexes_seg{n}"]), np.ravel(variables[f"spike_labels_seg{n}"]))
        for n in range(count)
    ]
    rate = float(np.ravel(variables["sampling_frequency"])[0])
    return from_segments(segments, np.ravel(variables["unit_ids"]), rate)


def _cell_info(fields: Variables, options: FileOptions) -> SpikeTimes:
    """`times` has seconds and `ts` samples. `ids` are no times, but rows of the sorter's list."""
    name = "ts" if options.sampling_rate and "ts" in fields else "times"
    times = _by_unit(fields, name, np.size(fields["UID" if "UID" in fields else "cluID"]))
    note = f"The spike times are '{name}' of a CellExplorer or buzcode structure."
    labels = _labels(fields, len(times), ("times", "ts", "ids", "amplitudes"))
    return SpikeTimes(times=times, seconds=1.0, neuron_labels=labels, notes=(note,))


def _fieldtrip(fields: Variables, options: FileOptions) -> SpikeTimes:
    """In trials, `time` has seconds from each one's trigger. A `timestamp` is in hardware ticks."""
    count = np.size(fields["label"])
    found = _fieldtrip_cells(fields, count)
    return (
        _sorted_within_cells(found, _by_unit(fields, "unit", count)) if "unit" in fields else found
    )


def _sorted_within_cells(found: SpikeTimes, units: list[Array]) -> SpikeTimes:
    """A cell is a channel if its spikes have several `units`. Those not sorted have NaN."""
    units = [np.nan_to_num(own) for own in units]
    if all(len(np.unique(own)) < 2 for own in units):
        return found
    if list(map(len, units)) != list(map(len, found.times)):
        raise DataError("The field unit does not match the spikes' times. Export them again.")
    places = [(cell, unit) for cell, own in enumerate(units) for unit in np.unique(own)]
    cells, numbers = (np.array(each) for each in zip(*places, strict=True))
    order = np.lexsort([np.concatenate(units), np.repeat(range(len(units)), list(map(len, units)))])
    return replace(
        found,
        times=[found.times[cell][units[cell] == unit] for cell, unit in places],
        within_trials=None if found.within_trials is None else found.within_trials[order],
        neuron_labels={k: v[cells] for k, v in found.neuron_labels.items()} | {"unit": numbers},
        notes=(
            *found.notes,
            f"Its field unit parts {len(units)} channels into {len(cells)} units.",
        ),
    )


def _fieldtrip_cells(fields: Variables, count: int) -> SpikeTimes:
    labels = _labels(fields, count, ("time", "trial", "timestamp", "unit", "trialinfo"))
    if not {"time", "trial", "trialtime"} <= fields.keys():
        header = [fields.get(f"hdr/{name}") for name in ("Fs", "TimeStampPerSample")]
        rate = fields.get("hdr/FileHeader/Frequency")  # Plexon's and NeuroExplorer's.
        rate = rate if any(part is None for part in header) else np.prod(np.asarray(header))
        seconds = None if rate is None else 1 / float(np.ravel(rate)[0])
        times, note = _by_unit(fields, "timestamp", count), "These are FieldTrip's timestamps."
        return SpikeTimes(times=times, seconds=seconds, neuron_labels=labels, notes=(note,))
    bounds = np.reshape(fields["trialtime"], (-1, 2))
    found = in_trials(_by_unit(fields, "time", count), _by_unit(fields, "trial", count), bounds)
    info = np.reshape(fields.get("trialinfo", np.zeros(0)), (len(bounds), -1))
    trials = {**(found.trials or {}), **{f"trialinfo_{n}": v for n, v in enumerate(info.T, 1)}}
    note = "This is FieldTrip's structure of spikes in trials."
    return replace(found, trials=trials, seconds=1.0, neuron_labels=labels, notes=(note,))


def _by_unit(fields: Variables, name: str, count: int) -> list[Array]:
    """A cell with a vector for each unit. MATLAB's readers unwrap a cell of one."""
    value = fields[name]
    parts = [value] if count == 1 and not isinstance(value, list) else value
    return [np.ravel(part).astype(np.float64) for part in parts]


def _labels(fields: Variables, count: int, others: tuple[str, ...]) -> Table:
    arrays = {k: v for k, v in fields.arrays.items() if k not in others and "/" not in k}
    return vectors_of(arrays, count)
