"""The network's field as the parameter, from which N follows by ridge regression (Eq. 10).

A change of one neuron's tuning then leaves the dynamics as they were, which lets both be learned
at once. The field is a Gaussian process over states and inputs, in its leading modes. Its prior
mean is zero, where every state stays as it is.
"""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from connector.model.network import augment
from connector.support import Array, Context, solve
from connector.trainers._forecasting.moments import Course

_ANCHORS, _MODES = 400, 60
"""The states at which the field is stated, and its modes. Finer ones have little prior power."""
_SCATTER = 0.05
"""Of the anchors about the visited states, so that the field is also stated just beside those."""
_SPEED = 0.15
"""The prior's s.d. of a velocity, in the latents' s.d. per time constant. Many circuits are faster,
and ample data show that. A wider prior lets the noise of single trials roughen the field."""
_RIDGE = 6e-3
"""The penalty on the mean square of n, against the squared error of the drive. With less, n grows
to follow every wiggle of the field. With five times more, an input can hardly turn a bump."""
_CLOSE_RIDGE = 1e-5
"""For a field that has been through that ridge once. A ring would be lost if it shrank again."""


class Field:
    """The velocity at the anchors `z` and `v` is `modes @ weights`."""

    def __init__(self, sessions: Sequence[Course], context: Context) -> None:
        """A start at the linear system that the latents of these `sessions` follow."""
        rank, rng = sessions[0].z.shape[2], context.spawn("anchors").rng()
        z, v = anchors_among(sessions, rng)
        z = z * (1 + _SCATTER * rng.standard_normal((_ANCHORS, 1)))
        z += _SCATTER * rng.standard_normal(z.shape)
        states = np.hstack([z, v])
        # Smooth bends, on top of a linear system whose matrix the inputs may change.
        kernel = np.exp(-cdist(states, states, "sqeuclidean") / states.shape[1])
        kernel += (1 + z @ z.T / rank) * (1 + v @ v.T / max(v.shape[1], 1))
        power, axes = (part[..., ::-1][..., :_MODES] for part in np.linalg.eigh(kernel / _ANCHORS))
        size = np.sqrt(power.clip(min=1e-6))
        # Halfway between the prior's scale and the data's, steps of one size suit every mode.
        sd, unit = _SPEED * size, 0.3 * np.sqrt(size)
        modes = axes * np.sqrt(_ANCHORS) * unit
        self.z, self.v, self.modes = map(context.tensor, (z, v, modes))
        self._precision = context.tensor((unit / sd)[:, None] ** 2)
        self._of_linear = np.linalg.pinv(modes) @ augment(z, v)
        self.restart(sessions, context)

    def restart(self, sessions: Sequence[Course], context: Context) -> None:
        """Take new weights, at the linear system that the latents of these `sessions` follow."""
        states, velocities = [], []
        for z, v, training, time_constant, *_ in sessions:
            pairs = training[:, 1:] & training[:, :-1]
            states.append(augment(z, v)[:, :-1][pairs])
            velocities.append(np.diff(z, axis=1)[pairs] * time_constant)
        linear = np.linalg.pinv(np.vstack(states), 1e-4) @ np.vstack(velocities)
        self.weights = context.parameter(self._of_linear @ linear)

    def velocity(self) -> Tensor:
        """At the anchors."""
        return self.modes @ self.weights

    def outgoing(self, r: Tensor) -> tuple[Tensor, Tensor]:
        """The N that makes this field from the anchors' rates `r`, and a constant to add."""
        return _weights(r, self.z + self.velocity(), _RIDGE)

    def handed_on(self, r: Tensor, others: Tensor) -> tuple[Tensor, Tensor]:
        """The same for `others`, which are to make the very field that the neurons of `r` make."""
        N, constant = self.outgoing(r)
        return _weights(others, constant + r @ N / len(N), _CLOSE_RIDGE)

    def penalty(self) -> Tensor:
        """The negative log prior."""
        return torch.sum(self._precision * self.weights**2) / 2


def anchors_among(sessions: Sequence[Course], rng: np.random.Generator) -> tuple[Array, Array]:
    """The latents and the inputs in some training steps of all the sessions."""
    z = np.vstack([each.z[each.training] for each in sessions])
    v = np.vstack([each.v[each.training] for each in sessions])
    rows = rng.integers(len(z), size=_ANCHORS)
    return z[rows], v[rows]


def _weights(r: Tensor, drive: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    (anchors, size), mean_r, mean_drive = r.shape, r.mean(0), drive.mean(0)
    r, drive = r - mean_r, drive - mean_drive
    penalty = ridge * anchors * size * torch.eye(min(anchors, size), device=r.device)
    if size <= anchors:
        N = solve(r.T @ r + penalty, r.T @ drive)
    else:  # The same solution, from the smaller of the two systems.
        N = r.T @ solve(r @ r.T + penalty, drive)
    return size * N, mean_drive - mean_r @ N
