"""From the fitted weights to a `Fit`: every neuron and bin, in the network's own equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from connector.model import Fit, LowRankRNN
from connector.model._filter import LatentModel
from connector.model._observer import Observer
from connector.model._posterior import DrivePosterior
from connector.model.inference import LatentNoise
from connector.model.stretches import Stretches
from connector.support import Array, subset, to_array
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers.problem import Problem

_STEPS_OF_ALL, _STEPS_OF_NOISE = 150, 30
"""For more neurons than carried the dynamics, and for the noise of a single bin."""
_UNSETTLED = 0.05
"""In the R² of the forecasts. It is the margin by which a fit is set against a linear system."""
_STATES = 2000
"""At which the drive is handed on. Far more than the modes of the rates that count."""


class Fitted(NamedTuple):
    """A `fit` whose trials are the pieces, and the values that it `expected` of them."""

    fit: Fit
    expected: Array


def as_fit(objective: Objective, problem: Problem, pieces: Stretches, cut: Problem) -> Fitted:
    """What this objective has reached. `cut` is the `problem` with the `pieces` as its trials."""
    prepared, path = objective.recorded, _in_recorded_bins(objective)
    tuning = _of_every_neuron(objective, path)
    with torch.no_grad():
        model, constant = objective.weights.model(tuning)
    direct = to_array(objective.weights.direct)
    network, C, c = _without_force(model, direct, to_array(constant), prepared)
    z = pieces.cut(to_array(path[..., : problem.rank]) - problem.filtered_inputs @ C - c)

    observer = _observer(model, objective, pieces)
    offset, scale = (to_array(each) * prepared.unit for each in (model.offset, model.scale))
    valid, training, Q = cut.recording.valid, cut.training_bins, to_array(model.Q)
    anywhere = LatentNoise(z[training].mean(axis=0), np.atleast_2d(np.cov(z[training].T)), Q)
    whole, every = (
        observer.model(network, offset, scale, anywhere, prepared.context),
        np.arange(len(z)),
    )
    found = observer.infer(whole, cut.take(every), z, prepared.context, trials=every, near=True)
    fit = cut.solution(
        network,
        found.z,
        offset,
        scale,
        calcium_kept=observer.observation.kept,
        observer=replace(observer, factor=found.factor if len(observer.gain) else None),
        latent_noise=LatentNoise.of(found.z[~cut.held_out], valid[~cut.held_out], Q),
        drive_posterior=_posterior(
            objective, network, found.z[training], cut.filtered_inputs[training]
        ),
        N_is_smooth=True,
        notes=_notes(objective, found.settled),
    )
    return Fitted(fit, found.whole)


def _observer(model: LatentModel, objective: Objective, pieces: Stretches) -> Observer:
    prepared, has_course = objective.recorded, objective.weights.options.time_course
    middles = to_array(prepared.cosines)[pieces.trial, pieces.start + pieces.lengths // 2]
    return Observer(
        observation=replace(model.observation, kept=float(model.observation.kept)),
        unit=prepared.unit,
        noise=to_array(model.noise),
        L=to_array(model.shared.L),
        gain=to_array(model.shared.gain),
        a=to_array(model.shared.a),
        course=to_array(prepared.course if has_course else prepared.course[:0]),
        drift=middles @ to_array(prepared.drift).T,
    )


def _in_recorded_bins(objective: Objective) -> Tensor:
    """The smoothed path, which has a state in the middle of each step, in every bin."""
    path, joined = objective.smoothed(), objective.prepared
    last, bins = joined.lengths[:, None] - 1, np.arange(objective.recorded.valid.shape[1])
    place = ((bins - (joined.stride - 1) / 2) / joined.stride).clip(0, last)
    trial = joined.index(np.arange(len(last))[:, None])
    before, after = (path[trial, joined.index(each(place))] for each in (np.floor, np.ceil))
    return torch.lerp(before, after, joined.context.tensor(place % 1)[..., None])


def _of_every_neuron(objective: Objective, path: Tensor) -> Tuning:
    """The tuning in single bins: the carriers' own, or where there are more, that to the `path`."""
    prepared, weights, own = objective.recorded, objective.weights, objective.weights.tuning
    tuning = Tuning(prepared, to_array(path[..., : own.M.shape[1]]), weights.field)
    tuning.L, gain = prepared.zeros(len(prepared.mean), own.L.shape[1]), weights.gain.detach()
    if len(objective.carriers) < len(prepared.mean):
        tuning.tune(path, gain, _STEPS_OF_ALL, [*tuning.weights(), tuning.noise])
        return tuning
    with torch.no_grad():
        for ours, fitted in zip(
            (*tuning.weights(), tuning.noise), (*own.weights(), own.noise), strict=True
        ):
            ours.copy_(fitted)
    if objective.prepared.stride > 1 and len(tuning.noise):
        tuning.tune(path, gain, _STEPS_OF_NOISE, [tuning.noise])
    return tuning


def _without_force(
    model: LatentModel, direct: Array, constant: Array, prepared: Prepared
) -> tuple[LowRankRNN, Array, Array]:
    """The same model as a plain network, with the C and c that lead to its latents.

    A force C u + c moves z by C v + c, since v filters u just as z filters its drive. So the
    latents z − C v − c obey Eq. 2 without it, if B and d take over its part of the potentials.
    """
    M, N, B, d = map(to_array, model.network[:4])
    C, B = direct / prepared.u_sd[:, None], B / prepared.v_sd
    c = constant - prepared.u_mean @ C
    d = d - B @ prepared.v_mean + M @ c
    return LowRankRNN(M, N, B + M @ C.T, d, prepared.alpha, prepared.activation), C, c


def _posterior(objective: Objective, network: LowRankRNN, z: Array, v: Array) -> DrivePosterior:
    """That of the drive, at some of these training states."""
    rows = subset(len(z), _STATES, objective.prepared.context.rng())
    velocity = network.velocity(z[rows], v[rows])
    # The prior adds an information of about 1, which is all that there is on a latent of no use.
    error = np.linalg.inv(objective.drive_information() + np.eye(network.rank))
    return DrivePosterior(z[rows], v[rows], z[rows] + velocity, error)


def _notes(objective: Objective, latents_settled: bool) -> tuple[str, ...]:
    notes = []
    if objective.late_gain > _UNSETTLED:
        notes.append(
            f"The fit had not settled: its forecasts gained {objective.late_gain:.2f} in R² in the "
            "second half of its steps. Raise lrrnn_trainer.steps."
        )
    if not latents_settled:
        notes.append("The latents had not settled when their search ended. Try a lower rank.")
    return tuple(notes)
