"""The paper's benchmark networks: rank 2, tanh, α = 0.1, with neither inputs nor biases."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from connector.datasets.base import Data, Dataset, StatedNetwork, Truth
from connector.datasets.views import BIN_WIDTH, LATENT_NOISE, View, seen_as
from connector.errors import ConfigError
from connector.model import CalciumDecay, Kind, LowRankRNN, Recording, filter_inputs
from connector.support import MAX_SAMPLE_SIZE, Array, Context, check_shape, grid

BISTABLE = np.array([[1.2, 0.8], [0.0, 1.6]])
LIMIT_CYCLE = np.array([[1.6, -0.8], [0.8, 1.6]])
RING = 1.6 * np.eye(2)
ZERO_FIRING = -20.0
"""A potential at which 1 + tanh(h), and so a simulated firing rate, is zero."""
_CUE = np.array([0.2, -0.1])
"""Where cue-locked trials start, as a share of `extent`: off the fixed point at the origin."""
_CUE_SCATTER = 0.1


class Simulated(Dataset):
    """The settings of every dataset that observes a known network."""

    seen: int | None = Field(default=None, ge=1)
    """How many of the network's neurons are recorded. The default is all."""
    noise: float = Field(default=0.0, ge=0)
    """The standard deviation of Gaussian observation noise."""
    spike_rate: float | None = Field(default=None, gt=0, le=1e4)
    """If set, record Poisson counts in 10 ms bins, at this rate in Hz times 1 + tanh(h)."""
    view: View | None = None
    """Record as an experiment would: noisy rates in `hz`, smoothed averages (`psth`), `calcium`,
    or single `trials` with noise in the latents. The fit is then told no rank, φ or kind."""
    calcium_decay: CalciumDecay | None = None
    """The decay to tell the fit, in seconds or `auto`. That of `view=calcium` is 0.095."""
    laser_share: float = Field(default=0.0, ge=0, lt=1)
    """The share of trials, labelled `laser`, in which the neurons labelled `opsin` are silenced.
    Those are the network's neurons whose m is positive in every component."""

    def observe(
        self,
        network: LowRankRNN,
        first: Array,
        inputs: Array,
        rng: np.random.Generator,
        mu: Callable[[Array], Array] | None = None,
        types: Array | None = None,
    ) -> Data:
        """Run `network` from the `first` states under `inputs`, and record its first neurons."""
        if (self.seen or 0) > network.size:
            raise ConfigError(
                f"dataset.seen={self.seen} exceeds the network's {network.size} neurons. Lower it."
            )
        if self.view and (self.noise or self.spike_rate):
            raise ConfigError(
                f"dataset.view={self.view} has its own noise. Omit dataset.noise and "
                "dataset.spike_rate."
            )
        v, kicks = filter_inputs(inputs, network.alpha), None
        if self.view == "trials":
            shape = (*v.shape[:2], network.rank)
            kicks = LATENT_NOISE / math.sqrt(network.alpha) * rng.standard_normal(shape)
        latents = network.simulate(first, v=v, force=kicks)
        seen = network.isolate(slice(self.seen))
        networks = [seen] * len(v)
        extras: dict[str, Any] = {"calcium_decay": self.calcium_decay}
        if self.laser_share:
            laser = rng.permutation(len(v)) < self.laser_share * len(v)
            opsin = network.M.min(axis=1) > 0
            lit = network.clamp(opsin, ZERO_FIRING if self.view or self.spike_rate else 0.0)
            force = None if kicks is None else kicks[laser]
            latents[laser] = lit.simulate(first[laser], v=v[laser], force=force)
            networks = [lit.isolate(slice(self.seen)) if on else seen for on in laser]
            extras["trial_labels"] = {"laser": 1 * laser}
            extras["neuron_labels"] = {"opsin": 1 * opsin[: self.seen]}
        truth = Truth(network, latents, mu, types)
        outputs = (
            each.rates(z, v_trial) for each, z, v_trial in zip(networks, latents, v, strict=True)
        )
        if self.view:
            activity = seen_as(self.view, np.stack(list(outputs)), rng)
            imaging = self.view == "calcium"
            recording = Recording(
                activity, inputs, None, "rates", BIN_WIDTH, imaging=imaging, **extras
            )
            return Data(recording, truth, alpha=network.alpha)
        activity = np.empty((*v.shape[:2], seen.size), dtype=np.float32)
        for trial, r in enumerate(outputs):
            if self.spike_rate:
                r = rng.poisson(self.spike_rate * BIN_WIDTH * (1 + r))
            elif self.noise:
                r = r + self.noise * rng.standard_normal(r.shape)
            activity[trial] = r
        kind: Kind = "spikes" if self.spike_rate else "activations"
        recording = Recording(
            activity, inputs, None, kind, BIN_WIDTH if self.spike_rate else None, **extras
        )
        return Data(recording, truth, network.rank, network.alpha, network.activation)


