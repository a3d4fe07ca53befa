"""The fit without noise in the latents, whose every trial is a rollout of the network.

A step leaves small gaps between one bin's latents and the next. Where the model is wrong, an
unstable network can use those gaps, or the first state, to follow what it cannot explain. So each
step is judged by a true rollout, and the last sound one is kept.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from connector.errors import TrainingError
from connector.model import OPENING_BINS
from connector.model.inference import Smoother, Trials
from connector.model.inference.smoother import squared_errors
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.released.state_space.beginning import FIRST_STEPS
from connector.released.state_space.estimation import Estimate
from connector.support import Array

_SETTLING_STEPS = 12
"""A bound only: settling stops once the rollout is as good as the latents."""
_TOLERANCE = 1.02
"""A rollout is sound if its error is within this factor of the least so far. The priors that are
still being learned may cost that much."""
_PATIENCE = 8
"""Steps without a sound rollout, after which the fit is taken to have turned unstable."""


class RigidFit:
    """Takes the noise out of the latents of a `noisy` fit, which is left as it is."""

    def __init__(self, noisy: Estimate) -> None:
        self._noisy, self._estimate = noisy, noisy.branch(deterministic=True)
        self._least, self._unsound = np.inf, 0
        self._judge()

    def run(self, steps: int, progress: Callable[[], None]) -> "RigidFit":
        """Take steps until they change little, turn unstable, or there have been `steps`."""

        def judged() -> bool:
            progress()
            self._judge()
            return self._unsound >= _PATIENCE

        try:
            self._estimate.run(steps if self._unsound < _PATIENCE else 0, judged)
        except TrainingError:
            self._unsound = _PATIENCE
        return self

    def loses_too_much(self) -> bool:
        """Whether the network alone loses too much of what latents with noise explain.

        Too much is a third of it, or else a quarter of the noise in each independent bin, if that
        is over 1% of the variance. Averages lose less: what they lose is the model's misfit, which
        the marginal likelihood would call noise, at the price of a network that cannot follow them.
        """
        noisy, (estimate, model, rolled) = self._noisy, self._sound
        left = unexplained(noisy, noisy.z)
        lost = unexplained(estimate, rolled, model) - left
        if lost > max(min((1 - left) / 3, left * noisy.readout.shared_bins / 4), 0.01):
            return True
        if len(rolled) < MIN_TRIALS_TO_HOLD_OUT or lost < 0.01:
            return False
        # First states that were fitted to whole trials may be steering them.
        return _from_openings(estimate, model) > _from_openings(noisy, noisy.model()[0]) + 0.01

    def finish(self, steps: int, progress: Callable[[], None]) -> tuple[Estimate, Smoother, Array]:
        """The final estimate, its model, and latents that are its rollout to the last digit."""
        self.run(steps, progress)
        self._estimate, self._unsound = self._sound[0].branch(deterministic=True), 0
        if self._estimate.drop_needless_bias():
            self._least = np.inf
            self.run(FIRST_STEPS, progress)
        # The neurons now stay fixed while the gaps close.
        for _ in range(_SETTLING_STEPS if self._unsound < _PATIENCE else 0):
            self._estimate.refit_dynamics(rounds=0)
            if self._judge() < unexplained(self._estimate, self._estimate.z) * (1 + 1e-3):
                break
        estimate, model, rolled = self._sound
        estimate.Q = 0 * estimate.Q
        return estimate, replace(model, prior=replace(model.prior, Q=estimate.Q)), rolled

    def _judge(self) -> float:
        """The error of the current rollout, which is kept if it is sound."""
        estimate = self._estimate
        model, z = estimate.model()
        rolled = model.network.simulate(z[:, 0], v=estimate.trials.known[..., :-1])
        error = unexplained(estimate, rolled, model)
        self._least, self._unsound = min(self._least, error), self._unsound + 1
        if error <= _TOLERANCE * self._least:
            self._sound, self._unsound = (copy(estimate), model, rolled), 0
        return error


def unexplained(estimate: Estimate, z: Array, model: Smoother | None = None) -> float:
    """The share of each neuron's variance that the latents `z` leave, on average."""
    errors = squared_errors((model or estimate).readout, estimate.trials, z).sum(axis=1)
    share = np.mean(errors / estimate.population.activity_variance) / estimate.trials.valid.sum()
    return float(np.nan_to_num(share, nan=np.inf))


def _from_openings(estimate: Estimate, model: Smoother) -> float:
    """What a rollout leaves that has seen only the opening bins of each trial."""
    whole, bins = estimate.trials, OPENING_BINS
    parts = whole.known[:, :bins], whole.lengths.clip(max=bins), whole.observed[:, :bins]
    first = model.infer(Trials(whole.activity[..., :bins], *parts))[:, 0]
    return unexplained(estimate, model.network.simulate(first, v=whole.known[..., :-1]), model)
