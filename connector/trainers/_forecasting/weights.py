"""All that a fit learns, and the model that it makes."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from connector.model._filter import LatentModel
from connector.model._shared import Shared
from connector.support import Array
from connector.trainers._forecasting.field import Field
from connector.trainers._forecasting.neurons import Tuning
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.start import first_latents

_TUNING_STEPS = 40
"""Enough to bend each neuron's tuning into shape, before the latents may move."""
_FIRST_NOISE = 0.3
"""The s.d. that noise adds to a latent in a time constant, at the start."""
_FIRST_GAIN, _GAIN_LASTS = 0.1, 1000
"""The shared gain's s.d. at the start, and the time constants for which it lasts. So it is all but
constant in a trial or a stretch. A faster one would act as one more latent."""


class Weights:
    """The neurons' `tuning`, the `field` and the rest, with a `guess` of (z, w) in every bin."""

    def __init__(self, prepared: Prepared, rank: int, options: Options) -> None:
        self.options, z, zeros = options, first_latents(prepared, rank), prepared.zeros
        self.guess, self.field = prepared.context.tensor(z), Field(prepared, z)
        self.tuning = tuning = Tuning(prepared, z, self.field)
        self.direct = zeros(prepared.v.shape[2], rank)
        """The inputs' drive on the latents. It only shifts them by a part of v."""
        self.Q_root, self.gain = zeros(rank, rank), zeros(0)
        self.slowness = zeros(1)
        """The log of the factor by which an indicator's decay is slower than its first guess."""
        self.forecast_noise = zeros(*tuning.noise.shape)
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
        z, prepared = self.guess[..., : len(self.Q_root)], self.tuning.prepared
        gain = self.guess[..., self.guess.shape[-1] - len(self.gain) :]
        self.tuning.find_nuisance(z, self.options.nuisance)
        self.lasting = prepared.zeros(self.tuning.L.shape[1])
        self.guess = torch.cat([pad(z, (0, len(self.lasting))), gain], -1)

    def parameters(self) -> list[Tensor]:
        """All that is fitted."""
        own = self.direct, self.Q_root, self.lasting, self.gain, self.slowness, self.forecast_noise
        return [*self.tuning.weights(), self.tuning.noise, self.field.weights, *own]

    def penalty(self) -> Tensor:
        """The negative log prior."""
        own = self.direct.square().sum() + self.slowness.square().sum()
        return self.tuning.penalty() + self.field.penalty() + own / 2

    def model(self, tuning: Tuning) -> tuple[LatentModel, Tensor]:
        """The model of these neurons in their own bins, and the constant force that it needs."""
        prepared, eye = tuning.prepared, torch.eye(len(self.Q_root), device=self.guess.device)
        (r, offset, scale), step = tuning.at_anchors(), 1 / prepared.time_constant
        if len(tuning.M) == len(self.tuning.M):
            N, constant = self.field.outgoing(r)
        else:
            N, constant = self.field.handed_on(self.tuning.at_anchors()[0], r)
        root = torch.exp(2 * self.Q_root.diagonal())[:, None] * (eye + self.Q_root.tril(-1))
        observation = prepared.observation
        if self.options.learns_decay:
            observation = replace(
                observation, kept=observation.kept ** torch.exp(-self.slowness[0])
            )

        # A nuisance latent cannot turn, nor outlast a neuron. Either would take recurrence.
        fast = _of_means(
            torch.sigmoid(2 * self.lasting) * math.exp(-prepared.alpha), prepared.stride
        )
        a = pad(fast, (0, len(self.gain)), value=math.exp(-step / _GAIN_LASTS))
        model = LatentModel(
            tuning.network()._replace(N=N).in_steps_of(prepared.stride),
            offset,
            scale,
            observation,
            tuning.noise,
            Shared(tuning.L, self.gain, a),
            Q=self.options.latent_noise * _FIRST_NOISE**2 * step * root @ root.T,
            first=0 * eye[0],
            first_covariance=eye,
        )
        return model, constant


def _of_means(kept: Tensor, bins: int) -> Tensor:
    """The correlation of successive means over so many `bins`, given that of single ones."""
    lags = torch.arange(bins, device=kept.device)
    lags = (lags[:, None] - lags).flatten()[:, None]
    return torch.sum(kept ** (bins + lags), 0) / torch.sum(kept ** lags.abs(), 0)
