"""Spike times in array files: paired vectors, two columns, or a cell for each unit."""

import re
from dataclasses import replace

import numpy as np

from connector.datasets.clock import seconds_in
from connector.datasets.options import FileOptions
from connector.datasets.readers.columns import fits
from connector.datasets.readers.spike_times import from_pairs, spike_columns
from connector.datasets.readers.variables import Variable, Variables
from connector.datasets.sources import SpikeTimes, Table, vectors_of
from connector.errors import DataError
from connector.support import Array

_TIMES = r"(spikes?|spk)?(times?|timestamps?|ts|samples?)(in)?(s|sec|ms)?|st|t|spikes"
_UNITS = r"(spikes?|spk)?(clusters?|units?|neurons?|cells?|ids?|clu|i)(ids?|idx|index|indices)?"
_TRIALS = r"(spikes?)?trials?(ids?|idx|index|indices)?"
_STARTS = r"(trial|stim|event).*(starts?|onsets?|times?)(s|ms)?"


def find_spike_times(variables: Variables, options: FileOptions) -> SpikeTimes | None:
    """The spike times in the file, or None if it holds none or holds binned activity too."""
    arrays = {k: v for k, v in variables.items() if not isinstance(v, list)}
    wanted = options.key and variables.named(options.key, "dataset.key")
    activity = variables.find("rates", "spikes")
    binned = any(
        v[0].ndim == 2
        if isinstance(v, list)
        else v.ndim > 2 or (key == activity and v.ndim == 2 and min(v.shape) > 2)
        for key, v in variables.items()
    )
    if binned and not wanted:
        return None
    for key in [wanted] if wanted else [*variables.nested, *variables]:
        if key in variables.nested:
            found = _from_grid(variables.nested[key], options)
        else:
            found = _from_variable(key, variables[key], arrays, bool(wanted))
        if found is not None:
            labels = vectors_of(arrays, len(found.times))
            trials = found.trials or _trial_table(arrays, key)
            if found.within_trials is not None and trials is not None:
                count = len(trials["trial"])
                trials, labels = (
                    (trials | vectors_of(arrays, count), labels)
                    if count != len(found.times)
                    else (trials, {})
                )
            return replace(
                found,
                seconds=seconds_in(key),
                trials=trials,
                neuron_labels=found.neuron_labels | labels,
                notes=(f"'{key}' was read as spike times.", *found.notes),
            )
    return None


def _from_variable(key: str, value: Variable, arrays: Table, named: bool) -> SpikeTimes | None:
    if isinstance(value, list):
        lists = all(entry.ndim <= 1 and entry.dtype.kind in "iuf" for entry in value)
        if not lists or not (named or re.search(r"spi?ke?|unit|neuron", key.lower())):
            return None
        times = [np.ravel(entry).astype(np.float64) for entry in value]
        rising = all(np.all(np.diff(each) >= 0) for each in times)
        return SpikeTimes(times=times) if rising or "time" in key.lower() else None
    if value.ndim == 1 and value.dtype.kind in "iuf" and (named or _is(key, _TIMES)):
        units, trials = (
            next((v for k, v in arrays.items() if v.shape == value.shape and _is(k, form)), None)
            for form in (_UNITS, _TRIALS)
        )
        return None if units is None else from_pairs(value, units, trials)
    columns = spike_columns(value) if named or len(arrays) == 1 or _is(key, _TIMES) else None
    return None if columns is None else from_pairs(*columns)


def _from_grid(cells: list[list[Array]], options: FileOptions) -> SpikeTimes | None:
    """From a cell of (trials, units), each with times from its trial's start."""
    if any(np.any(np.diff(cell) < 0) for row in cells for cell in row):
        return None
    counts = np.array([[len(cell) for cell in row] for row in cells])
    if options.axes is not None and re.match(r"\W*(neuron|unit|cell)", str(options.axes)):
        cells, counts = [list(column) for column in zip(*cells, strict=True)], counts.T
    # Units differ in their rates far more than trials do.
    elif options.axes is None and counts.mean(axis=1).var() > 3 * (
        counts.mean(axis=0).var() + counts.mean() / counts.shape[1]
    ):
        raise DataError(
            f"The cell of spike times is {counts.shape}, and its rows look like units. Set "
            "dataset.axes=[neurons,trials], or [trials,neurons] if they are trials."
        )
    return SpikeTimes(
        times=[np.concatenate(column) for column in zip(*cells, strict=True)],
        trials={"trial": np.arange(len(cells))},
        within_trials=np.repeat(np.tile(np.arange(len(cells)), counts.shape[1]), counts.T.ravel()),
        notes=(f"Its cell was read as {len(cells)} trials of {counts.shape[1]} units.",),
    )


def _trial_table(arrays: Table, times: str) -> Table | None:
    starts = next(
        (v for k, v in arrays.items() if k != times and v.ndim == 1 and _is(k, _STARTS)), None
    )
    return None if starts is None else vectors_of(arrays, len(starts))


def _is(key: str, pattern: str) -> bool:
    return fits(key.rpartition("/")[2], pattern)
