"""The network's field as the parameter, from which N follows by ridge regression (Eq. 10).

A change of one neuron's tuning then leaves the dynamics as they were, which lets both be learned
at once. The field is a Gaussian process over states and inputs, in its leading modes. It starts at
zero, where every state stays as it is.
"""

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from connector.support import Array, Context

_ANCHORS, _MODES = 400, 40
"""The states at which the field is stated, and its modes. Finer ones have little prior power."""
_SCATTER = 0.15
"""Of the anchors about the visited states, so that the field is also stated just beside those."""
_SPEED = 0.15
"""The prior's s.d. of a velocity, in the latents' s.d. per time constant. Circuits are faster, but
overlapping forecasts count each bin many times, and the prior must weigh against that."""
_RIDGE = 1e-4
"""The penalty on the mean square of n, against the squared error of the drive."""


class Field:
    """The velocity at the `anchors` (z, v) is `modes @ weights`."""

    def __init__(self, z: Array, v: Array, context: Context) -> None:
        """For these visited states, whose columns have unit variance."""
        rng, rank = context.spawn("anchors").rng(), z.shape[1]
        rows = rng.integers(len(z), size=_ANCHORS)
        z, v = z[rows] * (1 + _SCATTER * rng.standard_normal((_ANCHORS, 1))), v[rows]
        z = z + _SCATTER * rng.standard_normal(z.shape)
        states = np.hstack([z, v])
        # Smooth bends, on top of a linear system whose matrix the inputs may change.
        kernel = np.exp(-cdist(states, states, "sqeuclidean") / states.shape[1])
        kernel += (1 + z @ z.T / rank) * (1 + v @ v.T / max(v.shape[1], 1))
        power, axes = (part[..., ::-1][..., :_MODES] for part in np.linalg.eigh(kernel / _ANCHORS))
        size = np.sqrt(power.clip(min=1e-6))
        # Halfway between the prior's scale and the data's, steps of one size suit every mode.
        sd, unit = _SPEED * size, 0.3 * np.sqrt(size)
        self.z, self.v = context.tensor(z), context.tensor(v)
        self.modes = context.tensor(axes * np.sqrt(_ANCHORS) * unit)
        self._precision = context.tensor((unit / sd)[:, None] ** 2)
        self.weights = context.parameter(np.zeros((len(sd), rank)))

    def outgoing(self, r: Tensor) -> tuple[Tensor, Tensor]:
        """The N that makes this field from the anchors' rates `r`, and a constant to add."""
        drive, (anchors, size) = self.z + self.modes @ self.weights, r.shape
        mean_r, mean_drive = r.mean(0), drive.mean(0)
        r, drive, penalty = r - mean_r, drive - mean_drive, _RIDGE * anchors * size
        if size <= anchors:
            N = _ridge(r.T @ r, penalty, r.T @ drive)
        else:  # The same solution, from the smaller of the two systems.
            N = r.T @ _ridge(r @ r.T, penalty, drive)
        return size * N, mean_drive - mean_r @ N

    def penalty(self) -> Tensor:
        """The negative log prior."""
        return torch.sum(self._precision * self.weights**2) / 2


def _ridge(gram: Tensor, penalty: float, targets: Tensor) -> Tensor:
    eye = torch.eye(len(gram), device=gram.device)
    return torch.linalg.solve_ex(gram + penalty * eye, targets).result
