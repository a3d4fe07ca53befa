"""Whether two fits agree on the part of the connectivity that carries the dynamics.

Two estimates of M μᵀ agree largely because M does: most of μ only offsets the neurons' leak, and is
there whatever the latents do. So that part is left out, with any decay that is the same in every
direction. The null keeps the neurons, the states and the velocities, and shifts the velocities in
time, so that they no longer depend on the states.
"""

from typing import NamedTuple

import numpy as np

from connector.checks.structure import p_value
from connector.model import LowRankRNN, Paths, whitening_basis
from connector.model._figures import DynamicAgreement
from connector.support import Array, eigenpairs

_RESOLVED = 1e-2
"""A mode of the rates counts if it has about this share of the strongest one's power."""
_SHIFTS = 199
"""Enough to place the null's top twentieth."""


class DynamicPart(NamedTuple):
    """The connectivity `M` (`weights` @ `velocity`)ᵀ that gives the latents these velocities."""

    M: Array
    weights: Array
    """The ridge regression on the rates, (neurons, bins)."""
    z: Array
    velocity: Array
    """The centred states and their velocities, (bins, rank), in order of trial and time."""

    @classmethod
    def of(cls, network: LowRankRNN, paths: Paths, neurons: Array | slice) -> "DynamicPart":
        """Among the chosen `neurons`, at the states of these `paths`."""
        A = whitening_basis(network.M)
        network, z, v = network.change_basis(A), paths.z[paths.valid] @ A.T, paths.v[paths.valid]
        r, velocity = network.isolate(neurons).rates(z, v), network.velocity(z, v)
        z, r, velocity = (each - each.mean(axis=0) for each in (z, r, velocity))
        power, modes = eigenpairs(r.T @ r)
        weights = modes / (power + _RESOLVED * power[0] + 1e-30) @ (r @ modes).T
        return cls(network.M[neurons], weights, z, velocity)

    def take(self, neurons: Array) -> "DynamicPart":
        """The part among the chosen neurons."""
        return self._replace(M=self.M[neurons], weights=self.weights[neurons])

    def uneven(self, shift: int = 0) -> Array:
        """The velocities, shifted by so many bins, less any decay that is the same everywhere."""
        velocity = np.roll(self.velocity, shift, axis=0)
        return velocity - np.sum(velocity * self.z) / (np.sum(self.z**2) + 1e-30) * self.z


def dynamic_agreement(
    pairs: list[tuple[DynamicPart, DynamicPart]], rng: np.random.Generator
) -> DynamicAgreement:
    """How well the parts of each pair agree.

    Returns:
        Their mean `agreement`, that which the `null` reaches one time in twenty, and the `p_value`.
        Also the part's `size`: the share of the velocities' variance that it has.
    """
    found, sizes = [], []
    for first, second in pairs:
        mu, shifts = first.weights @ first.uneven(), rng.integers(len(second.z), size=_SHIFTS)
        velocities = np.hstack([second.uneven(shift) for shift in (0, *shifts)])
        others = np.hsplit(second.weights @ velocities, 1 + _SHIFTS)
        found.append([_cosine(first.M, mu, second.M, other) for other in others])
        sizes.append(np.sum(first.uneven() ** 2) / (np.sum(first.velocity**2) + 1e-30))
    own, *null = np.mean(found, axis=0)
    return DynamicAgreement(
        agreement=own,
        null=np.quantile(null, 0.95),
        p_value=p_value([own, *null]),
        size=float(np.mean(sizes)),
    )


def _cosine(M: Array, mu: Array, other_M: Array, other_mu: Array) -> float:
    """The cosine between M μᵀ and the other, from their factors."""
    sizes = np.sum(M.T @ M * (mu.T @ mu)) * np.sum(other_M.T @ other_M * (other_mu.T @ other_mu))
    return float(np.sum(M.T @ other_M * (mu.T @ other_mu)) / (np.sqrt(sizes) + 1e-300))
