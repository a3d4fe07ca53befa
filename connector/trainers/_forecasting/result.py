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
from connector.model._session_network import SessionNetwork, carriers_of
from connector.model._sessions import spans
from connector.model.inference import LatentNoise
from connector.model.stretches import Stretches
from connector.support import Array, subset, to_array
from connector.trainers._forecasting.dynamics import FreeDynamics
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.session import FittedSession
from connector.trainers._forecasting.shift import Shift
from connector.trainers.problem import Problem

_STEPS_OF_ALL, _STEPS_OF_NOISE = 150, 30
"""For more neurons than carried the dynamics, and for the noise of a single bin."""
_UNSETTLED = 0.05
"""In the R² of the forecasts. It is the margin by which a fit is set against a linear system."""
_STATES = 2000
"""At which the drive is handed on. Far more than the modes of the rates that count."""


class Fitted(NamedTuple):
    """A session's `fit`, whose trials are its pieces, and the values that it `expected` of them."""

    fit: Fit
    expected: Array


class Finished:
    """What an `objective` has reached, with every neuron in every recorded bin."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.dynamics = objective, objective.dynamics
        self.paths, self.tunings = [], []
        for session in objective.sessions:
            self.paths.append(_in_recorded_bins(session))
            self.tunings.append(_of_every_neuron(session, self.paths[-1]))

    @torch.no_grad()
    def network(self) -> tuple[LowRankRNN, Shift]:
        """All the sessions' neurons as a plain network, and the shift that leads to its latents."""
        assert isinstance(self.dynamics, FreeDynamics)
        first, *others = (each.network() for each in self.tunings)
        N, constant = self.dynamics.outgoing(self.tunings)
        scale = self.tunings[0].prepared.scale
        shift = Shift.of_force(to_array(self.dynamics.direct()), to_array(constant), scale)
        return shift.plain(first.beside(*others)._replace(N=N), scale), shift

    def latents(self, index: int, shift: Shift) -> Array:
        """A session's, (trials, time, rank), as the plain network has them."""
        v = self.tunings[index].prepared.problem.filtered_inputs
        return to_array(self.paths[index][..., : len(shift.c)]) - v @ shift.C - shift.c

    def by_session(self, network: LowRankRNN, shift: Shift) -> list[LowRankRNN]:
        """Each session's neurons of that `network`, under the field of them all."""
        if len(self.tunings) == 1:
            return [network]
        each = [tuning.prepared for tuning in self.tunings]
        z = np.vstack([self.latents(i, shift)[own.valid] for i, own in enumerate(each)])
        v = np.vstack([own.problem.filtered_inputs[own.valid] for own in each])
        carriers = carriers_of(network, z, v, each[0].context.rng())
        own = (network.isolate(rows) for rows in spans([len(own.mean) for own in each]))
        return [SessionNetwork(**vars(neurons), carriers=carriers) for neurons in own]

    def fit(
        self, index: int, network: LowRankRNN, shift: Shift, pieces: Stretches, cut: Problem
    ) -> Fitted:
        """That of one session, with the `network` of its neurons and its `pieces` as trials."""
        session, tuning = self.objective.sessions[index], self.tunings[index]
        prepared, z = session.recorded, pieces.cut(self.latents(index, shift))
        with torch.no_grad():
            model = session.weights.model_of(tuning, tuning.network(), *tuning.at_anchors()[1:])
        observer = _observer(model, session, pieces)
        offset, scale = (to_array(each) * prepared.unit for each in (model.offset, model.scale))
        valid, training, Q = cut.recording.valid, cut.training_bins, to_array(model.Q)
        anywhere = LatentNoise(z[training].mean(axis=0), np.atleast_2d(np.cov(z[training].T)), Q)
        whole = observer.model(network, offset, scale, anywhere, prepared.context)
        every = np.arange(len(z))
        found = observer.infer(whole, cut.take(every), z, prepared.context, trials=every, near=True)
        fit = cut.solution(
            network,
            found.z,
            offset,
            scale,
            calcium_kept=observer.observation.kept,
            observer=replace(observer, factor=found.factor if len(observer.gain) else None),
            latent_noise=LatentNoise.of(found.z[~cut.held_out], valid[~cut.held_out], Q),
            N_is_smooth=True,
            notes=(*_terms(observer), *_notes(self.objective, found.settled)),
        )
        return Fitted(fit, found.whole)

    def posterior(self, fit: Fit) -> DrivePosterior:
        """That of the drive, at some training states of the whole `fit`."""
        sessions, paths = self.objective.sessions, fit.training_paths
        rows = subset(int(paths.valid.sum()), _STATES, sessions[0].prepared.context.rng())
        z, v = paths.z[paths.valid][rows], paths.v[paths.valid][rows]
        # The prior adds an information of about 1, which is all that a latent of no use has.
        information = sum(each.drive_information() for each in sessions) + np.eye(z.shape[1])
        return DrivePosterior(z, v, z + fit.network.velocity(z, v), np.linalg.inv(information))


def _observer(model: LatentModel, session: FittedSession, pieces: Stretches) -> Observer:
    prepared, has_course = session.recorded, session.weights.options.time_course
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


def _in_recorded_bins(session: FittedSession) -> Tensor:
    """The smoothed path, which has a state in the middle of each step, in every bin."""
    path, joined = session.smoothed(), session.prepared
    last, bins = joined.lengths[:, None] - 1, np.arange(session.recorded.valid.shape[1])
    place = ((bins - (joined.stride - 1) / 2) / joined.stride).clip(0, last)
    trial = joined.index(np.arange(len(last))[:, None])
    before, after = (path[trial, joined.index(each(place))] for each in (np.floor, np.ceil))
    return torch.lerp(before, after, joined.context.tensor(place % 1)[..., None])


def _of_every_neuron(session: FittedSession, path: Tensor) -> Tuning:
    """The tuning in single bins: the carriers' own, or where there are more, that to the `path`."""
    prepared, weights, own = session.recorded, session.weights, session.weights.tuning
    tuning = Tuning(
        prepared, to_array(path[..., : own.M.shape[1]]), weights.dynamics.anchors, own.population
    )
    tuning.L, gain = prepared.zeros(len(prepared.mean), own.L.shape[1]), weights.gain.detach()
    if len(own.M) < len(prepared.mean):
        tuning.tune(path, gain, _STEPS_OF_ALL, [*tuning.weights(), tuning.noise])
        return tuning
    with torch.no_grad():
        for ours, fitted in zip(
            (*tuning.weights(), tuning.noise), (*own.weights(), own.noise), strict=True
        ):
            ours.copy_(fitted)
    if session.prepared.stride > 1 and len(tuning.noise):
        tuning.tune(path, gain, _STEPS_OF_NOISE, [tuning.noise])
    return tuning


def _terms(observer: Observer) -> list[str]:
    """A note of what the model had beside the network. A trainer of spikes notes its own."""
    has_nuisance = observer.L.size and not observer.observation.is_positive
    terms = {
        "The model let each neuron's level drift slowly.": observer.drift.any(),
        "The model let the neurons share a slow gain.": len(observer.gain),
        "Fast shared fluctuations had nuisance latents outside the dynamics.": has_nuisance,
    }
    return [words for words, has in terms.items() if has]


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
