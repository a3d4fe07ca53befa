"""A teacher that was trained elsewhere, such as FINDR, given as an `.npz` file."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from connector.datasets.readers.containers import open_variables
from connector.errors import DataError
from connector.model import Recording
from connector.support import Array

_LAYOUT = (
    "It needs 'M' (neurons, rank), 'trajectories' (any number, time, rank) run without input on "
    "the recording's bins, and 'latents' (trials, time, rank) for the recorded trials."
)


class ImportedTeacher(NamedTuple):
    """Loadings, autonomous trajectories, and the recorded trials' latents."""

    M: Array
    trajectories: Array
    latents: Array


def read_teacher(path: Path, recording: Recording) -> ImportedTeacher:
    """The teacher in `path`, checked against the neurons and trials of the recording."""
    variables = open_variables(path)
    if missing := [name for name in ImportedTeacher._fields if name not in variables]:
        raise DataError(f"{path} has no {' or '.join(missing)}. {_LAYOUT}")
    M, paths, latents = (
        np.asarray(variables[name], dtype=float) for name in ImportedTeacher._fields
    )
    (trials, steps), columns = recording.valid.shape, recording.neuron_labels.get("column")
    if M.ndim == 2 and columns is not None and len(M) > columns.max():
        M = M[columns]
    fits = (M.ndim, paths.ndim, latents.ndim) == (2, 3, 3) and len(M) == recording.activity.shape[2]
    fits = fits and len(latents) == trials and latents.shape[1] >= steps and paths.shape[1] > 1
    if not (fits and M.shape[1] == paths.shape[2] == latents.shape[2]):
        raise DataError(
            f"The shapes in {path}, {M.shape}, {paths.shape} and {latents.shape}, do not suit a "
            f"recording of shape {recording.activity.shape}. {_LAYOUT}"
        )
    latents = np.where(recording.valid[..., None], latents[:, :steps], 0.0)
    if not all(np.isfinite(part).all() for part in (M, paths, latents)):
        raise DataError(f"{path} holds infinities, or NaN that is not padding. Remove them.")
    return ImportedTeacher(M, paths, latents)
