"""The trials of one perturbation, and what it did to its own neurons in them."""

from dataclasses import dataclass, replace

import numpy as np

from connector.analysis.circuit import Circuit
from connector.analysis.intervention import Intervention
from connector.analysis.perturbation import Perturbation
from connector.analysis.prediction import intervention_of
from connector.model import Fit, Poisson, Recording, augment, filter_inputs
from connector.model._figures import Efficacy
from connector.model._ragged import joined_trials, lengthened
from connector.model._sessions import spans
from connector.model.inference import Trials
from connector.support import Array, Context, to_array, to_tensor
from connector.support.arrays import valid_bins

_CLEAR, _LEAST_CHANGE = 3.0, 0.1
"""The targeted neurons changed if they did so by this many standard errors, and by this share of
their s.d. A fit's own small bias would pass the first alone."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """A perturbation, with the trials in which it was done.

    A recording ends with its longest trial, so any two may differ in their time axes. The `window`
    has that of all the trials together, and so has every array that is asked for here.
    """

    stated: Perturbation
    recording: Recording
    """Those trials, of the neurons that are fitted."""
    window: Array
    """(trials, time) mask of the perturbed bins."""
    neighbours: Array
    """For each trial, the intact one that was recorded nearest to it."""

    @classmethod
    def joined(cls, parts: list["Experiment"]) -> "Experiment":
        """The trials of all of them in turn, under the first one's words."""
        activity = joined_trials([each.recording._with_gaps for each in parts])
        inputs = joined_trials([each.recording.inputs for each in parts])
        lengths = np.concatenate([each.recording.lengths for each in parts])
        recording = Recording(activity, inputs, lengths, parts[0].recording.kind)
        window = np.concatenate([each.window for each in parts])
        return cls(
            parts[0].stated, recording, window, np.concatenate([e.neighbours for e in parts])
        )

    @property
    def _valid(self) -> Array:
        return valid_bins(self.recording.lengths, self.window.shape[1])

    @property
    def _activity(self) -> Array:
        return lengthened(self.recording.activity, self.window.shape[1])

    @property
    def _recorded(self) -> Array:
        """(trials, 1, neurons) mask of the neurons that each trial's session has."""
        if (missing := self.recording.missing) is None:
            return np.ones((len(self.window), 1, self.recording.shape[2]), dtype=bool)
        return np.asarray(np.any(~missing & self.recording.valid[..., None], 1, keepdims=True))

    @property
    def _has_gaps(self) -> bool:
        """Whether a trial lacks some of a neuron's values, and not all."""
        missing = self.recording.missing
        return missing is not None and bool(np.any(missing & self._recorded))

    def filtered_inputs(self, fit: Fit) -> Array:
        """v, of shape (trials, time, inputs)."""
        return fit._filtered(lengthened(self.recording.inputs, self.window.shape[1]))

    def take(self, trials: Array) -> "Experiment":
        """The same for the chosen trials."""
        recording = self.recording.take_trials(trials)
        return Experiment(self.stated, recording, self.window[trials], self.neighbours[trials])

    def trials(self, fit: Fit, neurons: Array, context: Context) -> Trials:
        """As the smoother reads them, for these `neurons` by index."""
        runs = self._activity, self.filtered_inputs(fit), self.recording.lengths
        if (poisson := self.counting(fit)) is None:
            trials = Trials.of(*runs, context)
        else:
            trials = poisson.trials(*runs, context)
            trials = trials.scaled(trials.tensor(poisson.left.T[:, None]))
        if self.recording.missing is not None:
            trials = replace(trials, _recorded=trials.tensor(np.moveaxis(self._recorded, 2, 0)))
        return trials.take_neurons(neurons)

    def counting(self, fit: Fit) -> Poisson | None:
        """For spikes: the baseline of these trials, whose drift is that of their neighbours."""
        if not isinstance(fit.observation, Poisson):
            return None
        new = fit.observation.for_new(*self.window.shape)
        if fit.stretches is not None:
            return new
        trials, neurons = (
            spans(each)
            for each in np.transpose([(len(f.lengths), f.network.size) for f in fit._each])
        )
        for own, rows, columns in zip(fit._each, trials, neurons, strict=True):
            assert isinstance(own.observation, Poisson)
            near = (rows.start <= self.neighbours) & (self.neighbours < rows.stop)
            new.gain[near, columns] = own.observation.gain[self.neighbours[near] - rows.start]
        return new


