"""One session's neurons, under the dynamics that all the sessions share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from connector.model.network import LowRankRNN
from connector.support import Array, storable, subset

_SIZES, _TOLERANCE = (50, 100, 200, 400), 1e-3
"""The numbers of carriers that are tried, and the share of the squared speed that they may miss."""
_STATES = 2000
"""At which their field is matched: several for each of their weights."""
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
    """As few of its neurons as can make its field at these states, once their n are mended."""
    rows, found = subset(len(z), _STATES, rng), network
    z, v = z[rows], v[rows]
    velocity = network.velocity(z, v)
    for size in (each for each in _SIZES if each < network.size):
        few = network.isolate(subset(network.size, size, rng))
        r, missed = few.rates(z, v) / size, velocity - few.velocity(z, v)
        ridge = (_RIDGE * np.linalg.norm(r, 2) ** 2 + 1e-30) * np.eye(size)
        change = np.linalg.solve(r.T @ r + ridge, r.T @ missed)
        found = replace(few, N=few.N + change)
        if np.sum((missed - r @ change) ** 2) <= _TOLERANCE * np.sum(velocity**2):
            return found
    return network if network.size <= _SIZES[-1] else found
