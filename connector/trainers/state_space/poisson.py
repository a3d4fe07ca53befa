"""The default fit for spike counts: the state-space model with Poisson observations."""

from dataclasses import replace
from itertools import count
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from connector.errors import ConfigError
from connector.model import Fit, OtherStart, Paths, Poisson, Recording, Teacher, visited_region
from connector.model.spikes.baseline import Baseline
from connector.support import Array, Context, subset, to_array
from connector.trainers.base import Trainer
from connector.trainers.containment import contained
from connector.trainers.distill.trainer import Distill
from connector.trainers.problem import Problem
from connector.trainers.spiking import SpikeTrainer
from connector.trainers.state_space.beginning import fit_spikes, training_trials
from connector.trainers.state_space.counts import CountEstimate

_TRAINING_BINS = 50_000
"""A usual session. A spike says less than a rate, so this is more than rates are given."""
_IDENTITY_NOTE = "A linear network can give negative rates, so it was fitted by distillation."


class PoissonStateSpace(SpikeTrainer):
    """The model of `state_space` for spike counts, with nuisance latents beside its dynamics."""

    starts: int = Field(default=1, ge=1, le=64)
    """The first gives the fit. Each other one has its own half of the trials and its own first
    guess, as the halves of the `stability` check have, and must find the same dynamics."""
    steps: int = Field(default=15, ge=1)
    """The most Gauss-Newton steps."""

    fits_beside_refits: ClassVar[bool] = True
    is_scored: ClassVar[bool] = True

    def for_refits(self) -> Trainer:
        return _Unscored(**self.model_dump(exclude={"starts"}))

    def suited_to(self, recording: Recording) -> Trainer:
        if recording.kind != "spikes":
            raise ConfigError(
                "lrrnn_trainer=poisson fits spike counts, and this recording holds rates. Use "
                "lrrnn_trainer=auto, or leave the counts unsmoothed."
            )
        return self

    def fit_counts(self, problem: Problem, baseline: Baseline, context: Context) -> Fit:
        if problem.activation == "identity":
            shared = self.model_dump(include=set(SpikeTrainer.model_fields))
            fit = Distill(**shared).fit_counts(problem, baseline, context)
            return replace(fit, notes=(*fit.notes, _IDENTITY_NOTE))
        recording, v = problem.recording, problem.filtered_inputs
        used, done = training_trials(problem, _TRAINING_BINS, context), count(1)
        total, size = self.starts * self.steps, recording.activity.shape[2]

        plain = Poisson.on(baseline, recording.valid, self.time_course)
        weighed = plain.weighed(
            plain.take(used).trials(*problem.take(used), context), problem.alpha
        )

        def progress() -> None:
            context.monitor.progress("spike fit", next(done), total)

        def estimate(chosen: Array) -> CountEstimate:
            some = weighed.take(chosen).trials(*problem.take(chosen), context)
            found = fit_spikes(some, problem, self.nuisance, self.steps, progress)
            if found.drop_needless_bias():
                found.run(self.steps // 2)
            found.refit_dynamics()
            return found

        main = estimate(used)
        smoother, z = main.count_model()
        others = [_other_start(estimate(half)) for half in _halves(used, self.starts - 1, context)]
        context.monitor.progress("spike fit", total, total)

        model, left = smoother.model, to_array(smoother.course[:, 0]).T
        poisson = replace(weighed, nuisance=smoother.nuisance, left=left)
        scores = {}
        if self.is_scored:
            scores = poisson.scores(model, recording, v, problem.scored, context)
        latents, counts = np.empty((len(v), *z.shape[1:])), np.empty_like(recording.activity)
        latents[used], counts[used] = z, main.expected_counts() / poisson.weight
        rest, every = np.setdiff1d(np.arange(len(v)), used), np.ones(size, dtype=bool)
        latents[rest], (_, counts[rest]) = poisson.take(rest).infer(
            model, *problem.take(rest), every, context
        )
        network, readout = model.network, model.readout
        fit = problem.solution(
            network,
            latents,
            readout.offset,
            readout.scale,
            expected_counts=counts,
            observation=poisson,
            latent_noise=model.prior,
            N_is_smooth=True,
            N_modes=main.features.V.shape[1],
            other_starts=tuple(others),
            **_description(main, scores),
        )
        fit = contained(fit, problem, context)
        network = fit.network
        states, visited = visited_region(fit.paths).states, latents[problem.training_bins]
        fit = replace(fit, teacher=Teacher(network.M, states, network.velocity(states), True))
        return fit.with_own_paths(visited[subset(len(visited), 2000, context.rng())], context.rng())


class _Unscored(PoissonStateSpace):
    """For a refit, whose bits per spike nobody reads."""

    is_scored: ClassVar[bool] = False


def _halves(trials: Array, number: int, context: Context) -> list[Array]:
    """`number` random halves of the trials, in pairs that share none."""
    rng = context.spawn("starts").rng()
    halves: list[Array] = []
    while len(halves) < number and len(trials) > 1:
        halves += np.array_split(rng.permutation(trials), 2)
    return halves[:number]


def _other_start(estimate: CountEstimate) -> OtherStart:
    model, z = estimate.model()
    trials = estimate.trials
    return OtherStart.of(model.network, Paths(z, trials.known[..., :-1], trials.lengths))


def _description(estimate: CountEstimate, scores: dict[str, float]) -> dict[str, Any]:
    """What the fit found of the recording, as `metrics` and `notes`."""
    bins = [] if estimate.nuisance is None else (1 / (1 - estimate.nuisance.kept)).tolist()
    figures = {
        "nuisance_latents": len(bins),
        "nuisance_time_constants": bins,
        "latent_noise": np.sqrt(estimate.Q.diagonal().mean() / estimate.alpha),
        # A key of every spike run. Only one start is a candidate here, so none is behind it.
        "validation_nats_behind_best": [],
    }
    note = f"Fast shared fluctuations have nuisance latents outside the dynamics: {len(bins)}."
    return {"metrics": {"spikes": scores | figures}, "notes": (note,) if bins else ()}
