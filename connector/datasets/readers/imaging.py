"""The outputs of suite2p and CaImAn. Both store their traces as (ROIs, frames)."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.options import FileOptions
from connector.datasets.readers.axes import _confirm_axes
from connector.datasets.readers.containers import open_array
from connector.datasets.readers.variables import Variables
from connector.datasets.sources import Table, Traces, leave_out_rejected
from connector.errors import ConfigError, DataError
from connector.support import Array

_NEUROPIL = 0.7
"""suite2p's default share of the neuropil in an ROI's fluorescence."""
_SUITE2P = {
    "spks": "deconvolved",
    "corrected": f"F less {_NEUROPIL} Fneu",
    "F": "raw fluorescence",
    "Fneu": "neuropil",
}
_CAIMAN = {"S": "deconvolved", "F_dff": "ΔF/F", "C": "denoised fluorescence"}
"""The first that a source has is its default. A deconvolved signal needs no indicator's decay."""


def suite2p_planes(path: Path) -> list[Path]:
    """The folders of the planes at or below `path`, in order; `combined` would repeat them."""
    for folder in (path, path / "suite2p"):
        if (folder / "iscell.npy").is_file():
            return [folder]
        planes = [file.parent for file in folder.glob("plane*/iscell.npy")]
        if planes:
            return sorted(planes, key=lambda plane: int(re.sub(r"\D", "", plane.name) or 0))
    return []


def is_suite2p_file(path: Path) -> bool:
    """Whether this is one signal in a plane's folder."""
    return (
        path.suffix == ".npy" and path.stem in _SUITE2P and path.with_name("iscell.npy").is_file()
    )


def read_suite2p_folder(path: Path, options: FileOptions) -> Traces:
    """Every plane's ROIs. The frame rate is in a pickled file, which is not opened."""
    if is_suite2p_file(path):
        path, options = path.parent, options.model_copy(update={"key": options.key or path.stem})
    files = [{file.stem: file for file in plane.glob("*.npy")} for plane in suite2p_planes(path)]
    if options.key is None:
        files = _with_deconvolution(files, open_array)
    name = _suite2p_signal(files, options)
    needed = ("iscell", "F", "Fneu") if name == "corrected" else ("iscell", name)
    planes = [{key: open_array(plane[key]) for key in needed} for plane in files]
    # Several planes are curated together, in a folder of their own.
    combined = files[0]["iscell"].parents[1] / "combined" / "iscell.npy"
    if len(planes) > 1 and combined.is_file():
        ends, verdicts = np.cumsum([len(plane["iscell"]) for plane in planes]), open_array(combined)
        if len(verdicts) == ends[-1]:
            for plane, own in zip(planes, np.split(verdicts, ends[:-1]), strict=True):
                plane["iscell"] = own
    return _suite2p(planes, name, None, options)


def read_fall(variables: Variables, options: FileOptions) -> Traces:
    """suite2p's `Fall.mat`."""
    planes = [dict(variables)]
    if options.key is None:
        planes = _with_deconvolution(planes, np.asarray)
    return _suite2p(planes, _suite2p_signal(planes, options), _period(variables, "ops/fs"), options)


def read_caiman(variables: Variables, options: FileOptions) -> Traces:
    """A saved CNMF object. What was not computed is stored there as the word NoneType."""
    estimates = {
        key.removeprefix("estimates/"): np.asarray(value)
        for key, value in variables.items()
        if not isinstance(value, list) and value.dtype.kind != "U"
    }
    meanings = dict(_CAIMAN)
    if not np.ravel(variables.get("params/temporal/p", np.ones(1)))[0]:
        del meanings["S"]  # It comes last, and so is not the default.
        meanings["S"] = "not deconvolved, since p = 0"
    name = _signal(meanings, [k for k in meanings if np.ndim(estimates.get(k, 0)) == 2], options)
    values = estimates[name]
    rows = np.arange(len(values))
    good = np.ravel(estimates.get("idx_components", rows))
    # Numbers past the last row are from before the rejected components were removed.
    judged = np.append(good, estimates.get("idx_components_bad", []))
    accepted = np.isin(rows, good) | (judged.max(initial=0) >= len(rows))
    # CaImAn's viewer keeps its user's verdicts apart, and `idx_components` only as what it showed.
    kept, struck = (np.isin(rows, estimates.get(f"{x}_list", [])) for x in ("accepted", "rejected"))
    accepted = (kept if kept.any() else accepted) & ~struck
    width = _period(variables, "params/data/fr")
    return _traces(values, accepted, {}, width, name, meanings, options)


