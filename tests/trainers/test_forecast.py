"""The default fit, on recordings that no network of ours produced."""

from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import Recording
from connector.datasets.synthetic import Bistable
from connector.model.ahead import score_ahead
from connector.support import Context
from connector.trainers._forecasting.drift import _clear_weights, find_drift
from connector.trainers._forecasting.selection import bins_of, pieces_of
from connector.trainers.problem import Problem
from connector.trainers.state_space.poisson import PoissonStateSpace
from connector.trainers.state_space.trainer import StateSpace
from examples.plugin.bursty import Bursty
from scripts.measurements import outside
from scripts.measurements.common import explained
from tests.helpers import QUICK, load
from tests.pretend_device import pretending

PLAIN = QUICK | {"flow": "gmm", "conditional": "exact", "K": 100, "rank": 2, "alpha": 0.5}


def problem_of(recording, rank=2, alpha=0.5):
    return Problem(recording, rank, alpha, "tanh", recording.split(np.random.default_rng(0)))


def rotation(trials=24, bins=20, neurons=20):
    """The latents, the inputs and the clean rates of a decaying rotation that pulses push."""
    rng = np.random.default_rng(0)
    z, u = rng.standard_normal((trials, bins, 2)), rng.choice([-1, 0, 0, 0, 1], (trials, bins, 1))
    for t in range(1, bins):
        z[:, t] = z[:, t - 1] @ [[0.9, 0.3], [-0.3, 0.9]] + u[:, t] * [0.5, 0] + 0.1 * z[:, t]
    return z, u, np.tanh(0.7 * z @ rng.standard_normal((2, neurons)))


def recovered(fit, z):
    ours = np.dstack([fit.latents, fit.filtered_inputs])
    return explained(ours.reshape(-1, ours.shape[2]), z.reshape(-1, z.shape[2]))


def test_a_steady_turn_is_found_in_the_spikes_of_tuned_cells():
    recording, position = outside.head_direction("turn", 0, cells=30, bins=2000)
    fit = PoissonStateSpace(steps=10).fit(problem_of(recording), Context())
    scores, pieces = outside.ring_scores(fit, position), fit.in_stretches()
    assert not any("settled" in note for note in fit.notes)
    assert 0.85 < scores.radius < 1.15 and scores.turn == pytest.approx(115, abs=15)
    activity = recording.cut(fit.stretches).activity
    ahead = score_ahead(activity, pieces, pieces.held_out, np.random.default_rng(0))
    assert ahead["r2"] > ahead["linear_r2"]


def test_more_neurons_than_carry_the_dynamics_make_the_same_field(monkeypatch):
    monkeypatch.setattr("connector.trainers._forecasting.trainer._MOST_NEURONS", 30)
    recording, position = outside.head_direction("turn", 0, cells=90, bins=2000)
    fit = PoissonStateSpace(steps=6).for_refits().fit(problem_of(recording), Context())
    scores = outside.ring_scores(fit, position)
    assert fit.network.size == 90
    assert 0.85 < scores.radius < 1.15 and scores.turn == pytest.approx(115, abs=15)


def test_one_loud_neuron_and_an_inputs_level_do_no_harm():
    z, u, rates = rotation()
    rates += 0.15 * np.random.default_rng(1).standard_normal(rates.shape)
    rates[..., 5] = 100 * np.random.default_rng(2).standard_normal(rates.shape[:2])
    fit = StateSpace(steps=20).fit(problem_of(Recording(rates, u + 100)), Context())
    assert recovered(fit, z) > 0.95
    again = replace(fit, latents=fit.infer(Recording(rates, u + 100)))
    assert recovered(again, z) > 0.95


def test_a_gain_that_each_trial_shares_is_not_taken_for_a_latent():
    data, rng = load(Bistable(seen=60, trials=60, steps=50)), np.random.default_rng(0)
    rates = rng.uniform(5, 20, 60) * (1 + data.recording.activity)
    rates = rates * np.exp(0.25 * rng.standard_normal((60, 1, 1))) + rng.normal(0, 2, rates.shape)
    problem = problem_of(Recording(rates), alpha=0.1)
    fits = [StateSpace(gain=gain).fit(problem, Context()) for gain in (True, False)]
    assert recovered(fits[0], data.truth.latents) > 0.95 > recovered(fits[1], data.truth.latents)


