"""Choosing the rank and φ: which model best predicts hidden neurons in bins that are set aside.

The network itself is fitted, so that a ring's harmonics do not count as dimensions. Each group of
neurons is then predicted from the latents of the others, where a latent that only fits noise does
harm. The held-out trials play no part, so they can score the fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from torch import Tensor

from connector.model import Poisson, filter_inputs
from connector.model.inference import Trials
from connector.model.recording import FOLDS, MIN_TRIALS_TO_HOLD_OUT
from connector.model.spikes.baseline import fit_baseline
from connector.released.state_space.beginning import (
    FIRST_STEPS,
    SEARCH_BINS,
    begin_rates,
    calcium_kept,
    fit_spikes,
    search_neurons,
    training_trials,
    trials_of,
)
from connector.support import Array, Context, to_array
from connector.trainers.problem import Problem
from connector.trainers.rank import (
    RankCurve,
    _choose_rank,
    _compare_activations,
    climb,
    validation_blocks,
)
from connector.trainers.scaling import Rescale

_HIDDEN_GROUPS = 3
"""A third of the neurons is hidden at a time. Each further group costs another smoothing."""
_SPIKE_BINS = 12_000
"""A spike says less than a rate, so the search takes three times the bins."""
_GAP = 2.5
"""In s.d. of the smoothing. Noise that far apart correlates at about 0.1."""
_SMALL = 1200
"""Bins. A recording with fewer is tested in several folds, since one would have few to test."""
_SPIKE_SHARE = 0.01
"""Of what is explained. A latent can gain up to this much by mending the shape of the tuning."""
_NUISANCE = 12
"""As the fit of spikes has by default, or fast fluctuations would count as dimensions."""


class Search:
    """A part of a problem's training trials, on which models are fitted and tested."""

    def __init__(self, problem: Problem, rescale: Rescale, context: Context) -> None:
        self._inputs, self._stretches = problem.recording.inputs, problem.stretches()
        if self._stretches is not None:
            problem = problem.cut(self._stretches)
        recording = problem.recording
        self.problem, self.rescale, self.context = problem, rescale, context
        if recording.kind == "spikes":
            chosen = training_trials(problem, _SPIKE_BINS, context)
            baseline = fit_baseline(recording, ~problem.held_out, not problem.continuous)
            plain, runs = Poisson.on(baseline, recording.valid).take(chosen), problem.take(chosen)
            weighed = plain.weighed(plain.trials(*runs, context), problem.alpha)
            trials = weighed.trials(*runs, context)
        else:
            chosen = training_trials(problem, SEARCH_BINS, context)
            trials = trials_of(problem, chosen, context)
        self._chosen = chosen
        self.trials = trials.take_neurons(search_neurons(recording.shape[2], context))
        self.kept = calcium_kept(replace(problem, rank=min(2, recording.shape[2])), context)
        folds = range(int(np.clip(_SMALL // trials.valid.sum(), 1, FOLDS)))
        self.folds = [validation_blocks(trials.lengths, trials.valid.shape[1], i) for i in folds]
        self.gap = self._reach_of_noise()

    def __getstate__(self) -> dict[str, Any]:
        """Another process gets none of this one's services."""
        return vars(self) | {"context": Context(self.context.seed, self.context.device)}

    def rank(self) -> RankCurve:
        """The rank, for the problem's own φ."""
        errors_at = partial(self.errors, activation=self.problem.activation)
        return _choose_rank(errors_at, self.climb, self.context)

    def climb(self, errors_at: Callable[[int], Array]) -> RankCurve:
        """The rank at which these errors stop falling, up to the most that the data can carry."""
        most = min(len(self.trials.activity) // 2, int(self.trials.valid.sum()) // 5)
        share = 0.0 if self.trials.exposure is None else _SPIKE_SHARE
        return climb(errors_at, most, self.context, share)

    def activation(self) -> dict[str, float]:
        """The R² of each φ at the problem's own rank, with the chosen one first."""
        return _compare_activations(lambda name: self.errors(self.problem.rank, name)[0])

    def errors(self, rank: int, activation: str, alpha: float | None = None) -> tuple[Array, Array]:
        """The errors of a model and of the training means in each block, over the latter's sum."""
        problem, trials = replace(self.problem, rank=rank, activation=activation), self.trials
        if alpha is not None:
            problem, trials = replace(problem, alpha=alpha), self._filtered_by(alpha)
        found = []
        for block, tested in self.folds:
            observed = trials.valid & ~maximum_filter1d(tested, 2 * self.gap + 1, axis=1)
            chosen = np.flatnonzero(tested.any(axis=1))
            training = trials.seen_in(observed).take(np.flatnonzero(observed.any(axis=1)))
            squares = self._rate_errors if trials.exposure is None else self._count_errors
            label = np.unique(block[tested], return_inverse=True)[1]
            both = squares(problem, training, trials.take(chosen))
            found.append([np.bincount(label, each[tested[chosen]]) for each in both])
        ours, plain = np.hstack(found)
        return ours / (plain.sum() + 1e-30), plain / (plain.sum() + 1e-30)

    def _filtered_by(self, alpha: float) -> Trials:
        """The trials, with their inputs filtered for another α."""
        v = filter_inputs(self._inputs, alpha)
        v = (v if self._stretches is None else self._stretches.cut(v))[self._chosen]
        return replace(self.trials, known=np.dstack([v, np.ones(v.shape[:2])]))

    def _reach_of_noise(self) -> int:
        """How far a tested bin's noise reaches. Bins that near are kept out of the training."""
        trials = self.trials
        whole = len(trials.lengths) >= MIN_TRIALS_TO_HOLD_OUT
        if whole or trials.exposure is not None or trials.lengths.max() < FOLDS:
            return 0
        activity, bins = to_array(trials.activity), trials.valid[:, 2:]
        first, second = (np.diff(activity, n)[..., 2 - n :][:, bins].var(axis=1) for n in (1, 2))
        # For noise that was smoothed by a Gaussian, this is its s.d. in bins.
        smoothing = np.sqrt(1.5 * np.median(first / (second + 1e-30)))
        return int(min(_GAP * smoothing, trials.lengths.max() // FOLDS))

    def _rate_errors(
        self, problem: Problem, training: Trials, trials: Trials
    ) -> tuple[Array, Array]:
        """Each bin's squared error over the neurons, of the model and of the training means."""
        estimate = begin_rates(training, problem, self.kept, self.rescale).run(FIRST_STEPS)
        model, errors = estimate.model()[0], np.zeros(trials.valid.shape)
        weight = 1 / estimate.population.activity_variance
        for hidden in self._groups():
            z, share = model.infer(trials, np.flatnonzero(~hidden)), trials.tensor(weight * hidden)
            for rows, *_, residual in model.readout.residuals(trials, z):
                errors += to_array((share[rows, None, None] * residual**2).sum(dim=0))
        mean = to_array(training.activity)[:, training.observed].mean(axis=1)
        departures = to_array(trials.activity) - mean[:, None, None]
        return errors, np.tensordot(weight, departures**2, 1)

    def _count_errors(
        self, problem: Problem, training: Trials, trials: Trials
    ) -> tuple[Array, Array]:
        """The same for counts. They are pooled over a time constant, as one bin is mostly noise."""
        assert training.exposure is not None and trials.exposure is not None
        if problem.activation == "identity":  # It cannot be a Poisson rate.
            problem = replace(problem, activation="softplus")
        model = fit_spikes(training, problem, _NUISANCE, FIRST_STEPS).count_model()[0]
        # The time course that trials share must come from the network too.
        model = replace(model, course=torch.ones_like(model.course))
        mean = (training.activity.sum(dim=(1, 2)) + 0.5) / training.exposure.sum(dim=(1, 2))
        plain, expected = trials.exposure * mean[:, None, None], trials.activity.clone()
        for hidden in self._groups():
            whole = model.infer(trials, np.flatnonzero(~hidden))[2]
            expected[hidden.tolist()] = whole[hidden.tolist()]
        weight = 1 / to_array(plain.sum(dim=(1, 2)))

        def squares(counts: Tensor) -> Array:
            bins = round(1 / self.problem.alpha)  # The same for every α that is tried.
            pooled = uniform_filter1d(to_array(trials.activity - counts), bins)
            return np.tensordot(weight, pooled**2, 1)

        return squares(expected), squares(plain)

    def _groups(self) -> list[Array]:
        group = np.arange(len(self.trials.activity)) % _HIDDEN_GROUPS
        return [group == index for index in np.unique(group)]