def efficacy_of(circuit: Circuit, experiment: Experiment, context: Context) -> Efficacy:
    """What the targeted neurons themselves show, against what the other neurons imply for them.

    Returns:
        Their `efficacy`, which is the strength that they show over the stated one, and whether they
        `changed` at all.
    """
    fit, valid = circuit.fit, experiment._valid
    done = intervention_of(circuit, experiment.stated, experiment.window)
    trials = experiment.trials(fit, done.others, context)
    z = done.latents_of_others(trials)
    h = to_tensor(augment(z, trials.known[..., :-1]) @ fit.network.loadings[done.group].T)
    recorded, poisson = experiment._activity[..., done.group], experiment.counting(fit)
    baseline = (
        1 if poisson is None else (poisson.given / poisson.mean * poisson.left)[..., done.group]
    )

    def expected(efficacy: float) -> Array:
        activity = to_array(replace(done, amount=efficacy * done.amount).apply(h, slice(None))[1])
        return fit.indicated(activity * baseline, recorded, valid)

    intact, efficacy = expected(0), 1.0
    known = valid[..., None] & experiment._recorded[..., done.group]
    # Where a session lacks a neuron, that stands at its mean and adds no variance.
    variance = recorded[valid].var(axis=0) / known[valid].mean(axis=0).clip(min=1e-9)
    weight = known / (variance + intact.var() / 100)
    for _ in range(1 if done.silences.all() else 4):  # A drive's effect bends with φ.
        slope = (expected(efficacy) - intact) / efficacy
        seen, possible = (
            np.sum(weight * slope * x, axis=(1, 2)) for x in (recorded - intact, slope)
        )
        efficacy = float(np.clip(seen.sum() / (possible.sum() + 1e-30), 1e-3, 10))
    shown = seen.sum() / (possible.sum() + 1e-30)  # It can be more than φ has room for.
    error = np.linalg.norm(seen - shown * possible) / (possible.sum() + 1e-30)
    size = np.sqrt(np.mean((efficacy * slope)[experiment.window] ** 2))
    changed = shown > _CLEAR * error and size > _LEAST_CHANGE * intact[valid].std(0).mean()
    return {"efficacy": efficacy, "changed": bool(changed)}


def _beyond_range(done: Intervention, experiment: Experiment, z: Array) -> Array | None:
    """`Intervention._beyond`, from an `experiment` and its latents; None if it has no drive."""
    fit, valid = done.fit, experiment._valid
    if done.silences.all():
        return None
    h = augment(z, experiment.filtered_inputs(fit)) @ fit.network.loadings[done.group].T
    recorded = experiment._activity[..., done.group]
    expected = fit.indicated(to_array(done.apply(to_tensor(h), slice(None))[1]), recorded, valid)
    x, y = filter_inputs(done._drives, 1 - fit.calcium_kept)[valid], (recorded - expected)[valid]
    known = (valid[..., None] & experiment._recorded[..., done.group])[valid]
    y, products = y * known, np.einsum("bi,bj,bn->nij", x, x, known, optimize=True)
    weights = (np.linalg.pinv(products, 1e-12) @ (y.T @ x)[..., None])[..., 0].T
    fitted = x @ weights * known
    # Breiman's garrote, so that a neuron which φ follows is left as it is.
    explained = np.sum(fitted**2, axis=0)
    noise = np.sum((y - fitted) ** 2, axis=0) / known.sum(axis=0).clip(min=1)
    return np.asarray(weights * (1 - 2 * _CLEAR**2 * noise / (explained + 1e-30)).clip(min=0))
