"""A benchmark that the paper lacks: a Gaussian network of any rank, with inputs and biases."""

import numpy as np

from connector.datasets.base import Data, StatedNetwork
from connector.datasets.synthetic import Simulated
from connector.model.network import LowRankRNN
from connector.support.arrays import Array
from connector.support.context import Context


class Driven(Simulated):
    """μ is linear, with a gain of 1.7 and random couplings. The inputs are random steps."""

    rank: int = 3
    inputs: int = 2
    bias: float = 0.5
    """The standard deviation of d."""
    neurons: int = 400
    trials: int = 200
    steps: int = 80

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        rng, rank, width = context.rng(), self.rank, self.rank + self.inputs + 1
        slope = np.vstack([1.7 * np.eye(rank), np.zeros((self.inputs + 1, rank))])
        slope[:-1] += 0.35 * rng.standard_normal((width - 1, rank))
        if stated.activation not in (None, "tanh"):  # An unbounded φ needs a gain below 1.
            slope *= 0.3

        def mu(x: Array) -> Array:
            return x @ slope

        X = rng.standard_normal((self.neurons, width)) * np.append(np.ones(width - 1), self.bias)
        N = mu(X) + rng.standard_normal((self.neurons, rank))
        network = LowRankRNN.from_loadings(X, N, 0.1, stated.activation or "tanh")
        levels = 0.7 * rng.standard_normal((self.trials, -(-self.steps // 16), self.inputs))
        u = np.repeat(levels, 16, axis=1)[:, : self.steps]
        return self.observe(network, rng.standard_normal((self.trials, rank)), u, rng, mu)
