"""Fitting the state-space model: Gauss-Newton steps on the neurons, and on N and z together.

The latents are integrated out of the step for N, and every prior follows its marginal likelihood.
The neurons' step leaves the dynamics out of account. They are a few of a large circuit, and their
tuning should not bend to supply a drive that comes from all of it.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from connector.errors import TrainingError
from connector.model import LowRankRNN
from connector.model.inference import BIAS, GAIN, LatentNoise, Smoother, Trials, step_covariance
from connector.model.inference.latents import Linearised, Pace, better_Q
from connector.model.inference.smoother import ANNEALING, jacobians, rates_of
from connector.released.state_space import drive
from connector.released.state_space.uncertainty import volume_terms
from connector.support import Array, matrix_root, subset
from connector.trainers.state_space.population import Population, refit_neurons
from connector.trainers.state_space.start import Start

_MODES_PER_DIMENSION = 20
"""About this many modes of tanh rates stand above rounding for each latent or input."""
_MOST_WEIGHTS = 400
"""In the regression for N, whose cost grows with their square."""
_SETTLED = 2e-3
"""The fit has converged when a step changes the potentials by less than this share of their s.d."""
_DIVERGED = "The state-space fit diverged. Try a lower rank or lrrnn_trainer=spectral."


class Estimate:
    """A fit in progress. Its steps replace its attributes, so that a `copy` goes its own way."""

    no_bias = 0.1
    """Biases are set to zero if they are smaller than this, and are no more than noise."""

    def __init__(self, trials: Trials, start: Start, alpha: float) -> None:
        self.trials, self.alpha, self.signal = trials, alpha, start.signal
        self.readout, self.z, self.population = start.readout, start.z, Population.of(start, trials)
        size, rank, known = len(start.variance), start.z.shape[2], trials.known.shape[2]
        self.spread = np.zeros((*self.z.shape, rank))
        for _ in range(2):
            self._refit_neurons()
        self.Q, self.deterministic = step_covariance(self.z, trials), False
        self.jacobians = np.broadcast_to(np.eye(rank), self.spread.shape)
        self._most_modes = min(
            size, _MODES_PER_DIMENSION * (rank + known), max(_MOST_WEIGHTS // rank, 2 * rank)
        )
        self._modes = np.zeros((size, 0))
        self._strengths = np.array([0.01, 1, 1, *[0.01] * known])
        self._pace = Pace(len(self.z))
        self.log_evidence = -np.inf

    def branch(self, deterministic: bool) -> "Estimate":
        """A copy that goes on with or without noise in the latents."""
        other = copy(self)
        other.deterministic, other._pace = deterministic, Pace(len(self.z))
        return other

    def run(self, steps: int, progress: Callable[[], object] = lambda: None) -> "Estimate":
        """Take steps until they change little, or `steps` of them, or `progress` returns true."""
        probe = subset(int(self.trials.valid.sum()), 300, np.random.default_rng(0))
        before = np.zeros(1)
        for _ in range(steps):
            try:
                self._refit_neurons()
                self._fix_basis()
                self.refit_dynamics()
            except np.linalg.LinAlgError as error:
                raise TrainingError(_DIVERGED) from error
            if progress():
                break
            h = np.dstack([self.z, self.trials.known])[self.trials.valid][probe] @ self.readout.X.T
            if not np.isfinite(h).all():
                raise TrainingError(_DIVERGED)
            annealed = not (self.deterministic and self.Q.any())
            if annealed and np.mean((h - before) ** 2) < _SETTLED**2 * h.var(axis=0).mean():
                break
            before = h
        return self

    def refit_dynamics(self, rounds: int = 3) -> None:
        """One step for N, the direct drive and the latents, and then one for Q."""
        trials, readout, alpha, rank = self.trials, self.readout, self.alpha, self.z.shape[2]
        r = rates_of(readout.X, readout.activation, trials, self.z)
        searched = drive.directions_beside(self._modes, self._most_modes)
        self.features = drive.features_of(r, readout.X, searched, trials, alpha)
        evidence = readout.evidence(trials, self.z)
        prior = LatentNoise.of(self.z, trials.valid, self.Q)
        linearised = Linearised(trials, self.z, self.jacobians, evidence, prior, readout.kept)
        precision, pull = linearised.regress(1 - alpha, alpha * self.features.values)
        if not self.deterministic:  # Then only first states are uncertain, which adds little.
            volume = linearised.volume()
            more = volume_terms(volume, self.jacobians, r, readout, self.features, alpha)
            precision, pull = precision + more[0], pull + more[1]
        self.weights = drive.weights_given(precision, pull, self.features, self._strengths, rounds)
        following = (1 - alpha) * self.z + alpha * self.features.values @ self.weights.mean.T
        change, self.spread, found = linearised.step(following)

        M, N = readout.X[:, :rank], self.features.N(self.weights.mean)
        self.jacobians = jacobians(r, M, N, readout.activation, alpha).reshape(*self.z.shape, -1)
        self.z = self.z + self._pace(change)
        self._modes, self._strengths = self.features.V, self.weights.strengths
        self.log_evidence = evidence.log_likelihood + found.log_likelihood + self.weights.log_occam
        if not self.deterministic:
            self.Q = better_Q(self.Q, found)
        else:
            negligible = np.trace(self.Q) < 1e-5 * np.trace(step_covariance(self.z, trials))
            self.Q = self.Q * (0 if negligible else ANNEALING)

    def drop_needless_bias(self) -> bool:
        """Fix d at zero if the data show that it is. A density of noise would only blur p(x)."""
        d, variance = self.readout.X[:, -1], self.population.covariance[:, BIAS, BIAS]
        needed = self.model()[0].network.d
        if np.mean(needed**2) > self.no_bias**2 or np.mean(d**2 / (variance + 1e-5)) > 3:
            return False
        theta = self.readout.theta.copy()
        theta[:, BIAS] = 0
        self.readout, self.population = (
            replace(self.readout, theta=theta),
            self.population.without_bias(),
        )
        self._strengths = np.append(self._strengths[:-1], 0.0)
        return True

    def model(self) -> tuple[Smoother, Array]:
        """The model and its latents, shifted so that no direct drive is left."""
        rank, direct = self.z.shape[2], self.features.direct(self.weights.mean)
        theta, z = self.readout.theta.copy(), self.z - self.trials.known @ direct
        theta[:, rank:GAIN] += theta[:, :rank] @ direct.T
        readout, N = replace(self.readout, theta=theta), self.features.N(self.weights.mean)
        network = LowRankRNN.from_loadings(readout.X, N, self.alpha, readout.activation)
        prior = LatentNoise.of(z, self.trials.valid, self.Q)
        return Smoother(network, readout, prior, step_covariance(z, self.trials)), z

    def _refit_neurons(self) -> None:
        self.readout, self.population = refit_neurons(
            self.readout, self.population, self.trials, self.z, self.spread
        )

    def _fix_basis(self) -> None:
        """Move to the latents in which m is white and B and d are least, as the priors assume."""
        theta, rank, population = self.readout.theta.copy(), self.z.shape[2], self.population
        M = theta[:, :rank].copy()
        weight = (population.covariance[:, BIAS, BIAS] + population.variance[BIAS])[:, None] ** -0.5
        excess = (theta - population.mean)[:, rank:GAIN]
        shift = np.linalg.lstsq(M * weight, excess * weight, rcond=1e-6)[0]
        A = matrix_root(M.T @ M / len(M) + population.covariance[:, :rank, :rank].mean(axis=0))
        back = np.linalg.inv(A)
        theta[:, :rank], theta[:, rank:GAIN] = M @ back, theta[:, rank:GAIN] - M @ shift
        self.readout = replace(self.readout, theta=theta)
        self.z = (self.z + self.trials.known @ shift.T) @ A.T
        self.jacobians, self.Q = A @ self.jacobians @ back, A @ self.Q @ A.T
