"""An effect that the network carries: the group pushes the latents, and the field does the rest.

The steps are those of the state-space fit: Gauss-Newton on G, and on C with the latents integrated
out. The intact network stays as it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector.analysis.intervention import Intervention
from connector.analysis.learning.direct import DirectWeights, changes, leading_patterns
from connector.model import ACTIVATIONS
from connector.model._dynamics import TensorNetwork
from connector.model.effects import Effect, filtered_patterns
from connector.model.inference import Trials
from connector.model.inference.latents import Linearised, Pace
from connector.support import Array, Context, to_array, to_tensor

_STEPS, _ANNEALING = 20, 0.5
"""The latents start as a random walk, and in each step lose this share of that freedom."""
_SLACK = 1e-3
"""The share that they keep. A circuit that is not low-rank would pull a rigid fit apart."""
_WIDEST_MEAN = 3.0
"""The prior s.d. of the group's own mean n, over the root mean square of n."""


class _Linearisation(NamedTuple):
    """The perturbed network about the current latents, each part (trials, time, ·)."""

    following: Array
    """Where the latents go without C."""
    jacobians: Array
    features: Array
    """α (q, w), on which C acts."""
    w: Array


class LatentFit:
    """The fit in progress of one group's effect, to `trials` of the neurons outside it."""

    def __init__(self, done: Intervention, n: Array, trials: Trials) -> None:
        self.done, self.n, self.trials, self.network = done, n, trials, done.fit.network
        self.model = done.fit.smoother
        self.z = done.latents_of_others(trials)
        self.patterns = leading_patterns(done, changes(done, self.z, trials)[1])
        count, share = self.patterns.shape[1], len(done.group) / self.network.size
        self.direct = DirectWeights(done, count)
        self.push = np.zeros((self.network.rank, 3 * count))
        self.push_covariance = np.zeros((self.push.size, self.push.size))
        self._widest = (_WIDEST_MEAN * share) ** 2 * np.mean(n**2)
        self._variances = np.full(3 * count, self._widest / 10)

    def run(self, known: Effect | None = None) -> "LatentFit":
        """Take the steps. With an effect that is `known` already, only the latents move."""
        if known is not None and known.push is not None:
            self.direct = DirectWeights(self.done, known.patterns.shape[1])
            self.patterns, self.push, self.direct.G = known.patterns, known.push, known.direct
        pace, spread = Pace(len(self.z)), np.zeros((*self.z.shape, self.network.rank))
        for step in range(_STEPS):
            if known is None:
                self._refit_direct(spread)
            about = self._linearised()
            readout, trials = self.direct.with_inputs(self.trials, about.w)
            slack = max(_ANNEALING**step, _SLACK) * self.model.steps
            prior = replace(self.model.prior, Q=self.model.prior.Q + slack)
            evidence = readout.evidence(trials, self.z)
            linear = Linearised(trials, self.z, about.jacobians, evidence, prior, readout.kept)
            if known is None:
                self._set_push(*linear.regress_beyond(about.following, about.features))
            change, spread, _ = linear.step(about.following + about.features @ self.push.T)
            self.z = self.z + pace(change)
        return self

    def effect(self) -> Effect:
        """What was found."""
        change = changes(self.done, self.z, self.trials)[1]
        sizes = self.direct.sizes(change, self._filtered(change), self.trials.valid)
        pushes = self.push, self.push_covariance
        return Effect(self.done.members, self.patterns, self.direct.G, *sizes, *pushes)

    def _filtered(self, change: Array) -> Array:
        return filtered_patterns(change @ self.patterns[self.done.group], self.network.alpha)

    def _refit_direct(self, spread: Array) -> None:
        """A step for G. What the rank can carry of it then moves into the latents."""
        w, others = self._filtered(changes(self.done, self.z, self.trials)[1]), self.done.others
        self.direct.step(self.trials, w, self.z, spread)
        carried = np.linalg.lstsq(self.network.M[others], self.direct.G[others], rcond=1e-6)[0]
        self.direct.G[others] -= self.network.M[others] @ carried
        self.z = self.z + w @ carried.T

    def _linearised(self) -> _Linearisation:
        network, group, alpha = self.network, self.done.group, self.network.alpha
        h, change, slope = changes(self.done, self.z, self.trials)
        q, w, phi = (
            change @ self.patterns[group],
            self._filtered(change),
            ACTIVATIONS[network.activation],
        )
        r = phi.phi(to_tensor(h + w @ self.direct.G.T))
        dynamics, force = (
            TensorNetwork.of(network, Context()),
            change @ self.n[group] / network.size,
        )
        following = to_array(dynamics.step(to_tensor(self.z), r, to_tensor(force)))
        # That w depends on earlier latents is left out, which slows the steps and no more.
        n = self.n[group] / network.size + self.patterns[group] @ self.push[:, : q.shape[2]].T
        of_force = np.einsum("btg,gi,gj->btij", slope, n, network.M[group], optimize=True)
        jacobians = to_array(dynamics.jacobian(phi.slope(r))) + alpha * of_force
        return _Linearisation(following, jacobians, alpha * np.dstack([q, w]), w)

    def _set_push(self, precision: Array, pull: Array) -> None:
        """The posterior of C, and MacKay's update of the prior variance of each of its columns."""
        self._variances[0] = self._widest
        prior = np.tile(self._variances, len(self.push))
        self.push_covariance = np.linalg.inv(precision + np.diag(1 / prior))
        self.push = (self.push_covariance @ pull).reshape(self.push.shape)
        determined = (1 - self.push_covariance.diagonal() / prior).reshape(self.push.shape)
        # The patterns share a variance in each of q, w and its echo, as they do for G.
        squares, known = (
            each.reshape(len(each), 3, -1).sum(axis=(0, 2)) for each in (self.push**2, determined)
        )
        wanted = np.repeat(squares / known.clip(min=1e-9), self.patterns.shape[1])
        self._variances = wanted.clip(self._variances / 3, 3 * self._variances)
