"""Context-dependent decisions (Dubreuil et al. 2022): a rank-1 network trained on the task."""

from dataclasses import replace

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from connector.datasets.base import Data, StatedNetwork
from connector.datasets.synthetic import Simulated
from connector.errors import TrainingError
from connector.model import LowRankRNN, filter_inputs
from connector.model.rollout import rollout
from connector.support import Array, Context, check_shape, draw_indices, minimise, to_array
from connector.support._stage import Stage

ALPHA = 0.2
STEPS = 68
"""Of 20 ms: fixation 5, context alone 17, stimulus 40, delay 5, decision 1."""
REQUIRED_ACCURACY = 0.95
"""A network that errs more often has not learned the task, and is no benchmark of it."""
_CUE, _STIMULUS = slice(5, 67), slice(22, 62)
_COHERENCES = 0.1 * np.array([-4, -2, -1, 1, 2, 4])
_INPUT_NOISE, _UNIT_NOISE = 0.1, 0.05
_BATCH = 32


def task_trials(count: int, cue: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Inputs (two stimuli, then two cues), each trial's context, and its right answer, ±1."""
    coherence, context = rng.choice(_COHERENCES, (count, 2)), rng.integers(2, size=count)
    u = np.zeros((count, STEPS, 4))
    u[..., :2] = _INPUT_NOISE * rng.standard_normal((count, STEPS, 2))
    u[:, _STIMULUS, :2] += coherence[:, None]
    u[np.arange(count), _CUE, 2 + context] = cue
    return u, context, np.sign(coherence[np.arange(count), context])


class ContextTask(Simulated):
    """A rank-1 network that reports the sign of whichever of two stimuli is cued."""

    neurons: int = Field(default=512, ge=2, le=20_000)
    """The size of the network."""
    trials: int = Field(default=400, ge=1)
    """Recorded trials."""
    cue: float = Field(default=0.5, gt=0)
    """The height of the context cue."""
    training_steps: int = Field(default=500, ge=1)
    """Adam steps on the task. The trained network is cached."""
    learning_rate: float = Field(default=0.05, gt=0)
    """The peak learning rate on the task."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        check_shape((self.trials, STEPS, self.neurons), "dataset.trials × steps × neurons")
        network, _, accuracy = self.trained(context)
        rng = context.rng()
        u, cued, answer = task_trials(self.trials, self.cue, rng)
        data = self.observe(network, np.zeros((self.trials, 1)), u, rng)
        note = f"The true network is right on {accuracy:.1%} of new trials."
        labels = {"context": cued, "answer": answer} | data.recording.trial_labels
        return replace(data, recording=replace(data.recording, trial_labels=labels, notes=(note,)))

    def trained(self, context: Context) -> tuple[LowRankRNN, Array, float]:
        """The network, its readout weights, and its accuracy on new trials with noisy units."""
        settings = (self.neurons, self.cue, self.training_steps, self.learning_rate)
        return Stage("task_network", _train, *settings).result(context)


def _train(
    size: int, cue: float, steps: int, learning_rate: float, context: Context
) -> tuple[LowRankRNN, Array, float]:
    rng = context.rng()
    M, N, B, readout = (
        context.parameter(sd * rng.standard_normal((size, columns)))
        for sd, columns in ((1, 1), (1, 1), (1, 4), (4, 1))
    )
    u, _, answer = task_trials(4000, cue, rng)
    v, answers = context.tensor(filter_inputs(u, ALPHA)).transpose(0, 1), context.tensor(answer)
    # Noise that enters each unit's equation is filtered by the unit, as an input would be.
    kicks = _UNIT_NOISE / ALPHA * rng.standard_normal((4 * _BATCH, STEPS, size))
    noise = context.tensor(filter_inputs(kicks, ALPHA)).transpose(0, 1)

    def output(trials: Tensor, generator: torch.Generator) -> Tensor:
        drive = v[:, trials] @ B.T + noise[:, draw_indices(noise.shape[1], len(trials), generator)]
        _, r = rollout(M.new_zeros((len(trials), 1)), M, N, drive, ALPHA, "tanh")
        return (r[-1] @ readout)[:, 0] / size

    def loss(generator: torch.Generator) -> Tensor:
        trials = draw_indices(3000, _BATCH, generator)
        return (output(trials, generator) - answers[trials]).square().mean()

    minimise(
        "task training",
        loss,
        [M, N, B, readout],
        context,
        steps=steps,
        learning_rate=learning_rate,
        setting="dataset.learning_rate",
        clip=0.1,
    )
    with torch.no_grad():
        generator, new = context.generator(), torch.arange(3000, 4000, device=context.device)
        outputs = torch.cat([output(trials, generator) for trials in new.split(100)])
    accuracy = float((outputs.sign() == answers[new]).float().mean())
    if accuracy < REQUIRED_ACCURACY:
        raise TrainingError(
            f"The task network reached {accuracy:.1%} accuracy, short of "
            f"{REQUIRED_ACCURACY:.0%}. Raise dataset.training_steps, or use another seed."
        )
    return (
        LowRankRNN(to_array(M), to_array(N), to_array(B), alpha=ALPHA),
        to_array(readout),
        accuracy,
    )
