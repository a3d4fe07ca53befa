"""What a trainer returns: a whole model of a recording, and the latents that explain its trials."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from connector.errors import ConfigError, DataError, StorageError
from connector.model._observer import Observed, Observer
from connector.model._posterior import DrivePosterior
from connector.model._ragged import joined_trials
from connector.model._sessions import pooled, session_sizes, sessions_of, spans
from connector.model.basis import whitening_basis
from connector.model.by_products import OtherStart, Teacher
from connector.model.calcium import Indicator
from connector.model.inference import LatentNoise, Readout, Smoother, Trials, step_covariance
from connector.model.linear import Runs
from connector.model.network import LowRankRNN, _late, filter_inputs, unfiltered
from connector.model.observation import Gaussian, Poisson
from connector.model.paths import Paths
from connector.model.recording import Kind, Recording, check_alike
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.model.stretches import Stretches
from connector.support import Array, Context, Seed, r_squared, storable, subset, to_array, to_double
from connector.support.arrays import valid_bins
from connector.support.clusters import cell_means

OPENING_BINS = 5
"""All that a held-out rollout may see of its trial. A first state that is fitted to the whole
trial can steer the rollout to wherever the trial's noise took it."""
_OWN_STEPS = 12
"""About one time constant, so that the runs stay near the states that they start from."""
_NEIGHBOURS = 20_000
"""The training states among which the nearest is sought. They lie densely enough."""


