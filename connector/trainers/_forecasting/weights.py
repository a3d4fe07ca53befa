"""What a fit learns of one session, and the model that this makes with the shared dynamics."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.model._dynamics import TensorNetwork
from connector.model._filter import LatentModel
from connector.model._shared import Shared
from connector.support import Array
from connector.trainers._forecasting.dynamics import Dynamics
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.options import Options

_TUNING_STEPS = 40
"""Enough to bend each neuron's tuning into shape, before the latents may move."""
_FIRST_GAIN, _GAIN_LASTS = 0.1, 1000
"""The shared gain's s.d. at the start, and the time constants for which it lasts. So it is all but
constant in a trial or a stretch. A faster one would act as one more latent."""


class Weights:
    """The neurons' `tuning` and what they share, with a `guess` of (z, w) in every bin."""

    def __init__(self, tuning: Tuning, z: Array, dynamics: Dynamics, options: Options) -> None:
        self.tuning, self.dynamics, self.options = tuning, dynamics, options
        prepared, self.rank = tuning.prepared, z.shape[2]
        self.guess, self.gain = prepared.context.tensor(z), prepared.zeros(0)
        self.forecast_noise = prepared.zeros(*tuning.noise.shape)
        if (sd := float(np.log(prepared.gains).std())) > 0:
            self._start_gain(sd, np.log(prepared.gains) / sd)
        tuning.tune(
            self.guess, self.gain.detach(), _TUNING_STEPS, [*tuning.weights(), tuning.noise]
        )
        self.renew_nuisance()

    def add_gain(self) -> None:
        """Give the model its shared gain, if it is to have one and has none yet."""
        if self.tuning.prepared.has_gain and not len(self.gain):
            self._start_gain(_FIRST_GAIN, np.zeros(len(self.guess)))

    def _start_gain(self, sd: float, w: Array) -> None:
        """With its latent `w` in each trial."""
        context, steps = self.tuning.prepared.context, self.guess.shape[1]
        self.gain = context.parameter([sd])
        self.guess = torch.dstack([self.guess, context.tensor(w)[:, None].expand(-1, steps)])

    def renew_nuisance(self) -> None:
        """Give nuisance latents to the fast patterns that the network leaves as it now is."""
        z, prepared = self.guess[..., : self.rank], self.tuning.prepared
        gain = self.guess[..., self.guess.shape[-1] - len(self.gain) :]
        self.tuning.find_nuisance(z, self.options.nuisance)
        self.lasting = prepared.zeros(self.tuning.L.shape[1])
        self.guess = torch.cat([pad(z, (0, len(self.lasting))), gain], -1)

    def parameters(self) -> list[Tensor]:
        """All that is fitted of this session alone."""
        own = self.tuning.noise, self.lasting, self.gain, self.forecast_noise
        return [*self.tuning.weights(), *own]

    def model(self) -> tuple[LatentModel, Tensor]:
        """The model as it now is, and the constant force that it needs."""
        r, offset, scale = self.tuning.at_anchors()
        network, constant = self.dynamics.network(self.tuning, r)
        return self.model_of(self.tuning, network, offset, scale), constant

    def model_of(
        self, tuning: Tuning, network: TensorNetwork, offset: Tensor, scale: Tensor
    ) -> LatentModel:
        """That of the session's neurons as this `tuning` has them, in its bins."""
        prepared, eye = tuning.prepared, torch.eye(self.rank, device=self.guess.device)
        observation, step = prepared.observation, 1 / prepared.time_constant
        if self.options.learns_decay:
            kept = observation.kept ** torch.exp(-self.dynamics.slowness[0])
            observation = replace(observation, kept=kept)

        # A nuisance latent cannot turn, nor outlast a neuron. Either would take recurrence.
        fast = _of_means(
            torch.sigmoid(2 * self.lasting) * math.exp(-prepared.alpha), prepared.stride
        )
        a = pad(fast, (0, len(self.gain)), value=math.exp(-step / _GAIN_LASTS))
        return LatentModel(
            network.in_steps_of(prepared.stride),
            offset,
            scale,
            observation,
            tuning.noise,
            Shared(tuning.L, self.gain, a),
            Q=self.options.latent_noise * step * self.dynamics.noise(),
            first=0 * eye[0],
            first_covariance=eye,
        )


def _of_means(kept: Tensor, bins: int) -> Tensor:
    """The correlation of successive means over so many `bins`, given that of single ones."""
    lags = torch.arange(bins, device=kept.device)
    lags = (lags[:, None] - lags).flatten()[:, None]
    return torch.sum(kept ** (bins + lags), 0) / torch.sum(kept ** lags.abs(), 0)
