"""The errors of forecasts, and when one model's count as lower than another's."""

import numpy as np

from connector.checks._rivals.windows import Windows
from connector.support import Array
from connector.support.arrays import _known_mean

LEAST_GAIN = 0.002
"""In R². With ample data any model gains clearly, by its better shape of the tuning."""
FAR = 1e6
"""In s.d. A network that runs away is stopped here, where it has missed by more than any rival."""
_CLEAR = 1.65
"""Standard errors, which chance reaches one time in twenty against any one rival."""


class Errors:
    """Those at the end of the `recorded` windows, with every neuron in its own s.d."""

    def __init__(self, windows: Windows, recorded: Array) -> None:
        seen, end = windows.seen_and_end(recorded)
        departures = end - _known_mean(end, 0)
        sd = np.nan_to_num(np.sqrt(_known_mean(departures**2, 0)))
        # A neuron that hardly varies there would otherwise count for more than all the rest.
        self._sd = np.where(sd > 0, np.maximum(sd, 0.1 * np.median(sd)), np.inf)
        self._windows, self._seen, self._end = windows, seen / self._sd, end / self._sd
        self._total = np.nansum((departures / self._sd) ** 2) + 1e-30

    def of(self, before: Array, later: Array) -> Array:
        """A model's in each block, from its means in the seen part and at the end.

        In a session it is scaled by the gain that the seen part shows, as far as that helps.
        """
        before, later = (
            np.nan_to_num(each / self._sd, nan=FAR).clip(-FAR, FAR) for each in (before, later)
        )
        missed = np.nan_to_num(self._end - later)
        if self._windows.is_session:
            size = np.sum(before**2, axis=1, where=~np.isnan(self._seen)) + 1e-30
            gain = np.nansum(before * (self._seen - before), axis=1) / size
            scaled = np.where(np.isnan(self._end), 0, gain[:, None] * later)
            missed -= scaled * np.clip(np.sum(missed * scaled) / (np.sum(scaled**2) + 1e-30), 0, 1)
        return self._windows.in_blocks(missed**2 / self._total)


def beats(ours: Array, theirs: Array, least: float = 0.0) -> bool:
    """Whether our errors are clearly lower block by block, and in all by over the `least`."""
    # Roots, since a few blocks in which much happens would swamp the differences.
    gains = np.sqrt(theirs) - np.sqrt(ours)
    is_clear = gains.mean() * np.sqrt(len(gains) - 1) > _CLEAR * gains.std()
    return bool(is_clear and np.sum(theirs - ours) > least)
