"""The part of a run that a prediction needs, put together from the run's other parts."""

import numpy as np

from connector.analysis import CELL_TYPE, Circuit
from connector.checks.resampling import band_sd
from connector.model import ConnectivityDistribution, Fit, Recording
from connector.model.effects import Learned
from connector.support import Array


def circuit_of(
    recording: Recording,
    fit: Fit,
    distribution: ConnectivityDistribution,
    mu_bands: Array | None = None,
    types: Array | None = None,
    learned: Learned | None = None,
) -> Circuit:
    """The circuit, in which any `types` of the fitted neurons are one more label."""
    labels, mu = dict(recording.neuron_labels), distribution.mean(fit.network.loadings)
    if types is not None:
        labels[CELL_TYPE] = np.full(len(recording.left_out), "", dtype="U2")
        labels[CELL_TYPE][recording.neuron_index] = types
    return Circuit(
        fit=fit,
        mu=mu,
        mu_sd=band_sd(mu_bands, mu),
        S=distribution.S,
        kind=recording.kind,
        bin_width=recording.bin_width,
        left_out=recording.left_out,
        neuron_labels=labels,
        trial_labels=recording.trial_labels,
        learned=learned,
    )
