"""The paper's conditions (Section 3), checked on a recording and put in plain words."""

from typing import Any

import numpy as np

from connector.model import Fit, Recording, whitening_basis
from connector.support import Array

POOR = "The fit is poor:"
"""How the warning about a fit that failed begins."""
FROM_POOR_FIT = "This prediction comes from a fit that failed its test. Do not rely on it."
POOR_FIT = 0.5
"""Below this R², more of the activity is missed than explained."""
NEURONS_PER_DIMENSION = 25
"""A rule of thumb: with fewer, even the loadings' covariance is off by a fifth or more."""
_NEGLIGIBLE = 1e-3
"""A share of the variance, or of an input's size, that is too small to estimate a weight from."""


def identifiability_warnings(recording: Recording, fit: Fit) -> list[str]:
    """What this recording cannot tell about the connectivity.

    Returns:
        One message for each condition that fails.

    Examples:
        >>> [text[:32] for text in identifiability_warnings(recording, result.fit)]
        ['60 neurons are few for a density']
    """
    network, valid = fit._distinct, recording.valid
    found = _input_warnings(recording.inputs[valid].astype(np.float64))

    z, v = fit.latents[valid], fit.filtered_inputs[valid]
    known = np.column_stack([v, np.ones(len(v))])
    own = z - known @ np.linalg.lstsq(known, z, rcond=None)[0]
    potentials = whitening_basis(network.M)
    power = np.linalg.svd(own @ potentials, compute_uv=False) ** 2
    filled = int(
        np.sum(power > _NEGLIGIBLE * np.sum((z @ potentials - (z @ potentials).mean(0)) ** 2))
    )
    if filled < network.rank:
        found.append(
            f"Apart from the inputs, the latents fill only {filled} of their {network.rank} "
            "dimensions, so the loadings on the rest are not determined. Lower the rank, or "
            "record trials that explore more states."
        )

    dimensions = int(np.sum(np.ptp(network.loadings, axis=0) > 0))
    if network.size < NEURONS_PER_DIMENSION * dimensions:
        found.append(
            f"{network.size} neurons are few for a density in {dimensions} dimensions (about "
            f"{NEURONS_PER_DIMENSION * dimensions} would do). Its shape is mostly smoothing, and "
            "cell types may be sampling noise."
        )
    return found


def has_failed(metrics: dict[str, Any]) -> bool:
    """Whether the fit of a run, of any release, failed its test."""
    spikes = metrics.get("spikes", {})
    scores = [spikes.get("distilled", {}).get("field_r2")]
    if "findings" in metrics and metrics["findings"]["fit"]["status"] == "not supported":
        return True
    if "ceiling" not in metrics:  # Releases before 1.2 judged a fit by these alone.
        scores.append(metrics["fit"].get("rollout_rate_r2"))
        if spikes.get("bits_from_network", spikes.get("bits_over_baseline", 1)) <= 0:
            return True
    return any(r2 is not None and r2 < POOR_FIT for r2 in scores)


def poor_fit_warning(what: str, r2: float) -> list[str]:
    """A warning if `what`, such as "the fitted network's rollout", explains too little."""
    if r2 >= POOR_FIT:
        return []
    return [
        f"{POOR} {what} has R² = {r2:.2f}. Every later result is bounded by this. "
        "Try trial averages, a higher rank, another alpha, or giving the task's inputs."
    ]


def _input_warnings(u: Array) -> list[str]:
    size = np.sqrt(np.mean(u**2, axis=0))
    constant = u.std(axis=0) <= _NEGLIGIBLE * size
    found = [
        f"Input {channel} is constant, so its weights cannot be told from the biases and "
        "the loadings m. Remove it, or record trials in which it varies."
        if size[channel]
        else f"Input {channel} is always zero, so its weights cannot be estimated. Remove it."
        for channel in np.flatnonzero(constant)
    ]
    varying = u[:, ~constant]
    if varying.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(varying.T))[0] < _NEGLIGIBLE**2:
        found.append(
            "A combination of the inputs is constant, so their weights trade off with each other "
            "and with the biases. Remove a redundant input."
        )
    return found
