"""Training the teacher on spike counts, a batch of trials at a time."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from connector.model.activations import inverse_softplus
from connector.model.gated import GatedDynamics
from connector.model.spikes.baseline import Baseline
from connector.model.spikes.components import driven_components, slow_components
from connector.model.spikes.nuisance import Nuisance
from connector.model.spikes.scores import bits_per_spike
from connector.support import Array, Context, draw_indices, draw_normal, minimise, subset, to_array
from connector.trainers.distill.teacher_model import Batch, TeacherModel
from connector.trainers.problem import Problem

MEAN_SOFTPLUS = 4.0
"""The population's mean rate in the softplus's units, which makes the model free of any unit."""
_VALIDATION_SHARE = 8
"""One training trial in this many ranks the starts; fewer would rank them by chance."""
_BATCH_BINS, _GUESS_BINS = 4800, 40_000
"""Bins in a step and in the first guess. They bound the memory, whatever the recording's size."""
_SEEN_SHARE = 0.8
"""Of the neurons, for the encoder. Hiding some keeps it from passing a neuron's noise to itself."""
_PACE = 0.2
"""Of a task-driven teacher, over a neuron's. It starts as an integrator of the inputs, and not as a
fast filter of them; and its nuisance latents can take the slow fluctuations."""
_PAIRS = 4
"""Of posterior draws, in a mean. Opposite noise cancels, so few are enough."""


