from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import connector
from connector import Recording
from connector.checks.evaluation import score_truth
from connector.datasets.synthetic import LimitCycle, Quadstable, Ring
from connector.datasets.views import CALCIUM_DECAY, seen_as
from connector.model.inference import LatentNoise, Readout, Trials, stacks
from connector.model.inference.kalman import Filter
from connector.model.inference.latents import Linearised
from connector.support.arrays import r_squared
from connector.support.context import Context
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from connector.trainers.state_space.trainer import StateSpace
from experiments.driven import Driven
from scripts.measurements.common import explained
from tests.helpers import QUICK, load, train

pytestmark = pytest.mark.usefixtures("small_pool")

SMALL = {"neurons": 1000, "seen": 80, "trials": 49, "steps": 40}


def fitted(data, **settings):
    return train(StateSpace(**settings), replace(data, rank=data.truth.network.rank))


def field_r2(fit, truth):
    scores = score_truth(fit, fit.network, fit.network.N, truth, np.arange(3), Context())
    return scores["fitted_field_r2"]


@pytest.mark.parametrize("size", [1, 2, 5, 7])
def test_stacks_of_any_size_multiply_and_factorise_as_numpy_does(size):
    A = np.random.default_rng(0).standard_normal((3, 4, size, size + 1))
    S = stacks.times(stacks.stacked(A), stacks.stacked(A).mT)
    np.testing.assert_allclose(stacks.by_trial(S), A @ A.mT)
    wanted = np.linalg.inv(np.linalg.cholesky(A @ A.mT))
    np.testing.assert_allclose(stacks.by_trial(stacks.inverse_root(S)), wanted, atol=1e-10)
    S[1, 2, -1, -1] = -1
    with pytest.raises(np.linalg.LinAlgError):
        stacks.inverse_root(S)


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_the_smoother_gives_the_posterior_of_the_joint_gaussian(noise):
    rng, steps = np.random.default_rng(0), 6
    A, C = 0.6 * rng.standard_normal((2, steps, 1, 2, 2))
    y, c = rng.standard_normal((2, steps, 1, 2))
    mean, start, Q = rng.standard_normal((1, 2)), np.diag([2.0, 0.5]), noise * np.eye(2)
    # The states are a linear map of the first state and each step's push.
    shift = np.zeros((2 * steps, 2 * steps))
    shift[2:, :-2] = block_diag(*A[:-1, 0])
    carry, seen = np.linalg.inv(np.eye(2 * steps) - shift), block_diag(*C[:, 0])
    prior = carry @ np.concatenate([mean[0], *c[:-1, 0]])
    covariance = carry @ block_diag(start, *[Q] * (steps - 1)) @ carry.T
    spread = seen @ covariance @ seen.T + np.eye(2 * steps)
    wanted = prior + covariance @ seen.T @ np.linalg.solve(spread, y.ravel() - seen @ prior)
    found = Filter.of(A, C, Q, start).smooth(y, c, mean)
    np.testing.assert_allclose(found.states.ravel(), wanted, atol=1e-10)


def test_a_step_undoes_a_quick_wiggle_of_latents_that_turn_fast_under_an_indicator():
    angle, preferred = 0.5 * np.arange(60), np.linspace(0, 2 * np.pi, 40, endpoint=False)
    z, M = (np.column_stack([np.cos(each), np.sin(each)]) for each in (angle, preferred))
    theta = np.column_stack([3 * M, np.tile([-2.0, 0, 0], (40, 1))])
    readout = Readout(theta, np.ones(40), np.full(40, 1e-6), "tanh", kept=0.93)
    traces = lfilter([0.07], [1, -0.93], 1 + np.tanh(3 * z @ M.T - 2), axis=0)
    trials = Trials.of(traces[None], np.zeros((1, 60, 0)), np.array([60]), Context())
    wiggle = 0.01 * z @ [[0, -1], [1, 0]] * (-1) ** np.arange(60)[:, None]
    off, loose = (z + wiggle)[None], LatentNoise(z[0], np.eye(2), np.eye(2))

    def left(evidence):
        still = np.tile(np.eye(2), (1, 60, 1, 1))
        linearised = Linearised(trials, off, still, evidence, loose, 0.93)
        return np.std((off + linearised.step(off)[0] - z)[0, 10:-10]) / np.std(wiggle)

    evidence = readout.evidence(trials, off)
    assert left(evidence) < 0.5 and left(evidence._replace(alike=1.0)) > 1


@pytest.mark.parametrize("view", ["hz", "psth", "calcium", "trials"])
def test_the_field_is_recovered_from_what_experiments_give(view):
    decay = CALCIUM_DECAY if view == "calcium" else None
    data = load(Quadstable(view=view, calcium_decay=decay, **SMALL))
    assert (data.rank, data.recording.kind) == ("auto", "rates")
    fit = fitted(data)
    assert field_r2(fit, data.truth) > (0.8 if view == "trials" else 0.95)
    found = fit.metrics["state_space"]
    assert (found["latent_noise"] > 0.15) == (view == "trials")
    if view != "trials":
        assert np.all(fit.rate_offset - fit.rate_scale > -1e-9)


