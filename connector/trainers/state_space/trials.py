"""Trials as the state-space model reads them."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from connector.arrays import Array, valid_bins
from connector.context import Context


@dataclass(frozen=True, eq=False)
class Trials:
    """Activity on the device, with the regressors that are known in every bin."""

    activity: Tensor
    """(neurons, trials, time)."""
    known: Array
    """(v, 1), of shape (trials, time, inputs + 1)."""
    lengths: Array
    observed: Array
    """(trials, time) mask of the bins whose activity may be used."""

    @classmethod
    def of(cls, activity: Array, v: Array, lengths: Array, context: Context) -> "Trials":
        """From activity and filtered inputs that are (trials, time, ·)."""
        known = np.dstack([v, np.ones(v.shape[:2])])
        by_neuron = context.tensor(np.moveaxis(activity, 2, 0))
        return cls(by_neuron, known, lengths, valid_bins(lengths, activity.shape[1]))

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.known.shape[1])

    @property
    def continues(self) -> Array:
        """(trials, time) mask of the bins that another follows."""
        return valid_bins(self.lengths - 1, self.known.shape[1])

    def take(self, trials: Array) -> "Trials":
        """The chosen trials, by index."""
        parts = (part[trials] for part in (self.known, self.lengths, self.observed))
        return Trials(self.activity[:, trials.tolist()], *parts)

    def tensor(self, array: Array) -> Tensor:
        """`array` on the device and in the precision of the activity."""
        return self.activity.new_tensor(np.ascontiguousarray(array))

    def take_neurons(self, neurons: Array) -> "Trials":
        """The same trials of the chosen neurons."""
        return replace(self, activity=self.activity[neurons.tolist()])
