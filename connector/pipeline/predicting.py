"""Before the fit: parting the perturbed trials from the intact ones, and checking the requests."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from connector.analysis import MixtureClustering, Perturbation, label_to_decode, select
from connector.analysis.learning.experiment import Experiment
from connector.analysis.perturbation import as_experiment
from connector.datasets.base import Data
from connector.datasets.readers.containers import open_variables
from connector.errors import ConfigError, DataError, listing
from connector.model import Recording
from connector.model._sessions import Sessions, called
from connector.pipeline.settings import Settings
from connector.support import Array

_MOST_TARGETED = 0.9
"""Of the neurons. The latents of perturbed trials are read from the rest."""
_SHORTEST_BLOCK = 5
"""So many perturbed trials in a row are a block, if they are all; or else twice as many."""


def set_aside(data: Data, wanted: Perturbation) -> tuple[Data, Recording | None]:
    """The data without the trials in which the perturbation was really done, and those trials."""
    if wanted.trials is None:
        return data, None
    real = _marked(wanted, data.recording)
    return _without(data, real, "were set aside"), data.recording.take_trials(real)


def _trials_set_aside(recording: Recording, wanted: Perturbation) -> Array:
    return recording.lengths < 0 if wanted.trials is None else _marked(wanted, recording)


def _blocks_of_trials(marked: Array) -> list[str]:
    """A warning if the perturbed trials, by their sorted places, came in long runs."""
    runs = 1 + np.count_nonzero(np.diff(marked) > 1)
    if len(marked) < _SHORTEST_BLOCK or len(marked) / runs < min(len(marked), 2 * _SHORTEST_BLOCK):
        return []
    return [
        f"The perturbed trials come in {'one block' if runs == 1 else f'{runs} blocks'}, so drift "
        "can look like their effect. They are judged only where they meet intact trials, which is "
        "a weak test. Interleave them with intact trials at random."
    ]


def part_experiments(data: Data, settings: Settings) -> tuple[Data, tuple[Experiment, ...], Array]:
    """The data's intact trials, and the `perturbed` experiments with theirs.

    Returns:
        Also each trial's place in the data: first the intact ones, then each experiment's.
    """
    recording, stated = data.recording, settings.experiments()
    (count, steps, _), masks = recording.shape, []
    for index, each in enumerate(stated):
        with as_experiment(index):
            masks.append(_marked(each, recording))
    marked = np.any([np.zeros(count, dtype=bool), *masks], axis=0)
    places = [np.flatnonzero(mask) for mask in (~marked, *masks)]
    if not stated:
        return data, (), places[0]
    if marked.all():
        raise ConfigError("perturbed marks every trial. Leave intact ones to fit the network to.")
    intact = _without(data, marked, "are fitted apart from the others")
    fitted, experiments = intact.recording.left_out == "", []
    for index, (each, trials) in enumerate(zip(stated, places[1:], strict=True)):
        own = recording.take_trials(trials).take_neurons(fitted)
        with as_experiment(index):
            if each.neurons(recording.neuron_labels, fitted)[fitted].mean() > _MOST_TARGETED:
                raise ConfigError(
                    f"predict.{each.mode} names nearly all of the neurons. The effect is learned "
                    "from the others, so a tenth must be left."
                )
            each.levels(fitted)
            window = each.windows(len(trials), steps, recording.bin_width, own.trial_labels)
            if missing := int(np.sum(~window.any(axis=1))):
                raise ConfigError(
                    f"predict.window={each.window} is empty or has no time in {missing} of the "
                    "marked trials. Mend their labels, or do not mark them."
                )
        neighbours = np.abs(trials[:, None] - places[0]).argmin(axis=1)
        experiments.append(Experiment(each, own, window, neighbours))
    return intact, tuple(experiments), np.concatenate(places)


def refuse_overlap(recording: Recording, settings: Settings) -> None:
    """Raise if two experiments, or one and `predict`, mark the same trial."""
    named = {f"perturbed[{i}]": each for i, each in enumerate(settings.experiments())}
    if named and settings.predict.trials is not None:
        named["predict"] = settings.predict
    masks = {}
    for index, (name, each) in enumerate(named.items()):
        with nullcontext() if name == "predict" else as_experiment(index):
            masks[name] = _marked(each, recording)
    for first, second in combinations(masks, 2):
        if both := int(np.sum(masks[first] & masks[second])):
            raise ConfigError(
                f"{first}.trials and {second}.trials share {both} trials. Mark each trial once; "
                "groups that were perturbed together are one experiment."
            )


def _marked(wanted: Perturbation, recording: Recording) -> Array:
    assert wanted.trials is not None
    real = select(wanted.trials, recording.trial_labels, len(recording.lengths), "trials", "trial")
    if real.all() or not real.any() or recording.trained is not None:
        raise ConfigError(
            f"predict.trials names {real.sum()} of {len(real)} trials. It must name some recorded "
            "trials, and leave others to fit."
        )
    return real


def _without(data: Data, marked: Array, fate: str) -> Data:
    recording, truth = data.recording, data.truth
    note = f"{marked.sum()} perturbation trials {fate}. The fit holds the other trials."
    intact = recording.take_trials(~marked)
    if isinstance(intact, Sessions):
        intact = intact.each(lambda own: replace(own, notes=(*own.notes, note)))
    elif isinstance(recording, Sessions):
        names = (
            name
            for name, own in zip(recording.names, recording.trials, strict=True)
            if marked[own].all()
        )
        raise ConfigError(
            f"Every trial of {listing(map(called, names))} is perturbed. A session's neurons are "
            "fitted to its intact trials, so leave it out."
        )
    else:
        intact = replace(intact, notes=(*recording.notes, note))
    truth = truth and replace(truth, latents=truth.latents[~marked])
    return replace(data, recording=intact, truth=truth)


def check_prediction(
    recording: Recording, settings: Settings, real: Recording | None = None
) -> Array | None:
    """Raise what a prediction would raise after the fit, and return any new inputs.

    Args:
        real: The trials that it is to be scored on.
    """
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
    for each in filter(None, (recording, real)):
        wanted.windows(len(each.lengths), steps, recording.bin_width, each.trial_labels)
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
