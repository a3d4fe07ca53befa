"""The first guess of the latents: the directions of the activity that best foretell themselves."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from connector.support import Array, leading, subset
from connector.trainers._forecasting.prepared import Prepared

_SPARE_COMPONENTS = 6
"""Principal components beyond the rank. The largest are often mere fast fluctuations."""
_LAG = 2
"""Time constants. A neuron's own memory has mostly faded by then, and recurrence has not."""
_BINS = 20_000
"""Ample for a few directions."""


def first_latents(prepared: Prepared, neurons: Array, rank: int) -> Array:
    """Latents (trials, time, rank) of these `neurons`, white over the training bins."""
    training, kept = prepared.training, prepared.observation.kept
    lag = int(np.clip(round(_LAG / prepared.alpha), 1, max(np.median(prepared.lengths) // 3, 1)))
    values = prepared.values[..., prepared.index(neurons)].cpu().numpy()
    x = (values - prepared.mean[neurons].astype(np.float32)) * prepared.seen[..., neurons]
    x *= training[..., None]
    # Divided by the share that was seen, the smoothing fills a short gap from both of its sides.
    share = (prepared.seen[..., neurons] & training[..., None]).astype(np.float32)
    x, share = (gaussian_filter1d(each, max(lag / 6, 1), axis=1) for each in (x, share))
    x /= share + 1e-3
    x[:, 1:] += (
        np.float32(kept / (1 - kept))
        * np.diff(x, axis=1)
        * (training[:, 1:] & training[:, :-1])[..., None]
    )
    # One loud neuron then counts no more than any other, and a silent one for nothing.
    x -= x[training].mean(axis=0)
    x /= x[training].std(axis=0) + 0.01 * prepared.sd[neurons].astype(np.float32)

    rows = x[training][subset(int(training.sum()), _BINS, np.random.default_rng(0))]
    x = x @ leading(rows, min(rank + _SPARE_COMPONENTS, *rows.shape)).axes.T
    pairs = training[:, lag:] & training[:, :-lag]
    across = x[:, :-lag][pairs].T @ x[:, lag:][pairs]
    z = x @ np.linalg.eigh(across @ across.T + across.T @ across).eigenvectors[:, ::-1][:, :rank]
    z -= z[training].mean(axis=0)
    variance, axes = np.linalg.eigh(np.atleast_2d(np.cov(z[training].T)))
    return z @ (axes / np.sqrt(variance + 1e-9 * variance[-1] + 1e-30)) * prepared.valid[..., None]
