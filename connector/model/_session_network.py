"""One session's neurons, under the dynamics that all the sessions share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from connector.model.network import LowRankRNN
from connector.support import Array, storable, subset

CARRIERS = 150
"""Neurons that make a field as well as any more would, as far as a fit can tell."""
_STATES = 1500
"""At which their field is matched: ten for each of their weights."""
_RIDGE = 1e-6
"""Of the strongest mode's power. A ring's slow drift needs the field to a few thousandths."""


@storable
@dataclass(frozen=True, eq=False, init=False)
class SessionNetwork(LowRankRNN):
    """Its rates are those of its own neurons, and its field is that of the `carriers`."""

    carriers: LowRankRNN

    def __init__(self, *weights: Any, carriers: LowRankRNN, **named: Any) -> None:
        super().__init__(*weights, **named)
        object.__setattr__(self, "carriers", carriers)

    @property
    def _closed(self) -> LowRankRNN:
        own, others = self.loadings, self.carriers
        N = np.vstack([0 * self.N, others.N * (1 + self.size / others.size)])
        return LowRankRNN.from_loadings(
            np.vstack([own, others.loadings]), N, self.alpha, self.activation
        )

    def roughly(self) -> "SessionNetwork":
        return replace(self, carriers=self.carriers.roughly())

    def velocity(self, z: ArrayLike, v: ArrayLike | None = None) -> Array:
        return self.carriers.velocity(z, v)

    def jacobian(self, z: ArrayLike, v: ArrayLike | None = None) -> Array:
        return self.carriers.jacobian(z, v)

    def simulate(self, *given: Any, **named: Any) -> Array:
        return self.carriers.simulate(*given, **named)

    def change_basis(self, A: Array) -> "SessionNetwork":
        own = vars(super().change_basis(A))
        return SessionNetwork(**own | {"carriers": self.carriers.change_basis(A)})


def carriers_of(network: LowRankRNN, z: Array, v: Array, rng: np.random.Generator) -> LowRankRNN:
    """A bounded number of its neurons, whose n are mended to give its field at these states."""
    if network.size <= CARRIERS:
        return network
    few, rows = network.isolate(subset(network.size, CARRIERS, rng)), subset(len(z), _STATES, rng)
    z, v = z[rows], v[rows]
    r, missed = few.rates(z, v) / few.size, network.velocity(z, v) - few.velocity(z, v)
    gram = r.T @ r
    ridge = (_RIDGE * np.linalg.eigvalsh(gram)[-1] + 1e-30) * np.eye(few.size)
    return replace(few, N=few.N + np.linalg.solve(gram + ridge, r.T @ missed))
