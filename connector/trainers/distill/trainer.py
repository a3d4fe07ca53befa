"""Distillation: a low-rank RNN that matches the velocities of a latent model of the spikes."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from connector.errors import ConfigError
from connector.model import Fit, OtherStart, Paths, Recording, augment, standard_basis
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.scores import ExpectedCounts, spike_scores
from connector.support import Array, Context, fingerprint, subset
from connector.trainers.base import Trainer
from connector.trainers.distill.imported import read_teacher
from connector.trainers.distill.teacher_starts import TeacherStart, train_starts
from connector.trainers.distill.velocities import match_velocities, probe, read_off
from connector.trainers.problem import Problem
from connector.trainers.spiking import SpikeTrainer


class Distill(SpikeTrainer):
    """Train a teacher on the spikes, then fit N, B and d to its velocities with its M fixed."""

    starts: int = Field(default=3, ge=1, le=64)
    """Teachers trained side by side; the best on set-aside trials is kept."""
    steps: int = Field(default=1000, ge=1)
    """The training steps of the teacher."""
    hidden: int = Field(default=32, ge=1, le=4096)
    """Hidden units in the teacher's drift and in its encoder."""
    kl_weight: float = Field(default=1.0, gt=0)
    """The weight of the teacher's KL term."""
    learning_rate: float = Field(default=0.02, gt=0)
    """The teacher's peak learning rate."""
    nuisance: int = SpikeTrainer.redefault("nuisance", 4)
    learn_inputs: bool | Literal["auto"] = "auto"
    """Learn B too, so that the network answers to inputs. `false` gives the paper's autonomous
    network, and so does `auto` with a `teacher_path`."""
    teacher_path: str | None = None
    """An `.npz` with the `M`, `trajectories` and `latents` of a model trained elsewhere."""
    task_driven: bool = False
    """Give the latents to what the inputs drive, as FINDR does: every trial starts at one state,
    noise enters along one axis, and the first loadings are the inputs' effect. Otherwise they go to
    whatever is slowest."""

    def suited_to(self, recording: Recording) -> Trainer:
        if self.teacher_path is not None and self.learn_inputs is True:
            raise ConfigError(
                "lrrnn_trainer.learn_inputs needs the built-in teacher, since the trajectories in "
                "lrrnn_trainer.teacher_path have no input. Set only one of them."
            )
        if self.teacher_path is None and recording.kind != "spikes":
            raise ConfigError(
                "lrrnn_trainer=distill fits spike counts, and this recording holds rates. Use "
                "lrrnn_trainer=auto, or leave the counts unsmoothed."
            )
        if self.task_driven and not recording.inputs.any():
            raise ConfigError(
                "lrrnn_trainer.task_driven needs inputs, and this recording has none. Give the "
                "task's inputs, or leave that option out."
            )
        return self

    def given(self, recording: Recording) -> tuple[int, str] | None:
        if self.teacher_path is None:
            return None
        teacher = read_teacher(Path(self.teacher_path), recording)
        return teacher.M.shape[1], fingerprint(teacher)

    def fit(self, problem: Problem, context: Context) -> Fit:
        if self.teacher_path is None:
            return super().fit(problem, context)
        recording, rng, alpha = problem.recording, context.rng(), problem.alpha
        M, trajectories, latents = read_teacher(Path(self.teacher_path), recording)
        # The grid is laid out in the standard basis, where the run will draw and score the fields.
        A = standard_basis(M, latents[recording.valid])
        paths = Paths(latents @ A.T, 0 * problem.filtered_inputs, recording.lengths)
        teacher, y, velocity = read_off(trajectories @ A.T, M @ np.linalg.inv(A), paths, alpha, rng)
        network = match_velocities(teacher.M, y, velocity, alpha, problem.activation, context)
        fit = problem.solution(network, paths.z, teacher=teacher)
        return _with_rate_scaling(fit, recording).with_own_paths(teacher.states, rng)

    def fit_counts(self, problem: Problem, baseline: Baseline, context: Context) -> Fit:
        if self.task_driven and problem.continuous:
            raise ConfigError(
                "lrrnn_trainer.task_driven needs short trials that start alike, and this is one "
                "long recording. Cut it into trials at their events, or leave that option out."
            )
        recording, given = problem.recording, self.given_baseline(problem, baseline)
        options = self.model_dump(exclude={"drift", "time_course", "learn_inputs", "teacher_path"})
        (best, *others), costs = train_starts(problem, given, context, **options)
        every, neurons = np.arange(len(recording.lengths)), np.ones(len(best.M), dtype=bool)
        scored = np.flatnonzero(problem.scored)

        def predict(seen: Array) -> ExpectedCounts:
            draws = best.latents(scored, seen)
            return ExpectedCounts(best.counts(scored, draws, False), best.counts(scored, draws))

        metrics = {
            **spike_scores(recording, scored, baseline, self.time_course, predict),
            "nuisance_latents": best.model.M.shape[2] - problem.rank,
            "validation_nats_behind_best": (costs - costs[0]).tolist(),
        }
        draws = best.latents(every, neurons)
        fit = self._distil(best, draws, problem, context)
        rivals = [self._distil(t, t.latents(every, neurons, 1), problem, context) for t in others]
        starts = tuple(OtherStart.of(r.network, r.paths) for r in rivals)
        fit, counts = _with_rate_scaling(fit, recording), best.counts(every, draws)
        fit = replace(fit, expected_counts=counts, metrics={"spikes": metrics}, other_starts=starts)
        assert fit.teacher is not None
        return fit.with_own_paths(fit.teacher.states, context.rng())

    def _distil(self, model: TeacherStart, draws: Array, problem: Problem, context: Context) -> Fit:
        """The network of one teacher, given `draws` of its latents.

        An input pushes the teacher's latents by about C u. In a network that push is the direct
        part B v of the potentials, with B = M C, and its own latents are the teacher's less C v.
        """
        recording, alpha = problem.recording, problem.alpha
        latents = draws[..., : problem.rank].mean(axis=0, dtype=np.float64)
        A = standard_basis(model.M, latents[recording.valid])
        v = problem.filtered_inputs * bool(self.learn_inputs)
        paths = Paths(latents @ A.T, v, recording.lengths)
        dynamics, M = model.dynamics.change_basis(A), model.M @ np.linalg.inv(A)
        teacher, y, velocity = probe(dynamics.drift, M, paths, alpha, context.rng())
        teacher = replace(teacher, dynamics=dynamics)
        z, held = y[:, : problem.rank], y[:, problem.rank : -1]
        C = np.linalg.lstsq(held, velocity - dynamics.drift(z, 0 * held), rcond=None)[0].T
        y = augment(z - held @ C.T, held)
        aside = context.aside("distillation")  # The starts must not share a checkpoint.
        network = match_velocities(teacher.M, y, velocity, alpha, problem.activation, aside, C)
        return problem.solution(network, paths.z - v @ C.T, teacher=teacher)


def _with_rate_scaling(fit: Fit, recording: Recording) -> Fit:
    """Regress each neuron's activity on its unit's rate."""
    trial, step = np.nonzero(recording.valid)
    rows = subset(len(trial), 20_000, np.random.default_rng(0))
    bins = trial[rows], step[rows]
    r = fit.network.rates(fit.latents[bins], fit.filtered_inputs[bins])
    activity, centred = recording.activity[bins], r - r.mean(axis=0)
    scale = np.mean(centred * activity, axis=0) / (centred.var(axis=0) + 1e-6)
    return replace(
        fit, rate_scale=scale, rate_offset=activity.mean(axis=0) - scale * r.mean(axis=0)
    )
