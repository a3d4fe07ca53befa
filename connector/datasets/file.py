"""A user's own files: reading each, and the steps that every kind of source then shares."""

import glob
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets._label_rules import notes_on_lookalikes
from connector.datasets.base import Data, StatedNetwork
from connector.datasets.behaviour import chosen_behaviour
from connector.datasets.cutting import as_traces, cut
from connector.datasets.options import FileOptions, as_list
from connector.datasets.plausible import check_activity
from connector.datasets.pooling import pool
from connector.datasets.preparation import prepare, without_empty_trials
from connector.datasets.readers.catalogue import Request, Source, read_source
from connector.datasets.readers.trials import names_imaging
from connector.datasets.sources import Traces
from connector.datasets.task_inputs import add_task_inputs
from connector.errors import ConfigError, DataError, listing
from connector.support import Context


class File(FileOptions):
    """A recording or a trained network in a file or folder, or several recordings to pool."""

    path: str | list[str]
    """Relative to where the command is typed. A list or a pattern gives several files."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        paths = list(dict.fromkeys(path for each in as_list(self.path) for path in _expand(each)))
        if len(paths) == 1:
            return read_file(paths[0], self, stated)
        if not paths or self.average_by is None:
            raise ConfigError(
                f"dataset.path gives {len(paths)} files. Several share no trials, so they are "
                "pooled as averages: set dataset.average_by to the label of the conditions."
            )
        single = self.model_copy(update={"average_by": None, "average_groups": None})
        found = [read_file(path, single, stated) for path in paths]
        distinct = len({path.name for path in paths}) == len(paths)
        names = [path.name if distinct else str(path) for path in paths]
        recordings = {name: data.recording for name, data in zip(names, found, strict=True)}
        return replace(found[0], recording=pool(recordings, self), truth=None)


def read_file(path: Path, options: FileOptions, stated: StatedNetwork) -> Data:
    """Read and prepare one file or folder. Every error names it."""
    try:
        return finish(
            read_source(Request(path, options, stated)), options, names_imaging(path.stem)
        )
    except DataError as error:
        raise (
            error if str(path) in str(error) else DataError(f"{path}: {error}")
        ) from error.__cause__


def finish(source: Source, options: FileOptions, imaging: bool = False) -> Data:
    """Cut a source into trials if it has none, add the task's inputs, and prepare it."""
    if options.kind is None:
        _check(source)
    if isinstance(source, Data) and (options.trial_length or options.events is not None):
        source = as_traces(source.recording)
    if isinstance(source, Data):
        data, starts = source, np.zeros(len(source.recording.lengths))
    else:
        recording, starts = cut(source, options)
        data = Data(
            recording, source.truth(recording) if source.truth else None, alpha=source.alpha
        )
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
