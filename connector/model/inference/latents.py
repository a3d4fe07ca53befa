"""One Gauss-Newton step for the latents: the model, linearised about them, as a Kalman filter.

The state is the change δz of the latents. With an indicator it is joined by the change of the
calcium level in the directions that the latents move. That makes the step's curvature approximate
and leaves its gradient exact, so the steps still end at the most probable latents.

Those directions turn as the latents go, so a change undoes less of an earlier one than the decay
alone would let it. The level therefore fades faster here than it does in a neuron. Otherwise quick
wiggles would look cheap, and with thousands of neurons the steps would make them grow.
"""

from dataclasses import dataclass

import numpy as np

from connector.model.inference.kalman import Filter, Smoothed, Volume
from connector.model.inference.readout import Likelihood
from connector.model.inference.stacks import blank, by_trial, inverse_root, stacked, times
from connector.model.inference.trials import Trials
from connector.model.paths import Paths
from connector.support import Array, matrix_root, storable

_UNKNOWN_LEVEL = 1e4
"""The prior variance of a starting calcium level, in units of the noise's: in effect no prior."""
_LONGEST_STEP = 0.7
"""The most that one step moves a latent, and so a typical potential. φ bends over about 1."""


@storable
@dataclass(frozen=True, eq=False)
class LatentNoise:
    """The first state is Normal(`first`, `first_covariance`), and each step adds Normal(0, Q)."""

    first: Array
    first_covariance: Array
    Q: Array

    @classmethod
    def of(cls, z: Array, valid: Array, Q: Array) -> "LatentNoise":
        """The prior that the trajectories `z` suggest.

        One more trial that might start anywhere keeps it open where there are few.
        """
        first = z[:, 0] - z[:, 0].mean(axis=0)
        anywhere = np.atleast_2d(np.cov(z[valid].T))
        return cls(z[:, 0].mean(axis=0), (first.T @ first + anywhere) / len(z), Q)

    def change_basis(self, A: Array) -> "LatentNoise":
        """The same noise in latents z′ = A z."""
        return LatentNoise(A @ self.first, A @ self.first_covariance @ A.T, A @ self.Q @ A.T)

    def draw(self, trials: int, steps: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """First states (trials, rank), and what is added in each step (trials, steps, rank)."""
        first = rng.standard_normal((trials, len(self.Q))) @ matrix_root(self.first_covariance)
        kicks = rng.standard_normal((trials, steps, len(self.Q))) @ matrix_root(self.Q)
        return self.first + first, kicks


class Linearised:
    """The model about the latents `z`, whose dynamics have the `jacobians` there."""

    def __init__(
        self,
        trials: Trials,
        z: Array,
        jacobians: Array,
        evidence: Likelihood,
        prior: LatentNoise,
        kept: float,
    ) -> None:
        self.z, self.rank = z, z.shape[2]
        rank, size = self.rank, self.rank * (2 if kept else 1)
        self.valid = trials.valid
        self.continues = trials.continues[..., None]
        floor = 1e-6 * evidence.curvature.trace(axis1=2, axis2=3)[trials.valid].mean() + 1e-12
        curvature = stacked(evidence.curvature) + floor * np.eye(rank)
        self.unwhiten = inverse_root(curvature)
        y = times(self.unwhiten, stacked(evidence.gradient[..., None]))[..., 0]
        lasting = kept * max(evidence.alike, 0)
        # With this gain, a change in a single bin costs what it does under the indicator itself.
        gain = np.sqrt((1 - kept) / (1 + kept) * (1 - lasting**2))
        y[:-1] -= lasting * y[1:]

        A, C = blank((*y.shape[:2], size, size)), blank((*y.shape, size))
        A[..., :rank, :rank] = jacobians.swapaxes(0, 1)
        C[..., :rank] = gain * times(self.unwhiten, curvature)
        Q, start = np.zeros((size, size)), _UNKNOWN_LEVEL * np.eye(size)
        Q[:rank, :rank], start[:rank, :rank] = prior.Q, prior.first_covariance
        if kept:
            C[..., rank:] = lasting * np.eye(rank)
            A[..., rank:, :] = C
        seen = stacked(trials.observed[..., None])
        A *= stacked(self.continues)[..., None]
        C *= seen[..., None]
        self.y = y * seen / gain
        self.mean = np.pad(prior.first - z[:, 0], [(0, 0), (0, size - rank)])
        self.filter = Filter.of(A, C, Q, start)

    def regress(self, leak: float, features: Array) -> tuple[Array, Array]:
        """Λ and η of the weights W in z_{t+1} = leak · z_t + W features_t."""
        return self.regress_beyond(leak * self.z, features)

    def regress_beyond(self, following: Array, features: Array) -> tuple[Array, Array]:
        """The same in z_{t+1} = following_t + W features_t."""
        gaps, features = self._gaps(following), (features * self.continues).swapaxes(0, 1)
        return self.filter.regress(self.y, gaps, self.mean, features)

    def volume(self) -> Volume:
        """`Filter.volume` of the latents alone, with each part (trials, time, rank, rank)."""
        own = (by_trial(part)[..., : self.rank, : self.rank] for part in self.filter.volume())
        return Volume(*(part * self.continues[..., None] for part in own))

    def step(self, following: Array) -> tuple[Array, Array, Smoothed]:
        """The change of the latents, given where the dynamics send each of the current ones.

        Returns:
            The change, the covariance that the readout sees of each bin's latents, and the rest.
        """
        found = self.filter.smooth(self.y, self._gaps(following), self.mean)
        change = by_trial(found.states)[..., : self.rank] * self.valid[..., None]
        spread = by_trial(times(self.unwhiten.mT, found.leverage, self.unwhiten))
        return change, spread, found

    def _gaps(self, following: Array) -> Array:
        gaps = (following - np.roll(self.z, -1, axis=1)) * self.continues
        return stacked(np.pad(gaps, [(0, 0), (0, 0), (0, self.mean.shape[1] - self.rank)]))


class Pace:
    """Shortens each trial's step where it outruns the linearisation, or undoes the one before."""

    def __init__(self, trials: int) -> None:
        self._share, self._previous = np.ones(trials), np.zeros(1)

    def __call__(self, change: Array) -> Array:
        """The step to take, for the Gauss-Newton `change` (trials, time, rank)."""
        longest = np.linalg.norm(change, axis=2).max(axis=1)
        change = change * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))[:, None, None]
        swings = np.sum(change * (self._previous + change / 2), axis=(1, 2)) < 0
        self._share = np.minimum(self._share * np.where(swings, 0.6, 1.2), 1)
        self._previous = change
        return change * self._share[:, None, None]


def step_covariance(z: Array, trials: Trials | Paths) -> Array:
    """The mean square of the latents' steps: the Q of a model that knows no dynamics."""
    steps = np.diff(z, axis=1)[trials.valid[:, 1:]]
    return steps.T @ steps / len(steps) + 1e-12 * np.eye(z.shape[2])


def better_Q(Q: Array, found: Smoothed) -> Array:
    """MacKay's update of Q, which falls geometrically where the data need no noise. EM's crawls."""
    rank = len(Q)
    root = matrix_root(found.noise_expected[:rank, :rank] + 1e-12 * np.eye(rank))
    inverse = np.linalg.inv(root)
    factor = inverse @ matrix_root(root @ found.noise_seen[:rank, :rank] @ root) @ inverse
    return factor @ Q @ factor.T + 1e-12 * np.eye(rank)