def _with_deconvolution(
    planes: list[dict[str, Any]], opened: Callable[[Any], Array]
) -> list[dict[str, Any]]:
    """The planes less their `spks` if that is all zero, as it is with deconvolution turned off."""
    if any(opened(plane["spks"]).any() for plane in planes if "spks" in plane):
        return planes
    return [{key: value for key, value in plane.items() if key != "spks"} for plane in planes]


def _suite2p_signal(planes: list[dict[str, Any]], options: FileOptions) -> str:
    held = [name for name in _SUITE2P if all(name in plane for plane in planes)]
    if {"F", "Fneu"} <= set(held):
        held.insert(int("spks" in held), "corrected")
    return _signal(_SUITE2P, held, options)


def _suite2p(
    planes: list[dict[str, Any]], name: str, width: float | None, options: FileOptions
) -> Traces:
    parts = [
        np.atleast_2d(p["F"] - _NEUROPIL * p["Fneu"] if name == "corrected" else p[name])
        for p in planes
    ]
    pairs = zip(planes, parts, strict=True)
    iscell = np.concatenate([np.reshape(plane["iscell"], (len(part), -1)) for plane, part in pairs])
    frames = [part.shape[1] for part in parts]
    # A recording that stops within a volume leaves the first planes one frame more.
    if max(frames) > min(frames) + 1:
        raise DataError(
            f"The planes have {frames} frames. Give one plane's folder as dataset.path."
        )
    labels = {
        "plane": np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        "roi": np.concatenate([np.arange(len(part)) for part in parts]),
        "iscell": iscell[:, 0].astype(int),
    }
    values = np.concatenate([part[:, : min(frames)] for part in parts])
    return _traces(values, iscell[:, 0] > 0, labels, width, name, _SUITE2P, options)


def _signal(meanings: Mapping[str, str], held: list[str], options: FileOptions) -> str:
    name = options._key.rpartition("/")[2] if options._key else next(iter(held), "")
    if name not in held:
        choices = "; ".join(f"{key} ({meanings[key]})" for key in held) or "none"
        raise ConfigError(f"There is no signal '{name}'. Set dataset.key to one of: {choices}.")
    return name


def _period(variables: Variables, rate: str) -> float | None:
    value = np.ravel(variables.get(rate, np.zeros(1)))
    return 1 / float(value[0]) if value.dtype.kind in "iuf" and value[0] > 0 else None


def _refuse_decay(name: str, options: FileOptions) -> None:
    if options.calcium_decay is not None:
        raise ConfigError(
            f"'{name}' is deconvolved, so the indicator's decay is out of it already. Omit "
            "dataset.calcium_decay, or choose the fluorescence with dataset.key."
        )


def _traces(
    values: Array,
    accepted: Array,
    labels: Table,
    width: float | None,
    name: str,
    meanings: Mapping[str, str],
    options: FileOptions,
) -> Traces:
    if meanings[name] == "deconvolved":
        _refuse_decay(name, options)
    options._obey("quality")
    _confirm_axes(options, "neurons", "time")
    left_out, notes = leave_out_rejected(accepted, options.quality)
    note = f"The signal is '{name}' ({meanings[name]}); dataset.key chooses another."
    fields = {"left_out": left_out, "imaging": meanings[name] != "deconvolved"}
    traces = Traces(values=values.T, bin_width=width, neuron_labels=labels, fields=fields)
    return replace(traces, notes=(note, *notes))
