"""The four refits of a run: on two halves of the recording, and at two other α.

Each takes the run's rank, φ, indicator and drift as known, and none of the first fit's weights. A
refit that began at those would stay near them, and agree for that reason alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from connector.analysis import count_attractors, fixed_points, portrait_of
from connector.checks.structure import FEWEST_TO_TELL, Structure, tuning
from connector.densities.mixture import MixtureEstimator
from connector.maxent.mean import fit_landmarks
from connector.model import Density, Fit, Paths, visited_region, with_noise
from connector.model.held_inputs import held_inputs
from connector.model.linear import Runs
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.regression.landmarks import Landmarks
from connector.support import Array, Context, storable, subset
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem

_DENSITY = MixtureEstimator(max_components=4)
"""A refit's p(x). It only corrects μ a little, so a quick one serves."""
_COMPARED_NEURONS = 500
"""M μᵀ has their square as entries, which is ample for one correlation."""
_HALF_BINS = {"rates": 6000, "spikes": 12_000}
"""The most in a half, which bounds the time. A spike says less than a rate."""
_HALF_SESSIONS = 12
"""The most in a half of many sessions, for the same reason."""
_SHARE_OF_LONG = 1 / 8
"""A long recording spares this much for each half, up to twice those bins. With hundreds of sharply
tuned neurons, fewer bins can lose a ring that the first fit finds."""
_COMMON_BINS = 2000
"""Those at which two halves' dynamics are compared: ample for the few modes that count."""


@storable
@dataclass(frozen=True, eq=False)
class RefitAnswer:
    """What a refit found. None of it depends on the estimator of μ, so a sweep's jobs share it."""

    fit: Fit
    density: Density
    landmarks: Landmarks
    dynamics: str
    attractors: int
    types: int | None
    paths: Paths
    """The states at which its dynamics are compared."""


@dataclass(frozen=True, eq=False)
class Refit:
    """One refit to make. All have the same `seed`, so that only their data and α differ."""

    problem: Problem
    trainer: Trainer
    seed: int
    held: Array
    """The input under which the dynamics are named."""
    counts_types: bool
    common: Runs | None
    """Trials of both halves. Without them, its dynamics are compared at its own states."""

    def _make(self, context: Context) -> RefitAnswer:
        own = Context(self.seed, context.device, checkpoints=context.checkpoints)
        fit = with_noise(self.trainer.fit(self.problem, own), self.problem.recording, own)
        return self._answer(replace(fit, expected_counts=None, sessions=()), own)

    def _answer(self, fit: Fit, context: Context) -> RefitAnswer:
        network, paths, types = fit.network, fit.paths, None
        if self.counts_types:
            types = Structure.of(tuning(fit._distinct), context.seed).best_count
        if self.common is not None:
            paths = Paths(fit.infer_runs(self.common), *self.common[1:])
        points = fixed_points(network, visited_region(fit.paths).states, self.held)
        return RefitAnswer(
            fit=fit,
            density=_DENSITY.fit(fit._distinct.loadings, context.spawn("marginal_flow")),
            landmarks=fit_landmarks(fit, context.spawn("landmarks")),
            dynamics=portrait_of(network, fit._trial_paths, self.held).name,
            attractors=count_attractors(points),
            types=types,
            paths=paths,
        )


@dataclass(init=False, eq=False)
class _Division:
    """What `Refits` settles. As fields, these are part of the cache key of their comparison."""

    problem: Problem
    trainer: Trainer
    seed: int
    kept: float
    alphas: tuple[float, float]
    neurons: Array
    """Those that are refitted."""
    of_trials: bool
    trials: list[Array]
    columns: list[Array]
    """The trials of each half, and its places among the `neurons`."""
    _common: Array
    _sessions: list[dict[int, Array]]
    """For many sessions: each half has some by their places, with the trials of each."""


