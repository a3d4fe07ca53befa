"""Before a run that predicts: setting real perturbation trials aside, and checking the request."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.analysis import MixtureClustering, Perturbation, label_to_decode, select
from connector.datasets.base import Data
from connector.datasets.readers.containers import open_variables
from connector.errors import ConfigError, DataError, listing
from connector.model import Recording
from connector.pipeline.settings import Settings
from connector.support import Array


def set_aside(data: Data, wanted: Perturbation) -> tuple[Data, Recording | None]:
    """The data without the trials in which the perturbation was really done, and those trials."""
    recording, truth = data.recording, data.truth
    if wanted.trials is None:
        return data, None
    real = select(wanted.trials, recording.trial_labels, len(recording.lengths), "trials", "trial")
    if real.all() or not real.any() or recording.trained is not None:
        raise ConfigError(
            f"predict.trials names {real.sum()} of {len(real)} trials. It must name some recorded "
            "trials, and leave others to fit."
        )
    note = f"{real.sum()} perturbation trials were set aside. The results hold the other trials."
    intact = replace(recording.take_trials(~real), notes=(*recording.notes, note))
    truth = truth and replace(truth, latents=truth.latents[~real])
    return replace(data, recording=intact, truth=truth), recording.take_trials(real)


def check_prediction(recording: Recording, settings: Settings) -> Array | None:
    """Raise what a prediction would raise after the fit, and return any new inputs."""
    wanted, fitted = settings.predict, recording.left_out == ""
    if not wanted.is_wanted:
        return None
    if not (wanted.needs_types and isinstance(settings.clustering, MixtureClustering)):
        targeted = wanted.neurons(recording.neuron_labels, fitted)
        if wanted.trials is not None and targeted[fitted].all():
            raise ConfigError("predict.trials is scored on the other neurons. Target fewer.")
    inputs = read_inputs(wanted.inputs_path)
    if inputs is not None and inputs.shape[-1:] != recording.inputs.shape[2:]:
        raise DataError(
            f"predict.inputs_path holds an array of shape {inputs.shape}, and the recording has "
            f"{recording.inputs.shape[2]} inputs. Put those on its last axis."
        )
    steps = recording.valid.shape[1] if inputs is None else inputs.shape[-2:][0]
    wanted.bins(steps, recording.bin_width)
    label_to_decode(wanted.decode, recording.trial_labels)
    return inputs


def read_inputs(path: str | None) -> Array | None:
    """The one array in a file of new inputs."""
    if path is None:
        return None
    variables = open_variables(Path(path).expanduser())
    if len(names := list(variables)) != 1:
        raise DataError(f"{path} holds {listing(names) or 'nothing'}. Save the new inputs alone.")
    return np.asarray(variables[names[0]])
