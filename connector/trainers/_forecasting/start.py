"""The first guess of the latents: the directions of the activity that best foretell themselves."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.support import Array, leading, subset
from connector.trainers._forecasting.prepared import Prepared

_SPARE_COMPONENTS = 6
"""Principal components beyond the rank. The largest are often mere fast fluctuations."""
_LAG = 2
"""Time constants. A neuron's own memory has mostly faded by then, and recurrence has not."""
_LASTING = 0.5
"""The correlation over one time constant that a pattern needs. A neuron's own is 0.37."""
_BINS = 20_000
"""Ample for a few directions."""


def lag_of(lengths: Array, time_constant: float) -> int:
    """The bins over which a pattern must foretell itself, in trials of these `lengths`."""
    return int(np.clip(round(_LAG * time_constant), 1, max(np.median(lengths) // 3, 1)))


def first_latents(prepared: Prepared, rank: int, spare: int = 0) -> Array:
    """Latents (trials, time, rank + spare) that are white over the training bins.

    The `spare` ones are the next best. Any beyond the number of neurons are zero.
    """
    training, lag = prepared.training, lag_of(prepared.lengths, prepared.time_constant)
    # Apart, so that nothing of the other bins reaches the training ones.
    x, others = (_smoothed(prepared, bins, lag / 6) for bins in (training, ~training))
    x[~training] = others[~training]
    # One loud neuron then counts no more than any other, and a silent one for nothing.
    x -= x[training].mean(axis=0)
    x /= x[training].std(axis=0) + 0.01 * prepared.sd.astype(np.float32)

    rows = x[training][subset(int(training.sum()), _BINS, np.random.default_rng(0))]
    x = x @ leading(rows, min(rank + _SPARE_COMPONENTS, *rows.shape)).axes.T

    def by_memory(y: Array, bins: int) -> tuple[Array, Array]:
        pairs = training[:, bins:] & training[:, :-bins]
        across = y[:, :-bins][pairs].T @ y[:, bins:][pairs] / max(pairs.sum(), 1)
        squares, axes = np.linalg.eigh((across @ across.T + across.T @ across) / 2)
        return squares[::-1], axes[:, ::-1]

    # A loud pattern that fades about as fast as a neuron could win by its sampling error alone.
    sd = x[training].std(axis=0) + 1e-12
    squares, patterns = by_memory(x / sd, max(lag // _LAG, 1))
    lasting = patterns[:, : max(np.sum(squares > _LASTING**2), rank + spare)]
    x = x / sd @ lasting @ lasting.T * sd
    x = x @ by_memory(x, lag)[1][:, : rank + spare]
    z, rest = _white(x[..., :rank], training), x[..., rank:]
    if rest.size:
        rest = _white(rest - z @ (z[training].T @ rest[training]) / training.sum(), training)
    lacking = np.zeros((*training.shape, rank + spare - x.shape[2]))
    return np.dstack([z, rest, lacking]) * prepared.valid[..., None]


def _white(z: Array, bins: Array) -> Array:
    """Latents (trials, time, ·) with no mean and a covariance of I in these `bins`."""
    z = z - z[bins].mean(axis=0)
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(z[bins].T)))
    return np.asarray(z @ (axes / np.sqrt(variance + 1e-9 * variance[-1] + 1e-30)))


def _smoothed(prepared: Prepared, bins: Array, width: float) -> Array:
    """Each neuron's departures from its mean in these `bins`, with any indicator undone."""
    share = prepared.seen.float().cpu().numpy() * bins[..., None]
    x = (prepared.steady().cpu().numpy() - prepared.mean.astype(np.float32)) * share
    # Divided by the share that was seen, the smoothing fills a short gap from both of its sides.
    width, kept = max(width, 1 / prepared.stride), prepared.observation.kept
    x, share = (gaussian_filter1d(each, width, axis=1) for each in (x, share))
    x /= share + 1e-3
    steps = np.diff(x, axis=1) * (bins[:, 1:] & bins[:, :-1])[..., None]
    x[:, 1:] += np.float32(kept / (1 - kept)) * steps
    return x
