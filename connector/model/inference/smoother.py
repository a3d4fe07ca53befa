"""The most probable latents of any trials, by Gauss-Newton steps from a random walk."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from connector.model.activations import ACTIVATIONS
from connector.model.inference.latents import LatentNoise, Linearised, Pace
from connector.model.inference.readout import Readout
from connector.model.inference.trials import Trials
from connector.model.network import LowRankRNN
from connector.support import Array, blocks, to_array

ANNEALING = 0.3
"""Noise in the latents is taken away by this factor in each step. Latents that may stray from the
dynamics find the right basin, where a rollout from a poor first state would not."""
_MOST_STEPS = 30
_SETTLED = 1e-3
"""Latents are of order one, so a step this small changes no score."""


@dataclass(frozen=True, eq=False)
class Smoother:
    """A network with its readout, and the prior of its first states and noise."""

    network: LowRankRNN
    readout: Readout
    prior: LatentNoise
    steps: Array
    """The mean square of the latents' steps, (rank, rank)."""

    def infer(
        self,
        trials: Trials,
        neurons: Array | None = None,
        dynamics: bool = True,
        start: Array | None = None,
    ) -> Array:
        """The most probable latents (trials, time, rank).

        Args:
            neurons: The only ones whose activity may be used. The default is all.
            dynamics: If false the latents are a random walk, and so owe nothing to N.
            start: A first guess, which saves steps.
        """
        readout, seen = self.readout, trials
        if neurons is not None:
            readout, seen = readout.take(neurons), trials.take_neurons(neurons)
        rank, pace = self.network.rank, Pace(len(trials.lengths))
        z = np.broadcast_to(
            self.prior.first if start is None else start, (*trials.valid.shape, rank)
        )
        slack, size = self.steps, np.trace(self.prior.first_covariance) + np.trace(self.steps)
        following, slopes = z, np.broadcast_to(np.eye(rank), (*z.shape, rank))
        walking = True
        for step in range(_MOST_STEPS):
            prior = replace(self.prior, Q=slack if walking else slack + self.prior.Q)
            evidence = readout.evidence(seen, z)
            try:
                linearised = Linearised(seen, z, slopes, evidence, prior, readout.kept)
                change = linearised.step(following)[0]
            except np.linalg.LinAlgError:  # The network is too unstable here for any less noise.
                break
            following = z = z + pace(change)
            error = np.sum(change**2) / trials.valid.sum() / size
            if walking:
                walking = not dynamics or (error > 0.01 and step < _MOST_STEPS // 3)
            settled = np.trace(slack) < 0.1 * np.trace(self.prior.Q) + 1e-6 * np.trace(self.steps)
            if error < _SETTLED**2 and (settled or not dynamics):
                break
            if not walking:
                slack = ANNEALING**2 * slack
                following, slopes = self._dynamics(trials, z)
        return z

    def improve(self, trials: Trials, z: Array) -> Array:
        """One more Gauss-Newton step, from latents that are already near the most probable."""
        following, slopes = self._dynamics(trials, z)
        evidence, kept = self.readout.evidence(trials, z), self.readout.kept
        change = Linearised(trials, z, slopes, evidence, self.prior, kept).step(following)[0]
        return z + Pace(len(z))(change)

    def _dynamics(self, trials: Trials, z: Array) -> tuple[Array, Array]:
        """Where the network sends each state, and the Jacobian of that."""
        net = self.network
        r = rates_of(net.loadings, net.activation, trials, z)
        pushed = to_array(trials.tensor(net.N.T / net.size) @ r).T.reshape(z.shape)
        slopes = jacobians(r, net.M, net.N, net.activation, net.alpha)
        return z + net.alpha * (pushed - z), slopes.reshape(*z.shape, -1)


def squared_errors(readout: Readout, trials: Trials, z: Array) -> Array:
    """Each neuron's summed squared residual in each trial, (neurons, trials)."""
    parts = [
        to_array(residual.square_().sum(dim=2)) for *_, residual in readout.residuals(trials, z)
    ]
    return np.concatenate(parts)


def rates_of(X: Array, activation: str, trials: Trials, z: Array) -> Tensor:
    """φ(x · y), of shape (neurons, bins), and zero in the padding."""
    y = trials.tensor(np.dstack([z, trials.known])).flatten(0, 1).T.contiguous()
    r, loadings = y.new_empty((len(X), y.shape[1])), trials.tensor(X)
    for rows in blocks(len(X), y.shape[1]):
        r[rows] = ACTIVATIONS[activation].phi(loadings[rows] @ y)
    return r.mul_(trials.tensor(trials.valid.ravel()))


def jacobians(r: Tensor, M: Array, N: Array, activation: str, alpha: float) -> Array:
    """∂z_{t+1}/∂z_t in each bin, (bins, rank, rank)."""
    (size, rank), slope = M.shape, ACTIVATIONS[activation].slope
    pairs = r.new_tensor((N[:, :, None] * M[:, None]).reshape(size, -1).T / size)
    flat = sum(to_array(pairs[:, rows] @ slope(r[rows])) for rows in blocks(size, r.shape[1]))
    return (1 - alpha) * np.eye(rank) + alpha * np.transpose(flat).reshape(-1, rank, rank)
