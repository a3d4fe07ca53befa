"""Folders in the ALF convention of the International Brain Laboratory.

A file is called `object.attribute.npy`, perhaps after a `_namespace_` and with an id before its
suffix. Files that differ in such an extra part follow one another. An object's attributes share
their rows, and times are seconds on one clock. A folder `#revision#` holds later versions of files.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.behaviour import Sampled
from connector.datasets.options import FileOptions
from connector.datasets.readers._frames import open_arrow
from connector.datasets.readers.containers import open_array, reading
from connector.datasets.readers.spike_times import from_pairs
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_NAME = re.compile(r"(?:_[a-z]+_)?(\w+)\.(\w+)(?:\.[\w-]+)*\.(npy|pqt)")
_GOOD = {"label": 1, "_phy_annotation": 2}
"""The least value that marks a good unit: it passed all of IBL's metrics, or was curated so."""
_ID = re.compile(r"\.[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_Files = dict[str, list[Path]]
"""The parts of each attribute, in their order."""


def is_alf(folder: Path) -> bool:
    """Whether the folder holds spikes in this convention."""
    return {"times", "clusters"} <= _attributes(folder, "spikes").keys()


def read_alf(folder: Path, options: FileOptions) -> SpikeTimes:
    """One probe's spikes, with the trials and the wheel from its own folder or the session's."""
    files = _attributes(folder, "spikes")
    times, units = (_array(files[name]).ravel() for name in ("times", "clusters"))
    if len(times) != len(units):
        raise DataError(f"spikes.times has {len(times)} rows and spikes.clusters {len(units)}.")
    found = from_pairs(times, units, seconds=1.0)
    ids = found.neuron_labels["id"].astype(int)
    # What is known of the clusters of an earlier sorting is not true of these.
    since = _revision(files["clusters"][0])
    current = {k: v for k, v in _attributes(folder, "clusters").items() if _revision(v[0]) >= since}
    clusters, unread = _table(current)
    labels = {name: values[ids] for name, values in clusters.items() if len(values) > ids.max()}
    for name in _GOOD.keys() & labels.keys():
        labels["quality"] = np.where(labels[name] >= _GOOD[name], "good", "other")

    trials = None
    if options.events is None and not options.trial_length:
        trials, missed = _table(_nearest(folder, "trials", options))
        if missed and "start_time" not in trials:
            raise ConfigError(
                f"Reading the trials in {missed[0]} needs pyarrow: pip install pyarrow. Or cut the "
                "spikes with dataset.events or dataset.trial_length."
            )
        size = len(trials.get("start_time", next(iter(trials.values()), ())))
        trials, unread = {k: v for k, v in trials.items() if len(v) == size}, unread + missed
    notes = [f"This is an ALF folder, with {'its' if trials else 'no'} table of trials."]
    revisions = {_revision(parts[0]) for parts in (files | current).values()} - {""}
    notes += [f"The latest revision was read: {listing(sorted(revisions))}."] * bool(revisions)
    notes += [f"Not read, for want of pyarrow: {listing(unread)}."] * bool(unread)
    found = replace(
        found,
        neuron_labels=labels | found.neuron_labels,
        trials=trials or None,
        behaviour=_wheel(_nearest(folder, "wheel", options)),
        notes=tuple(notes),
    )
    return found._judged(options)


def _attributes(folder: Path, name: str) -> _Files:
    """The latest files of one object, with the later last. A revision's own folder gives the
    files as they were then."""
    home = folder.parent if folder.name.startswith("#") else folder
    revisions = [each for each in sorted(home.glob("#*#")) if home == folder or each <= folder]
    found: _Files = {}
    for place in (home, *revisions):
        own: _Files = {}
        for file in sorted(place.glob(f"*{name}.*")):
            if (match := _NAME.fullmatch(file.name)) and match[1] == name:
                own.setdefault(match[2], []).append(file)
        found = {key: parts for key, parts in found.items() if key not in own} | own
    return found


def _revision(file: Path) -> str:
    return file.parent.name if file.parent.name.startswith("#") else ""


def _array(parts: list[Path]) -> Array:
    if len({_ID.sub("", part.name) for part in parts}) < len(parts):
        raise DataError(f"{listing(parts)} are versions of one file. Remove the older ones.")
    return np.concatenate([np.atleast_1d(open_array(part)) for part in parts])


def _nearest(folder: Path, name: str, options: FileOptions) -> _Files:
    """An object's files here, in the folder `alf` above, or in that of the session's task."""
    above = [parent for parent in folder.resolve().parents[:3] if parent.name == "alf"]
    for home in (folder, *above):
        if options.intervals is None and (files := _attributes(home, name)):
            return files
        tasks = {task.name: _attributes(task, name) for task in sorted(home.glob("task_*"))}
        tasks = {task: files for task, files in tasks.items() if files}
        if options.intervals in tasks or (options.intervals is None and len(tasks) == 1):
            options._obey("intervals")
            return tasks[options.intervals or next(iter(tasks))]
        if tasks and name == "trials":
            raise DataError(f"Set dataset.intervals to the task, one of: {listing(tasks)}.")
    return {}


def _table(files: _Files) -> tuple[Table, list[str]]:
    """The attributes with one value for each row, and the files that could not be opened."""
    arrays: dict[str, Array] = {}
    unread = []
    for name, parts in files.items():
        if parts[0].suffix == ".npy" and "waveform" not in name.lower():
            arrays[name] = np.squeeze(_array(parts))
        elif parts[0].suffix == ".pqt":
            try:
                with reading(parts[0]):
                    frames = [open_arrow(part) for part in parts]
                    arrays |= {str(k): np.concatenate([f[k] for f in frames]) for k in frames[0]}
            except ConfigError:
                unread.append(parts[0].name)
        if "intervals" in arrays:
            bounds = arrays.pop("intervals").reshape(-1, 2)
            arrays["intervals_0"], arrays["intervals_1"] = bounds.T
    renamed = {"intervals_0": "start_time", "intervals_1": "stop_time"}
    return {renamed.get(k, k): v for k, v in arrays.items() if v.ndim == 1}, unread


def _wheel(files: _Files) -> dict[str, Sampled]:
    """Its timestamps are one for each sample, or a few rows of (sample, seconds)."""
    if not {"position", "timestamps"} <= files.keys():
        return {}
    position, times = _array(files["position"]).ravel(), _array(files["timestamps"])
    if times.shape[1:] == (2,):
        times = np.interp(np.arange(len(position)), *times.T)
    return {"wheel": Sampled(position, times.ravel())} if times.size == position.size > 1 else {}
