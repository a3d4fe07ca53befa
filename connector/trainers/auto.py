"""Choosing the trainer by the kind of data."""

import numpy as np

from connector.model import Fit, Recording
from connector.model._sessions import Sessions
from connector.support import Context, subset
from connector.trainers.base import Trainer
from connector.trainers.pretrained import Pretrained
from connector.trainers.problem import Problem
from connector.trainers.scaling import white_noise
from connector.trainers.spectral.trainer import Spectral
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace

_LEAST_NOISE = 5e-3
"""Second differences of a network's exact outputs stay below this, at any usual α."""
_FEWEST_BINS = 2000
"""With fewer, smoothing alone can leave a recording as few dimensions as exact outputs have."""


class Auto(Trainer):
    """`state_space` for rates, `poisson` for spike counts, `pretrained` for a trained network, and
    `spectral` for a simulated network's exact outputs."""

    drift: bool = True
    """Let each neuron's level drift through the session. Trials must be in their recorded order."""
    gain: bool = True
    """Let all the neurons share one slow gain."""

    def suited_to(self, recording: Recording) -> Trainer:
        if recording.trained is not None:
            return Pretrained()
        if recording.kind == "spikes":
            return PoissonStateSpace(drift=self.drift, gain=self.gain)
        return Spectral() if _is_exact(recording) else StateSpace(drift=self.drift, gain=self.gain)

    def fit(self, problem: Problem, context: Context) -> Fit:
        return self.suited_to(problem.recording).fit(problem, context)


def _is_exact(recording: Recording) -> bool:
    """Whether these are φ's outputs with no noise, which need no statistical model."""
    if isinstance(recording, Sessions):  # Only the statistical model joins sessions.
        return False
    rng, activity = np.random.default_rng(0), recording.activity
    if recording.calcium_decay is not None or recording.missing is not None:
        return False
    if np.median(white_noise(activity, recording.valid, rng)) > _LEAST_NOISE:
        return False
    if recording.kind == "activations":
        return True
    # Smoothing hides noise from second differences, but it still fills every dimension.
    trial, step = np.nonzero(recording.valid)
    rows = subset(len(trial), _FEWEST_BINS, rng)
    rates = activity[trial[rows], step[rows]][:, subset(activity.shape[2], 100, rng)]
    strengths = np.linalg.svd(rates.astype(np.float64), compute_uv=False)
    within = -1 <= rates.min() < 0 < rates.max() <= 1
    return bool(within and len(rows) == _FEWEST_BINS and np.median(strengths) < 1e-3 * strengths[0])
