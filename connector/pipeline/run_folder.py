"""A run's folder: claiming it, and writing the results into it.

Every file appears whole or not at all, and `metrics.json` comes last. A folder that has it holds
a finished run. A run that replaces another is written beside it first.
"""

import csv
import hashlib
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np
from filelock import FileLock, Timeout

from connector.checks.findings import RunRecord
from connector.errors import StorageError
from connector.maxent.groups import sampled_groups
from connector.model import distribution
from connector.pipeline._latents import times_of
from connector.pipeline._redrawing import parts_to_store
from connector.report import FIGURE_NAMES
from connector.report.tables import _spelt_rows, write_csv
from connector.support import Context, storage

METRICS = "metrics.json"
FAILURE = "error.txt"
LABELS = "labels.npz"
MODEL = "model.npz"
_BESIDE = ".new"
_FIGURES, _WIRING = "figures.npz", "wiring.csv"
PERTURBED, DALE = "perturbed.npz", "dale.npz"
PREDICTION = "prediction.npz"
NETWORK, SAMPLE, TEACHER = "lrrnn.npz", "sample.npz", "teacher.npz"
OF_FIT = ("latents", "filtered_inputs", "lengths", "held_out", "rate_offset", "rate_scale")
"""The fields of a fit that stand beside its network's."""
_ARRAYS = (
    NETWORK,
    MODEL,
    SAMPLE,
    TEACHER,
    LABELS,
    PERTURBED,
    DALE,
    PREDICTION,
    _FIGURES,
    distribution.FILE_NAME,
)
_OURS = (METRICS, FAILURE, *_ARRAYS, "neurons.csv", _WIRING, "report.html")


@contextmanager
def claim(folder: Path, overwrite: bool) -> Iterator[None]:
    """Hold `folder` for one run. Refuse it if it is in use, or finished and not to be replaced."""
    storage.check_lockable(folder, "hydra.run.dir")
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise StorageError(
            f"Another run is writing to {folder}. Choose another hydra.run.dir."
        ) from None
    try:
        if (folder / METRICS).exists() and not overwrite:
            raise StorageError(
                f"{folder} holds a finished run. Choose another hydra.run.dir, or set "
                "overwrite=true to replace it."
            )
        yield
    finally:
        lock.release()


def write_run(
    folder: Path, found: RunRecord, report: bool = True, context: Context | None = None
) -> list[Path]:
    """Write a run's files in place of any earlier run's, and return the figures' PNG files."""
    beside = folder / _BESIDE
    shutil.rmtree(beside, ignore_errors=True)
    if not (folder / METRICS).exists():
        _clear(folder)
        return _write(folder, found, report, context)
    try:
        pictures = _write(beside, found, report, context)
    except BaseException:
        shutil.rmtree(beside, ignore_errors=True)
        raise
    _clear(folder)  # From here on files are only renamed, which needs no space.
    for file in sorted(beside.rglob("*.*"), key=lambda file: file.name == METRICS):
        (place := folder / file.relative_to(beside)).parent.mkdir(exist_ok=True)
        file.replace(place)
    shutil.rmtree(beside)
    return [folder / picture.relative_to(beside.absolute()) for picture in pictures]


def _is_whole(folder: Path) -> bool:
    """Whether `folder` has a finished run, with each of its arrays as it was written."""
    try:
        metrics = json.loads((folder / METRICS).read_text("utf-8"))
        files, rows = metrics.get("files", {}), _neuron_rows(folder)
        has_all = len(rows) == metrics["recording"]["neurons"] and None not in rows[-1].values()
        return has_all and all(_digest_of(folder / name) == own for name, own in files.items())
    except (OSError, ValueError, KeyError, AttributeError):
        return False