class Refits(_Division):
    """Which parts of a `problem` are refitted, and how.

    Halves of the trials are set against each other, and the other α against the first half.
    Averages have no trials to spare, so they are halved by neurons and set against the whole fit.
    Many sessions are halved by sessions, so that a finding repeats in other neurons on other days.

    Args:
        kept: The indicator's γ, if the first fit had to estimate it.
        alphas: The two other α. The default is half and twice the problem's.
    """

    names = ("first_half", "second_half", "lower_alpha", "higher_alpha")

    def __init__(
        self,
        problem: Problem,
        trainer: Trainer,
        context: Context,
        kept: float = 0.0,
        alphas: tuple[float, float] | None = None,
    ) -> None:
        rng, own, recording = context.rng(), context.aside("refit"), problem.recording
        self.problem, self.trainer = trainer._for_parts(problem), trainer.for_refits()
        self.seed = own.seed
        self.kept = kept if recording.calcium_decay == "auto" else 0.0
        self.alphas = alphas or (problem.alpha / 2, min(2 * problem.alpha, 1.0))
        self.neurons = subset(recording.shape[2], _COMPARED_NEURONS, own.rng())
        bins, self._sessions = _HALF_BINS.get(recording.kind, _HALF_BINS["rates"]), []
        if len(sessions := problem._each()) > 1:
            self.of_trials, self.trials, self.columns, self._common = False, [], [], np.zeros(0)
            for half in np.array_split(rng.permutation(len(sessions)), 2):
                self._sessions.append(
                    {
                        i: _some_trials(sessions[i], bins, rng)
                        for i in np.sort(half[:_HALF_SESSIONS]).tolist()
                    }
                )
            return
        lengths = (problem.stretches() or recording).lengths
        self.of_trials = len(lengths) >= MIN_TRIALS_TO_HOLD_OUT
        if self.of_trials:
            bins = np.clip(_SHARE_OF_LONG * lengths.sum(), bins, 2 * bins)
            most = max(round(bins / lengths.mean()), 2 * MIN_TRIALS_TO_HOLD_OUT)
            halves = np.array_split(rng.permutation(len(lengths)), 2)
            self.trials = [np.sort(half[:most]) for half in halves]
            self.columns = [np.arange(len(self.neurons))] * 2
        else:
            self.trials = [np.arange(len(lengths))] * 2
            self.columns = np.array_split(rng.permutation(len(self.neurons)), 2)
        both = np.concatenate(self.trials)
        self._common = both[subset(len(both), max(_COMMON_BINS // lengths.max(), 20), rng)]

    def refit(self, name: str) -> Refit:
        """That of one of the `names`, with a copy of just the data that it needs."""
        problem, index, common = self.problem, self.names.index(name), None
        if self._sessions:
            alpha = problem.alpha if index < 2 else self.alphas[index - 2]
            part = _of_sessions(
                replace(problem, alpha=alpha), self._sessions[index == 1], self.kept
            )
        elif index < 2:
            part = problem.part(self.trials[index], self.neurons[self.columns[index]])
            if self.of_trials:
                common = problem.part(self._common, self.neurons).take(np.arange(len(self._common)))
        else:
            part = replace(problem, alpha=self.alphas[index - 2]).part(self.trials[0], self.neurons)
        size = part.recording.shape[2]
        return Refit(
            problem=part if self._sessions else _with_indicator(part, self.kept),
            trainer=self.trainer,
            seed=self.seed,
            held=held_inputs(problem.recording.inputs[problem.recording.valid])[0].v,
            counts_types=size >= FEWEST_TO_TELL
            and bool(self._sessions or size == len(self.neurons)),
            common=common,
        )


def _some_trials(session: Problem, bins: int, rng: np.random.Generator) -> Array:
    """Trials or stretches of one session, with up to twice so many `bins`."""
    lengths = (session.stretches() or session.recording).lengths
    most = max(round(2 * bins / lengths.mean()), 2 * MIN_TRIALS_TO_HOLD_OUT)
    return np.sort(subset(len(lengths), most, rng))


def _of_sessions(problem: Problem, trials: dict[int, Array], kept: float) -> Problem:
    """The problem of these `trials` of some sessions, which are named by their places."""
    each = problem._each()
    parts = {
        i: each[i].part(own, np.arange(each[i].recording.shape[2])) for i, own in trials.items()
    }
    return problem._of_sessions({i: _with_indicator(own, kept) for i, own in parts.items()})


def _with_indicator(problem: Problem, kept: float) -> Problem:
    """The problem with the decay that the first fit estimated, if it had to."""
    recording = problem.recording
    if not kept:
        return problem
    width = recording.bin_width or 1.0
    known = replace(recording, bin_width=width, calcium_decay=-width / np.log(kept))
    return replace(problem, recording=known)
