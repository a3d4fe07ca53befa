"""Short forecasts and simulations tell right dynamics from wrong ones."""

from dataclasses import replace

import numpy as np
import pytest

from connector.checks.likeness import likeness
from connector.datasets.synthetic import LimitCycle
from connector.model.ahead import score_ahead
from connector.trainers.state_space.trainer import StateSpace
from tests.helpers import load, train


@pytest.fixture(scope="module")
def cycle():
    data = load(LimitCycle(view="trials", neurons=500, seen=40, trials=36, steps=80))
    return data.recording.activity, train(StateSpace(latent_noise=True), replace(data, rank=2))


def ahead(activity, fit):
    return score_ahead(activity, fit, fit.scored, np.random.default_rng(0))


def test_the_right_dynamics_forecast_and_reversed_ones_do_not(cycle):
    activity, fit = cycle
    right = ahead(activity, fit)
    assert right["bins"] == 30 and right["r2"] > right["no_change_r2"] + 0.3
    assert right["r2"] > right["linear_r2"] - 0.05 > 0
    assert ahead(activity[:, ::-1], fit)["r2"] < 0


def test_nothing_forecasts_activity_that_is_shuffled_in_time(cycle):
    activity, fit = cycle
    shuffled = (
        np.random.default_rng(0).permutation(activity.reshape(-1, 40)).reshape(activity.shape)
    )
    scores = ahead(shuffled, fit)
    assert max(scores["r2"], scores["linear_r2"], scores["no_change_r2"]) < 0.02


def test_a_simulation_is_like_the_recording_only_with_the_right_dynamics(cycle):
    activity, fit = cycle
    right = likeness(activity, fit, np.random.default_rng(0))
    assert right["mean_shift"] < 0.15 and right["sd_ratio"] == pytest.approx(1, abs=0.1)
    assert min(right["states_inside"], right["states_covered"]) > 0.9
    assert right["autocorrelation"] == pytest.approx(right["recorded_autocorrelation"], abs=0.05)
    leaky = replace(fit, network=replace(fit.network, N=0 * fit.network.N))
    wrong = likeness(activity, leaky, np.random.default_rng(0))
    assert wrong["sd_ratio"] < 0.8 and wrong["autocorrelation"] < right["autocorrelation"] - 0.15
