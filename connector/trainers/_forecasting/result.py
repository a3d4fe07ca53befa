"""From the fitted weights to a `Fit`: every neuron, in the network's own equations."""

from dataclasses import replace

import numpy as np
import torch

from connector.model import Fit, LowRankRNN, Paths, with_noise
from connector.model._filter import LatentModel
from connector.model._observer import Observer
from connector.model.inference import LatentNoise
from connector.model.observation import Poisson
from connector.model.spikes.baseline import fit_baseline
from connector.model.spikes.nuisance import Nuisance
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.model.stretches import Stretches
from connector.support import Array, subset, to_array
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers.problem import Problem

_STEPS_OF_ALL = 200
"""For neurons that did not carry the dynamics, and are tuned to the latents afterwards."""
_UNSETTLED = 0.03
"""In the R² of the forecasts. It is about the margin by which fits are set against each other."""
_RUNS, _RUN_STEPS = 2000, 12
"""The network's own short runs from visited states, on which μ is estimated."""


def as_fit(objective: Objective, problem: Problem, pieces: Stretches) -> Fit:
    """The fit that this objective has reached. The `pieces` say what was held out."""
    prepared, tuning, path = objective.prepared, objective.tuning, objective.smoothed()
    z, every = to_array(path[..., : problem.rank]), np.arange(len(prepared.mean))
    if len(objective.carriers) < len(every):
        tuning = Tuning(prepared, every, z, tuning.L.shape[1])
        tuning.tune(path, _STEPS_OF_ALL, 0.1)
    with torch.no_grad():
        model, constant = objective.model(tuning)
    network, C, c = _without_force(model, to_array(objective.direct), to_array(constant), prepared)

    # From here on the pieces are the trials, as they are for every score.
    cut, z = problem.cut(pieces), pieces.cut(z - problem.filtered_inputs @ C - c)
    weights = map(to_array, (model.noise, model.L, model.a))
    fit = cut.solution(
        network,
        z,
        to_array(model.offset) * prepared.unit,
        to_array(model.scale) * prepared.unit,
        calcium_kept=prepared.observation.kept,
        observer=Observer(prepared.observation, prepared.unit, *weights),
        latent_noise=LatentNoise.of(z, cut.recording.valid, to_array(model.Q)),
        N_is_smooth=True,
        notes=_notes(objective),
    )
    fit = replace(fit, own_paths=_own_runs(fit, prepared.context.rng()))
    if prepared.observation.is_positive:
        middles = to_array(prepared.slow)[pieces.trial, pieces.start + pieces.lengths // 2]
        fit = _with_counts(fit, middles @ to_array(tuning.drift).T, cut)
    fit = with_noise(fit, cut.recording, prepared.context)
    return problem.joined(fit, pieces) if len(pieces.trial) > len(prepared.lengths) else fit


def _without_force(
    model: LatentModel, direct: Array, constant: Array, prepared: Prepared
) -> tuple[LowRankRNN, Array, Array]:
    """The same model as a plain network, with the C and c that lead to its latents.

    A force C u + c moves z by C v + c, since v filters u just as z filters its drive. So the
    latents z − C v − c obey Eq. 2 without it, if B and d take over its part of the potentials.
    """
    M, N, B, d = map(to_array, model.network[:4])
    C, B = direct / prepared.u_sd[:, None], B / prepared.v_sd
    c = constant - prepared.v_mean @ C
    d = d - B @ prepared.v_mean + M @ c
    return LowRankRNN(M, N, B + M @ C.T, d, prepared.alpha, prepared.activation), C, c


def _own_runs(fit: Fit, rng: np.random.Generator) -> Paths:
    """Runs without noise from training states, each under the inputs that followed that state."""
    trial, step = np.nonzero(fit.paths.valid & ~fit.held_out[:, None])
    rows = subset(len(trial), _RUNS, rng)
    trial, step = trial[rows, None], step[rows, None]
    steps = np.minimum(step + np.arange(_RUN_STEPS), fit.lengths[trial] - 1)
    return Paths.simulated(
        fit.network, fit.latents[trial, step][:, 0], fit.filtered_inputs[trial, steps]
    )


def _notes(objective: Objective) -> tuple[str, ...]:
    if objective.late_gain < _UNSETTLED:
        return ()
    return (
        f"The fit had not settled: its forecasts gained {objective.late_gain:.2f} in R² in the "
        "last third of its steps. Raise lrrnn_trainer.steps.",
    )


def _with_counts(fit: Fit, drift: Array, problem: Problem) -> Fit:
    """With what the checks of spikes read: a baseline, the expected counts and bits per spike."""
    observer = fit.observer
    assert observer is not None
    recording, scored = problem.recording, np.flatnonzero(problem.scored)
    baseline = fit_baseline(recording, ~problem.held_out, drift=False)._replace(gain=np.exp(drift))
    nuisance = Nuisance(observer.L, observer.a) if len(observer.a) else None
    poisson = replace(Poisson.on(baseline, recording.valid), nuisance=nuisance)

    def expected(trials: Array, neurons: Array | None = None) -> ExpectedCounts:
        return ExpectedCounts(*fit._observed(problem.take(trials), neurons, drift[trials])[1:])

    scores = spike_scores(recording, scored, baseline, False, lambda seen: expected(scored, seen))
    counts = expected(np.arange(len(drift))).whole
    return replace(fit, observation=poisson, expected_counts=counts, metrics={"spikes": scores})