def test_a_plugins_counts_are_fitted_stored_and_drawn():
    (z, u, rates), rng = rotation(), np.random.default_rng(1)
    counts = rng.poisson(4 * (1.05 + rates) * rng.gamma(2, 1 / 2, rates.shape))
    counts[..., 0] = np.arange(20) * np.arange(24)[:, None] == 19 * 23  # A unit with one spike.
    recording = Recording(counts, u, kind="spikes")
    result = connector.fit(recording, lrrnn_trainer=Bursty(steps=5), **PLAIN)
    assert recovered(result.fit, z) > 0.85 and result.metrics["spikes"]["bits_from_network"] > 0.05
    result.save("run", report=False)
    stored = connector.load_run("run")
    np.testing.assert_allclose(stored.transform(recording), result.transform(recording), atol=1e-4)
    drawn = stored.fit.simulate(seed=0).activity
    assert drawn[..., 1:].var() == pytest.approx(counts[..., 1:].var(), rel=0.25)


def test_calcium_is_fitted_through_its_indicator_and_on_the_chosen_device():
    data = load(Bistable(view="calcium", neurons=200, seen=30, trials=24, steps=20))
    recording = replace(data.recording, calcium_decay=0.095)
    with pretending() as gpu:
        fit = StateSpace(steps=6).fit(problem_of(recording, alpha=0.1), Context(device=gpu.device))
    assert fit.calcium_kept == pytest.approx(0.9, abs=0.01)
    assert recovered(fit, data.truth.latents) > 0.9


def test_held_out_trials_do_not_touch_the_weights():
    _, u, rates = rotation()
    problem = problem_of(Recording(rates, u))
    other = Recording(np.where(problem.held_out[:, None, None], -rates, rates), u)
    first, second = (
        StateSpace(steps=1).fit(replace(problem, recording=each), Context())
        for each in (problem.recording, other)
    )
    np.testing.assert_allclose(first.network.N, second.network.N, atol=1e-6)


def test_a_fit_that_is_cut_short_says_so():
    problem = problem_of(outside.head_direction("turn", 0, cells=30, bins=2000)[0])
    fit = PoissonStateSpace(steps=1, learning_rate=1.0).fit(problem, Context())
    assert any("had not settled" in note for note in fit.notes)


def test_the_rank_of_a_rotation_is_two():
    _, u, rates = rotation(neurons=6)
    rates += 0.05 * np.random.default_rng(1).standard_normal(rates.shape)
    curve = StateSpace().choose_rank(problem_of(Recording(rates, u), 1), Context())
    assert curve.rank == 2 and curve.predictive


@pytest.mark.parametrize(
    "lengths", [[30] * 25, [60] * 10, [900] * 3, [128, 128], [5000], [50, 50], [12]]
)
def test_something_is_always_held_out_and_most_is_not(lengths):
    activity = np.random.default_rng(0).random((len(lengths), max(lengths), 3))
    pieces = pieces_of(problem_of(Recording(activity), alpha=0.1))
    assert 0.1 < bins_of(pieces, pieces.held_out).mean() <= 0.3
    assert bins_of(pieces, pieces.lengths > 0).all()


def test_the_only_pulse_of_an_input_is_never_held_out():
    activity = np.random.default_rng(0).random((2, 128, 3))
    for step in range(4, 128, 14):
        u = np.zeros((2, 128, 2))
        u[[0, 1], step, [0, 1]] = 1
        pieces = pieces_of(problem_of(Recording(activity, u)))
        assert pieces.held_out.any() and not u[bins_of(pieces, pieces.held_out)].any()


def test_drift_is_found_where_it_is_and_slow_switching_is_not_taken_for_it():
    rng = np.random.default_rng(0)
    ramp = np.linspace(-1, 1, 3000).reshape(30, 100)
    switching = rng.choice([-1.0, 1.0], (30, 1, 40)) + 0 * ramp[..., None]
    values = np.dstack([ramp, switching]) + rng.standard_normal((30, 100, 41))
    problem = replace(problem_of(Recording(values)), is_session=True)
    cosines, weights = vars(find_drift(problem, problem.recording.valid, is_factor=False)).values()
    assert np.corrcoef((cosines @ weights[0]).ravel(), ramp.ravel())[0, 1] > 0.98
    assert np.mean((cosines @ weights[1:].T) ** 2) < 0.02


def test_no_drift_is_found_in_thousands_of_quiet_neurons_that_share_two_patterns():
    rng = np.random.default_rng(146)  # OpenBLAS's default SVD does not converge on this draw.
    cosines = np.cos(np.pi * np.outer((np.arange(96) + 0.5) / 96, np.arange(1, 17)))
    design = np.column_stack([cosines, np.ones(96), rng.standard_normal((96, 4))])
    levels = rng.standard_normal((96, 2)) @ rng.standard_normal((2, 4000))
    levels += 0.05 * rng.standard_normal(levels.shape)
    assert (cosines @ _clear_weights(design, levels, 16)).var() < 0.01 * levels.var()
