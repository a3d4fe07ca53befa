"""Brief inputs as experiments: in which directions they moved the state, as the network says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from connector.checks._rivals.errors import FAR, beats
from connector.checks._rivals.windows import Windows
from connector.model import Fit, ahead, filter_inputs
from connector.model.network import unfiltered
from connector.support import Array, matrix_root

_LEVEL = 4
"""Time constants. A pulse is what an input has beyond its running median over so many."""
_LEAST_MOVED = 1e-3
"""Of the states' variance in a direction. Pulses that move them by less have not tested it."""


def without_pulses(windows: Windows) -> Array:
    """v in the scored windows, less the inputs that came and went between the seen part and the
    end. What those did to the end, they did by way of the state."""
    fit, unit = windows.fit, windows.unit
    u = unfiltered(fit.filtered_inputs, fit.network.alpha)
    u[:, 0] = u[:, 1]  # A stretch's v does not start from zero.
    pulses = (u - median_filter(u, (1, _LEVEL * unit + 1, 1), mode="nearest"))[windows.bins]
    pulses[:, : ahead._SEEN * unit] = pulses[:, -unit:] = 0
    return fit.filtered_inputs[windows.bins] - filter_inputs(pulses, fit.network.alpha)


class Pushes(NamedTuple):
    """How far pulses `moved` the network's state in some `windows`, and how far it was `seen` to be
    from where it would have been without them; both (windows, time, rank)."""

    windows: Windows
    moved: Array
    seen: Array

    @classmethod
    def of(cls, windows: Windows, first: Array, v: Array, calm: Array) -> "Pushes":
        """From the last state that is seen in each, and its inputs with the pulses and without."""
        fit, later = windows.fit, slice(ahead._SEEN * windows.unit - 1, None)
        pulsed, left = (fit.network.simulate(first, v=each[:, later]) for each in (v, calm))
        both = pulsed, fit.latents[windows.bins][:, later]
        return cls(windows, *(np.nan_to_num(each - left).clip(-FAR, FAR) for each in both))


def moved_directions(pushes: Sequence[Pushes], fit: Fit) -> Array:
    """Those in which the recurrence answers the pulses, as the latents were seen to; (·, rank)."""
    root = matrix_root(np.atleast_2d(np.cov(fit.latents[fit.paths.valid].T)))
    white = np.linalg.pinv(root)
    moved = np.vstack([own.moved.reshape(-1, len(root)) for own in pushes]) @ white
    (shares, axes), tested = np.linalg.eigh(moved.T @ moved / len(moved)), []
    for axis in axes.T[shares > _LEAST_MOVED]:
        errors = [
            [
                own.windows.in_blocks((each @ white @ axis) ** 2)
                for each in (own.seen - own.moved, own.seen)
            ]
            for own in pushes
        ]
        if beats(*np.hstack(errors)):
            tested.append(axis @ root)
    return np.reshape(tested, (-1, len(root)))