@storable
@dataclass(frozen=True, eq=False)
class Fit:
    """A model of a recording: a network with noise in its latents, and how it was observed.

    The activity is `rate_offset + rate_scale * φ(h)`, through any indicator, with the noise of
    `observation`. It can `infer` the latents of new trials, `score` them and `simulate` them.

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
    observation: Gaussian | Poisson | None = None
    latent_noise: LatentNoise | None = None
    """A trainer may leave these two out. A run then measures them on the training trials."""
    contained: bool = False
    """Whether the field outside the visited states was changed, to keep rollouts from leaving."""
    N_is_smooth: bool = False
    """Whether a prior made N smooth in the loadings, so that it shows none of its own noise."""
    observer: Observer | None = None
    """How the neurons were observed, for a fit by an `Observation`. It then infers and draws."""
    drive_posterior: DrivePosterior | None = None
    """What the fit knows of the recurrent drive. μ and its bands then come from this."""
    input_delay: int = 0
    """The bins by which inputs reach the network late. `filtered_inputs` are delayed already."""
    sessions: tuple["Fit", ...] = ()
    """For many sessions: the fit of each one's trials and neurons, with its own noise, drift and
    nuisance latents. All follow this fit's dynamics, in its latent space."""
    same_neurons: Array | None = None
    """For sessions that share neurons: a number for each neuron, which its copies have too."""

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
    def _trial_paths(self) -> Paths:
        """Those of whole trials, or of stretches where those are too long to be run whole."""
        stretches = Stretches.of(self.lengths, self.held_out)
        return replace(self, stretches=stretches, expected_counts=None).in_stretches().paths

    @property
    def _each(self) -> tuple["Fit", ...]:
        """The fit of each session, of which there may be just one."""
        return self.sessions or (self,)

    @property
    def _distinct(self) -> LowRankRNN:
        """The network in which a neuron of several sessions is there once, at its mean weights."""
        if (same := self.same_neurons) is None:
            return self.network
        X, N = (cell_means(each, same) for each in (self.network.loadings, self.network.N))
        return LowRankRNN.from_loadings(X, N, self.network.alpha, self.network.activation)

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
        activity = self.network.rates(z, v)
        activity *= self.rate_scale
        activity += self.rate_offset
        return activity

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
        return self.indicated(self.activity(z, v), recorded, seen)

    def indicated(self, activity: Array, recorded: Array, seen: Array) -> Array:
        """As `traces`, from the `activity` itself.

        Examples:
            >>> result.fit.indicated(recording.activity, recording.activity, recording.valid).shape
            (25, 20, 60)
        """
        if not self.calcium_kept:
            return activity
        values = to_double(recorded).movedim(2, 0)
        known = to_double(seen) * ~values.isnan() if values.isnan().any() else to_double(seen)
        indicator = Indicator(self.calcium_kept, known)
        level = indicator.respond(to_double(activity).movedim(2, 0))
        level += indicator.left_over(values.nan_to_num() - level)
        return to_array(level.movedim(0, 2))

    def with_own_paths(self, first: Array, rng: np.random.Generator) -> "Fit":
        """The fit with short runs of its network from the `first` states as its `own_paths`.

        Each run has the inputs that followed the training state nearest to its first.
        """
        trial, step = np.nonzero(self.paths.valid & ~self.held_out[:, None])
        pool, white = subset(len(trial), _NEIGHBOURS, rng), whitening_basis(self.network.M)
        rows = pool[
            KDTree(self.latents[trial[pool], step[pool]] @ white).query(first @ white)[1], None
        ]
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
            latent_noise=self.latent_noise and self.latent_noise.change_basis(A),
            drive_posterior=self.drive_posterior and self.drive_posterior.change_basis(A),
            sessions=tuple(each.change_basis(A) for each in self.sessions),
        )

    @property
    def smoother(self) -> Smoother:
        """The model in the form that infers latents."""
        observation, noise = self._noise()
        unit = observation.mean if isinstance(observation, Poisson) else np.ones(self.network.size)
        readout = Readout.of(self.network, self.rate_offset, self.rate_scale, unit)
        if isinstance(observation, Gaussian):
            variance, shared = observation.variance, observation.shared_bins
            readout = replace(readout, noise=variance, kept=self.calcium_kept, shared_bins=shared)
        training = self.paths.take(~self.held_out)
        return Smoother(self.network, readout, noise, step_covariance(training.z, training))

    def infer(
        self, recording: Recording, neurons: Array | None = None, bins: int | None = None
    ) -> Array:
        """The most probable latents of any trials of the fitted neurons.

        Args:
            neurons: A mask of the only ones whose activity may be used. The default is all.
            bins: Use and return only this many opening bins of each trial.

        Returns:
            The latents (trials, time, rank), zero in the padding.

        Examples:
            >>> result.fit.infer(recording, bins=5).shape
            (25, 5, 2)
        """
        if parts := self._by_session(recording):
            masks = spans([own.network.size for own in self.sessions])
            return joined_trials(
                [
                    own.infer(part, None if neurons is None else neurons[columns], bins)
                    for (part, own), columns in zip(parts, masks, strict=True)
                ]
            )
        pieces, v, stretches = self._as_trials(recording, cut=bins is None)
        z = self._latents(pieces, v, neurons, bins)
        return z if stretches is None else stretches.join(z)

    def score(self, recording: Recording) -> dict[str, float]:
        """How well the model explains any trials of the fitted neurons.

        Returns:
            `rate_r2`, from their latents, and `rollout_rate_r2`, from their five opening bins. A
            model of spikes adds `bits_per_spike` on hidden neurons, and its baseline's.

        Examples:
            >>> result.fit.score(recording)["rate_r2"] > 0.9
            True
        """
        if parts := self._by_session(recording):
            sizes = session_sizes(sessions_of(recording))
            return dict(pooled([own.score(part) for part, own in parts], sizes))
        recording, v, _ = self._as_trials(recording)
        valid, activity = recording.valid, recording._with_gaps
        rolled = self.network.simulate(self._latents(recording, v, bins=OPENING_BINS)[:, 0], v=v)
        opening = valid & (np.arange(v.shape[1]) < OPENING_BINS)
        runs = {
            "rate_r2": (self._latents(recording, v), valid),
            "rollout_rate_r2": (rolled, opening),
        }
        scores = {
            name: r_squared(activity[valid], self.traces(z, v, activity, seen)[valid])
            for name, (z, seen) in runs.items()
        }
        if isinstance(self.observation, Poisson):
            new, every = self.observation.for_new(*valid.shape), np.arange(len(v))
            if self.observer is None:
                model = self._whitened()[0].smoother
                return scores | new.scores(model, recording, v, every, Context(), new.mean)

            def predict(seen: Array) -> ExpectedCounts:
                return ExpectedCounts(*self._observed((activity, v, recording.lengths), seen)[1:3])

            given = recording, every, new.baseline, new.course_given, predict, new.mean
            scores |= spike_scores(*given)
        return scores

    def simulate(self, inputs: ArrayLike | None = None, seed: Seed = 0) -> Recording:
        """Draw new trials from the model, with the noise of its latents and of its neurons.

        Args:
            inputs: (trials, time, inputs), with a last axis of zero for a network that takes none.
                The default is the fitted trials' own.

        Returns:
            Their recording, in the unit of the fitted one.

        Examples:
            >>> result.fit.simulate(np.zeros((3, 50, 0)), seed=1).shape
            (3, 50, 60)
        """
        rng, alpha = np.random.default_rng(seed), self.network.alpha
        v, lengths = self.filtered_inputs, self.lengths
        if inputs is not None:
            v = self._filtered(self.network.checked_inputs(inputs))
            lengths = np.full(len(v), v.shape[1])
        kind: Kind = "spikes" if isinstance(self.observation, Poisson) else "rates"
        u = _late(unfiltered(v, alpha)[:, ::-1], self.input_delay)[:, ::-1]  # At their own times.
        return Recording(self.draw(v, rng)[1], u, lengths, kind)

    def draw(
        self, v: Array, rng: np.random.Generator, first: Array | None = None
    ) -> tuple[Array, Array]:
        """As `simulate`, for filtered inputs `v` and from any `first` states.

        Returns:
            The latents and the activity, both (trials, time, ·).

        Examples:
            >>> result.fit.draw(result.fit.filtered_inputs, np.random.default_rng(0))[0].shape
            (25, 20, 2)
        """
        (observation, noise), network = self._noise(), self.network
        drawn, kicks = noise.draw(len(v), v.shape[1], rng)
        z = network.simulate(drawn if first is None else first, v=v, force=kicks / network.alpha)
        mean = self.activity(z, v)
        for t in range(1, v.shape[1]) if self.calcium_kept else ():
            mean[:, t] += self.calcium_kept * (mean[:, t - 1] - mean[:, t])
        return z, (self.observer or observation).draw(mean, rng)

    def forecast(self, first: Array, v: Array, draws: int, rng: np.random.Generator) -> Array:
        """The activity that is expected from the `first` states on, under filtered inputs `v`.

        Returns:
            Its mean (trials, time, neurons) over `draws` runs with the latents' noise, before any
            indicator. The runs come in whole pairs, at least one. Without noise it is the
            rollout's.

        Examples:
            >>> z, v = result.fit.latents, result.fit.filtered_inputs
            >>> result.fit.forecast(z[:, 0], v, 4, np.random.default_rng(0)).shape
            (25, 20, 60)
        """
        if draws < 1:
            raise ConfigError(f"A forecast needs at least one draw, not {draws}.")
        noise, network, pairs = self._noise()[1], self.network, max(draws // 2, 1)
        if not noise.Q.any():
            return self.activity(network.simulate(first, v=v), v)
        total = np.zeros((*v.shape[:2], network.size))
        for _ in range(pairs):  # Opposite noise cancels most of itself from the mean.
            force = noise.draw(len(v), v.shape[1], rng)[1] / network.alpha
            for each in (force, -force):
                total += self.activity(network.simulate(first, v=v, force=each), v)
        return total / (2 * pairs)

    def _by_session(self, recording: Recording) -> list[tuple[Recording, "Fit"]]:
        """Each session with its own fit, if the recording has just the sessions that this has."""
        parts = sessions_of(recording) if isinstance(recording, Recording) else ()
        if [len(part.left_out) for part in parts] != [own.network.size for own in self.sessions]:
            return []
        return list(zip(parts, self.sessions, strict=True))

    def _filtered(self, u: Array) -> Array:
        """v, for inputs (trials, time, inputs) at the times at which they were recorded."""
        return filter_inputs(_late(u, self.input_delay), self.network.alpha)

    def _noise(self) -> tuple[Gaussian | Poisson, LatentNoise]:
        if self.observation is None or self.latent_noise is None:
            raise StorageError(
                "This fit lacks the noise of its neurons and of its latents, which runs did not "
                "store before release 1.2. Fit the recording again to infer, score or simulate "
                "new trials."
            )
        return self.observation, self.latent_noise

    def _whitened(self) -> tuple["Fit", Array]:
        """The fit in latents of order one, which the smoother's steps assume, and the map back."""
        A = whitening_basis(self.network._closed.M)
        return self.change_basis(A), np.linalg.inv(A)

    def _as_trials(
        self, recording: Recording, cut: bool = True
    ) -> tuple[Recording, Array, Stretches | None]:
        """A recording and its filtered inputs, in stretches if it is long and may be `cut`."""
        check_alike(recording, self.network.size, self.network.n_inputs)
        if isinstance(self._noise()[0], Poisson) and recording.activity.min() < 0:
            raise DataError(
                "This is a model of spike counts, and the new trials have negative ones."
            )
        if recording.missing is not None and self.observer is None:
            raise DataError(
                "The new trials have missing values, which this fit cannot leave out. Fit the "
                "recording again with lrrnn_trainer=auto."
            )
        v, none = self._filtered(recording.inputs), recording.lengths < 0
        stretches = Stretches.of(recording.lengths, none) if cut else None
        return recording.cut(stretches), v if stretches is None else stretches.cut(v), stretches

    def infer_runs(self, runs: Runs, neurons: Array | None = None) -> Array:
        """As `infer`, for the activity, filtered inputs and lengths of trials or parts of trials.

        Examples:
            >>> fit = result.fit
            >>> fit.infer_runs((recording.activity, fit.filtered_inputs, fit.lengths)).shape
            (25, 20, 2)
        """
        valid = valid_bins(runs[2], runs[1].shape[1])
        if self.observer is not None:
            return self._observed(runs, neurons).z * valid[..., None]
        white, back = self._whitened()
        if isinstance(self.observation, Poisson):
            seen = np.ones(self.network.size, dtype=bool) if neurons is None else neurons
            new = self.observation.for_new(*valid.shape)
            z = new.infer(white.smoother, *runs, seen, Context())[0]
        else:
            chosen = None if neurons is None else np.flatnonzero(neurons)
            z = white.smoother.infer(Trials.of(*runs, Context()), chosen)
        return z @ back.T * valid[..., None]

    def _observed(
        self, runs: Runs, neurons: Array | None = None, trials: Array | None = None
    ) -> Observed:
        """As `Observer.infer`, from where the potentials are nearest to their usual ones."""
        (white, back), context = self._whitened(), Context()
        assert self.observer is not None and white.latent_noise is not None
        network, usual = white.network._closed, white.paths.valid
        departures = runs[1] - self.filtered_inputs[usual].mean(axis=0)
        guess = (
            white.latents[usual].mean(axis=0)
            - departures @ (np.linalg.pinv(network.M) @ network.B).T
        )
        model = self.observer.model(
            network, self.rate_offset, self.rate_scale, white.latent_noise, context
        )
        found = self.observer.infer(model, runs, guess, context, neurons, trials)
        return found._replace(z=found.z @ back.T)

    def _latents(
        self, recording: Recording, v: Array, neurons: Array | None = None, bins: int | None = None
    ) -> Array:
        lengths = recording.lengths.clip(max=bins or v.shape[1])
        return self.infer_runs((recording._with_gaps[:, :bins], v[:, :bins], lengths), neurons)
