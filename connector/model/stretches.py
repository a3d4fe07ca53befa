"""Long trials cut into stretches, which are then trained on and held out as trials are."""

from dataclasses import dataclass, replace

import numpy as np

from connector.support import Array, storable
from connector.support.arrays import valid_bins

_LONGEST_TRIAL = 2000
"""Bins. Averages of a second or two in 1 ms bins are still trials, to be followed whole."""
_LONGEST_LONE_TRIAL = 400
"""Bins. A single trial longer than this is taken to be a continuous recording."""
_STRETCH = 100
"""Bins: ten time constants at the usual α, and short enough to run as one batch."""
_FEWEST_STRETCHES = 20
"""As many as there must be trials for some to be held out."""


@storable
@dataclass(frozen=True, eq=False)
class Stretches:
    """For each stretch: its `trial`, `start`, length, and whether it is `held_out`."""

    trial: Array
    start: Array
    lengths: Array
    held_out: Array

    @classmethod
    def of(cls, lengths: Array, held_out: Array) -> "Stretches | None":
        """The stretches of trials of these `lengths`, or None if they are short enough as they are.

        Where no trial is `held_out`, every fifth stretch is. That spreads them over the session.
        """
        if lengths.max() <= (_LONGEST_TRIAL if len(lengths) > 1 else _LONGEST_LONE_TRIAL):
            return None
        return cls._cut(lengths, held_out, min(_STRETCH, int(lengths.sum()) // _FEWEST_STRETCHES))

    @classmethod
    def _cut(cls, lengths: Array, held_out: Array, size: float) -> "Stretches":
        """Those of about `size` bins."""
        edges = [np.linspace(0, n, max(round(n / size), 1) + 1).astype(int) for n in lengths]
        trial = np.repeat(np.arange(len(lengths)), [len(each) - 1 for each in edges])
        return cls(
            trial,
            np.concatenate([each[:-1] for each in edges]),
            np.concatenate([np.diff(each) for each in edges]),
            held_out[trial] if held_out.any() else np.arange(len(trial)) % 5 == 2,
        )

    def take(self, chosen: Array) -> "Stretches":
        """The chosen stretches, by index."""
        return Stretches(*(each[chosen] for each in vars(self).values()))

    def _of_trials(self, trials: slice) -> "Stretches":
        """Those of these trials, which are then counted from 0."""
        own = self.take((trials.start <= self.trial) & (self.trial < trials.stop))
        return replace(own, trial=own.trial - trials.start)

    def cut(self, values: Array) -> Array:
        """Values (trials, time, ·) as (stretches, time, ·), zero past a stretch's length."""
        valid, bins = self._bins()
        parts = np.zeros((*valid.shape, *values.shape[2:]), dtype=values.dtype)
        parts[valid] = values[bins]
        return parts

    def join(self, parts: Array) -> Array:
        """The inverse of `cut`."""
        valid, bins = self._bins()
        shape = (self.trial[-1] + 1, (self.start + self.lengths).max(), *parts.shape[2:])
        values = np.zeros(shape, dtype=parts.dtype)
        values[bins] = parts[valid]
        return values

    def _bins(self) -> tuple[Array, tuple[Array, Array]]:
        valid = valid_bins(self.lengths, self.lengths.max())
        stretch, step = np.nonzero(valid)
        return valid, (self.trial[stretch], self.start[stretch] + step)
