"""Settling what a run will do, and refusing what cannot work, before any training."""

from dataclasses import dataclass, field, replace

import numpy as np

from connector.analysis.learning.experiment import Experiment
from connector.checks._same_circuit.contrast import sides_of
from connector.checks._session import screen, session_warnings
from connector.datasets.base import Data
from connector.errors import ConfigError, DataError, listing
from connector.maxent.dale.drawing import _inhibitory
from connector.model import Recording
from connector.model._figures import SessionFigures
from connector.model._levels import is_session
from connector.model._sessions import in_each
from connector.pipeline._confined import check_confining, with_confined_inputs
from connector.pipeline._many_sessions import check_each, check_trainer, with_same_neurons
from connector.pipeline.predicting import (
    _blocks_of_trials,
    _trials_set_aside,
    check_prediction,
    part_experiments,
    refuse_overlap,
    set_aside,
)
from connector.pipeline.settings import Settings
from connector.support import Array, duration
from connector.trainers.base import Trainer

DEFAULT_ALPHA = 0.1
"""The paper's: bins of 10 ms and a τ of 100 ms."""
USUAL_TAU = 0.1
"""The paper's, in seconds."""
_FEWEST_TRANSITIONS = 10
"""Fewer steps than this mean a misread file, and not a short recording."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The settings that depend on the data, settled."""

    recording: Recording
    """Without the neurons that are left out."""
    trainer: Trainer
    rank: int | None
    """None if it is to be chosen from the data."""
    alpha: float
    """Under `tau=auto`, the usual value."""
    activation: str
    """`auto` if it is to be chosen from the data."""
    model_digest: str
    """The digest of any model file that the trainer reads."""
    warnings: tuple[str, ...]
    data: Data | None = None
    """What is fitted and analysed: the dataset, less any real perturbation trials."""
    perturbed: Recording | None = None
    """Those trials."""
    new_inputs: Array | None = None
    experiments: tuple[Experiment, ...] = ()
    """Those that the run learns from. Their trials are not in `data` either."""
    order: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The recorded place of each trial of `data`, and then of each experiment's."""
    trial_labels: dict[str, Array] = field(default_factory=dict)
    """Of all those trials, in their recorded order."""
    _session: SessionFigures | None = None
    """What a look at the intact trials found. A trained network's get none."""
    _numbers: tuple[Array, Array] | None = None
    """The places among all that were read, of the trials of `data` and of the `perturbed` ones."""
    _input_delay: int | None = 0
    """In bins. None if it is to be chosen from the data."""

    @property
    def refits_first(self) -> bool:
        """Whether the refits begin beside the first fit. They wait if it must find the decay."""
        return self.trainer.fits_beside_refits and self.recording.calcium_decay != "auto"


