"""The one objective: how well the model foretells windows of the recording, session by session."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import torch
from torch import Tensor

from connector.model._figures import Alignment
from connector.support import Array, subset
from connector.support.context import at_most
from connector.support.training import minimise
from connector.trainers._forecasting.alignment import align
from connector.trainers._forecasting.dynamics import FreeDynamics
from connector.trainers._forecasting.moments import Course
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.session import WINDOWS, FittedSession, Windowing
from connector.trainers._forecasting.start import first_latents
from connector.trainers._forecasting.weights import Weights

_PRIOR_WEIGHT = 3.0
"""Both parts of the windows count each bin, and the errors of a forecast's bins are alike."""
_WHITENESS = 0.1
"""Any basis of the latents is as good as another. This holds them to that of the anchors."""
_LATER_RATE = 0.6
"""Of the learning rate, in the second half of the updates. That starts near its end already."""
_STEEPEST = 10.0
"""The largest norm of a gradient. Now and then a window runs away, and its gradient with it."""
_FURTHER_SESSION = 0.25
"""Each adds this share of a lone session's updates. Those are mostly for the field, which now
learns from every session, while a neuron's tuning settles in a few dozen."""


class Objective:
    """The loss of a fit in progress. Each update looks at one of the `sessions`, in turn."""

    def __init__(
        self, sessions: Sequence[FittedSession], alignment: Alignment | None = None
    ) -> None:
        self.sessions, self.alignment = sessions, alignment
        self.dynamics = sessions[0].weights.dynamics
        self.late_gain = 0.0
        """What the forecasts' R² gained in the second half of the updates."""

    @classmethod
    def of(
        cls, recorded: Sequence[Prepared], options: Options, most_neurons: int, alpha: float
    ) -> "Objective":
        """The start of a fit, in which at `most` so many neurons of each session take part.

        Args:
            alpha: That which sets the steps and the windows, which are then alike for any other.
        """
        pace, rank, alignment = Windowing.of(recorded, alpha), recorded[0].problem.rank, None
        prepared = [in_steps(each, pace, most_neurons) for each in recorded]
        if len(prepared) == 1:
            guess = [Course.of(prepared[0], first_latents(prepared[0], rank))]
        else:
            guess, alignment = align(prepared, rank)
        dynamics, sessions = FreeDynamics(prepared, guess), []
        for own, tuning, (z, *_) in zip(recorded, dynamics.tunings, guess, strict=True):
            sessions.append(FittedSession(own, Weights(tuning, z, dynamics, options), pace))
            own.context.monitor.progress("sessions", len(sessions), len(recorded))
        return cls(sessions, alignment)

    def minimise(self, updates: int, learning_rate: float) -> None:
        """Lower the loss in two descents, between which the nuisance latents are found anew.

        A shared gain that is not clear beforehand comes last, or it would take an amplitude that
        the network can carry.

        Args:
            updates: Those that a lone session gets.
        """
        updates = round(updates * (1 + _FURTHER_SESSION * (len(self.sessions) - 1)))
        self.descend("network", updates - updates // 2, learning_rate)
        with at_most(1):
            earlier = self._r2()
            for session in self.sessions:
                session.weights.renew_nuisance()
                session.weights.add_gain()
            self.descend("refinement", updates // 2, _LATER_RATE * learning_rate)
            self.late_gain = self._r2() - earlier

    def errors(self, tested: Sequence[Array], most: int) -> tuple[Array, Array]:
        """As `FittedSession.errors`, with the blocks of each session's `tested` steps in turn."""
        pairs = zip(self.sessions, tested, strict=True)
        found = [own.errors(steps, most) for own, steps in pairs if own.can_forecast(steps)]
        ours, plain = np.hstack([np.zeros((2, 0)), *found])
        return ours, plain

    def descend(self, task: str, updates: int, learning_rate: float) -> None:
        """One descent, whose rate rises and then falls to zero."""
        sessions, dynamics = self.sessions, self.dynamics
        bins = [int(each.prepared.training.sum()) for each in sessions]
        moments = [_moments(each.latents_in_training()) for each in sessions]
        turns = cycle(range(len(sessions)))

        def loss(generator: torch.Generator) -> Tensor:
            index = next(turns)
            fit, z = sessions[index].log_likelihood(generator)
            prior = sessions[index].weights.tuning.penalty() / bins[index]
            prior = prior + dynamics.penalty() / sum(bins)
            # It is all the sessions together that are to be white, and not each of them.
            moments[index] = _moments(z)
            basis = _WHITENESS * len(bins) * _off_white(torch.stack(moments).mean(0))
            moments[index] = moments[index].detach()
            return basis + (_PRIOR_WEIGHT * prior - fit) * (bins[index] / np.mean(bins))

        own = [weight for each in sessions for weight in each.weights.parameters()]
        with at_most(1):  # Tensors this small gain nothing from threads, whose sums would differ.
            minimise(
                task,
                loss,
                [*own, *dynamics.parameters()],
                sessions[0].prepared.context,
                steps=updates,
                learning_rate=learning_rate,
                setting="lrrnn_trainer.learning_rate",
                clip=_STEEPEST,
                memory=20,
            )

    def _r2(self) -> float:
        if not self.sessions[0].recorded.problem.is_scored:  # Nobody reads the notes of a refit.
            return 0.0
        ours, plain = self.errors([each.prepared.training for each in self.sessions], 4 * WINDOWS)
        return float(1 - ours.sum() / (plain.sum() + 1e-30))


def in_steps(recorded: Prepared, pace: Windowing, most_neurons: int) -> Prepared:
    """A session as the updates read it: in the steps of this `pace`, and with its carriers."""
    rng = recorded.context.spawn("carriers").rng()
    return recorded.joined(pace.stride, subset(len(recorded.mean), most_neurons, rng))


def _moments(z: Tensor) -> Tensor:
    """The mean of latents (bins, rank), and under it the mean of their products."""
    return torch.vstack([z.mean(0), z.T @ z / len(z)])


def _off_white(moments: Tensor) -> Tensor:
    eye = torch.eye(moments.shape[1], device=moments.device)
    return moments[0].square().sum() + (moments[1:] - eye).square().sum()
