"""Whether the dynamics foretell held-out windows better than any simpler explanation does.

The windows are those of `model/ahead.py`. Refits cannot settle this, since an artefact repeats.
"""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter

from connector.checks._rivals.explanations import RIVALS
from connector.checks._rivals.windows import Windows
from connector.model import Fit, ahead, filter_inputs, whitening_basis
from connector.model._figures import Rival, Rivals
from connector.model._levels import is_session
from connector.model.network import unfiltered
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array, matrix_root
from connector.support.arrays import _known_mean

_CLEAR = 1.65
"""Standard errors, which chance reaches one time in twenty against any one rival."""
_LEAST_GAIN = 0.002
"""In R². With ample data any model gains clearly, by its better shape of the tuning."""
_LEAST_MOVED = 1e-3
"""Of the states' variance in a direction. Pulses that move them by less have not tested it."""


def against_rivals(steady: Array, complete: Array, fit: Fit, rng: np.random.Generator) -> Rivals:
    """The network's forecasts beside each rival's. Very short trials have neither.

    Args:
        steady, complete: The pieces' activity without drift: with NaN, and with those filled.

    Returns:
        Also whether these are `single_trials` and no mere averages, and the `tested_directions`
        of the latents, as rows: those in which measured pulses moved the state as foretold.
    """
    if (windows := Windows.of(complete, fit, rng)) is None:
        return Rivals(r2=0.0, each={}, single_trials=False, tested_directions=np.zeros((0, 0)))
    pieces, recorded = windows.fit, steady[windows.bins]
    v, errors = pieces.filtered_inputs[windows.bins], _scorer(windows, recorded)
    z = ahead._seen_states(pieces, (recorded, v, np.full(len(v), v.shape[1])))

    def network(v: Array) -> Array:
        return errors(*windows.seen_and_end(ahead._foretold(pieces, z, recorded, v, deepcopy(rng))))

    ours, each = network(v), {}
    for name, rival in RIVALS.items():
        theirs = errors(*windows.foretell(rival.guess))
        each[name] = Rival(r2=1 - float(theirs.sum()), beaten=_beats(ours, theirs, _LEAST_GAIN))

    calm, tested = _without_pulses(windows), np.zeros((0, pieces.network.rank))
    if not np.allclose(calm, v) and _beats(ours, network(calm), _LEAST_GAIN):
        tested = _moved(windows, z[:, -1], v, calm)
    return Rivals(
        r2=1 - float(ours.sum()),
        each=each,
        single_trials=len(fit.lengths) >= MIN_TRIALS_TO_HOLD_OUT or windows.is_session,
        tested_directions=tested,
    )


def _beats(ours: Array, theirs: Array, least: float = 0.0) -> bool:
    """Whether our errors are clearly lower block by block, and in all by over the `least`."""
    # Roots, since a few blocks in which much happens would swamp the differences.
    gains = np.sqrt(theirs) - np.sqrt(ours)
    is_clear = gains.mean() * np.sqrt(len(gains) - 1) > _CLEAR * gains.std()
    return bool(is_clear and np.sum(theirs - ours) > least)


def _scorer(windows: Windows, recorded: Array) -> Callable[[Array, Array], Array]:
    """From a model's means in the seen part and at the end to its errors in each block.

    Every neuron counts alike. Every model is scaled by the gain that the seen part shows beyond
    it, as far as that helps.
    """
    seen, end = windows.seen_and_end(recorded)
    sd = np.nan_to_num(np.sqrt(_known_mean((end - _known_mean(end, 0)) ** 2, 0)))
    sd = np.where(sd > 0, np.maximum(sd, 0.1 * np.median(sd)), np.inf)
    total = np.nansum(((end - _known_mean(end, 0)) / sd) ** 2) + 1e-30

    def errors(before: Array, later: Array) -> Array:
        shown = np.nan_to_num(before / sd) * ~np.isnan(seen)
        gain = np.nansum(shown * (seen - before) / sd, axis=1) / (np.sum(shown**2, axis=1) + 1e-30)
        # A network that runs away has missed by more than any rival.
        missed = np.nan_to_num((end - np.nan_to_num(later, nan=np.inf)) / sd).clip(-1e6, 1e6)
        scaled = (
            windows.is_session
            * gain[:, None]
            * np.nan_to_num(later / sd).clip(-1e6, 1e6)
            * (missed != 0)
        )
        trusted = np.clip(np.sum(missed * scaled) / (np.sum(scaled**2) + 1e-30), 0, 1)
        return windows.in_blocks((missed - trusted * scaled) ** 2 / total)

    return errors


def _without_pulses(windows: Windows) -> Array:
    """v in the scored windows, less the inputs that came and went between the seen part and the
    end. What those did to the end, they did by way of the state."""
    fit, unit = windows.fit, windows.unit
    u = unfiltered(fit.filtered_inputs, fit.network.alpha)
    u[:, 0] = u[:, 1]  # A stretch's v does not start from zero.
    pulses = (u - median_filter(u, (1, 4 * unit + 1, 1), mode="nearest"))[windows.bins]
    pulses[:, : ahead._SEEN * unit] = pulses[:, -unit:] = 0
    return fit.filtered_inputs[windows.bins] - filter_inputs(pulses, fit.network.alpha)


def _moved(windows: Windows, first: Array, v: Array, calm: Array) -> Array:
    """The directions in which the recurrence answers the pulses, as the latents were seen to."""
    fit, later = windows.fit, slice(ahead._SEEN * windows.unit - 1, None)
    root = matrix_root(np.atleast_2d(np.cov(fit.latents[fit.paths.valid].T)))
    pulsed, left = (fit.network.simulate(first, v=each[:, later]) for each in (v, calm))
    moved, seen = (
        np.nan_to_num(each - left).clip(-1e6, 1e6) @ np.linalg.pinv(root)
        for each in (pulsed, fit.latents[windows.bins][:, later])
    )
    shares, axes = np.linalg.eigh(np.einsum("wti,wtj->ij", moved, moved) / moved[..., 0].size)
    tested = []
    for axis in axes.T[shares > _LEAST_MOVED]:
        missed, whole = (windows.in_blocks((each @ axis) ** 2) for each in (seen - moved, seen))
        tested += [axis @ root] * _beats(missed, whole)
    return np.reshape(tested, (-1, len(root)))