def make_plan(data: Data, settings: Settings) -> Plan:
    """Fill in the dataset's defaults and check the settings against the recording."""
    labelled = with_same_neurons(data.recording, settings.same_neurons)
    data = replace(data, recording=with_confined_inputs(labelled, settings.confined_inputs))
    refuse_overlap(data.recording, settings)
    is_aside = _trials_set_aside(data.recording, settings.predict)
    data, perturbed = set_aside(data, settings.predict)
    inputs, labels = (
        check_prediction(data.recording, settings, perturbed),
        data.recording.trial_labels,
    )
    data, experiments, order = part_experiments(data, settings)
    check_each(data.recording)
    recording = data.recording.usable()
    if settings.contrast is not None:
        sides_of(recording, settings.contrast)
    numbers = np.flatnonzero(~is_aside)[order[: len(recording.lengths)]]
    if settings.dale is not None:
        _inhibitory(settings.dale, data.recording.neuron_labels, data.recording.left_out == "")
    neurons, warnings = recording.shape[2], []
    if (recording.lengths - 1).sum() < _FEWEST_TRANSITIONS or neurons < 2:
        raise DataError(
            f"{neurons} usable neurons and {recording.lengths.sum()} time bins are too few to fit "
            "dynamics to. Check dataset.key and dataset.axes; dry_run=true shows what was read."
        )
    trainer = settings.lrrnn_trainer.suited_to(recording)
    check_trainer(recording, trainer)
    check_confining(trainer, settings.confined_inputs)
    _refuse_gaps(recording, trainer, experiments)
    alpha, session = _alpha(settings, recording) or data.alpha, None
    if recording.trained is None:
        data, session = _screened(data, settings, trainer, alpha or DEFAULT_ALPHA, numbers)
        recording = data.recording.usable()
        warnings += session_warnings(session)
    if trainer.fits_rates_only and recording.kind == "spikes":
        recording = in_each(recording, kind="rates")
        warnings.append(
            "These are spike counts, and the trainer that was named fits them as rates with "
            "Gaussian noise. lrrnn_trainer=auto would model the spikes."
        )

    wanted = settings.rank or data.rank
    rank = None if wanted == "auto" else int(wanted)
    activation = settings.activation or data.activation
    if recording.trained is not None and trainer.keeps_network:
        given = recording.trained.network
        if settings.stated.rank not in (None, given.rank):
            raise ConfigError(
                f"rank={rank}, but the file's network has rank {given.rank}. Omit rank."
            )
        asked = {"alpha": _alpha(settings, recording), "activation": settings.stated.activation}
        for key, value in asked.items():
            if value not in (None, getattr(given, key)):
                raise ConfigError(
                    f"{key}={value}, but the network was read with {key}={getattr(given, key)}. "
                    f"Omit {key}, or give it where the file is read."
                )
        rank, alpha, activation = given.rank, given.alpha, given.activation
    model_rank, model_digest = trainer.given(recording) or (rank, "")
    if settings.stated.rank not in (None, model_rank):
        raise ConfigError(f"rank={rank}, but the trainer's model has rank {model_rank}. Omit rank.")
    rank = model_rank
    if settings.tau == "auto":
        if trainer.keeps_network or model_digest:
            raise ConfigError("tau=auto needs a model that is fitted here. Omit tau.")
        alpha = alpha or min((recording.bin_width or 0) / USUAL_TAU, 1.0)
    if alpha is None:
        alpha = DEFAULT_ALPHA
        tau = duration(recording.bin_width / alpha) if recording.bin_width else "ten bins"
        warnings.append(
            f"Neither alpha nor tau was given, so alpha={alpha} is assumed, which is a time "
            f"constant of {tau}. It sets the size of n and can change the dynamics: give the "
            "neurons' own as tau, or give alpha as the bin width over it."
        )

    if rank is not None:
        if rank > neurons:
            raise ConfigError(f"rank={rank} exceeds the {neurons} usable neurons. Lower it.")
        if rank + recording.inputs.shape[2] >= recording.lengths.sum():
            raise ConfigError(f"rank={rank} needs more time bins than there are. Lower it.")
        settings.check(rank)
    warnings += _blocks_of_trials(np.setdiff1d(np.arange(len(is_aside)), numbers))
    if settings.basis == "truth":
        if data.truth is None:
            raise ConfigError(
                "basis=truth needs a dataset with a known network. Use basis=standard."
            )
        if rank != data.truth.network.rank:
            raise ConfigError(
                f"basis=truth needs the true rank: set rank={data.truth.network.rank}."
            )
    if (
        recording.shape[0] == 1
        and recording.trained is None
        and not is_session(recording.lengths, alpha)
    ):
        warnings.append(
            "This is one short trial or average. Any smooth neurons could be fitted as well, so it "
            "can hardly pass the fit's test. Give several conditions, or the single trials."
        )
    if recording.imaging and recording.kind != "spikes" and recording.calcium_decay is None:
        warnings.append(
            "These look like imaging data. Unless they are deconvolved, the indicator's decay will "
            "be mistaken for slow dynamics, and the field and μ will be wrong. Set "
            "dataset.calcium_decay to its time to 1/e in seconds, or to auto."
        )
    for reason, columns in data.recording.describe()["left_out"].items():
        warnings.append(f"Left out as {reason}: {_columns(data.recording, columns)}.")
    return Plan(
        recording=recording,
        trainer=trainer,
        rank=rank,
        alpha=alpha,
        activation=activation,
        model_digest=model_digest,
        warnings=tuple(warnings),
        data=data,
        perturbed=perturbed,
        new_inputs=inputs,
        experiments=experiments,
        order=order,
        trial_labels=labels,
        _input_delay=_input_delay(settings, recording, trainer.keeps_network or bool(model_digest)),
        _session=session,
        _numbers=(numbers, np.flatnonzero(is_aside)),
    )


def _screened(
    data: Data, settings: Settings, trainer: Trainer, alpha: float, numbers: Array
) -> tuple[Data, SessionFigures]:
    """The data with its faults masked, as far as that is wanted and the trainer allows it."""
    artefacts = settings.mask_artefacts and trainer.takes_missing
    lost = settings.mask_lost and trainer.takes_missing
    recording, session = screen(data.recording, alpha, numbers, artefacts, lost)
    return replace(data, recording=recording), session


def _refuse_gaps(
    recording: Recording, trainer: Trainer, experiments: tuple[Experiment, ...]
) -> None:
    """Raise where a missing value's stand-in would be taken as recorded."""
    if not trainer.takes_missing and recording.missing is not None:
        raise ConfigError(
            "The recording has missing values, which the trainer that was named cannot leave out. "
            "Use lrrnn_trainer=auto."
        )
    if any(each._has_gaps for each in experiments):
        raise DataError(
            "The perturbed trials have missing values, and an effect is learned only from whole "
            "ones. Remove those trials or neurons."
        )


def _alpha(settings: Settings, recording: Recording) -> float | None:
    if settings.tau is None:
        return settings.alpha
    if recording.bin_width is None:
        raise ConfigError("tau needs the bin width: set dataset.bin_width, or give alpha instead.")
    if settings.tau == "auto":
        return None
    if settings.tau < recording.bin_width:
        raise ConfigError(
            f"tau={settings.tau} is below the bin width of {recording.bin_width} s, which puts "
            "alpha above 1. Give tau in seconds, or use narrower bins."
        )
    return recording.bin_width / settings.tau


def _input_delay(settings: Settings, recording: Recording, is_given: bool) -> int | None:
    """As `Plan` has it, for a model that `is_given` or else is to be fitted."""
    wanted = settings.input_delay
    if wanted is None:
        has_inputs = recording.inputs.shape[2] > 0
        wanted = "auto" if recording.unknown_delay or (settings.tau == "auto" and has_inputs) else 0
    if wanted and (is_given or not recording.inputs.shape[2]):
        raise ConfigError("input_delay needs inputs, and a model that is fitted here. Omit it.")
    if wanted != "auto" and wanted >= recording.shape[1]:
        raise ConfigError(f"input_delay={wanted} is longer than the trials. Give it in bins.")
    return None if wanted == "auto" else wanted


def _columns(recording: Recording, columns: list[int]) -> str:
    names = recording.neuron_labels.get("name")
    shown = listing(f"{i}" if names is None else f"{i} ({names[i]})" for i in columns)
    return f"neuron {shown}, counted from 0"
