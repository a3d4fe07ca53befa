"""Circuits whose answer to a perturbation is known, and recordings of them with laser trials."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch

from connector import Recording
from connector.datasets.synthetic import Quadstable
from connector.support import Array
from scripts.measurements.common import trained_networks

BIN = 0.01
OWN_MEAN = np.array([1.5, -1.0])
"""Of the opsin's line in the quadstable network, beyond μ."""


@dataclass(frozen=True, eq=False)
class TrueCircuit:
    """h ← h + α (−h + J r + B u + d) in each of some trials. The first neurons are seen."""

    J: tuple[Array, ...]
    """As a product of factors."""
    B: Array
    d: Array
    alpha: float
    rectifies: bool
    first: Array
    inputs: Array
    gain: Array
    """Of each seen neuron, in Hz."""
    lines: Array
    """For each neuron, which of four equal lines it is in. Line 0 has the opsin."""
    noise: tuple[float, Array] | None = None
    """The s.d. that each step adds to a potential, and that of each input in each bin."""
    averaged: int = 1
    """How many runs of that noise make up a trial."""

    def rates(self, silenced: Array, window: tuple[float, float] | Array, seed: int = 0) -> Array:
        """The seen neurons in Hz, with a mask of all silenced in a `window` or in masked bins."""
        on, rng, seen = self.bins(window), np.random.default_rng(seed), []
        h = np.broadcast_to(self.first, (self.averaged, *self.first.shape))
        for t in range(on.shape[1]):
            r = h.clip(min=0) if self.rectifies else np.tanh(h)
            drive = r = np.where(on[:, t, None] & silenced, 0 if self.rectifies else -1, r)
            seen.append(self.gain * (r[..., : len(self.gain)].mean(axis=0) + (not self.rectifies)))
            for factor in self.J[::-1]:
                drive = np.tensordot(drive, factor.T, 1)
            later = min(t + 1, on.shape[1] - 1)
            h = h + self.alpha * (drive + self.inputs[:, later] @ self.B.T + self.d - h)
            if self.noise is not None:
                u = self.noise[1][later] * rng.standard_normal((*h.shape[:2], self.B.shape[1]))
                h += self.alpha * u @ self.B.T + self.noise[0] * rng.standard_normal(h.shape)
        return np.stack(seen, axis=1)

    def bins(self, window: tuple[float, float] | Array) -> Array:
        """The mask (trials, time) of a window in seconds."""
        if not isinstance(window, tuple):
            return window
        time = np.round(np.arange(self.inputs.shape[1]) * BIN, 6)
        return np.tile((window[0] <= time) & (time < window[1]), (len(self.first), 1))

    def change(self, silenced: Array, window: tuple[float, float]) -> Array:
        """What that silencing adds to the rates."""
        return self.rates(silenced, window) - self.rates(silenced & False, window)

    def recording(
        self, laser: Array, window: tuple[float, float], seed: int, real: bool = True
    ) -> Recording:
        """The rates. A trial whose `laser` is k + 1 has line k silenced, if that is `real`."""
        rate = self.rates(self.lines < 0, window, seed + 1)
        for line in np.unique(laser[laser > 0]) - 1 if real else ():
            own = laser == line + 1
            rate[own] = self.rates(self.lines == line, window, seed + 1)[own]
        if self.noise is None:
            rate += (
                0.5 * np.sqrt(rate + 1) * np.random.default_rng(seed).standard_normal(rate.shape)
            )
        labels = {"line": self.lines[: len(self.gain)]}
        return Recording(rate, self.inputs, None, "rates", BIN, {"laser": laser}, labels)


def quadstable(
    seed: int, trials: int = 200, seen: int = 200, steps: int = 60, own_mean: Array = OWN_MEAN
) -> TrueCircuit:
    """The quadstable network of 2,000 neurons, in which the opsin's line has its own mean n."""
    rng = np.random.default_rng(seed)
    network, lines = Quadstable().draw(2000, rng)[0], rng.permutation(2000) % 4
    N = network.N + np.where(lines == 0, 1, -1 / 3)[:, None] * own_mean
    first, gain = rng.uniform(-2.4, 2.4, (trials, 2)) @ network.M.T, rng.lognormal(1.5, 0.8, seen)
    inputs = np.zeros((trials, steps, 0))
    return TrueCircuit(
        (network.M, N.T / 2000), network.B, network.d, 0.1, False, first, inputs, gain, lines
    )


def task_trained(name: str, seed: int) -> TrueCircuit:
    """A network of full rank. Each condition comes six times for `tanh`, which is seen with noise.

    The two public ones have noise of their own, and give two averages of each condition.
    """
    rng, public = np.random.default_rng(seed), name != "tanh"
    net = trained_networks()[name] if public else _trained_tanh()
    size, alpha = len(net["W"]), float(net["alpha"])
    inputs = np.tile(net["inputs"], (2 if public else 6, 1, 1))
    given = inputs[..., [0, -1]]  # Any other input repeats one of these.
    repeats = np.linalg.lstsq(given.reshape(-1, 2), inputs.reshape(-1, inputs.shape[2]))[0]
    noise = (np.sqrt(2 * alpha) * net["noise"], net["input_noise"][:, [0, -1]]) if public else None
    return TrueCircuit(
        J=(net["W"],),
        B=net["W_in"] @ repeats.T,
        d=net["b"],
        alpha=alpha,
        rectifies=public,
        first=np.tile(net["x0"], (len(inputs), 1)),
        inputs=given,
        gain=np.full(size, 20.0 if public else 10.0),
        lines=rng.permutation(size) % 4,
        noise=noise,
        averaged=40 if public else 1,
    )


@cache
def _trained_tanh(size: int = 128) -> dict[str, Array]:
    """A tanh network from random weights of gain 1, trained to tell the larger of two inputs."""
    generator = torch.Generator().manual_seed(0)
    coherence, u = torch.linspace(-0.8, 0.8, 10), torch.zeros(10, 100, 2)
    u[:, 15:] = torch.stack([1 + coherence, 1 - coherence], 1)[:, None] / 2
    shapes = ((size, size), (size, 2), (size,))
    W, W_in, out = (torch.randn(*s, generator=generator) / s[-1] ** 0.5 for s in shapes)
    optimiser = torch.optim.Adam([each.requires_grad_() for each in (W, W_in, out)], 2e-3)
    target = coherence.sign()[:, None] * (torch.arange(100) >= 70)
    for _ in range(200):
        h, outputs = torch.zeros(10, size), []
        for t in range(100):
            noise = 0.05 * torch.randn(h.shape, generator=generator)
            h = h + 0.2 * (h.tanh() @ W.T + u[:, t] @ W_in.T - h) + noise
            outputs.append(h.tanh() @ out)
        errors = (torch.stack(outputs, 1) - target) ** 2
        optimiser.zero_grad()
        (errors[:, :15].mean() + errors[:, 70:].mean()).backward()
        optimiser.step()
    weights = {"W": W, "W_in": W_in, "inputs": u, "b": 0 * out, "x0": 0 * out}
    return {k: v.detach().double().numpy() for k, v in weights.items()} | {"alpha": np.array(0.2)}
