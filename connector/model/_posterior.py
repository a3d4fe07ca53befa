"""What a recording says of the recurrent drive, as a fit hands it on to the estimate of μ."""

from dataclasses import dataclass

from connector.support import Array, storable


@storable
@dataclass(frozen=True, eq=False)
class DrivePosterior:
    """The posterior `mean` of Nᵀ r / K at some visited states `z` and filtered inputs `v`."""

    z: Array
    v: Array
    mean: Array
    error: Array
    """The covariance (rank, rank) of its part along any pattern of unit mean square over those."""

    def change_basis(self, A: Array) -> "DrivePosterior":
        """The same in latents z′ = A z."""
        return DrivePosterior(self.z @ A.T, self.v, self.mean @ A.T, A @ self.error @ A.T)
