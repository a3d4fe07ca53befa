"""Analyses by trial condition: averaged trajectories, read-out of choice, and new neurons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from connector.model import Fit, LowRankRNN, Recording
from connector.support import Array, quantile_groups


def final_latents(fit: Fit) -> Array:
    """Each trial's last state, (trials, rank)."""
    return fit.latents[np.arange(len(fit.lengths)), fit.lengths - 1]


def choices(recording: Recording, fit: Fit) -> tuple[str, Array]:
    """A two-way split of the trials and its name: the animal's choice, where that is a label."""
    label = recording.trial_labels.get("choice")
    if label is not None and len(np.unique(label)) == 2:
        return "choice", label
    final = final_latents(fit)[:, 0]
    return "final z₁", np.where(final > np.median(final), "high", "low")


def evidence_groups(recording: Recording, fit: Fit, groups: int = 8) -> tuple[str, Array]:
    """Trials in equal groups of rising evidence, or of the first latent's final value."""
    label = recording.trial_labels.get("evidence")
    name, value = ("final z₁", final_latents(fit)[:, 0]) if label is None else ("evidence", label)
    return name, quantile_groups(value, groups)


def group_means(values: Array, valid: Array, groups: Array) -> Array:
    """Means (groups, time, ·) over trials. A bin that under a third of a group reaches is NaN."""
    means = []
    for group in np.unique(groups):
        running = valid[groups == group][..., None]
        mean = np.sum(values[groups == group] * running, axis=0) / running.sum(axis=0).clip(min=1)
        means.append(np.where(running.mean(axis=0) < 1 / 3, np.nan, mean))
    return np.stack(means)


def logistic_decoder(z: Array, labels: Array, prior_variance: float = 1.0) -> Any:
    """scikit-learn's logistic regression of the `labels` on the standardised states `z`."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    # Weighing the data so equals that prior, whose own argument scikit-learn is renaming.
    weight = {"logisticregression__sample_weight": np.full(len(z), float(prior_variance))}
    return make_pipeline(StandardScaler(), LogisticRegression()).fit(z, labels, **weight)


def choice_accuracy(recording: Recording, fit: Fit) -> float | None:
    """How often the last state tells the choice on held-out trials, by logistic regression."""
    name, choice = choices(recording, fit)
    train, z = ~fit.held_out, final_latents(fit)
    if name != "choice" or not fit.held_out.any() or len(np.unique(choice[train])) < 2:
        return None
    classes = np.unique(choice, return_inverse=True)[1]  # scikit-learn refuses 0.5 as a class.
    decoder = logistic_decoder(z[train], classes[train])
    return float(decoder.score(z[fit.held_out], classes[fit.held_out]))


@dataclass(frozen=True, eq=False)
class NeuronComparison:
    """The task-related potentials m · z of recorded and of sampled neurons at a trial's end."""

    condition: str
    recorded: Array
    sampled: Array
    p_value: float
    """Of the two-sided Kolmogorov-Smirnov test."""


def compare_neurons(recording: Recording, fit: Fit, sample: LowRankRNN) -> list[NeuronComparison]:
    """Whether new neurons look like recorded ones, at the mean last state of each choice."""
    name, choice = choices(recording, fit)
    found = []
    for value in np.unique(choice):
        z = final_latents(fit)[choice == value].mean(axis=0)
        recorded, sampled = fit.network.M @ z, sample.M @ z
        p_value = float(scipy.stats.ks_2samp(recorded, sampled).pvalue)
        found.append(NeuronComparison(f"{name} {value}", recorded, sampled, p_value))
    return found