def test_an_ignored_indicator_spoils_the_field_and_is_warned_of():
    data = load(Quadstable(view="calcium", **SMALL))
    result = connector.fit(data, rank=2, **QUICK)
    assert result.metrics["truth"]["fitted_field_r2"] < 0.5
    assert any("dataset.calcium_decay" in text for text in result.metrics["warnings"])


def test_the_decay_is_estimated():
    fit = fitted(load(Quadstable(view="calcium", calcium_decay="auto", **SMALL)))
    assert fit.metrics["state_space"]["calcium_decay"] == pytest.approx(CALCIUM_DECAY, rel=0.15)


def test_z_scores_are_taken_as_signed():
    data = load(LimitCycle(view="hz", **SMALL))
    rates = data.recording.activity
    scores = (rates - rates.mean(axis=(0, 1))) / rates.std(axis=(0, 1))
    fit = fitted(replace(data, recording=Recording(scores)))
    assert fit.metrics["state_space"]["signal"] == "signed" and field_r2(fit, data.truth) > 0.95


@pytest.mark.parametrize("activation", ["tanh", "softplus", "relu", "identity"])
def test_inputs_and_biases_are_followed(activation):
    data = load(Driven(rank=2, noise=0.05, neurons=80, trials=30, steps=40), activation=activation)
    fit, true = fitted(data), data.truth
    v = fit.filtered_inputs
    rolled = fit.activity(fit.network.simulate(fit.latents[:, 0], v=v), v)
    clean = true.network.rates(true.latents, v)
    assert r_squared(np.concatenate(clean), np.concatenate(rolled)) > 0.98


@pytest.mark.usefixtures("rough_fits")
def test_held_out_trials_touch_neither_the_rank_nor_the_weights():
    data = load(Quadstable(view="hz", **SMALL | {"seen": 30, "trials": 64, "steps": 12}))
    held_out, found = np.arange(64) % 5 == 0, []
    for gain in (1, 7):
        activity = data.recording.activity * np.where(held_out, gain, 1)[:, None, None]
        problem = Problem(Recording(activity), 2, 0.1, "tanh", held_out)
        fit, curve = (
            StateSpace().fit(problem, Context()),
            StateSpace().choose_rank(problem, Context()),
        )
        found.append(
            [fit.network.loadings, fit.network.N, fit.rate_scale, fit.rate_offset, curve.r2]
        )
    for first, second in zip(*found, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.usefixtures("unrendered")
@pytest.mark.usefixtures("short_fits")
def test_one_long_recording_gets_latents_in_every_bin():
    rng = np.random.default_rng(0)
    network = Ring().draw(1000, rng)[0]
    z = network.simulate([1.0, 0.0], 3001, force=1.3 * rng.standard_normal((1, 3001, 2)))
    recording = Recording(seen_as("hz", network.isolate(slice(40)).rates(z), rng))
    result = connector.fit(recording, rank=2, alpha=0.1, **QUICK)
    result.save("run")
    stored = np.load("run/lrrnn.npz")
    assert stored["latents"].shape == (1, 3001, 2) and explained(stored["latents"][0], z[0]) > 0.97
    assert result.metrics["fit"]["scored_on"] == "held-out" and not stored["held_out"].any()


@pytest.mark.usefixtures("short_fits")
def test_smoothed_noise_supports_no_rank():
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal((25, 40, 30)), 3, axis=1)
    metrics = connector.fit(Recording(noise), alpha=0.1, **QUICK).metrics
    assert not metrics["rank"]["predictive"] and metrics["fit"]["rank"] == 1
    assert any("No rank predicts" in text for text in metrics["warnings"])


@pytest.mark.usefixtures("short_fits")
def test_smoothing_does_not_raise_the_rank():
    recording = load(Quadstable(view="psth", **SMALL)).recording
    problem = Problem(recording, 1, 0.1, "tanh", np.zeros(49, dtype=bool))
    assert StateSpace().choose_rank(problem, Context()).rank == 2


@pytest.mark.parametrize(("noise", "trainer"), [(0, "Spectral"), (0.05, "StateSpace")])
def test_only_exact_outputs_skip_the_statistical_model(noise, trainer):
    activity = load(Quadstable(noise=noise, **SMALL | {"trials": 64})).recording.activity
    assert type(Auto().suited_to(Recording(activity))).__name__ == trainer


@pytest.mark.parametrize("shape", [(1, 12, 2), (3, 5, 3), (12, 2, 4), (1, 450, 3)])
@pytest.mark.usefixtures("rough_fits")
def test_the_smallest_recordings_give_a_finite_answer(shape):
    activity = np.random.default_rng(0).gamma(2, size=shape)
    result = connector.fit(Recording(activity), alpha=0.1, K=50, **QUICK)
    assert np.isfinite(result.sample.N).all() and result.fit.latents.shape[:2] == shape[:2]


def test_rates_in_hertz_without_noise_are_fitted_exactly():
    data = load(Quadstable(**SMALL))
    gain = np.random.default_rng(0).uniform(2, 40, 80)
    fit = fitted(replace(data, recording=Recording(gain * (data.recording.activity + 1))))
    assert np.median(np.abs(fit.rate_scale / gain - 1)) < 0.01
