"""Distillation: a low-rank RNN that matches the velocities of a latent model of the spikes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pydantic import Field
from scipy.spatial import KDTree
from torch import Tensor

from connector.activations import ACTIVATIONS
from connector.arrays import Array, r_squared, subset, to_array, to_double
from connector.basis import standard_basis
from connector.context import Context
from connector.errors import ConfigError, LimitError
from connector.fitted import Fit, Paths, Teacher
from connector.limits import MAX_TEACHER_BINS
from connector.network import LowRankRNN, augment
from connector.recording import Recording
from connector.region import visited_region
from connector.regression.transitions import transitions
from connector.storage import fingerprint
from connector.trainers.base import Problem, Trainer
from connector.trainers.spikes.baseline import fit_baseline
from connector.trainers.spikes.imported import read_teacher
from connector.trainers.spikes.teacher import train_teacher
from connector.training import minimise

_GRID_SIDE = 30
_GRID_STEPS = 100
_STATES = 1000
_PENALTIES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
_ENOUGH = 0.997


class Distill(Trainer):
    """Train a teacher on the spikes, then fit N and d to its velocities with its M fixed."""

    starts: int = Field(default=3, ge=1, le=64)
    """Teachers trained side by side; the best on set-aside trials is kept."""
    steps: int = Field(default=1000, ge=1)
    """The most training steps of the teacher."""
    hidden: int = Field(default=32, ge=1, le=4096)
    """Hidden units in the teacher's drift and in its encoder."""
    kl_weight: float = Field(default=0.5, gt=0)
    """The weight of the teacher's KL term."""
    learning_rate: float = Field(default=0.02, gt=0)
    """The teacher's peak learning rate."""
    drift: bool = True
    """Let the baseline drift across trials, which must then be in their recorded order."""
    learn_inputs: bool = False
    """Learn B too, so that the network answers to inputs. Otherwise it is autonomous."""
    teacher_path: str | None = None
    """An `.npz` with the `M`, `trajectories` and `latents` of a model trained elsewhere."""

    def suited_to(self, recording: Recording) -> Trainer:
        if self.teacher_path is not None and self.learn_inputs:
            raise ConfigError(
                "lrrnn_trainer.learn_inputs needs the built-in teacher, since the trajectories in "
                "lrrnn_trainer.teacher_path have no input. Set only one of them."
            )
        if self.teacher_path is None and recording.kind != "spikes":
            raise ConfigError(
                "lrrnn_trainer=distill fits spike counts, and this recording holds rates. Use "
                "lrrnn_trainer=spectral or smc, or leave the counts unsmoothed."
            )
        if self.teacher_path is None and recording.lengths.max() > MAX_TEACHER_BINS:
            raise LimitError(
                f"Trials of {recording.lengths.max():,} bins are past the teacher's limit of "
                f"{MAX_TEACHER_BINS:,}. Cut them with dataset.trial_length or dataset.window, use "
                "wider bins, or use lrrnn_trainer=smc."
            )
        return self

    def given(self, recording: Recording) -> tuple[int, str] | None:
        if self.teacher_path is None:
            return None
        teacher = read_teacher(Path(self.teacher_path), recording)
        return teacher.M.shape[1], fingerprint(teacher)

    def fit(self, problem: Problem, context: Context) -> Fit:
        recording, rng, alpha = problem.recording, context.rng(), problem.alpha
        extras: dict[str, Any] = {}
        if self.teacher_path is None:
            baseline = fit_baseline(recording, ~problem.held_out, self.drift)
            options = self.model_dump(
                include={"starts", "steps", "hidden", "kl_weight", "learning_rate"}
            )
            model = train_teacher(problem, baseline, context, **options)
            M, latents = model.M, model.latents
            extras = {
                "expected_counts": model.expected_counts,
                "metrics": {"spikes": model.metrics},
            }
        else:
            M, trajectories, latents = read_teacher(Path(self.teacher_path), recording)

        # The grid is laid out in the standard basis, where the run will draw and score the fields.
        A = standard_basis(M, latents[recording.valid])
        back, v = np.linalg.inv(A), problem.filtered_inputs
        paths = Paths(latents @ A.T, v * self.learn_inputs, recording.lengths)
        if self.teacher_path is None:

            def drift(z: Array, v: Array) -> Array:
                return model.drift(z @ back.T, v) @ A.T

            teacher, y, velocity = _probe(drift, M @ back, paths, alpha, rng)
        else:
            teacher, y, velocity = _read_off(trajectories @ A.T, M @ back, paths, alpha, rng)

        network = match_velocities(teacher.M, y, velocity, alpha, problem.activation, context)
        fit = problem.solution(network, paths.z, teacher=teacher, **extras)
        return _with_rate_scaling(fit, recording).with_own_paths(teacher.states, rng)


