"""Folders in the ALF convention of the International Brain Laboratory.

A file is called `object.attribute.npy`, perhaps after a `_namespace_` and with an id before its
suffix. An object's attributes share their rows, and times are seconds on one clock.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.behaviour import Sampled
from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import open_array, reading
from connector.datasets.readers.spike_times import from_pairs
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import ConfigError, DataError, listing
from connector.support import Array

_NAME = re.compile(r"(?:_[a-z]+_)?(\w+)\.(\w+)(?:\.[\w-]+)*\.(npy|pqt)")
_GOOD = {"label": 1, "_phy_annotation": 2}
"""The least value that marks a good unit: it passed all of IBL's metrics, or was curated so."""


def is_alf(folder: Path) -> bool:
    """Whether the folder holds spikes in this convention."""
    return {"times", "clusters"} <= _attributes(folder, "spikes").keys()


def read_alf(folder: Path, options: FileOptions) -> SpikeTimes:
    """One probe's spikes, with the trials and the wheel from its own folder or the session's."""
    files = _attributes(folder, "spikes")
    times, units = (open_array(files[name]).ravel() for name in ("times", "clusters"))
    if len(times) != len(units):
        raise DataError(f"spikes.times has {len(times)} rows and spikes.clusters {len(units)}.")
    found = from_pairs(times, units, seconds=1.0)
    ids = found.neuron_labels["id"].astype(int)
    clusters, unread = _table(_attributes(folder, "clusters"))
    labels = {name: values[ids] for name, values in clusters.items() if len(values) > ids.max()}
    for name in _GOOD.keys() & labels.keys():
        labels["quality"] = np.where(labels[name] >= _GOOD[name], "good", "other")

    trials = None
    if options.events is None and not options.trial_length:
        trials, missed = _table(_nearest(folder, "trials"))
        if missed and "start_time" not in trials:
            raise ConfigError(
                f"Reading the trials in {missed[0]} needs pyarrow: pip install pyarrow. Or cut the "
                "spikes with dataset.events or dataset.trial_length."
            )
        size = len(trials.get("start_time", next(iter(trials.values()), ())))
        trials, unread = {k: v for k, v in trials.items() if len(v) == size}, unread + missed
    notes = [f"This is an ALF folder, with {'its' if trials else 'no'} table of trials."]
    notes += [f"Not read, for want of pyarrow: {listing(unread)}."] * bool(unread)
    found = replace(
        found,
        neuron_labels=labels | found.neuron_labels,
        trials=trials or None,
        behaviour=_wheel(_nearest(folder, "wheel")),
        notes=tuple(notes),
    )
    return found.by_quality(options.quality)


def _attributes(folder: Path, name: str) -> dict[str, Path]:
    """The files of one object, by attribute."""
    files = sorted(folder.glob(f"*{name}.*"))
    parts = ((_NAME.fullmatch(file.name), file) for file in files)
    return {match[2]: file for match, file in parts if match and match[1] == name}


def _nearest(folder: Path, name: str) -> dict[str, Path]:
    """An object's files here, or in the folder `alf` above. A later `#revision#` overrules."""
    above = [parent for parent in folder.resolve().parents[:3] if parent.name == "alf"]
    for home in (folder, *above):
        places = [home, *sorted(home.glob("#*#"))]
        if files := {k: v for place in places for k, v in _attributes(place, name).items()}:
            return files
    return {}


def _table(files: dict[str, Path]) -> tuple[Table, list[str]]:
    """The attributes with one value for each row, and the files that could not be opened."""
    arrays: dict[str, Array] = {}
    unread = []
    for name, file in files.items():
        if file.suffix == ".npy" and "waveform" not in name.lower():
            arrays[name] = np.squeeze(open_array(file))
        elif file.suffix == ".pqt":
            import pandas as pd

            with reading(file):
                try:
                    arrays |= {str(k): v.to_numpy() for k, v in pd.read_parquet(file).items()}
                except ImportError:
                    unread.append(file.name)
    if "intervals" in arrays:
        arrays["intervals_0"], arrays["intervals_1"] = arrays["intervals"].reshape(-1, 2).T
    renamed = {"intervals_0": "start_time", "intervals_1": "stop_time"}
    return {renamed.get(k, k): v for k, v in arrays.items() if v.ndim == 1}, unread


def _wheel(files: dict[str, Path]) -> dict[str, Sampled]:
    """Its timestamps are one for each sample, or a few rows of (sample, seconds)."""
    if not {"position", "timestamps"} <= files.keys():
        return {}
    position, times = open_array(files["position"]).ravel(), open_array(files["timestamps"])
    if times.shape[1:] == (2,):
        times = np.interp(np.arange(len(position)), *times.T)
    return {"wheel": Sampled(position, times.ravel())} if times.size == position.size > 1 else {}
