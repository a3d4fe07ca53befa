"""Brief inputs as experiments: in which directions they moved the state, as the network says."""

import numpy as np
from scipy.ndimage import median_filter

from connector.checks._rivals.errors import FAR, beats
from connector.checks._rivals.windows import Windows
from connector.model import ahead, filter_inputs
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


def moved_directions(windows: Windows, first: Array, v: Array, calm: Array) -> Array:
    """Those in which the recurrence answers the pulses, as the latents were seen to; (·, rank).

    Args:
        first: The last state that is seen in each window.
        v, calm: Its filtered inputs, with the pulses and without.
    """
    fit, later = windows.fit, slice(ahead._SEEN * windows.unit - 1, None)
    root = matrix_root(np.atleast_2d(np.cov(fit.latents[fit.paths.valid].T)))
    pulsed, left = (fit.network.simulate(first, v=each[:, later]) for each in (v, calm))
    moved, seen = (
        np.nan_to_num(each - left).clip(-FAR, FAR) @ np.linalg.pinv(root)
        for each in (pulsed, fit.latents[windows.bins][:, later])
    )
    shares, axes = np.linalg.eigh(np.einsum("wti,wtj->ij", moved, moved) / moved[..., 0].size)
    tested = []
    for axis in axes.T[shares > _LEAST_MOVED]:
        missed, whole = (windows.in_blocks((each @ axis) ** 2) for each in (seen - moved, seen))
        if beats(missed, whole):
            tested.append(axis @ root)
    return np.reshape(tested, (-1, len(root)))
