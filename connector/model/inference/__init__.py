"""Inferring the latents of trials under a given model, by an iterated Kalman smoother."""

from connector.model.inference.latents import LatentNoise, step_covariance
from connector.model.inference.readout import (
    BIAS,
    FLOOR,
    GAIN,
    LEAST_RATE,
    LOADINGS,
    Readout,
    least,
)
from connector.model.inference.smoother import Smoother, squared_errors
from connector.model.inference.trials import Trials
