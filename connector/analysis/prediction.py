"""A recording under a perturbation, predicted from the fit and from μ.

The targeted neurons that were recorded stand for their population. Changing their outputs from r
to r′ adds a force to the fitted network's own dynamics:

    z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K + Σ_targeted n (r′_t − r_t) / K)

The dynamics do not fix n, so each of several plausible n gives a prediction, and those a range.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from connector.analysis.circuit import Circuit
from connector.analysis.perturbation import Perturbation
from connector.analysis.silencing import Hold
from connector.errors import DataError
from connector.model import ACTIVATIONS, Fit, Paths, augment, filter_inputs
from connector.support import Array, blocks, check_shape, to_tensor
from connector.support.arrays import valid_bins

LIMIT = (
    "A prediction assumes that the circuit is low-rank and that α is right. Its range covers "
    "neither: with a strong full-rank part in the connectivity it can be wrong throughout."
)
_DRAWS = 20
"""The least and the greatest of 20 draws hold a further one nine times in ten."""


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What a recording would be with and without a perturbation.

    Activity is (trials, time, recorded neurons), in the recording's unit and zero past `lengths`.
    A neuron that was left out of the fit is NaN, or zero if it was silent.

    Examples:
        >>> prediction = result.predict(silence=[0, 1, 2], window=(5, 10))
        >>> int(prediction.neurons.sum()), int(prediction.window.sum())
        (3, 5)
    """

    activity: Array
    control: Array
    """The same trials without the perturbation."""
    low: Array
    high: Array
    """The ends of a 90% range of `activity`, over μ's uncertainty, S and who was recorded."""
    latents: Array
    control_latents: Array
    """Both (trials, time, rank)."""
    lengths: Array
    neurons: Array
    """Mask of the targeted neurons."""
    window: Array
    """Mask of the bins in which they are perturbed."""
    description: str
    limit: str = LIMIT

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.activity.shape[1])

    def __repr__(self) -> str:
        return f"Prediction of shape {self.activity.shape}. {self.description} {self.limit}"


def predict(
    circuit: Circuit, perturbation: Perturbation, trials: Paths, seed: int = 0, draws: int = _DRAWS
) -> Prediction:
    """The outcome of `perturbation`, from the first states and the inputs of these `trials`.

    Args:
        draws: Of n, for the range. With none, its ends are the prediction itself.
    """
    fit, (count, steps) = circuit.fit, trials.v.shape[:2]
    targeted = perturbation.neurons(circuit.neuron_labels, circuit.fitted)
    window = perturbation.bins(steps, circuit.bin_width)
    hold = Hold.of(fit, circuit.kind, _level(perturbation, circuit.fitted))
    check_shape((count, steps, len(targeted)), "The prediction")
    group = np.flatnonzero(targeted[circuit.fitted])
    weights = circuit.outgoing_weights(draws if len(group) else 0, np.random.default_rng(seed))
    run = _Runs(fit, group, weights[:, group], hold, perturbation, window)

    blank = np.where(circuit.left_out == "silent", 0, np.nan).astype(np.float32)
    control, activity, low, high = np.tile(blank, (4, count, steps, 1))
    latents = np.empty((2, count, steps, fit.network.rank))
    columns = slice(None) if circuit.fitted.all() else circuit.fitted
    for rows in blocks(count, (len(weights) + 1) * fit.network.size):
        for t, (z, seen) in enumerate(run.steps(trials.z[rows, 0], trials.v[rows])):
            latents[:, rows, t] = z[:2]
            control[rows, t, columns], activity[rows, t, columns] = seen[:2].numpy()
            low[rows, t, columns], high[rows, t, columns] = seen[1:].amin(0), seen[1:].amax(0)
    for values in (control, activity, low, high, *latents):
        values[~trials.valid] = 0
    if not np.isfinite(latents).all():
        raise DataError("The predicted activity grows without bound. Lower predict.strength.")
    words = _describe(perturbation, int(targeted.sum()), hold, circuit.bin_width)
    activities, states = (activity, control, low, high), (latents[1], latents[0])
    return Prediction(*activities, *states, trials.lengths, targeted, window, words)


