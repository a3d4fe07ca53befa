"""The networks that stand in for a fit which rolls out worse than a linear system."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from connector.maxent.samplers import match
from connector.model import OPENING_BINS, Fit, Gaussian, LowRankRNN, augment
from connector.model.ahead import windows
from connector.model.inference import LatentNoise
from connector.model.linear import LinearSystem
from connector.model.measured import latent_noise_of
from connector.regression.landmarks import Landmarks
from connector.released.state_space.beginning import trials_of
from connector.support import Array, Context
from connector.trainers.problem import Problem
from connector.trainers.state_space.population import Population, refit_neurons
from connector.trainers.state_space.start import start_at

_NEURON_STEPS = 12
_STATES, _JITTER = 1200, 0.2
"""Where the field is matched, and how far about the visited states, as a share of their s.d."""
_PENALTIES = np.logspace(-3, -10, 8)
"""On N, from the strongest on, until the rollouts are the wanted ones."""
_MISS = 0.005
"""The share of the latents' variance by which they may differ. Less would only make N rough."""


@dataclass(frozen=True, eq=False)
class Nearest:
    """Makes the networks that are near to a `fit`, from its `chosen` training trials."""

    fit: Fit
    problem: Problem
    chosen: Array
    context: Context

    def with_freer_inputs(self, variance: float) -> Fit:
        """For rigid latents: the same dynamics, with neurons that the inputs may reach directly."""
        fit = self.fit
        tuned, wanted = self._tuned(fit.latents, variance), fit.latents[self.chosen]
        return self._rolled_out(self._with_field(tuned, fit.network.velocity, wanted))

    def like(self, system: LinearSystem) -> Fit:
        """For rigid latents: the `system`, with neurons that are tuned to its latents."""
        every = self.problem.take(np.arange(len(self.fit.lengths)))
        x = replace(system, seen=self.fit.latents.shape[1]).roll_out(every)
        return self._rolled_out(self._linear(self._tuned(x, 1.0), system))

    def made_linear(self) -> Fit:
        """For noisy latents: the same neurons and latents, under the latents' own linear system."""
        fit, network, paths = self.fit, self.fit.network, self.fit.paths.take(self.chosen)
        runs = paths.z, paths.v, paths.lengths
        if self.problem.continuous:  # It is then judged by short forecasts.
            runs = windows(fit.latents, fit, ~fit.held_out, 3, _STATES, self.context.rng())
        system = LinearSystem.of(runs, network.rank, network.alpha, OPENING_BINS, steered=False)
        network = replace(network, d=network.d + network.M @ system.mean)
        x = (fit.latents - system.mean) @ system.axes
        found = self._linear(
            replace(fit, network=network.change_basis(system.axes.T), latents=x), system
        )
        noise = latent_noise_of(found.network, found.paths.take(self.chosen))
        return replace(found, latent_noise=noise)

    def _tuned(self, z: Array, input_variance: float) -> Fit:
        """The fit with latents `z`, and neurons that are tuned to those. Its N is not yet right."""
        fit, old = self.fit, self.fit.network
        trials = trials_of(self.problem, self.chosen, self.context)
        rescale = fit.metrics["state_space"]["signal"] != "outputs"
        start = start_at(z[self.chosen], trials, old.activation, fit.calcium_kept, rescale)
        readout, population = start.readout, Population.of(start, trials, input_variance)
        certain = np.zeros((*start.z.shape, old.rank))
        for _ in range(_NEURON_STEPS):
            readout, population = refit_neurons(readout, population, trials, start.z, certain)
        network = LowRankRNN.from_loadings(readout.X, old.N, old.alpha, old.activation)
        fit = replace(fit, rate_offset=readout.offset, rate_scale=readout.scale, network=network)
        return replace(fit, latents=z, observation=Gaussian(readout.noise, readout.shared_bins))

    def _linear(self, fit: Fit, system: LinearSystem) -> Fit:
        """A fit whose latents are the `system`'s x, with the system's field.

        An input moves x directly, by C u. In a network that is the part B v of the potentials, and
        its own latents are x − C v.
        """
        network, paths = fit.network, fit.paths.take(self.chosen)
        A, C, k = np.split(system.W, [network.rank, -1], axis=1)
        network = replace(network, B=network.B + network.M @ C)
        shifted = replace(fit, network=network, latents=fit.latents - fit.filtered_inputs @ C.T)

        def velocity(z: Array, v: Array) -> Array:
            return (z + v @ C.T) @ A.T + v @ C.T + k.T

        return self._with_field(shifted, velocity, system.follow(paths) - paths.v @ C.T)

    def _with_field(
        self, fit: Fit, velocity: Callable[[Array, Array], Array], wanted: Array
    ) -> Fit:
        """The fit with the gentlest N that gives this `velocity`, and so the `wanted` rollouts."""
        rng, paths = self.context.rng(), fit.paths.take(self.chosen)
        rows = rng.integers(paths.valid.sum(), size=_STATES)
        z, v = paths.z[paths.valid][rows], paths.v[paths.valid][rows]
        z = z + _JITTER * z.std(axis=0) * rng.standard_normal(z.shape)
        weights, blank = np.full(_STATES, 1 / _STATES), replace(fit.network, N=0 * fit.network.N)
        field = Landmarks(augment(z, v), weights, velocity(z, v) + z, blank.activation)
        best, least = blank, np.inf
        for penalty in _PENALTIES:
            network = replace(blank, N=match(blank, field, penalty))
            miss = np.mean((network.simulate(wanted[:, 0], v=paths.v) - wanted)[paths.valid] ** 2)
            if miss < least / 2:  # A rougher N must be worth it.
                best, least = network, miss
            if miss < _MISS * z.var(axis=0).mean():
                break
        return replace(fit, network=best, N_modes=None)

    def _rolled_out(self, fit: Fit) -> Fit:
        z, rank = fit.network.simulate(fit.latents[:, 0], v=fit.filtered_inputs), fit.network.rank
        noise = LatentNoise.of(z[self.chosen], fit.paths.valid[self.chosen], np.zeros((rank, rank)))
        return replace(fit, latents=z, latent_noise=noise)
