"""The regression's rows: each state with the update that follows it within the same trial."""

from typing import NamedTuple

import numpy as np

from connector.model import Paths, augment
from connector.support.arrays import Array, valid_bins


class Transitions(NamedTuple):
    """One row for each pair of consecutive bins, in order of trial and time."""

    y: Array
    """The state (z_t, v_t, 1)."""
    drive: Array
    """w_t / α = (z_{t+1} + (α − 1) z_t) / α, which Nᵀ r_t / K should equal."""
    direct: Array
    """(u_{t+1}, 1): what would drive z directly, were it shifted by C v + k."""
    trial: Array
    step: Array


def transitions(paths: Paths, alpha: float) -> Transitions:
    """Every transition of `paths`. None spans two trials or reaches into padding."""
    trial, step = np.nonzero(valid_bins(paths.lengths - 1, paths.z.shape[1]))
    y = augment(paths.z[trial, step], paths.v[trial, step])
    following = augment(paths.z[trial, step + 1], paths.v[trial, step + 1])
    update = (following + (alpha - 1) * y) / alpha
    rank = paths.z.shape[2]
    return Transitions(y, update[:, :rank], update[:, rank:], trial, step)
