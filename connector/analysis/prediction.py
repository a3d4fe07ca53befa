"""A recording under a perturbation, predicted from the fit and from μ.

The targeted neurons that were recorded stand for their population. Changing their outputs from r
to r′ adds a force to the fitted network's own dynamics:

    z_{t+1} = z_t + α (−z_t + Nᵀ r_t / K + Σ_targeted n (r′_t − r_t) / K)

Perturbed trials add what they taught of that group. The rest is not fixed, so each of several
plausible circuits gives a prediction, and those a range.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from connector.analysis.circuit import Circuit
from connector.analysis.intervention import Intervention
from connector.analysis.perturbation import Perturbation
from connector.analysis.perturbed_runs import Circuits
from connector.analysis.silencing import Hold
from connector.errors import DataError
from connector.model import Fit, Paths
from connector.model.effects import Effect
from connector.support import Array, blocks, check_shape
from connector.support.arrays import valid_bins

LIMIT = (
    "The best guess assumes that the circuit is low-rank, and the range allows that it is not. "
    "Both assume that α is right."
)
LEARNED_LIMIT = (
    "This group's effect was fitted to perturbed trials. It is less certain for a window, a "
    "strength or inputs that are far from theirs."
)
_MARGIN = 0.5
"""Of a misfit. The draws already hold the part that goes with each neuron's own change."""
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
    """The ends of a 90% range of `activity`, over the circuits that the data allow."""
    latents: Array
    control_latents: Array
    """Both (trials, time, rank)."""
    lengths: Array
    neurons: Array
    """Mask of the targeted neurons."""
    window: Array
    """Mask of the bins in which they are perturbed, in any trial."""
    description: str
    limit: str = LIMIT

    @property
    def valid(self) -> Array:
        """(trials, time) mask of the bins that are not padding."""
        return valid_bins(self.lengths, self.activity.shape[1])

    def __repr__(self) -> str:
        return f"Prediction of shape {self.activity.shape}. {self.description} {self.limit}"


def predict(
    circuit: Circuit,
    perturbation: Perturbation,
    trials: Paths,
    seed: int = 0,
    draws: int = _DRAWS,
    window: Array | None = None,
) -> Prediction:
    """The outcome of `perturbation`, from the first states and the inputs of these `trials`.

    Args:
        draws: Of plausible circuits, for the range. With none, its ends are the prediction itself.
        window: The perturbed bins (trials, time), in place of the perturbation's own.
    """
    fit, (count, steps) = circuit.fit, trials.v.shape[:2]
    targeted = perturbation.neurons(circuit.neuron_labels, circuit.fitted)
    if window is None:
        window = perturbation.windows(count, steps, circuit.bin_width, circuit.trials[1])
    check_shape((count, steps, len(targeted)), "The prediction")
    effect = circuit.learned and circuit.learned.of_group(targeted[circuit.fitted])
    efficacy = effect.efficacy.get(perturbation.mode, 1.0) if effect else 1.0
    done = intervention_of(circuit, perturbation, window, efficacy)
    done = replace(done, _beyond=effect._beyond if effect else None)
    draws = draws if len(done.group) else 0
    circuits = Circuits(circuit, done.group, draws, np.random.default_rng(seed))

    blank = np.where(circuit.left_out == "silent", 0, np.nan).astype(np.float32)
    control, activity, low, high = np.tile(blank, (4, count, steps, 1))
    latents = np.empty((2, count, steps, fit.network.rank))
    columns = slice(None) if circuit.fitted.all() else circuit.fitted
    for rows in blocks(count, (draws + 2) * fit.network.size):
        runs = circuits.steps(done.take(rows), trials.z[rows, 0], trials.v[rows])
        for t, (z, seen) in enumerate(runs):
            latents[:, rows, t] = z[:2]
            control[rows, t, columns], activity[rows, t, columns] = seen[:2].numpy()
            low[rows, t, columns], high[rows, t, columns] = seen[1:].amin(0), seen[1:].amax(0)
    if effect:
        margin = _margin(effect, (activity - control)[..., circuit.fitted & ~targeted])
        low[..., circuit.fitted & ~targeted] -= margin
        high[..., circuit.fitted & ~targeted] += margin
    for values in (control, activity, low, high, *latents):
        values[~trials.valid] = 0
    if not np.isfinite(latents).all():
        raise DataError("The predicted activity grows without bound. Lower predict.strength.")
    words = _describe(circuit, perturbation, int(targeted.sum()), efficacy)
    return Prediction(
        activity=activity,
        control=control,
        low=low,
        high=high,
        latents=latents[1],
        control_latents=latents[0],
        lengths=trials.lengths,
        neurons=targeted,
        window=np.asarray(window.any(axis=0)),
        description=words,
        limit=LEARNED_LIMIT if effect else LIMIT,
    )


def intervention_of(
    circuit: Circuit, perturbation: Perturbation, window: Array, efficacy: float = 1.0
) -> Intervention:
    """The perturbation in the bins (trials, time) of this `window`, times its `efficacy`."""
    targeted = circuit.targets_of(perturbation)
    hold, strength = None, efficacy * perturbation.strength
    if perturbation.silence is not None:
        hold, strength = _hold(circuit, perturbation), min(strength, 1)
    return Intervention.of(circuit.fit, np.flatnonzero(targeted), hold, strength * window)


def under_inputs(fit: Fit, inputs: ArrayLike | None, recorded: Paths | None = None) -> Paths:
    """The trials to predict: the `recorded` ones, by default the fit's, or ones with new `inputs`.

    With as many trials as were recorded each keeps its first state. Otherwise all take the mean.
    """
    recorded = recorded or fit.paths
    if inputs is None:
        return recorded
    u, first = fit.network.checked_inputs(inputs), recorded.z[:, :1]
    first = first if len(u) == len(first) else first.mean(axis=0, keepdims=True).repeat(len(u), 0)
    v = fit._filtered(u)
    return Paths(first.repeat(u.shape[1], 1), v, np.full(len(u), u.shape[1]))


def _margin(effect: Effect, change: Array) -> Array:
    """What a learned effect's misfit adds to each end of the range, (trials, time, 1).

    It follows the largest change so far, since what the effect misses may outlast it.
    """
    size = np.sqrt(np.mean(change**2, axis=2, keepdims=True))
    return _MARGIN * effect.misfit * np.maximum.accumulate(size, axis=1)


def _hold(circuit: Circuit, perturbation: Perturbation) -> Hold:
    return Hold.of(circuit.fit, circuit.kind, perturbation.levels(circuit.fitted))


def _describe(circuit: Circuit, perturbation: Perturbation, count: int, efficacy: float) -> str:
    if perturbation.target is None:
        return "No neurons are perturbed."
    who, when = f"The population of {count} recorded neurons", "throughout"
    if perturbation.window is not None:
        start, stop = (end if isinstance(end, str) else f"{end:g}" for end in perturbation.window)
        when = f"from {start} to {stop} {'s' if circuit.bin_width else 'bins'}"
    seen = ""
    if abs(efficacy - 1) > 0.1:
        seen = f" The strength is scaled by {efficacy:.2g}, as it was in the perturbed trials."
    if perturbation.silence is None:
        return f"{who} has {perturbation.strength:g} added to its potentials, {when}.{seen}"
    how = (
        "held at"
        if perturbation.strength == 1
        else f"moved {perturbation.strength:.0%} of the way to"
    )
    held = _hold(circuit, perturbation).words
    return f"{who} is silenced {when}: its neurons are {how} {held}.{seen}"