def _neuron_rows(folder: Path) -> list[dict[str, str]]:
    """The cells of a run's `neurons.csv`."""
    with (folder / "neurons.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _write(folder: Path, found: RunRecord, report: bool, context: Context | None) -> list[Path]:
    start, fit = perf_counter(), found.fit
    arrays = {name: getattr(fit, name) for name in (*OF_FIT, "calcium_kept", "input_delay")}
    arrays["neuron_index"] = found.recording.neuron_index
    arrays["bin_width"] = found.recording.bin_width or np.nan
    arrays["times"] = times_of(found.metrics["recording"], fit.latents.shape[1])
    arrays["recording_digest"] = found.recording_digest
    storage.write_arrays(folder / NETWORK, fit.network.as_arrays() | arrays)
    types = {"labels": found.cell_types.types.labels} if found.cell_types else {}
    if (
        groups := sampled_groups(found.distribution, found.sample.size, found.settings["seed"])
    ) is not None:
        types["perturbed_groups"] = groups
    storage.write_arrays(
        folder / SAMPLE, found.sample.as_arrays() | {"mu": found.sample_mu} | types
    )
    if fit.teacher is not None:
        teacher = vars(fit.teacher) | {"latents": fit.latents, "lengths": fit.lengths}
        del teacher["dynamics"]  # The file holds plain arrays alone.
        storage.write_arrays(folder / TEACHER, teacher)
    parts = "observation", "latent_noise", "observer", "drive_posterior"
    noise = {name: getattr(fit, name) for name in parts}
    if fit.sessions:
        each = [replace(own, expected_counts=None, teacher=None) for own in fit.sessions]
        noise |= {"sessions": each, "same_neurons": fit.same_neurons}
    storage.save(folder / MODEL, noise)
    labels = {"neurons": found.recording.neuron_labels, "trials": found.recording.trial_labels}
    storage.save(folder / LABELS, labels)
    if found.learned is not None:
        storage.save(folder / PERTURBED, found.learned)
    if found.dale is not None:
        found.dale.save(folder / DALE)
    if found.prediction is not None:
        storage.write_arrays(folder / PREDICTION, vars(found.prediction))
    found.distribution.save(folder / distribution.FILE_NAME)
    write_csv(folder / "neurons.csv", _spelt_rows(found))
    if wiring := found.metrics.get("wiring"):
        rows = [{"label": label, **row} for label, own in wiring.items() for row in own]
        write_csv(folder / _WIRING, rows)

    pictures = _try_report(folder, found, report, context)
    found.metrics["seconds"]["files_and_report"] = perf_counter() - start
    version = {"format_version": storage.FORMAT_VERSION}
    files = {name: _digest_of(folder / name) for name in _ARRAYS if (folder / name).exists()}
    about = {"settings": found.settings, "files": files}
    storage.write_json(folder / METRICS, version | found.metrics | about)
    return pictures


def _digest_of(path: Path) -> str:
    """By which a run knows its own files when it is read."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _try_report(
    folder: Path, found: RunRecord, report: bool, context: Context | None
) -> list[Path]:
    """Store what figures show, and draw any `report`. Whatever goes wrong costs only a warning."""
    try:
        parts = parts_to_store(found)
    except Exception as error:
        return _undrawn(found, error)
    storage.save(folder / _FIGURES, parts)
    if not report:
        return []
    try:
        from connector.report.page import write_report  # Matplotlib takes a while to import.

        return write_report(folder, found, context)
    except Exception as error:
        if isinstance(error, StorageError) and folder.name == _BESIDE:
            raise  # The run that would be replaced has its report.
        return _undrawn(found, error)


def _undrawn(found: RunRecord, error: Exception) -> list[Path]:
    found.metrics["warnings"].append(
        f"The report could not be drawn ({type(error).__name__}: {error}). Every other file is "
        "complete."
    )
    return []


def _clear(folder: Path) -> None:
    """Remove what an earlier run wrote, its mark of being finished first, and nothing else."""
    for name in _OURS:
        (folder / name).unlink(missing_ok=True)
    stale = [file for name in FIGURE_NAMES for file in folder.glob(f"figures/{name}.p[nd][gf]")]
    for file in (*stale, *folder.glob(".*.partial"), *folder.glob("figures/.*.partial")):
        file.unlink()
