"""Taking a network that was trained elsewhere as the fit."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from connector.errors import ConfigError
from connector.model import LEAST_VARIANCE, Fit, Gaussian, Recording
from connector.support import Context
from connector.trainers.base import Trainer
from connector.trainers.problem import Problem
from connector.trainers.spectral.trainer import solve_dynamics


class Pretrained(Trainer):
    """Use the network in the file. Where the file has no N, it is regressed from the latents."""

    keeps_network: ClassVar[bool] = True

    def suited_to(self, recording: Recording) -> Trainer:
        if recording.trained is None:
            raise ConfigError(
                "lrrnn_trainer=pretrained needs a file that holds a network, and this one holds "
                "activity. Use lrrnn_trainer=auto."
            )
        return self

    def fit(self, problem: Problem, context: Context) -> Fit:
        fit: Fit = problem.recording.trained
        exact = Gaussian(np.full(fit.network.size, LEAST_VARIANCE))
        fit = replace(fit, held_out=problem.held_out, observation=exact)
        return fit if fit.network.N.any() else solve_dynamics(fit, None, context)
