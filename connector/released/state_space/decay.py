"""Estimating the share γ of a calcium level that is left after one bin."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from connector.model.inference import Trials
from connector.released.state_space.estimation import Estimate
from connector.support import to_array
from connector.trainers._forecasting.options import DECAY_BINS, kept_by_neurons
from connector.trainers.state_space.start import start_from_rates


def estimate_kept(trials: Trials, rank: int, alpha: float, activation: str) -> float:
    """γ from what each neuron does on its own where that shows it, or else from the fit."""
    lowest, highest = np.exp(-1 / np.array(DECAY_BINS))
    if kept := kept_by_neurons(np.moveaxis(to_array(trials.activity), 0, 2), trials.valid):
        return kept

    start = start_from_rates(trials, rank, activation, float(np.sqrt(lowest * highest)), None)
    best = Estimate(trials, start, alpha).run(8)
    best.log_evidence = -np.inf

    def cost(log_bins: float) -> float:
        nonlocal best
        other = best.branch(deterministic=False)
        other.readout = replace(other.readout, kept=float(np.exp(-np.exp(-log_bins))))
        other.refit_dynamics()
        other.run(6)
        best = max(best, other, key=lambda estimate: estimate.log_evidence)
        return -other.log_evidence

    minimize_scalar(cost, bounds=np.log(DECAY_BINS), options={"xatol": 0.03, "maxiter": 12})
    return best.readout.kept
