"""The default fits on data that no network of ours produced, with controls."""

from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import Recording
from connector.checks.evaluation import score_fit
from connector.model.inference.kalman import Filter
from connector.support import Context
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from experiments.driven import Driven
from scripts.measurements import outside
from scripts.measurements.dynamics import fitted
from tests.helpers import QUICK, load

pytestmark = pytest.mark.usefixtures("small_pool")

SEED = 7


def problem_of(recording, rank, alpha=0.1, activation="tanh"):
    held_out = recording.split(Context(SEED).spawn("split").rng())
    return Problem(recording.usable(), rank, alpha, activation, held_out)


def lead_over_linear(recording, fit):
    scores = score_fit(recording.usable(), fit, Context())
    return scores.metrics["rollout_rate_r2"] - scores.baselines["lds_rollout_rate_r2"]


def test_the_volumes_gradient_is_that_of_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    A, C, change = 0.6 * rng.standard_normal((3, 6, 1, 2, 2))
    zero, Q, start = np.zeros((6, 1, 2)), 0.3 * np.eye(2), np.diag([2.0, 0.5])
    up, down = (
        Filter.of(A + size * change, C, Q, start).smooth(zero, zero, zero[0]).log_likelihood
        for size in (1e-5, -1e-5)
    )
    slope = np.sum(Filter.of(A, C, Q, start).volume().gradient * change)
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    ("motion", "radius", "turn"),
    [
        ("walk", (0.8, 1.2), (0, 15)),
        ("turn", (0.8, 1.2), (100, 130)),
        ("no ring", (0, 0.4), (0, 180)),
    ],
)
def test_a_ring_is_found_where_there_is_one(motion, radius, turn):
    recording, position = outside.head_direction(motion, SEED, bins=6000)
    scores = outside.ring_scores(fitted(recording, SEED, 2, 0.5), position)
    assert scores.stay > 0.95
    assert radius[0] < scores.radius < radius[1] and turn[0] < scores.turn < turn[1]


def test_a_ring_is_found_in_counts_that_are_taken_as_rates():
    spikes, position = outside.head_direction("walk", SEED, bins=6000)
    fit = fitted(replace(spikes, kind="rates"), SEED, 2, 0.5)
    assert 0.75 < outside.ring_scores(fit, position).radius < 1.25


def test_a_rings_harmonics_are_no_dimensions():
    recording = outside.head_direction("walk", SEED, bins=3000)[0]
    assert Auto().choose_rank(problem_of(recording, 1, 0.5), Context()).rank == 2


@pytest.mark.usefixtures("short_fits")
def test_smoothed_noise_in_two_conditions_predicts_nothing():
    curve = Auto().choose_rank(problem_of(outside.smoothed_noise(SEED), 1), Context())
    assert not curve.predictive and curve.r2.max() < 0.01


@pytest.mark.parametrize("true", ["tanh", "relu"])
def test_the_activation_is_chosen_by_its_score(true):
    data = load(Driven(rank=2, noise=0.05, neurons=60, trials=27, steps=30), activation=true)
    rates = Recording(10 * (data.recording.activity + 1), data.recording.inputs)
    metrics = connector.fit(rates, rank=2, alpha=0.1, activation="auto", K=100, **QUICK).metrics
    assert (metrics["fit"]["activation"] == "tanh") == (true == "tanh")
    assert next(iter(metrics["activation"]["r2"])) == metrics["fit"]["activation"]


def test_averages_of_a_rectifying_network_beat_the_linear_system(public):
    recording = outside.trained_network("dale_relu", averaged=True, seed=SEED)
    assert lead_over_linear(recording, fitted(recording, SEED, 4, 0.2, "relu")) > 0.02


@pytest.mark.parametrize("shape", [(1, 60, 4), (3, 8, 2), (12, 2, 5)])
@pytest.mark.usefixtures("rough_fits")
def test_the_smallest_recordings_of_spikes_get_a_rank(shape):
    counts = Recording(np.random.default_rng(0).poisson(1.0, shape), kind="spikes")
    result = connector.fit(counts, alpha=0.1, K=50, **QUICK)
    assert result.fit.network.rank == 1 and np.isfinite(result.sample.N).all()
