"""Taking a network that was trained elsewhere as the fit."""

from dataclasses import replace
from typing import ClassVar

from connector.errors import ConfigError
from connector.model.fitted import Fit
from connector.model.recording import Recording
from connector.support.context import Context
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
        assert problem.recording.trained is not None
        fit = replace(problem.recording.trained, held_out=problem.held_out)
        return fit if fit.network.N.any() else solve_dynamics(fit, None, context)
