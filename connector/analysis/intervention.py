"""What a perturbation does to the outputs of its own neurons, bin by bin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from connector.analysis.silencing import Hold
from connector.model import ACTIVATIONS, Fit, filter_inputs
from connector.model.inference import Trials
from connector.support import Array, to_tensor


@dataclass(frozen=True, eq=False)
class Intervention:
    """Some of a fit's neurons, silenced or driven by an `amount` in each bin."""

    fit: Fit
    group: Array
    """Their indices."""
    silences: Array
    """(trials,) mask of the trials in which they are silenced, and not driven."""
    amount: Array
    """(trials, time): the share of the way to silence, or the drive."""
    held: Array
    """(trials, 2, group): the output and the activity of a silenced neuron."""
    _beyond: Array | None = None
    """(2, group): what a driven neuron's activity has beyond φ, for each of the two `_drives`."""

    @classmethod
    def of(cls, fit: Fit, group: Array, hold: Hold | None, amount: Array) -> "Intervention":
        """One that silences at this `hold` in every trial, or else drives."""
        held = (
            np.zeros((2, len(group)))
            if hold is None
            else np.stack([hold.r, hold.activity])[:, group]
        )
        silences = np.full(len(amount), hold is not None)
        return cls(fit, group, silences, amount, np.broadcast_to(held, (len(amount), *held.shape)))

    @classmethod
    def joined(cls, parts: list["Intervention"]) -> "Intervention":
        """The trials of several on one group, in turn."""
        arrays = (np.concatenate([vars(p)[key] for p in parts]) for key in _BY_TRIAL)
        return cls(parts[0].fit, parts[0].group, *arrays)

    def take(self, trials: Array | slice) -> "Intervention":
        """The same for the chosen trials."""
        return replace(self, **{key: vars(self)[key][trials] for key in _BY_TRIAL})

    @property
    def members(self) -> Array:
        """The group as a mask of the fit's neurons."""
        return np.isin(np.arange(self.fit.network.size), self.group)

    @property
    def others(self) -> Array:
        """The indices of the neurons outside it."""
        return np.flatnonzero(~self.members)

    @property
    def _drives(self) -> Array:
        """(trials, time, 2): the drive as it is given, and as it has reached the potentials."""
        given = (self.amount * ~self.silences[:, None])[..., None]
        # A current takes a time constant to move the potential, as any input does.
        return np.dstack([given, filter_inputs(given, self.fit.network.alpha)])

    def latents_of_others(self, trials: Trials) -> Array:
        """The latents that `trials` of those neurons show as a random walk, without N."""
        model = self.fit.smoother
        return replace(model, readout=model.readout.take(self.others)).infer(trials, dynamics=False)

    def apply(self, h: Tensor, bins: slice) -> tuple[Tensor, Tensor]:
        """What becomes of the group's potentials `h` (..., trials, bins, group) in these `bins`.

        Returns:
            The change δ of its outputs, and its recorded activity.
        """
        share, drives, held, offset, scale, beyond = self._tensors
        share, drives, phi = (
            share[:, bins],
            drives[:, bins],
            ACTIVATIONS[self.fit.network.activation].phi,
        )
        intact = phi(h)
        driven = intact if self.silences.all() else phi(h + drives[..., 1:])
        change = torch.lerp(driven, held[:, :1], share) - intact
        return change, torch.lerp(
            torch.addcmul(offset + drives @ beyond, scale, driven), held[:, 1:], share
        )

    def slope(self, h: Tensor) -> Tensor:
        """The derivative of δ by the group's potentials `h` (trials, time, group)."""
        share, drives, *_ = self._tensors
        phi, slope, *_ = ACTIVATIONS[self.fit.network.activation]
        return (1 - share) * slope(phi(h + drives[..., 1:])) - slope(phi(h))

    @cached_property
    def _tensors(self) -> tuple[Tensor, ...]:
        fit, share = self.fit, (self.amount * self.silences[:, None])[..., None]
        readout = fit.rate_offset[self.group], fit.rate_scale[self.group]
        beyond = np.zeros((2, len(self.group))) if self._beyond is None else self._beyond
        return tuple(map(to_tensor, (share, self._drives, self.held, *readout, beyond)))


_BY_TRIAL = ("silences", "amount", "held")
