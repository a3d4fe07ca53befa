"""Averaged latents at eight levels of evidence, made as FINDR's published ones are."""

from pathlib import Path

import numpy as np

from connector.datasets.readers.containers import open_variables
from connector.errors import DataError
from connector.model import Fit, filter_inputs
from connector.support.arrays import Array

LEVELS, STEPS = 8, 100
_LOG_RATIOS = np.linspace(-3.5, 3.5, LEVELS)
"""Of the right to the left rate of clicks."""
_CLICKS_PER_BIN = 0.4
"""40 Hz from the two sides together, in bins of 10 ms."""


def click_rates() -> Array:
    """The expected left and right clicks in each bin, (levels, time, 2)."""
    right = 1 / (1 + np.exp(-_LOG_RATIOS))
    return np.tile(_CLICKS_PER_BIN * np.column_stack([1 - right, right])[:, None], (STEPS, 1))


def network_averages(fit: Fit, rng: np.random.Generator, trials: int) -> Array:
    """The mean latents (levels, time, rank) of the fit's network, over `trials` of each level."""
    first, network = _first_states(fit, trials), fit.network
    inputs = (filter_inputs(clicks, network.alpha) for clicks in _clicks(rng, trials))
    return np.stack([network.simulate(first, v=v).mean(axis=0) for v in inputs])


def teacher_averages(fit: Fit, rng: np.random.Generator, trials: int) -> Array:
    """The same for the fit's teacher, with its noise."""
    assert fit.teacher is not None and fit.teacher.dynamics is not None
    first, teacher = _first_states(fit, trials), fit.teacher.dynamics
    return np.stack([teacher.simulate(first, u, rng).mean(axis=0) for u in _clicks(rng, trials)])


def _first_states(fit: Fit, trials: int) -> Array:
    return np.tile(fit.latents[:, 0].mean(axis=0), (trials, 1))


def _clicks(rng: np.random.Generator, trials: int) -> Array:
    """Poisson trains (levels, trials, time, 2)."""
    return rng.poisson(click_rates()[:, None], (LEVELS, trials, STEPS, 2)).astype(float)


def leaky_sums(*time_constants: float) -> Array:
    """Averages that need no neuron: the evidence, summed with a leak of so many bins."""
    evidence = np.diff(click_rates(), axis=2)
    return np.concatenate([filter_inputs(evidence, 1 / tau) for tau in time_constants], axis=2)


def read_published(path: Path) -> Array:
    """FINDR's averages (folds, levels, time, 2), while the clicks last."""
    variables = open_variables(path)
    averages = np.asarray(variables["averages"]) if "averages" in variables else np.zeros(0)
    if averages.ndim != 4 or averages[:, :, :STEPS].shape[1:] != (LEVELS, STEPS, 2):
        raise DataError(
            f"{path} needs an array 'averages' of shape (folds, {LEVELS}, {STEPS} or more steps, "
            "2). Give another folder with --findr-path."
        )
    return averages[:, :, :STEPS].astype(float)


def principal_axes(averages: Array) -> Array:
    """The averages along their own axes, signed so that right clicks first move both upwards."""
    centred = averages - averages.mean(axis=(0, 1))
    turned = centred @ np.linalg.svd(centred.reshape(-1, 2), full_matrices=False).Vh.T
    return turned * np.sign(turned[-1, STEPS // 5] - turned[0, STEPS // 5])


def affine_map(source: Array, target: Array) -> tuple[Array, Array]:
    """The A of the best `target` ≈ `source` A + k, and the R² of each of the target's axes."""
    x, y = (a.reshape(-1, a.shape[-1]) - a.mean(axis=(0, 1)) for a in (source, target))
    A = np.linalg.lstsq(x, y, rcond=None)[0]
    return A, 1 - np.sum((y - x @ A) ** 2, axis=0) / np.sum(y**2, axis=0)


def agreement(averages: Array, published: Array) -> dict[str, float]:
    """The R² of FINDR's `first` and `second` axes given the averages, as means over its folds."""
    first, second = np.mean([affine_map(averages, principal_axes(f))[1] for f in published], axis=0)
    return {"first": first, "second": second}


def second_axis_share(averages: Array) -> float:
    """The spread along the second principal axis over that along the first."""
    first, second = principal_axes(averages).std(axis=(0, 1))
    return float(second / first)
