"""A Kilosort or phy folder: spike times in samples, their clusters, and the clusters' labels."""

import ast
import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers._label_cells import as_label
from connector.datasets.readers.containers import open_array, reading
from connector.datasets.readers.sheets import parse_numbers
from connector.datasets.readers.spike_times import from_pairs
from connector.datasets.sources import SpikeTimes, Table
from connector.errors import ConfigError, DataError
from connector.support import Array

_TIMES = "spike_times.npy"
_CLUSTERS = ("spike_clusters.npy", "spike_templates.npy")
_LABELS = ("cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv")
"""A later file overrules an earlier one. The last is the one that phy's curation writes."""
_UNJUDGED = ("", "unsorted", "nan")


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
    good, verdict = _good_units(labels)
    if good is not None:
        options._obey("quality")
    if good is None or options.quality == "all":
        return replace(found, neuron_labels=labels, notes=(f"All {len(ids)} units were kept.",))
    if not good.any():
        raise DataError(f"No unit's {verdict} is good. Set dataset.quality=all to keep them all.")
    return replace(found, neuron_labels=labels).only_good(good, verdict)


def _good_units(labels: Table) -> tuple[Array | None, str]:
    """Mask of the good units, if anyone judged them, and whose verdict that is.

    A curator who calls none good has only struck some off the sorter's list.
    """
    curated, sorter = (labels.get(k, labels["id"][:0]).astype(str) for k in ("group", "KSLabel"))
    marks = set(curated) - set(_UNJUDGED)
    if "good" in marks:
        return curated == "good", "group"
    if set(sorter) - set(_UNJUDGED):
        kept = np.isin(curated, _UNJUDGED) if marks else True
        return (sorter == "good") & kept, "KSLabel, and any group," if marks else "KSLabel"
    if marks == {"noise"}:
        return curated != "noise", "group, being other than noise,"
    return (curated == "good" if marks else None), "group"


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
            rows = list(
                csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=_separator(path))
            )
            # phy may leave a row's id blank, and the cells at a row's end.
            listed = {int(float(row[0])): row for row in rows[1:] if row and row[0].strip()}
        for index, name in enumerate(rows[0][1:] if listed else (), 1):
            own = (listed.get(int(cluster), [])[index : index + 1] or [""] for cluster in ids)
            cells = tuple(cell.strip() for (cell,) in own)
            numbers, text = parse_numbers(cells, "point")
            if any(cells):
                labels[name.strip()] = np.array(cells) if text.any() else as_label(cells, numbers)
    return labels


def _separator(path: Path) -> str:
    """Either may be in a file of either suffix."""
    return "\t" if b"\t" in path.read_bytes()[:200] else ","
