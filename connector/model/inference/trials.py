"""Trials as the state-space model reads them."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from connector.support import Array, Context, to_array
from connector.support.arrays import valid_bins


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
    exposure: Tensor | None = None
    """For spike counts: a known factor on each expected count, which is zero in the padding."""
    _recorded: Tensor | None = None
    """(neurons, trials, 1): 0 where a trial is of a session that did not have the neuron."""

    @classmethod
    def of(cls, activity: Array, v: Array, lengths: Array, context: Context) -> "Trials":
        """From activity and filtered inputs that are (trials, time, ·)."""
        known = np.dstack([v, np.ones(v.shape[:2])])
        by_neuron = context.tensor(activity).flatten(0, 1).T.contiguous().unflatten(1, v.shape[:2])
        return cls(by_neuron, known, lengths, valid_bins(lengths, activity.shape[1]))

    @classmethod
    def opening(
        cls, bins: int, activity: Array, v: Array, lengths: Array, context: Context
    ) -> "Trials":
        """As `of`, with only the first `bins` of each trial."""
        return cls.of(activity[:, :bins], v[:, :bins], np.minimum(lengths, bins), context)

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.known.shape[1])

    @property
    def continues(self) -> Array:
        """(trials, time) mask of the bins that another follows."""
        return valid_bins(self.lengths - 1, self.known.shape[1])

    @property
    def mean(self) -> Array:
        """Each neuron's mean activity in a bin."""
        return to_array(self.activity.sum(dim=(1, 2))) / self.lengths.sum()

    @property
    def _bins(self) -> Array | int:
        """How many are observed of each neuron."""
        if self._recorded is None:
            return int(self.observed.sum())
        return np.asarray(to_array(self._recorded[..., 0]) @ self.observed.sum(axis=1)).clip(min=1)

    def take(self, trials: Array) -> "Trials":
        """The chosen trials, by index."""
        known, lengths, observed = (
            part[trials] for part in (self.known, self.lengths, self.observed)
        )
        exposure = None if self.exposure is None else self.exposure[:, trials.tolist()]
        recorded = None if self._recorded is None else self._recorded[:, trials.tolist()]
        return Trials(
            self.activity[:, trials.tolist()], known, lengths, observed, exposure, recorded
        )

    def seen_in(self, observed: Array) -> "Trials":
        """The same trials, of which only the `observed` bins may be used."""
        if self.exposure is None:
            return replace(self, observed=observed)
        mask = self.tensor(observed)
        activity, exposure = self.activity * mask, self.exposure * mask
        return replace(self, activity=activity, observed=observed, exposure=exposure)

    def tensor(self, array: Array) -> Tensor:
        """`array` on the device and in the precision of the activity."""
        return self.activity.new_tensor(np.ascontiguousarray(array))

    def take_neurons(self, neurons: Array) -> "Trials":
        """The same trials of the chosen neurons."""
        exposure = None if self.exposure is None else self.exposure[neurons.tolist()]
        recorded = None if self._recorded is None else self._recorded[neurons.tolist()]
        activity = self.activity[neurons.tolist()]
        return replace(self, activity=activity, exposure=exposure, _recorded=recorded)

    def scaled(self, factor: Tensor) -> "Trials":
        """The same counts, with their exposure times `factor`."""
        return replace(self, exposure=factor if self.exposure is None else factor * self.exposure)
