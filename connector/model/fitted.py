"""What a trainer returns: a network, the latents that explain a recording, and the rate scaling."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from connector.model.calcium import Indicator
from connector.model.network import LowRankRNN
from connector.model.stretches import Stretches
from connector.support.arrays import Array, subset, to_array, to_double, valid_bins
from connector.support.storage import storable

_OWN_STEPS = 12
"""About one time constant, so that the runs stay near the states that they start from."""


@storable
@dataclass(frozen=True, eq=False)
class Paths:
    """Latent trajectories `z` and filtered inputs `v`, (trials, time, ·), with their lengths."""

    z: Array
    v: Array
    lengths: Array

    @classmethod
    def simulated(cls, network: LowRankRNN, first: Array, v: Array) -> "Paths":
        """The network's own trajectories from the `first` states, under filtered inputs `v`."""
        return cls(network.simulate(first, v=v), v, np.full(len(first), v.shape[1]))

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.z.shape[1])

    def take(self, trials: Array) -> "Paths":
        """The chosen trials."""
        return Paths(self.z[trials], self.v[trials], self.lengths[trials])

    def change_basis(self, A: Array) -> "Paths":
        """The same trajectories as z′ = A z."""
        return replace(self, z=self.z @ A.T)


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

    def change_basis(self, A: Array) -> "Teacher":
        """The same teacher in latents z′ = A z."""
        M = self.M @ np.linalg.inv(A)
        return replace(self, M=M, states=self.states @ A.T, velocity=self.velocity @ A.T)


@storable
@dataclass(frozen=True, eq=False)
class OtherStart:
    """The network that another start of the fit ended at, in a latent basis of its own."""

    network: LowRankRNN
    states: Array
    """Some of the states that its latents visited, (points, rank)."""

    @classmethod
    def of(cls, network: LowRankRNN, visited: Array) -> "OtherStart":
        """From all the `visited` states."""
        return cls(network, visited[subset(len(visited), 500, np.random.default_rng(0))])


@storable
@dataclass(frozen=True, eq=False)
class Fit:
    """A network fitted to a recording: activity ≈ `rate_offset + rate_scale * φ(h)`.

    `latents` and `filtered_inputs` are (trials, time, ·), for every trial in the recording's
    order, and zero past a trial's length. The offset and the scale are (neurons,).

    Examples:
        >>> result.fit.latents.shape, int(result.fit.held_out.sum())
        ((25, 20, 2), 5)
    """

    network: LowRankRNN
    latents: Array
    filtered_inputs: Array
    lengths: Array
    rate_offset: Array
    rate_scale: Array
    held_out: Array
    """Mask of the trials that the network's weights were not fitted to."""
    own_paths: Paths | None = None
    """The network's own trajectories, where the latents do not obey its equation."""
    teacher: Teacher | None = None
    expected_counts: Array | None = None
    """For spikes: the counts (trials, time, neurons) that the model expects, baseline included."""
    metrics: dict[str, Any] = field(default_factory=dict)
    """Figures that only the trainer can measure."""
    notes: tuple[str, ...] = ()
    """Choices that the trainer made and that the user should know of."""
    calcium_kept: float = 0.0
    """For calcium traces: γ, where the trace is c_t = γ c_{t−1} + (1 − γ) activity_t."""
    stretches: Stretches | None = None
    """For long trials: the stretches that were trained on and held out in their place."""
    N_modes: int | None = None
    """If N was sought among the leading modes of the rates alone: how many of them."""
    other_starts: tuple[OtherStart, ...] = ()

    def __post_init__(self) -> None:
        valid = valid_bins(self.lengths, self.latents.shape[1])[..., None]
        for name in ("latents", "filtered_inputs"):
            object.__setattr__(self, name, np.where(valid, getattr(self, name), 0.0))

    @property
    def paths(self) -> Paths:
        """Every trial's latents and filtered inputs."""
        return Paths(self.latents, self.filtered_inputs, self.lengths)

    @property
    def training_paths(self) -> Paths:
        """The trajectories from which μ is estimated. They leave out the held-out trials."""
        pieces = self.in_stretches()
        return self.own_paths or pieces.paths.take(~pieces.held_out)

    @property
    def scored(self) -> Array:
        """Mask of the trials to score: those held out, or all where none is."""
        return self.held_out if self.held_out.any() else ~self.held_out

    def in_stretches(self) -> "Fit":
        """The fit with its `stretches` as its trials; itself if it has none."""
        if (stretches := self.stretches) is None:
            return self
        counts = self.expected_counts
        return replace(
            self,
            latents=stretches.cut(self.latents),
            filtered_inputs=stretches.cut(self.filtered_inputs),
            lengths=stretches.lengths,
            held_out=stretches.held_out,
            expected_counts=None if counts is None else stretches.cut(counts),
            stretches=None,
        )

    def activity(self, z: Array, v: Array) -> Array:
        """What states `z` (..., rank) and filtered inputs `v` (..., inputs) predict (Eq. 3).

        Returns:
            The activity (..., neurons), in the recording's unit.

        Examples:
            >>> result.fit.activity(result.fit.latents, result.fit.filtered_inputs).shape
            (25, 20, 60)
        """
        return self.rate_offset + self.rate_scale * self.network.rates(z, v)

    def traces(self, z: Array, v: Array, recorded: Array, seen: Array) -> Array:
        """`activity` over whole trials, through any indicator.

        The indicator's level at the start of a trial is not known. It is fitted to the `recorded`
        activity (trials, time, neurons) in the bins (trials, time) that may be `seen`.

        Returns:
            The traces, of the shape of `recorded`.

        Examples:
            >>> z, v = result.fit.latents, result.fit.filtered_inputs
            >>> result.fit.traces(z, v, recording.activity, recording.valid).shape
            (25, 20, 60)
        """
        activity = self.activity(z, v)
        if not self.calcium_kept:
            return activity
        indicator = Indicator(self.calcium_kept, to_double(seen))
        level = indicator.respond(to_double(activity).movedim(2, 0))
        level += indicator.left_over(to_double(recorded).movedim(2, 0) - level)
        return to_array(level.movedim(0, 2))

    def with_own_paths(self, first: Array, rng: np.random.Generator) -> "Fit":
        """The fit with short runs of its network from the `first` states as its `own_paths`.

        The runs take their inputs from stretches of the training trials.
        """
        trial, step = np.nonzero(self.paths.valid & ~self.held_out[:, None])
        rows = rng.integers(len(trial), size=(len(first), 1))
        steps = np.minimum(step[rows] + np.arange(_OWN_STEPS), self.lengths[trial[rows]] - 1)
        paths = Paths.simulated(self.network, first, self.filtered_inputs[trial[rows], steps])
        return replace(self, own_paths=paths)

    def change_basis(self, A: Array) -> "Fit":
        """Restate the fit in latents z′ = A z, for `A` of shape (rank, rank).

        Returns:
            A fit that predicts the same activity (Eq. 5).

        Examples:
            >>> np.allclose(result.fit.change_basis(-np.eye(2)).latents, -result.fit.latents)
            True
        """
        return replace(
            self,
            network=self.network.change_basis(A),
            latents=self.latents @ A.T,
            own_paths=self.own_paths and self.own_paths.change_basis(A),
            teacher=self.teacher and self.teacher.change_basis(A),
        )
