"""A user's own files: reading each, and the steps that every kind of source then shares."""

import glob
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets._joining import Cut, joined
from connector.datasets._label_rules import notes_on_lookalikes
from connector.datasets.base import Data, StatedNetwork
from connector.datasets.behaviour import chosen_behaviour
from connector.datasets.cutting import as_traces, cut
from connector.datasets.options import FileOptions, as_list
from connector.datasets.plausible import check_activity
from connector.datasets.pooling import _check_channels, pool
from connector.datasets.preparation import prepare, without_empty_trials
from connector.datasets.readers.catalogue import Request, Source, read_source
from connector.datasets.readers.trials import names_imaging
from connector.datasets.sources import SpikeTimes, Traces, _joined_units
from connector.datasets.task_inputs import add_task_inputs
from connector.errors import ConfigError, DataError, LimitError, listing
from connector.model._sessions import as_sessions
from connector.support import Array, Context


class File(FileOptions):
    """A recording or a trained network in a file or folder, or several recordings."""

    path: str | list[str]
    """Relative to where the command is typed. A list or a pattern gives several files, which
    are sessions of one circuit; with `average_by` they are pooled as averages instead."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        return _read_files(self.path, self, stated)


def _read_files(given: str | list[str], options: FileOptions, stated: StatedNetwork) -> Data:
    """One file; or several, as sessions or else pooled as averages."""
    paths = list(dict.fromkeys(path for each in as_list(given) for path in _expand(each)))
    if not paths:
        raise ConfigError("dataset.path gives 0 files. Name at least one.")
    labels = options.session_labels or {}
    for name, values in labels.items():
        if len(values) != len(paths):
            raise ConfigError(
                f"dataset.session_labels gives {name} {len(values)} values, for {len(paths)} "
                f"files: {listing(path.name for path in paths)}. Give one for each, in that order."
            )
    if len(paths) == 1 and not labels:
        return read_file(paths[0], options, stated)
    single = options.model_copy(update={"average_by": None, "average_groups": None})
    found, recordings = [read_file(path, single, stated) for path in paths], {}
    distinct = len({path.name for path in paths}) == len(paths)
    for index, (path, data) in enumerate(zip(paths, found, strict=True)):
        part = data.recording
        if own := {name: np.full(part.shape[0], each[index]) for name, each in labels.items()}:
            part = replace(part, trial_labels=part.trial_labels | own)
        recordings[path.name if distinct else str(path)] = part
    if options.average_by is not None:
        return replace(found[0], recording=pool(recordings, options), truth=None)
    _check_channels(recordings, options)
    return replace(found[0], recording=as_sessions(recordings), truth=None)


def read_file(path: Path, options: FileOptions, stated: StatedNetwork) -> Data:
    """Read and prepare one file or folder. Every error names it."""
    try:
        return _read_parts(
            lambda own, others: read_source(Request(path, own, stated, others)), path, options
        )
    except DataError as error:
        raise (
            error if str(path) in str(error) else DataError(f"{path}: {error}")
        ) from error.__cause__
    except MemoryError as error:
        raise LimitError(
            f"There is too little memory to read {path}. Save fewer trials or neurons, bin its "
            "spikes more widely, or use a machine with more."
        ) from error


def _read_parts(
    read: Callable[[FileOptions, tuple[str, ...]], Source], path: Path, options: FileOptions
) -> Data:
    """`read` each key beside the others, join them and prepare them. No option goes unheeded."""
    options, sources = options._for_one_reading(), {}
    keys = list(dict.fromkeys(as_list(options.key)))
    for key in keys or [""]:
        others = tuple(other for other in keys if other != key)
        sources[key] = read(options.model_copy(update={"key": key or None}), others)
    units = {key: each for key, each in sources.items() if isinstance(each, SpikeTimes)}
    if len(units) == len(sources) > 1 and options.join != "trials":
        sources = {"": _joined_units(units, "source", options)}
        options._obey("join")
    parts = {key: _in_trials(source, options) for key, source in sources.items()}
    data, starts = joined(parts, options) if len(parts) > 1 else parts.popitem()[1]
    data = _prepared(data, starts, options, names_imaging(path.stem))
    if ignored := options._ignored():
        raise ConfigError(
            f"dataset.{ignored[0]} does not apply to {path} as it is read here, and would have no "
            f"effect. Omit it. {' '.join(data.recording.notes[:2])}"
        )
    return data


def finish(source: Source, options: FileOptions, imaging: bool = False) -> Data:
    """Cut a source into trials if it has none, add the task's inputs, and prepare it."""
    return _prepared(*_in_trials(source, options), options, imaging)


def _in_trials(source: Source, options: FileOptions) -> Cut:
    if options.kind is None:
        _check(source)
    if isinstance(source, Data) and (options.trial_length or options.events is not None):
        source = as_traces(source.recording)
    if isinstance(source, Data):
        return source, np.zeros(len(source.recording.lengths))
    recording, starts = cut(source, options)
    if options.window:
        recording = replace(recording, time_offset=options.window[0])
    truth = source.truth(recording) if source.truth else None
    return Data(recording, truth, alpha=source.alpha), starts


def _prepared(data: Data, starts: Array, options: FileOptions, imaging: bool) -> Data:
    read = data.recording
    if imaging and read.trained is None and not read.imaging:
        read = replace(read, imaging=True)
    if read.bin_width is None and options.bin_width is not None:
        read = replace(read, bin_width=options.bin_width)
    if (behaviour := chosen_behaviour(read.behaviour, options)) or read.behaviour:
        note = f"Kept beside the activity as behaviour: {listing(behaviour) or 'nothing'}."
        read = replace(read, behaviour=behaviour, notes=(*read.notes, note))
    if notes := notes_on_lookalikes(read):
        read = replace(read, notes=(*read.notes, *notes))
    after = prepare(without_empty_trials(add_task_inputs(read, starts, options)), options)

    alpha = data.alpha
    if alpha and read.bin_width and after.bin_width:  # The time constant stays as it was.
        alpha = min(alpha * after.bin_width / read.bin_width, 1.0)
    truth = data.truth if after.shape == data.recording.shape else None
    return replace(data, recording=after, alpha=alpha, truth=truth)


def _check(source: Source) -> None:
    """Spike times are checked against their trials when they are cut."""
    if isinstance(source, Traces):
        check_activity([source.values], source.neuron_labels)
    elif isinstance(source, Data) and (read := source.recording).trained is None:
        trials = [
            trial[:bins] for trial, bins in zip(read.activity, read.lengths[:50], strict=False)
        ]
        check_activity(trials, read.neuron_labels)


def _expand(given: str) -> list[Path]:
    """The paths that a name or a pattern stands for. A name that exists is never a pattern."""
    path = Path(given).expanduser()
    if path.exists() or not glob.has_magic(given):
        return [path]
    root = Path(path.anchor)
    return sorted(root.glob(str(path.relative_to(root)))) or [path]