def under_inputs(fit: Fit, inputs: ArrayLike | None) -> Paths:
    """The trials to predict: the recorded ones, or ones with new `inputs`.

    With as many trials as were recorded each keeps its first state. Otherwise all take the mean.
    """
    if inputs is None:
        return fit.paths
    u = fit.network.checked_inputs(inputs)
    first = fit.latents[:, :1]
    first = first if len(u) == len(first) else first.mean(axis=0, keepdims=True).repeat(len(u), 0)
    v = filter_inputs(u, fit.network.alpha)
    return Paths(first.repeat(u.shape[1], 1), v, np.full(len(u), u.shape[1]))


@dataclass(frozen=True, eq=False)
class _Runs:
    """The control, and a perturbed run for each choice of the `group`'s n (choices, ·, rank)."""

    fit: Fit
    group: Array
    weights: Array
    hold: Hold
    perturbation: Perturbation
    window: Array

    def steps(self, first: Array, v: Array) -> Iterator[tuple[Tensor, Tensor]]:
        """For each bin: the latents and the activity, both (1 + choices, trials, ·)."""
        fit, network, group = self.fit, self.fit.network, to_tensor(self.group, dtype=torch.int64)
        phi, amount = ACTIVATIONS[network.activation].phi, self.perturbation.strength * self.window
        X, offset, scale = map(to_tensor, (network.loadings.T, fit.rate_offset, fit.rate_scale))
        N, n = to_tensor(network.N / network.size), to_tensor(self.weights / network.size)
        held, held_activity = (to_tensor(a[self.group]) for a in (self.hold.r, self.hold.activity))
        # A current takes a time constant to move the potential, as any input does.
        pushes = filter_inputs(amount[None, :, None], network.alpha).ravel()
        y = to_tensor(augment(first, v[:, 0])).repeat(1 + len(n), 1, 1)
        z, level = y[..., : network.rank], None
        for t in range(v.shape[1]):
            y[..., network.rank : -1] = to_tensor(v[:, t])
            r = phi(y @ X)
            drive = r @ N
            own = r[1:].index_select(2, group)
            activity = torch.addcmul(offset, scale, r)
            level = activity.clone() if level is None else level
            if self.perturbation.silence is None:
                changed = phi(y[1:] @ X[:, group] + pushes[t])
                shown = torch.addcmul(offset[group], scale[group], changed)
            else:
                changed = torch.lerp(own, held, amount[t])
                shown = torch.lerp(activity[1:].index_select(2, group), held_activity, amount[t])
            drive[1:] += (changed - own) @ n
            activity[1:].index_copy_(2, group, shown)
            level = torch.lerp(activity, level, fit.calcium_kept) if fit.calcium_kept else activity
            yield z, level
            z += network.alpha * (drive - z)


def _level(perturbation: Perturbation, fitted: Array) -> Array | None:
    if perturbation.level is None:
        return None
    if np.size(perturbation.level) not in (1, len(fitted)):
        raise DataError(f"predict.level needs one value, or one for each of {len(fitted)} neurons.")
    return np.broadcast_to(perturbation.level, fitted.shape)[fitted]


def _describe(perturbation: Perturbation, count: int, hold: Hold, bin_width: float | None) -> str:
    if perturbation.target is None:
        return "No neurons are perturbed."
    who, when = f"The population of {count} recorded neurons", "throughout"
    if perturbation.window is not None:
        start, stop = perturbation.window
        when = f"from {start:g} to {stop:g} {'s' if bin_width else 'bins'}"
    if perturbation.silence is None:
        return f"{who} has {perturbation.strength:g} added to its potentials, {when}."
    how = (
        "held at"
        if perturbation.strength == 1
        else f"moved {perturbation.strength:.0%} of the way to"
    )
    return f"{who} is silenced {when}: its neurons are {how} {hold.words}."
