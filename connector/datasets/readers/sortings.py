"""Folders of sorted spikes: finding them at or below a path, and joining those of several
probes."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.alf import is_alf, read_alf
from connector.datasets.readers.containers import open_array, open_variables, reading
from connector.datasets.readers.phy import phy_folder, read_phy
from connector.datasets.readers.spike_structures import _one_segment, from_segments, read_structure
from connector.datasets.sources import SpikeTimes, _joined_units
from connector.errors import DataError, listing

FolderReader = Callable[[Path, FileOptions], SpikeTimes]

_INFO = "numpysorting_info.json"
_SINGLE_FILES = ("sorting_cached.npz", "firings.npz", "*.spikes.cellinfo.mat")
"""As SpikeInterface and CellExplorer name the one file that holds a folder's spikes."""
_PROBE = re.compile(r"(imec|probe|shank)[\W_]?([a-z]|\d+)(?![a-z])", re.IGNORECASE)
_SORTERS = ("pykilosort", "iblsorter")
"""IBL's, from the earlier to the later. Each has a folder within its probe's."""
_SORTER = re.compile(f"/({'|'.join(_SORTERS)})$")
_DEPTH = 4
"""As deep as alf/probe00/pykilosort/#revision#."""


def read_sortings(path: Path, options: FileOptions) -> SpikeTimes | None:
    """The spikes in a folder, or of the folder that one of its files belongs to."""
    if re.fullmatch(r"spike_times\.npy|spikes\.(times\.)?npy", path.name) and path.is_file():
        found = {path.parent: read} if (read := _reader_of(path.parent)) else {}
        path = path.parent
    else:
        found = _find(path, _DEPTH) if path.is_dir() else {}
    if not found:
        return None
    names = {folder.relative_to(path).as_posix(): folder for folder in found}
    key = options._key
    chosen = [name for name in names if key is None or f"/{key}/" in f"/{name}/"]
    outdated = [name for name in chosen if _is_outdated(names[name], [names[n] for n in chosen])]
    chosen = [name for name in chosen if name not in outdated]
    chosen = [key] if key is not None and key in chosen else chosen
    # Folders whose names differ in anything but the probe may be two sortings or two sessions.
    if len({_PROBE.sub("", _SORTER.sub("", name)) for name in chosen}) != 1:
        held = listing(names, len(names))
        raise DataError(f"Set dataset.key to the sorting to read, one of: {held}.")
    probes = {name: found[names[name]](names[name], options) for name in chosen}
    spikes = probes[chosen[0]] if len(probes) == 1 else _joined(probes, options)
    note = (
        f"The earlier sorting in {listing(names[name] for name in outdated)} was not read. The "
        "path of its spikes.times.npy reads it."
    )
    return replace(spikes, notes=(*spikes.notes, note)) if outdated else spikes


def _is_outdated(folder: Path, others: list[Path]) -> bool:
    """Whether IBL has sorted this probe again, with a sorter that its own loader prefers."""
    is_sorter = folder.name in _SORTERS
    probe = folder.parent if is_sorter else folder
    later = _SORTERS[_SORTERS.index(folder.name) + 1 :] if is_sorter else _SORTERS
    return any(probe / sorter in others for sorter in later)


def _find(folder: Path, depth: int) -> dict[Path, FolderReader]:
    read = _reader_of(folder)
    below = sorted(child for child in folder.glob("[!.#]*") if depth and child.is_dir())
    below = below if read is None else [child for child in below if child.name in _SORTERS]
    own = {} if read is None else {folder: read}
    return own | {k: v for child in below for k, v in _find(child, depth - 1).items()}


def _reader_of(folder: Path) -> FolderReader | None:
    if phy_folder(folder) is not None:
        return read_phy
    if is_alf(folder):
        return read_alf
    if (folder / _INFO).is_file():
        return _read_numpy_folder
    return _read_single_file if len(_single_files(folder)) == 1 else None


def _single_files(folder: Path) -> list[Path]:
    return [file for pattern in _SINGLE_FILES for file in folder.glob(pattern)]


def _read_single_file(folder: Path, options: FileOptions) -> SpikeTimes:
    (file,) = _single_files(folder)
    found = read_structure(open_variables(file), options.model_copy(update={"key": None}))
    if found is None:
        raise DataError(f"{file} lacks the spike times that its name promises. Export it again.")
    return _with_properties(found, folder)._judged(options)


def _read_numpy_folder(folder: Path, options: FileOptions) -> SpikeTimes:
    """SpikeInterface's own format. A spike's unit is a position in the list of ids."""
    with reading(folder / _INFO):
        info = json.loads((folder / _INFO).read_text("utf-8"))
        ids, rate = np.array(info["unit_ids"]), float(info["sampling_frequency"])
    spikes = open_variables(folder / "spikes.npy")
    with reading(folder / "spikes.npy"):
        samples, units, segment = (
            spikes.arrays[f"{x}_index"] for x in ("sample", "unit", "segment")
        )
        parts = [
            (samples[segment == n], ids[units[segment == n]]) for n in range(segment.max() + 1)
        ]
        found = _one_segment(from_segments(parts, ids, rate), options)
    return _with_properties(found, folder)._judged(options)


def _with_properties(found: SpikeTimes, folder: Path) -> SpikeTimes:
    """SpikeInterface keeps each label of the units in a file. Any other is named as unread."""
    labels, unread = {}, []
    for file in sorted(folder.glob("properties/*.npy")):
        try:
            values = open_array(file)
        except DataError:
            values = None
        if values is not None and values.shape == (len(found.times),):
            labels[file.stem] = values
        else:
            unread.append(file.name)
    notes = (*found.notes, f"Not read: {listing(unread)}.") if unread else found.notes
    return replace(found, neuron_labels=labels | found.neuron_labels, notes=notes)


def _joined(probes: dict[str, SpikeTimes], options: FileOptions) -> SpikeTimes:
    """The units of all the probes, with the label `probe`."""
    called = [match[0] if (match := _PROBE.search(name)) else name for name in probes]
    found = _joined_units(dict(zip(called, probes.values(), strict=True)), "probe", options)
    note = (
        f"The units of {listing(probes)} were joined, on the assumption that the probes started "
        "together; dataset.key reads one."
    )
    return replace(found, notes=(note, *found.notes))
