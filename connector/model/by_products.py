"""What some trainers keep beside their fit: a teacher, and the networks of other starts."""

from dataclasses import dataclass, replace

import numpy as np

from connector.model.gated import GatedDynamics
from connector.model.network import LowRankRNN
from connector.model.paths import Paths
from connector.support import Array, storable, subset


@storable
@dataclass(frozen=True, eq=False)
class Teacher:
    """The latent model behind a distilled fit, as far as later stages need it."""

    M: Array
    """Loadings (neurons, rank), in the rates softplus(M z + ω)."""
    states: Array
    """States (points, rank) across the visited region."""
    velocity: Array
    """The teacher's autonomous velocity at `states`."""
    is_network: bool = False
    """Whether the network was fitted to the spikes directly, and so is its own teacher."""
    dynamics: GatedDynamics | None = None
    """Of Connector's own teacher: they simulate its latents under any inputs."""

    def change_basis(self, A: Array) -> "Teacher":
        """The same teacher in latents z′ = A z."""
        M = self.M @ np.linalg.inv(A)
        states, velocity = self.states @ A.T, self.velocity @ A.T
        dynamics = self.dynamics and self.dynamics.change_basis(A)
        return replace(self, M=M, states=states, velocity=velocity, dynamics=dynamics)


@storable
@dataclass(frozen=True, eq=False)
class OtherStart:
    """The network that another start of the fit ended at, in a latent basis of its own."""

    network: LowRankRNN
    states: Array
    """Some of the states that its latents visited, (points, rank)."""
    paths: Paths | None = None
    """Its latents, from which its dynamics are named."""

    @classmethod
    def of(cls, network: LowRankRNN, visited: Array | Paths) -> "OtherStart":
        """From the paths of its latents, or else from all the `visited` states."""
        paths = visited if isinstance(visited, Paths) else None
        states = visited.z[visited.valid] if isinstance(visited, Paths) else visited
        return cls(network, states[subset(len(states), 500, np.random.default_rng(0))], paths)
