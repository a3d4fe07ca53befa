"""Choosing the trainer by the kind of data."""

from connector.context import Context
from connector.fitted import Fit
from connector.recording import Recording
from connector.trainers.base import Problem, Trainer
from connector.trainers.distill import Distill
from connector.trainers.pretrained import Pretrained
from connector.trainers.spectral import Spectral


class Auto(Trainer):
    """`pretrained` for a trained network, `distill` for spike counts, `spectral` for rates."""

    def suited_to(self, recording: Recording) -> Trainer:
        if recording.trained is not None:
            return Pretrained()
        return Distill().suited_to(recording) if recording.kind == "spikes" else Spectral()

    def fit(self, problem: Problem, context: Context) -> Fit:
        return self.suited_to(problem.recording).fit(problem, context)
