"""What silenced neurons are held at. That depends on what the recording's values are."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from connector.model import ACTIVATIONS, Fit, Kind
from connector.support import Array, storable, to_array, to_double

Signal = Literal["outputs", "firing", "calcium", "signed"]

_WORDS = {
    "outputs": "a potential of zero, as in the paper",
    "firing": "zero firing",
    "calcium": "the bottom of their fitted range, which is taken as zero firing",
    "signed": "the bottom of their fitted range, since signed data have no known zero",
}


@storable
@dataclass(frozen=True, eq=False)
class Hold:
    """For each fitted neuron when it is silenced: its output `r` and its recorded `activity`."""

    r: Array
    activity: Array
    potential: float
    """The potential that stands for this in a sampled neuron, which has no gain or floor."""
    words: str

    @classmethod
    def of(cls, fit: Fit, kind: Kind, level: ArrayLike | None = None) -> "Hold":
        """At `level`, in the recording's unit, or else at what silence means for this signal."""
        phi, signal = ACTIVATIONS[fit.network.activation], signal_of(fit, kind)
        offset, scale = fit.rate_offset, fit.rate_scale
        if level is not None or signal == "firing":
            activity = np.broadcast_to(np.asarray(0.0 if level is None else level), scale.shape)
            # The network has no output beyond φ's range, so a floor above zero is not taken away.
            wanted = (activity - offset) / np.where(scale > 0, scale, np.inf)
            r = np.where(scale > 0, wanted, max(phi.low, -1)).clip(phi.low, phi.high)
            words = _WORDS[signal] if level is None else "the level that was given"
        else:
            signal = signal if math.isfinite(phi.low) else "outputs"
            at_zero = float(phi.phi(to_double([0.0])))
            r = np.full(len(scale), at_zero if signal == "outputs" else phi.low)
            activity, words = offset + scale * r, _WORDS[signal]
        if level is None and signal == "outputs":
            return cls(r, activity, 0.0, words)
        potential = to_array(phi.inverse(to_double([np.median(r)]), 1e-9)).item()
        return cls(r, activity, potential, words)


def signal_of(fit: Fit, kind: Kind) -> Signal:
    """What a recording of this `kind` holds, as far as its fit shows."""
    offset, scale = fit.rate_offset, fit.rate_scale
    if kind == "spikes":
        return "firing"
    if kind == "activations" or (np.allclose(offset, 0) and np.allclose(scale, 1)):
        return "outputs"
    if fit.calcium_kept:
        return "calcium"
    if (found := fit.metrics.get("state_space", {}).get("signal")) is not None:
        return "signed" if found == "signed" else "firing"
    # Rates may be fitted a little below zero, but not by a quarter of their range.
    valid = fit.paths.valid
    rows = slice(None, None, max(int(valid.sum()) // 2000, 1))
    fitted = fit.activity(fit.latents[valid][rows], fit.filtered_inputs[valid][rows])
    return "signed" if np.mean(fitted.min(axis=0) < -np.ptp(fitted, axis=0) / 4) > 0.1 else "firing"
