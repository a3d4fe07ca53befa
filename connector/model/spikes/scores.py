"""Scores in bits per spike, on hidden neurons of held-out trials."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from connector.model.recording import Recording
from connector.model.spikes.baseline import HIDDEN_GROUPS, Baseline, poisson_likelihood
from connector.support import Array


class ExpectedCounts(NamedTuple):
    """Expected counts (trials, time, neurons): from the `network` on its baseline, and in all."""

    network: Array
    whole: Array


def bits_per_spike(
    recording: Recording,
    trials: Array,
    predict: Callable[[Array], tuple[Array, ...]],
    constant: Array | None = None,
) -> Array:
    """The gain over a constant rate on hidden neurons of these trials, each quarter in turn.

    Args:
        predict: Any number of predictions of the trials' counts, given a mask of the neurons that
            it may look at. Each gets a score.
        constant: Each neuron's constant rate. The default is its mean over the recording.
    """
    valid, counts = recording.valid[trials], recording._with_gaps[trials]
    if constant is None:
        constant = recording.activity.sum(axis=(0, 1), dtype=np.float64) / recording.lengths.sum()
    group, gains = np.arange(len(constant)) % HIDDEN_GROUPS, []
    for hidden in (group == index for index in np.unique(group)):
        spikes = counts[..., hidden][valid].astype(np.float64)
        known = ~np.isnan(spikes)
        flat = poisson_likelihood(spikes, constant[hidden]).sum(where=known)
        expected = (each[..., hidden][valid] for each in predict(~hidden))
        gains.append(
            [poisson_likelihood(spikes, each).sum(where=known) - flat for each in expected]
        )
    return np.sum(gains, axis=0) / (max(np.nansum(counts, dtype=np.float64), 1) * np.log(2))


def spike_scores(
    recording: Recording,
    trials: Array,
    baseline: Baseline,
    time_course: bool,
    predict: Callable[[Array], ExpectedCounts],
    constant: Array | None = None,
) -> dict[str, float]:
    """A fit's scores beside those of the baseline, whose `time_course` it may have been given."""
    flat, shaped = (
        b.take(trials).counts for b in (baseline.without_course(recording.valid), baseline)
    )
    network, whole, drift, course = bits_per_spike(
        recording, trials, lambda seen: (*predict(seen), flat, shaped), constant
    )
    scores = {
        "bits_per_spike": whole,
        "bits_per_spike_without_nuisance": network,
        "baseline_bits_per_spike": course,
        "bits_over_baseline": whole - course,
        "bits_from_network": network - (course if time_course else drift),
    }
    if time_course:
        scores["time_course_share"] = np.clip((course - drift) / max(network - drift, 1e-9), 0, 1)
    return {name: float(value) for name, value in scores.items()}