@dataclass(frozen=True, eq=False)
class Batches:
    """Makes the trials of each batch on demand, so that no array is as large as the recording."""

    problem: Problem
    baseline: Baseline
    unit: float
    input_scale: Array
    context: Context

    def __call__(self, trials: Array) -> Batch:
        """The chosen trials, by index."""
        recording = self.problem.recording
        u = np.roll(self.problem.inputs[trials], -1, axis=1) / self.input_scale
        rate = self.baseline.take(trials).counts / self.unit
        parts = (recording.activity[trials], rate, u, recording.valid[trials])
        batch = Batch(*(self.context.tensor(part).transpose(0, 1) for part in parts))
        return batch._replace(omega=inverse_softplus(batch.omega))

    @property
    def size(self) -> int:
        """Trials in a batch."""
        return max(_BATCH_BINS // self.problem.recording.valid.shape[1], 1)


@dataclass(frozen=True, eq=False)
class TeacherStart:
    """One start, as the functions and arrays that distillation needs."""

    model: TeacherModel
    batches: Batches

    @property
    def M(self) -> Array:
        """The loadings (neurons, rank) of the dynamics."""
        return to_array(self.model.M[0, :, : self.model.rank])

    @property
    def dynamics(self) -> GatedDynamics:
        """Those of the latents that are not nuisance, for inputs in their own unit."""
        model, rank = self.model, self.model.rank
        from_z, from_u, out = (to_array(model.weights[f"drift_{x}"][0]) for x in ("z", "v", "out"))
        from_u = from_u / np.append(self.batches.input_scale, 1.0)[:, None]
        alpha = self.batches.problem.alpha
        noise = to_array(model.noise[0, 0, :rank]) * np.sqrt(model.alpha / alpha)
        return GatedDynamics(from_z, from_u, out, model.alpha / alpha, noise, alpha, np.eye(rank))

    def drift(self, z: Array, u: Array) -> Array:
        """F(z, u) for rows of states and inputs."""
        return self.dynamics.drift(z, u)

    def latents(self, trials: Array, seen: Array, pairs: int = _PAIRS) -> Array:
        """Draws (draws, trials, time, latents) from the posterior given the `seen` neurons.

        They come in pairs of opposite noise, which cancels most of it from their mean.
        """
        context, found = self.batches.context, []
        generator, mask = context.generator(), context.tensor(seen)
        for start in range(0, len(trials), self.batches.size):
            batch = self.batches(trials[start : start + self.batches.size])
            noises = [draw_normal(self.model.noise_shape(batch), generator) for _ in range(pairs)]
            with torch.no_grad():
                z = [self.model.posterior(batch, mask, s * n)[0] for n in noises for s in (1, -1)]
            found.append(torch.cat(z).transpose(1, 2).cpu().numpy())
        return np.concatenate(found, axis=1)

    def counts(self, trials: Array, draws: Array, nuisance: bool = True) -> Array:
        """The counts (trials, time, neurons) that these `draws` of the latents make expected."""
        counts = np.empty((*draws.shape[1:3], self.model.M.shape[1]), dtype=np.float32)
        for start in range(0, len(trials), self.batches.size):
            rows = slice(start, start + self.batches.size)
            z, omega = self.batches.context.tensor(draws[:, rows]), self.batches(trials[rows]).omega
            if not nuisance:
                z = z * (torch.arange(z.shape[3], device=z.device) < self.model.rank)
            each = [self.model.expected_counts(one[None], omega)[0] for one in z.transpose(1, 2)]
            counts[rows] = torch.stack(each).mean(dim=0).transpose(0, 1).cpu().numpy()
        return counts


def train_starts(
    problem: Problem,
    baseline: Baseline,
    context: Context,
    *,
    starts: int,
    steps: int,
    hidden: int,
    kl_weight: float,
    learning_rate: float,
    nuisance: int,
    task_driven: bool = False,
) -> tuple[list[TeacherStart], Array]:
    """Maximise the evidence lower bound. Returns the starts from the best on, and their costs.

    Every step is taken, since the likelihood levels off long before the dynamics settle. The
    starts are ranked on trials set aside from the training ones.
    """
    recording, rng = problem.recording, context.rng()
    mean_counts = baseline.course.mean(axis=0)
    unit, u = float(mean_counts.mean()) / MEAN_SOFTPLUS, recording.inputs[recording.valid]
    batches = Batches(problem, baseline, unit, np.sqrt(np.mean(u**2, axis=0)) + 1e-12, context)
    order = rng.permutation(np.flatnonzero(~problem.held_out))
    set_aside = max(len(order) // _VALIDATION_SHARE, 1)
    pool = order[set_aside:] if len(order) > 1 else order

    # A relative change l · z of the rate is one of l · z · rate in the softplus's argument.
    spread = np.sqrt(mean_counts / unit) / 2
    relative = _first_loadings(problem, baseline, pool, nuisance, task_driven, context)
    loadings = relative * (mean_counts / unit / spread)[:, None]
    varied = np.arange(loadings.shape[1]) >= problem.rank * task_driven
    loadings = loadings * (1 + 0.3 * varied * rng.standard_normal((starts, *loadings.shape)))
    alpha = problem.alpha * (_PACE if task_driven else 1)
    extra = loadings.shape[2] - problem.rank
    model = TeacherModel.initial(
        loadings, u.shape[1], hidden, spread, unit, alpha, context, extra, task_driven
    )
    total_bins = int(problem.training_bins.sum())

    def loss(weight: float, generator: torch.Generator) -> Tensor:
        batch = batches(pool[draw_indices(len(pool), batches.size, generator).cpu().numpy()])
        seen = torch.rand(len(spread), generator=generator, device=context.device) < _SEEN_SHARE
        z, kl = model.posterior(batch, seen, draw_normal(model.noise_shape(batch), generator))
        expected = model.expected_counts(z, batch.omega)
        cost = ((expected - batch.counts * expected.log()) * batch.valid[..., None]).sum(
            dim=(1, 2, 3)
        )
        return ((cost + weight * kl) / batch.valid.sum() + model.prior_cost() / total_bins).mean()

    # A heavy KL term from the first step on shuts the latents' noise off before the encoder has
    # learned to use it, and the fit is then worse.
    early = steps // 3 if task_driven and kl_weight > 1 else 0
    phases = {"teacher's first steps": (1.0, early), "teacher": (kl_weight, steps - early)}
    for task, (weight, count) in phases.items():
        minimise(
            task,
            partial(loss, weight),
            list(model.weights.values()),
            context,
            steps=count,
            learning_rate=learning_rate,
            setting="lrrnn_trainer.learning_rate",
            clip=0.5,
        )
    teachers = [TeacherStart(model.start(index), batches) for index in range(starts)]
    costs = np.array([_hidden_cost(teacher, order[:set_aside]) for teacher in teachers])
    return [teachers[index] for index in costs.argsort()], np.sort(costs)


def _first_loadings(
    problem: Problem, baseline: Baseline, pool: Array, nuisance: int, driven: bool, context: Context
) -> Array:
    """Relative loadings (neurons, latents): the slow or `driven` components, then the rest."""
    recording = problem.recording
    trials = pool[subset(len(pool), max(_GUESS_BINS // recording.valid.shape[1], 1), context.rng())]
    expected = baseline.take(trials).counts * recording.valid[trials, :, None]
    counts, due = (
        context.tensor(part).permute(2, 0, 1) for part in (recording.activity[trials], expected)
    )
    if driven:
        slow = driven_components(counts, due, problem.inputs[trials], problem.rank, problem.alpha)
    else:
        slow = slow_components(counts, due, problem.rank, problem.alpha)
    due = due * (1 + context.tensor(slow.latents @ slow.loadings.T).permute(2, 0, 1)).clamp_(
        min=0.05
    )
    fast = Nuisance.left_by(
        counts, due, min(nuisance, len(counts) // 4), problem.alpha * (_PACE if driven else 1)
    )
    return np.hstack([slow.loadings, fast.loadings])


def _hidden_cost(teacher: TeacherStart, trials: Array) -> float:
    """Nats by which hidden neurons are predicted worse than by a constant rate."""
    recording = teacher.batches.problem.recording

    def predict(seen: Array) -> tuple[Array]:
        return (teacher.counts(trials, teacher.latents(trials, seen, pairs=1)),)

    (bits,) = bits_per_spike(recording, trials, predict)
    return float(-bits * np.log(2) * recording.activity[trials].sum(dtype=np.float64))