class Benchmark(Simulated):
    """A network with n = μ(m) + Normal(0, I), run from a grid of first states."""

    neurons: int = Field(default=1000, ge=2, le=MAX_SAMPLE_SIZE)
    """The size of the true network."""
    trials: int = Field(default=400, ge=1)
    """Trials, which start on a square grid, in random order."""
    steps: int = Field(default=100, ge=2)
    """Time bins in each trial."""
    extent: float = Field(default=2.4, gt=0)
    """Half the side of the grid of first states."""
    start: Literal["spread", "cue"] = "spread"
    """Whether the first states cover that grid, or lie near one state as in a cued task."""

    @abstractmethod
    def mu(self, x: Array) -> Array:
        """The true E[n | x]."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[LowRankRNN, Array]:
        """A true network of `count` neurons, and their types."""
        m = rng.standard_normal((count, 2))
        return LowRankRNN(m, self.mu(m) + rng.standard_normal(m.shape)), np.zeros(count, dtype=int)

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        check_shape((self.trials, self.steps, self.neurons), "dataset.trials × steps × neurons")
        rng = context.rng()
        network, types = self.draw(self.neurons, rng)
        first = rng.permutation(grid(self.extent, math.ceil(math.sqrt(self.trials))))
        if self.start == "cue":
            first = self.extent * (_CUE + _CUE_SCATTER * rng.standard_normal(first.shape))
        inputs = np.zeros((self.trials, self.steps, 0))
        return self.observe(network, first[: self.trials], inputs, rng, self.mu, types)


class Quadstable(Benchmark):
    """Four attractors, from four Gaussian cell types."""

    def mu(self, x: Array) -> Array:
        return 2.31 * np.tanh(3.48 * x[:, :2])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[LowRankRNN, Array]:
        types = rng.permutation(count) % 4
        m = grid(0.87, 2)[types] + 0.5 * rng.standard_normal((count, 2))
        return LowRankRNN(m, self.mu(m) + rng.standard_normal(m.shape)), types


class Bistable(Benchmark):
    """Two attractors, from one Gaussian population. Some draws tip into a slow cycle instead."""

    def mu(self, x: Array) -> Array:
        return x[:, :2] @ BISTABLE.T


class LimitCycle(Benchmark):
    """A limit cycle, from one Gaussian population."""

    def mu(self, x: Array) -> Array:
        return x[:, :2] @ LIMIT_CYCLE.T


class Ring(Benchmark):
    """An approximate ring attractor, from one Gaussian population."""

    def mu(self, x: Array) -> Array:
        return x[:, :2] @ RING.T


class StudentT(Bistable):
    """The bistable network with jointly Student-t (m, n): ν = 3 and the same covariance."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[LowRankRNN, Array]:
        gaussian, types = super().draw(count, rng)
        spread = 1 / np.sqrt(rng.chisquare(3, (count, 1)))
        return LowRankRNN(gaussian.M * spread, gaussian.N * spread), types


class LogNormal(Benchmark):
    """The bistable network with (m, n) exponentiated."""

    extent: float = Benchmark.redefault("extent", 8.0)

    def mu(self, x: Array) -> Array:
        # A density fitted to positive m leaks a little below zero, where μ tends to zero.
        return np.exp(np.log(x[:, :2].clip(min=1e-12)) @ BISTABLE.T + 0.5)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[LowRankRNN, Array]:
        gaussian, types = Bistable().draw(count, rng)
        return LowRankRNN(np.exp(gaussian.M), np.exp(gaussian.N)), types