def match_velocities(
    M: Array, y: Array, velocity: Array, alpha: float, activation: str, context: Context
) -> LowRankRNN:
    """Minimise Σ ‖velocity + z − Nᵀ φ(M z + B v + d) / K‖² over N, B and d, at y = (z, v, 1).

    N has a closed form given the rest, so only B and d take Adam steps. Its ridge penalty is
    lowered just until the field is matched, since a needlessly large N would be noise in n.
    """
    size, rank = M.shape
    z, known = y[:, :rank], y[:, rank:]
    scale = np.sqrt(np.mean(known**2, axis=0)) + 1e-12
    # Each neuron starts with its steep part on some visited state.
    start = np.zeros((size, known.shape[1]))
    start[:, -1] = -np.sum(M * z[context.rng().integers(len(z), size=size)], axis=1)
    free = context.parameter(start)
    fixed, inputs = context.tensor(z @ M.T), context.tensor(known / scale)
    target, phi = context.tensor(velocity + z), ACTIVATIONS[activation].phi
    variance = float(velocity.var(axis=0).sum()) + 1e-12

    def solve(r: Tensor, penalty: float) -> Tensor:
        r, drive = to_double(r.detach(), r.device), to_double(target, r.device)
        dual = r.shape[1] > len(r)
        gram = r @ r.T if dual else r.T @ r
        gram.diagonal().add_(penalty * r.numel())
        solved = torch.linalg.solve_ex(gram, drive if dual else r.T @ drive).result
        return context.tensor(size * (r.T @ solved if dual else solved))

    for penalty in _PENALTIES:

        def loss(_: torch.Generator, penalty: float = penalty) -> Tensor:
            r = phi(fixed + inputs @ free.T)
            return (r @ solve(r, penalty) / size - target).square().sum(dim=1).mean() / variance

        task = f"distillation at {penalty:g}"
        minimise(task, loss, [free], context, steps=150, learning_rate=0.05, setting="the rank")
        N = to_array(solve(phi(fixed + inputs @ free.T), penalty))
        X = np.column_stack([M, to_array(free) / scale])
        network = LowRankRNN.from_loadings(X, N, alpha, activation)
        if r_squared(velocity, network.velocity(z, known[:, :-1])) >= _ENOUGH:
            break
    return network


def _probe(
    drift: Callable[[Array, Array], Array],
    M: Array,
    paths: Paths,
    alpha: float,
    rng: np.random.Generator,
) -> tuple[Teacher, Array, Array]:
    """The teacher's field where visited, and the states and velocities to learn from.

    Those are its autonomous trajectories from a 30 × 30 grid (from visited states above rank 2),
    the visited region itself, which the trajectories soon leave, and any input-driven states.
    """
    region, z, v = visited_region(paths, _GRID_SIDE), paths.z[paths.valid], paths.v[paths.valid]
    states = (
        region.states
        if M.shape[1] <= 2
        else np.vstack([region.states, z[subset(len(z), 900, rng)]])
    )
    first = region.grid.reshape(-1, M.shape[1]) if M.shape[1] <= 2 else states

    def autonomous(z: Array) -> Array:
        return drift(z, np.zeros((len(z), v.shape[1])))

    trajectory = [first]
    for _ in range(_GRID_STEPS - 1):
        trajectory.append(trajectory[-1] + alpha * autonomous(trajectory[-1]))
    along = np.concatenate(trajectory)
    along = along[np.all((along >= z.min(axis=0)) & (along <= z.max(axis=0)), axis=1)]
    resting = np.vstack([along[subset(len(along), _STATES, rng)], first, states, states])
    y = augment(resting, np.zeros((len(resting), v.shape[1])))
    if v.any():
        driven = subset(len(z), len(y), rng)
        y = np.vstack([y, augment(z[driven], v[driven])])
    return (
        Teacher(M, region.states, autonomous(region.states)),
        y,
        drift(y[:, : M.shape[1]], y[:, M.shape[1] : -1]),
    )


def _read_off(
    trajectories: Array, M: Array, paths: Paths, alpha: float, rng: np.random.Generator
) -> tuple[Teacher, Array, Array]:
    """As `_probe`, from given trajectories: their steps nearest to the visited region's grid."""
    count, steps, rank = trajectories.shape
    given = Paths(trajectories, np.zeros((count, steps, paths.v.shape[2])), np.full(count, steps))
    rows = transitions(given, alpha)
    z = rows.y[:, :rank]
    near = np.unique(KDTree(z).query(visited_region(paths, _GRID_SIDE).states)[1])
    chosen = np.concatenate([subset(len(z), _STATES, rng), near, near])
    velocity = rows.drive - z
    return Teacher(M, z[near], velocity[near]), rows.y[chosen], velocity[chosen]


def _with_rate_scaling(fit: Fit, recording: Recording) -> Fit:
    """Regress each neuron's activity on its unit's rate."""
    rows = subset(int(recording.valid.sum()), 50_000, np.random.default_rng(0))
    r = fit.network.rates(
        *(part[recording.valid][rows] for part in (fit.latents, fit.filtered_inputs))
    )
    activity, centred = recording.activity[recording.valid][rows], r - r.mean(axis=0)
    scale = np.mean(centred * activity, axis=0) / (centred.var(axis=0) + 1e-6)
    return replace(
        fit, rate_scale=scale, rate_offset=activity.mean(axis=0) - scale * r.mean(axis=0)
    )
