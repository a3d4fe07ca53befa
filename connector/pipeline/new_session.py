"""A further session for a finished run: other neurons, under the dynamics that were fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from connector.analysis import Circuit
from connector.checks._session import screen
from connector.checks.evaluation import score_fit
from connector.errors import DataError
from connector.model import Fit, Recording, check_alike
from connector.model._sessions import Sessions
from connector.pipeline._confined import with_confined_inputs
from connector.pipeline._many_sessions import check_size
from connector.support import Array, Context, short_repr
from connector.trainers._forecasting.trainer import Forecasting
from connector.trainers.auto import Auto
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace


@dataclass(frozen=True, eq=False)
class NewSession:
    """A session that a finished run has taken.

    Attributes:
        fit: Its neurons' loadings and its latents, in the run's latent space. It can `infer`,
            `score` and `simulate` further trials of that session.
        neurons: The columns of the recording that were fitted.
        mu: Those neurons' μ, (neurons, rank).
        scores: On its held-out trials, under the keys that a run's `metrics` have for them.

    Examples:
        >>> result.fit_session(recording.take_neurons(np.arange(20))).fit.latents.shape
        (25, 20, 2)
    """

    fit: Fit
    neurons: Array
    mu: Array
    scores: dict[str, Any]

    __repr__ = short_repr


def _fit_session(
    recording: Recording, circuit: Circuit, trainer: Trainer, settings: dict[str, Any]
) -> tuple[Fit, dict[str, Any]]:
    """The fit of a recording's usable neurons under the circuit's dynamics, and its scores."""
    network = circuit.fit.network
    if not isinstance(recording, Recording) or isinstance(recording, Sessions):
        raise DataError("A run takes one new session at a time, as a Recording.")
    check_alike(recording, recording.shape[2], network.n_inputs, circuit.bin_width)
    check_size(recording, "The new session")
    circuit.fit._noise()
    context, places = Context(settings["seed"]), np.arange(recording.shape[0])
    recording = with_confined_inputs(recording, settings.get("confined_inputs", []))
    masks = (settings.get(key, True) for key in ("mask_artefacts", "mask_lost"))
    recording = screen(recording, network.alpha, places, *masks).recording.usable()
    if recording.calcium_decay is None and circuit.fit.calcium_kept:
        raise DataError(
            "The run modelled a calcium indicator, and the new session states none. Give it a "
            "calcium_decay, or calcium_decay='auto'."
        )
    held_out = recording.split(context.spawn("split").rng())
    form = network.rank, network.alpha, network.activation
    problem = Problem(recording, *form, held_out, input_delay=circuit.fit.input_delay)
    labels = {} if circuit.learned else circuit.trial_labels or {}
    fit = _suited(trainer, recording)._fit_under(circuit.fit, labels, problem, context)
    found = score_fit(recording, fit, context)
    scores = {"fit": found.metrics, "baselines": found.baselines, **found.dynamics, **fit.metrics}
    return fit, scores


def _suited(trainer: Trainer, recording: Recording) -> Forecasting:
    """The run's own trainer if it can fit this session, or else the default one for it."""
    wanted = PoissonStateSpace if recording.kind == "spikes" else StateSpace
    if isinstance(trainer, wanted):
        return trainer
    return wanted(**(trainer.model_dump() if isinstance(trainer, Auto) else {}))
