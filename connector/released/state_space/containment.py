"""Keeping a fitted network from running away from where the recording went.

Outside the visited states a field is extrapolation, and nothing in the likelihood stops it from
pointing outwards. Where rollouts do leave, N gets the least change that turns them back and leaves
the field at the visited states as it was. A network whose rollouts stay is not touched.
"""

from dataclasses import replace

import numpy as np

from connector.maxent.samplers import match
from connector.model import Fit, LowRankRNN, Paths, augment, whitening_basis
from connector.model.held_inputs import held_inputs
from connector.regression.landmarks import Landmarks, drive_at
from connector.support import Array, Context, subset
from connector.trainers.problem import Problem

_PROBES, _ANCHORS = 200, 800
"""Visited states: those that are rolled out, and those at which the field must stay as it is."""
_TIME_CONSTANTS, _MOST_STEPS = 50, 1000
"""The length of a probe."""
_LONGER = 6
"""Times that, for a continuous recording, whose slowest modes take long to show that they grow."""
_TRIAL_REACH = 2.0
"""How far a rollout may end from the centre, over the furthest visited state. Trials may have been
cut short on their way somewhere. A continuous recording shows that states return, and gets 1."""
_PULL = 0.3
"""The inward speed that a state at that edge is given, over its distance from the centre."""
_WEIGHT, _PENALTY = 1e-3, 1e-8
"""Of such states beside the visited ones, and on the size of the change. Both are small, since a
slow field is easily spoilt."""
_ROUNDS = 6
"""Each change may open another way out, and most fits need one or two."""
NOTE = (
    "Some rollouts ran away from the visited states, so the field outside those was turned "
    "inwards. It says nothing about the circuit there."
)


def contained(fit: Fit, problem: Problem, context: Context) -> Fit:
    """The fit, with its network changed if rollouts from its training states run away."""
    rng, network, bins = context.spawn("containment").rng(), fit.network, problem.training_bins
    z, v, noise = fit.latents[bins], fit.filtered_inputs[bins], fit.latent_noise
    assert noise is not None
    centre, metric = z.mean(axis=0), _metric(z, network)

    def distance(states: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):  # An unbounded φ can overflow.
            return np.sqrt(np.sum((states - centre) @ metric * (states - centre), axis=-1))

    edge = (1 if problem.continuous else _TRIAL_REACH) * distance(z).max() * (1 + 1e-9)
    probes = subset(len(z), _PROBES, rng)
    steps = min(round(_TIME_CONSTANTS / network.alpha), _MOST_STEPS)
    steps *= _LONGER if problem.continuous else 1
    inputs = _settling(v[probes], problem.recording.inputs[bins], steps, network.alpha)
    # Every other probe has noise for half of its way, and so tries the states nearby too.
    force = noise.draw(len(probes), steps, rng)[1] / network.alpha
    force[::2], force[:, steps // 2 :] = 0, 0
    anchors = augment(z, v)[subset(len(z), _ANCHORS, rng)]
    y, drive, changed = anchors, drive_at(network, anchors), network

    best, fewest = network, np.inf
    for _ in range(_ROUNDS + 1):
        rolled = changed.roughly().simulate(z[probes], v=inputs, force=force)
        outside = ~(distance(rolled) < edge)
        lost = outside[:, -(steps // 4) :].all(axis=1)
        if lost.sum() < fewest:
            best, fewest = changed, lost.sum()
        if not lost.any():
            break
        # Each is turned back where it last left, at that state's own speed along the edge.
        probe = np.flatnonzero(lost)[subset(lost.sum(), _PROBES // 4, rng)]
        step = steps - 1 - np.argmax(~outside[probe, ::-1], axis=1)
        there, given = rolled[probe, step], inputs[probe, step]
        away, velocity = there - centre, changed.velocity(there, given)
        outward = np.sum(velocity @ metric * away, axis=1) / (distance(there) ** 2 + 1e-30)
        wanted = velocity - (outward.clip(min=0) + _PULL)[:, None] * away
        y, drive = np.vstack([y, augment(there, given)]), np.vstack([drive, wanted + there])
        extra = len(y) - len(anchors)
        weights = np.append(
            np.full(len(anchors), 1 / len(anchors)), np.full(extra, _WEIGHT / extra)
        )
        change = match(network, Landmarks(y, weights, drive, network.activation), _PENALTY)
        changed = replace(network, N=network.N + change)
    if best is network:
        return fit
    fit = replace(fit, network=best, N_modes=None, contained=True, notes=(*fit.notes, NOTE))
    if noise.Q.any():
        return fit
    return replace(fit, latents=Paths.simulated(best, fit.latents[:, 0], fit.filtered_inputs).z)


def _metric(z: Array, network: LowRankRNN) -> Array:
    """The inverse covariance of the states. A latent that hardly varies still gets some room."""
    covariance, potentials = np.atleast_2d(np.cov(z.T)), whitening_basis(network.M)
    even = np.linalg.inv(potentials @ potentials)
    usual = np.trace(potentials @ covariance @ potentials) / network.rank
    return np.linalg.inv(covariance + (0.1 * usual + 1e-12) * even)


def _settling(v: Array, u: Array, steps: int, alpha: float) -> Array:
    """Filtered inputs (probes, steps, inputs) that settle from `v` to the nearest that `u` held."""
    held = np.stack([each.v for each in held_inputs(u)])
    nearest = held[np.linalg.norm(v[:, None] - held, axis=2).argmin(axis=1)][:, None]
    return nearest + (1 - alpha) ** np.arange(steps)[:, None] * (v[:, None] - nearest)
