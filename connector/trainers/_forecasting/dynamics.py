"""The weights that all the sessions of a fit share: the field, the inputs' drive and the noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy

import torch
from torch import Tensor

from connector.model._dynamics import TensorNetwork
from connector.support import Array
from connector.trainers._forecasting.field import Field
from connector.trainers._forecasting.moments import Course
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.prepared import Prepared

_CARRIERS = 120
"""A session with fewer neurons borrows others up to so many. They only have to make the field."""
_FIRST_NOISE = 0.3
"""The s.d. that noise adds to a latent in a time constant, at the start."""


class Dynamics(ABC):
    """What moves the latents, as the neurons of any one session meet it."""

    anchors: tuple[Tensor, Tensor]
    """Some states (z, v) that the latents visit."""
    slowness: Tensor
    """The log of the factor by which an indicator's decay is slower than its first guess."""

    @abstractmethod
    def network(self, tuning: Tuning, r: Tensor) -> tuple[TensorNetwork, Tensor]:
        """These neurons and any others that carry the field, with the constant force that it needs.

        Args:
            r: Their rates at the anchors.
        """

    @abstractmethod
    def direct(self) -> Tensor:
        """The inputs' drive on the latents. It only shifts them by a part of v."""

    @abstractmethod
    def noise(self) -> Tensor:
        """The covariance that the latents gain in a time constant."""

    def parameters(self) -> list[Tensor]:
        """All that is fitted."""
        return []

    def penalty(self) -> Tensor | float:
        """The negative log prior."""
        return 0.0


class FreeDynamics(Dynamics):
    """Those that are being fitted, from a first `guess` of each session's latents."""

    def __init__(self, sessions: Sequence[Prepared], guess: Sequence[Course]) -> None:
        zeros, rank = sessions[0].zeros, guess[0].z.shape[2]
        self.field = Field(guess, sessions[0].context)
        self.anchors = self.field.z, self.field.v
        self._direct, self.slowness = zeros(sessions[0].v.shape[2], rank), zeros(1)
        self.Q_root = zeros(rank, rank)
        self.tunings = [
            Tuning(prepared, own.z, self.anchors)
            for prepared, own in zip(sessions, guess, strict=True)
        ]
        """Of each session's neurons."""

    def afresh(self, prepared: Prepared, z: Array) -> "FreeDynamics":
        """Dynamics for one session alone, at the same anchors. Nothing of this field is kept."""
        own = copy(self)
        own.field = copy(self.field)
        own.field.restart([Course.of(prepared, z)], prepared.context)
        own._direct, own.Q_root, own.slowness = (
            each.detach().clone().requires_grad_(each.requires_grad)
            for each in (0 * self._direct, self.Q_root, self.slowness)
        )
        return own

    def network(self, tuning: Tuning, r: Tensor) -> tuple[TensorNetwork, Tensor]:
        network = tuning.network()
        if (others := self._borrowed(tuning)) is not None:
            r = torch.hstack([r, others.rates(self.field.z, self.field.v)])
            network = network.beside(others)
        N, constant = self.field.outgoing(r)
        return network._replace(N=N), constant

    def outgoing(self, tunings: Sequence[Tuning]) -> tuple[Tensor, Tensor]:
        """The N of all these neurons, which may be more than were fitted, and the constant."""
        own, r = (torch.hstack([t.at_anchors()[0] for t in ts]) for ts in (self.tunings, tunings))
        return self.field.outgoing(r) if own.shape == r.shape else self.field.handed_on(own, r)

    def direct(self) -> Tensor:
        # Such a drive would bring a confined input to every neuron.
        return self._direct * ~self.tunings[0].is_confined[:, None]

    def noise(self) -> Tensor:
        eye = torch.eye(len(self.Q_root), device=self.Q_root.device)
        root = torch.exp(2 * self.Q_root.diagonal())[:, None] * (eye + self.Q_root.tril(-1))
        return _FIRST_NOISE**2 * root @ root.T

    def parameters(self) -> list[Tensor]:
        return [self.field.weights, self._direct, self.Q_root, self.slowness]

    def penalty(self) -> Tensor:
        return self.field.penalty() + (self._direct.square().sum() + self.slowness[0] ** 2) / 2

    @torch.no_grad()
    def _borrowed(self, tuning: Tuning) -> TensorNetwork | None:
        """The neurons of other sessions that a small one needs, to make any field."""
        others, wanted = [t for t in self.tunings if t is not tuning], _CARRIERS - len(tuning.M)
        if not others or wanted <= 0:
            return None
        first, *rest = (each.network() for each in others)
        whole = first.beside(*rest)
        count = min(wanted, len(whole.M))
        return whole.take(torch.arange(count, device=whole.M.device) * len(whole.M) // count)
