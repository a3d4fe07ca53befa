"""A Kilosort or phy folder: spike times in samples, their clusters, and the clusters' labels."""

import ast
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.containers import open_array, reading
from connector.datasets.readers.sheets import read_sheet
from connector.datasets.readers.spike_times import from_pairs
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import ConfigError, DataError
from connector.support import Array

_TIMES = "spike_times.npy"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
_LABELS = ("cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv")
"""A later file overrules an earlier one. The last is the one that phy's curation writes."""


def phy_folder(path: Path) -> Path | None:
    """The sorter's folder, given it or its file of spike times."""
    folder = path.parent if path.name == _TIMES else path
    has_clusters = any((folder / name).is_file() for name in _CLUSTERS)
    return folder if (folder / _TIMES).is_file() and has_clusters else None


def read_phy(folder: Path, options: FileOptions) -> SpikeTimes:
    """The spikes of the units that are labelled good, or of all where there are no labels."""
    clusters = next(folder / name for name in _CLUSTERS if (folder / name).is_file())
    times, units = (open_array(path).ravel() for path in (folder / _TIMES, clusters))
    if len(times) != len(units):
        raise DataError(
            f"{_TIMES} has {len(times)} spikes and {clusters.name} {len(units)}. Export them again."
        )
    found = from_pairs(times, units, seconds=1 / (options.sampling_rate or _sample_rate(folder)))
    ids = found.neuron_labels["id"]
    labels = _labels(folder, ids)
    verdict = next(
        (k for k in ("group", "KSLabel") if set(labels.get(k, ())) - {"", "unsorted"}), None
    )
    if verdict is None or options.quality == "all":
        return replace(found, neuron_labels=labels, notes=(f"All {len(ids)} units were kept.",))
    good = labels[verdict] == "good"
    if not good.any():
        raise DataError(f"No unit's {verdict} is good. Set dataset.quality=all to keep them all.")
    return replace(found, neuron_labels=labels).only_good(good, verdict)


def _sample_rate(folder: Path) -> float:
    """From `params.py`, which is read as text and never run."""
    path = folder / "params.py"
    text = path.read_text("utf-8", errors="replace") if path.is_file() else ""
    for value in re.findall(r"^\s*sample_rate\s*=\s*([\d._eE+]+)\s*(?:#.*)?$", text, re.MULTILINE):
        with reading(path):
            if (rate := float(ast.literal_eval(value))) > 0:
                return rate
    raise ConfigError(
        f"The spike times in {folder} are sample numbers, and no params.py there gives a "
        "sample_rate. Set dataset.sampling_rate in Hz."
    )


def _labels(folder: Path, ids: Array) -> Table:
    labels = {"id": ids}
    for path in (folder / name for name in _LABELS if (folder / name).is_file()):
        with reading(path):
            if len(path.read_bytes().strip().splitlines()) < 2:
                continue
            (_, listed), *columns = read_sheet(path, decimal="point").table(path).items()
        row = {int(cluster): index for index, cluster in enumerate(listed)}
        rows = [row.get(int(cluster), -1) for cluster in ids]
        for name, values in columns:
            labels[name] = np.append(values, "" if values.dtype.kind == "U" else np.nan)[rows]
    return labels
