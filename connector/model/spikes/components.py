"""The directions in which spike counts depart together from what is expected of them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from connector.model.network import filter_inputs
from connector.support import Array, to_array

_ABOVE_NOISE = 1.1
"""A component is clear if it passes the edge of Marchenko and Pastur by this factor."""
_CANDIDATES = 6
"""Components beyond the rank among which slow ones are sought. Weaker ones are mostly drift."""
_SPANS = (0.3, 1.0, 3.0, 10.0)
"""Time constants over which an input is summed: from a passing response to a lasting one."""


class Components(NamedTuple):
    """counts ≈ expected · (1 + `loadings` · `latents`), with latents of unit variance."""

    loadings: Array
    """(neurons, components)."""
    latents: Array
    """(trials, time, components), smoothed."""
    clear: Array
    """Mask of the components that Poisson noise alone would not give."""


def shared_components(
    counts: Tensor,
    expected: Tensor,
    most: int,
    smoothing: float,
    training: Array | None = None,
) -> Components:
    """The principal components of the smoothed departures, which are (neurons, trials, time).

    Args:
        smoothing: The s.d. of a Gaussian, in bins.
        training: Mask of the trials that choose the directions. The default is all.
    """
    valid, most = (expected[0] > 0).cpu().numpy(), min(most, len(counts))
    departures = (counts - expected).cpu().numpy()
    mean = expected.sum(dim=(1, 2)).cpu().numpy() / valid.sum()
    # Each neuron in units of its own noise, so that one which bursts makes no component alone.
    smooth = gaussian_filter1d(departures, smoothing, axis=2, mode="constant")
    size = np.sqrt(np.einsum("nkt,nkt->n", smooth, smooth * valid) / valid.sum()) + 1e-12
    smooth *= valid / size[:, None, None].astype(np.float32)
    chosen = (smooth if training is None else smooth[:, training]).reshape(len(mean), -1)
    axes = np.linalg.eigh(chosen @ chosen.T).eigenvectors[:, ::-1][:, :most]
    latents = np.tensordot(smooth, axes, (0, 0))
    variance = np.mean(latents[valid] ** 2, axis=0)
    noise = max((len(mean) - variance.sum()) / max(len(mean) - most, 1), 0.01)
    independent = valid.sum() / max(np.sqrt(2 * np.pi) * smoothing, 1)
    edge = (1 + np.sqrt(len(mean) / independent)) ** 2
    strength = np.sqrt(np.maximum(variance - noise, 0.1 * variance))
    return Components(
        axes * strength * (size / mean)[:, None],
        latents * strength / variance,
        variance > _ABOVE_NOISE * edge * noise,
    )


def slow_components(
    counts: Tensor, expected: Tensor, rank: int, alpha: float, training: Array | None = None
) -> Components:
    """The `rank` directions that best foretell the state one time constant later.

    Dynamics start from these, and not from the largest, which are often fast fluctuations. They are
    the canonical correlates of present and future among the leading components.
    """
    valid = (expected[0] > 0).cpu().numpy()
    lag = max(round(min(1 / alpha, np.median(valid.sum(axis=1)) / 4)), 1)
    found = shared_components(counts, expected, rank + _CANDIDATES, lag / 3, training)
    kept = found.clear | (np.arange(len(found.clear)) < rank)
    loadings, latents = found.loadings[:, kept], found.latents[..., kept]
    pairs = valid[:, lag:] if training is None else valid[:, lag:] & training[:, None]
    size = latents[valid].std(axis=0) + 1e-12
    across = (latents[:, :-lag][pairs] / size).T @ (latents[:, lag:][pairs] / size)
    turn = np.linalg.eigh(across @ across.T + across.T @ across).eigenvectors[:, ::-1][:, :rank]
    return Components((loadings * size) @ turn, (latents / size) @ turn, found.clear[:rank])


def driven_components(
    counts: Tensor, expected: Tensor, inputs: Array, rank: int, alpha: float
) -> Components:
    """The `rank` directions in which the `inputs` (trials, time, ·) move the counts most.

    This is a reduced-rank regression on the inputs' leaky sums.
    """
    valid = (expected[0] > 0).cpu().numpy()
    mean = to_array(expected.sum(dim=(1, 2))) / valid.sum()
    sums = np.concatenate([filter_inputs(inputs, min(alpha / span, 1)) for span in _SPANS], axis=2)
    # What all trials share in a bin may be in `expected` already, so only departures count.
    sums -= np.sum(sums * valid[..., None], axis=0) / valid.sum(axis=0).clip(min=1)[:, None]
    departures = to_array(counts - expected)[:, valid].T / np.sqrt(mean)
    slopes = np.linalg.lstsq(sums[valid], departures, rcond=None)[0]
    explained = sums[valid] @ slopes
    axes = np.linalg.eigh(explained.T @ explained).eigenvectors[:, ::-1][:, :rank]
    latents = sums @ slopes @ axes * valid[..., None]
    size = latents[valid].std(axis=0) + 1e-12
    return Components(axes * size / np.sqrt(mean)[:, None], latents / size, np.ones(rank, bool))


def private_noise(counts: Tensor, expected: Tensor, alpha: float) -> Array:
    """Each neuron's Fano factor over a time constant, less what the other neurons explain of it.

    A neuron that bursts on its own has a large one. Taken for a Poisson neuron, it would win a
    latent for itself. None is put below 1.
    """
    smoothing, valid = 1 / alpha / 2, (expected[0] > 0).cpu().numpy()
    departures = gaussian_filter1d((counts - expected).cpu().numpy(), smoothing, 2, mode="constant")
    spread = gaussian_filter1d(1.0 * valid, smoothing / np.sqrt(2), 1, mode="constant")
    poisson = spread[valid].mean()
    variance = to_array(expected.sum(dim=(1, 2))) * poisson / (2 * np.sqrt(np.pi) * smoothing)
    rows = departures[:, valid] / np.sqrt(variance, dtype=np.float32)[:, None]
    # The ridge keeps few bins from explaining everything.
    precision = np.linalg.inv((rows @ rows.T).astype(np.float64) + 0.1 * np.eye(len(rows)))
    return (1 / precision.diagonal() - 0.1).clip(min=1)
