from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from sklearn.linear_model import PoissonRegressor

import connector
from connector import Recording
from connector.checks.spike_baselines import poisson_regression
from connector.datasets.synthetic import Bistable, LimitCycle, Ring
from connector.model.spikes.baseline import fit_baseline
from connector.model.spikes.nuisance import Nuisance
from connector.support.arrays import grid, r_squared
from connector.trainers.distill.trainer import Distill
from connector.trainers.smc.particles import Observations, StochasticRNN
from connector.trainers.smc.trainer import SequentialMonteCarlo
from connector.trainers.state_space.poisson import PoissonStateSpace
from experiments.cortex import simulated_day
from experiments.driven import Driven
from tests.helpers import QUICK, load, train

pytestmark = pytest.mark.usefixtures("small_pool")

SPIKES = Bistable(neurons=100, trials=144, steps=50, spike_rate=30)


def recovered(fit, truth):
    design, wanted = (
        np.dstack([fit.latents, np.ones(fit.latents.shape[:2])]).reshape(-1, 3),
        truth.latents.reshape(-1, 2),
    )
    return r_squared(wanted, design @ np.linalg.lstsq(design, wanted)[0])


def test_the_particle_filter_agrees_with_a_kalman_filter():
    rng, steps = np.random.default_rng(0), 20
    M, N, d = rng.standard_normal((6, 2)), rng.standard_normal((6, 2)), rng.standard_normal(6)
    F, bias = 0.8 * np.eye(2) + 0.2 * N.T @ M / 6, 0.2 * N.T @ d / 6
    Q, R, z, y = np.diag([0.09, 0.04]), 0.25 * np.eye(6), rng.standard_normal(2), []
    for _ in range(steps):
        y.append(M @ z + d + 0.5 * rng.standard_normal(6))
        z = F @ z + bias + np.sqrt(Q) @ rng.standard_normal(2)

    mean, P, exact, kept = np.zeros(2), np.eye(2), 0.0, []
    for observed in y:
        S = M @ P @ M.T + R
        exact += multivariate_normal(M @ mean + d, S).logpdf(observed)
        gain = P @ M.T @ np.linalg.inv(S)
        mean, P = mean + gain @ (observed - M @ mean - d), P - gain @ M @ P
        kept.append((mean, P))
        mean, P = F @ mean + bias, F @ P @ F.T + Q
    smoothed = [kept[-1][0]]
    for mean, P in kept[-2::-1]:
        smoothed.insert(
            0, mean + P @ F.T @ np.linalg.solve(F @ P @ F.T + Q, smoothed[0] - F @ mean - bias)
        )

    parts = (
        np.column_stack([M, d]),
        N,
        np.zeros(6),
        np.ones(6),
        [0.3, 0.2],
        [0, 0],
        [1, 1],
        np.full(6, 0.5),
    )
    model = StochasticRNN(
        *(torch.tensor(part, dtype=torch.float32) for part in parts), 0.2, "identity"
    )
    activity = torch.tensor(np.array([*y, *np.zeros((5, 6))]), dtype=torch.float32)[:, None]
    data = Observations(
        activity,
        torch.ones(25, 1, 1),
        (torch.arange(25) < steps)[:, None].float(),
        torch.ones(1, 6),
    )
    arguments = (data, torch.ones(6), 2000, torch.Generator().manual_seed(0))
    assert float(model.filter(*arguments).log_likelihood) == pytest.approx(exact, abs=0.3)
    np.testing.assert_allclose(model.smooth(*arguments)[:steps, 0], smoothed, atol=0.03)


@pytest.mark.parametrize(
    "trainer",
    [
        {"option": "poisson", "starts": 1},
        {"option": "distill", "steps": 180, "starts": 1},
        {"option": "smc", "steps": 80, "window": 25},
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_each_route_recovers_the_latents_and_the_attractors(trainer):
    data = load(SPIKES)
    result = connector.fit(data, lrrnn_trainer=trainer, **QUICK)
    assert recovered(result.fit, data.truth) > 0.9
    assert result.metrics["fit"]["attractors"] == 2
    assert result.metrics["spikes"]["bits_over_baseline"] > 0.2
    if trainer["option"] == "distill":
        assert result.metrics["spikes"]["distilled"]["field_r2"] > 0.99
        result.save("run")
        np.testing.assert_array_equal(np.load("run/teacher.npz")["latents"], result.fit.latents)
    elif trainer["option"] == "poisson":
        assert result.metrics["spikes"]["distilled"] == {"field_mse": None, "field_r2": None}


@pytest.mark.usefixtures("short_fits")
def test_dynamics_that_trials_share_stay_in_the_network_unless_they_are_taken_out():
    data = load(LimitCycle(seen=50, trials=40, steps=80, spike_rate=30, start="cue"))
    result = connector.fit(data, lrrnn_trainer={"option": "poisson", "starts": 3}, **QUICK)
    fit, spikes = result.fit, result.metrics["spikes"]
    rolled = replace(fit, latents=fit.network.simulate(fit.latents[:, 0], 80))
    assert result.metrics["fit"]["trainer"] == "poisson" and recovered(rolled, data.truth) > 0.9
    assert spikes["attractors_by_start"] == [0, 0, 0]
    assert spikes["bits_per_spike"] < spikes["bits_per_spike_without_nuisance"] + 0.002
    assert "3 of 3 starts" in result.metrics["findings"]["dynamics"]["sentence"]
    assert spikes["bits_per_spike"] > max(result.metrics["baselines"].values()) > 0.1

    trainer = {"option": "poisson", "time_course": True, "starts": 1, "steps": 4}
    without = connector.fit(data, lrrnn_trainer=trainer, **QUICK).metrics
    assert any("how trials differ" in text for text in without["warnings"])


def test_a_fast_shared_fluctuation_gets_a_latent_outside_the_dynamics():
    data, rng = load(Bistable(seen=60, trials=64, steps=60)), np.random.default_rng(0)
    w = lfilter([0.6], [1, -0.8], rng.standard_normal((64, 60, 1)), axis=1)
    gain = np.exp(w * rng.normal(0.5, 0.3, 60))
    counts = Recording(rng.poisson(0.2 * (1 + 0.5 * data.recording.activity) * gain))
    fits = [
        train(PoissonStateSpace(starts=1, nuisance=most), replace(data, recording=counts))
        for most in (4, 0)
    ]
    assert recovered(fits[0], data.truth) > 0.85 > recovered(fits[1], data.truth)
    spikes = fits[0].metrics["spikes"]
    assert np.mean(spikes["nuisance_time_constants"]) == pytest.approx(5, rel=0.3)
    assert spikes["bits_per_spike"] > spikes["bits_per_spike_without_nuisance"] + 0.1


def test_the_nuisance_step_ends_at_the_most_probable_latents():
    rng = np.random.default_rng(0)
    model = Nuisance(0.5 * rng.standard_normal((7, 2)), np.array([0.3, 0.9]))
    counts, w, spread = rng.poisson(0.8, (7, 2, 9)), np.zeros((2, 9, 2)), np.eye(2)
    seen = torch.tensor(counts, dtype=torch.float64)
    for _ in range(15):
        w = model.step(w, seen, model.factor(w, spread, seen))
    lags = np.abs(np.subtract.outer(range(9), range(9)))
    prior = np.stack([w[..., i] @ np.linalg.inv(a**lags) for i, a in enumerate(model.kept)], axis=2)
    pull = (np.moveaxis(counts, 0, 2) - np.exp(w @ model.loadings.T)) @ model.loadings
    np.testing.assert_allclose(pull, prior, atol=1e-8)


def test_the_poisson_regression_agrees_with_scikit_learn_where_data_are_ample():
    rng = np.random.default_rng(0)
    x, expected = 1 + rng.standard_normal((8000, 3)), rng.uniform(0.5, 2, (8000, 1))
    counts = rng.poisson(expected * np.exp(x @ [[0.3], [-0.2], [0.0]]))
    weights, offset = poisson_regression(x, counts, expected)
    theirs = PoissonRegressor(alpha=0).fit(x, (counts / expected)[:, 0], expected[:, 0])
    np.testing.assert_allclose(
        [*weights[:, 0], *offset], [*theirs.coef_, theirs.intercept_], atol=3e-3
    )


@pytest.mark.parametrize(
    "trainer",
    [
        {"option": "poisson", "steps": 5},
        {"option": "distill", "steps": 30},
        {"option": "smc", "steps": 30},
    ],
)
def test_one_long_recording_of_spikes_is_cut_and_joined_again(trainer):
    rng = np.random.default_rng(0)
    network = Ring().draw(500, rng)[0]
    z = network.simulate([1.0, 0.0], 2500, force=rng.standard_normal((1, 2500, 2)))
    counts = Recording(rng.poisson(1 + network.isolate(slice(30)).rates(z)))
    result = connector.fit(counts, rank=2, lrrnn_trainer=trainer | {"starts": 1}, **QUICK)
    assert recovered(result.fit, replace(load(SPIKES).truth, latents=z)) > 0.8
    assert result.fit.expected_counts.shape == counts.activity.shape
    assert result.metrics["fit"]["scored_on"] == "held-out"


def test_counts_are_recognised_and_a_named_rate_trainer_still_fits_them():
    counts = load(Bistable(neurons=20, trials=9, steps=20, spike_rate=300)).recording.activity
    assert [Recording(a).kind for a in (counts, counts + 0.5, 100 * counts)] == [
        "spikes",
        "rates",
        "rates",
    ]
    result = connector.fit(Recording(counts), rank=2, lrrnn_trainer="spectral", **QUICK)
    assert result.metrics["fit"]["rate_r2"] > 0.3
    assert any("fits them as rates" in text for text in result.metrics["warnings"])


def test_smc_fits_rates_too():
    data = load(Bistable(neurons=40, trials=49, steps=30, noise=0.2))
    assert recovered(train(SequentialMonteCarlo(steps=30, window=15), data), data.truth) > 0.97


def test_a_distilled_network_can_answer_to_inputs():
    data = load(Driven(rank=1, inputs=1, neurons=40, trials=40, steps=32, spike_rate=80))
    data = replace(
        data, recording=replace(data.recording, lengths=np.append(32, np.arange(39) % 20 + 12))
    )
    trainer = {"option": "distill", "steps": 30, "starts": 1}
    for learn in (False, "auto"):
        network = connector.fit(
            data, lrrnn_trainer=trainer | {"learn_inputs": learn}, **QUICK
        ).fit.network
        assert (
            np.abs(network.velocity([0.0], [1.0]) - network.velocity([0.0])).max() > 0.01
        ) == bool(learn)


def test_a_teacher_trained_elsewhere_is_distilled():
    data = load(SPIKES)
    true = data.truth.network
    np.savez(
        "t.npz", M=true.M, trajectories=true.simulate(grid(2.4, 30), 30), latents=data.truth.latents
    )
    result = connector.fit(
        data.recording,
        alpha=0.1,
        lrrnn_trainer={"option": "distill", "teacher_path": "t.npz"},
        **QUICK,
    )
    A = connector.model.basis.regression_basis(
        result.fit.latents.reshape(-1, 2), data.truth.latents.reshape(-1, 2)
    )
    z = data.truth.latents[:, 5]
    assert r_squared(true.velocity(z), result.fit.network.change_basis(A).velocity(z)) > 0.98


def test_the_baseline_follows_drift_and_never_sees_a_trials_own_spikes():
    rng, training = np.random.default_rng(0), np.arange(200) % 5 > 0
    rate = (
        np.linspace(0.2, 1, 200)[:, None, None]
        * (1 + np.sin(np.arange(40) / 6)[:, None] / 2)
        * np.ones(3)
    )
    counts = rng.poisson(rate)
    baseline = fit_baseline(Recording(counts, kind="spikes"), training)
    assert r_squared(rate.reshape(-1, 3), baseline.counts.reshape(-1, 3)) > 0.95
    counts[~training] += 9
    np.testing.assert_array_equal(
        fit_baseline(Recording(counts, kind="spikes"), training).counts, baseline.counts
    )


def test_four_neurons_get_a_warning_and_no_cell_types():
    data = load(Bistable(seen=4, neurons=50, trials=25, steps=30, spike_rate=20))
    result = connector.fit(
        data, lrrnn_trainer={"option": "distill", "steps": 20, "starts": 1}, flow=QUICK["flow"]
    )
    assert result.cell_types is None and any(
        "No cell types" in text for text in result.metrics["warnings"]
    )


def test_a_task_driven_teacher_starts_at_one_state_and_simulates_its_trials():
    data, trainer = (
        simulated_day(0),
        Distill(task_driven=True, steps=90, starts=1, nuisance=0, learn_inputs=False),
    )
    fit = train(trainer, data)
    assert not fit.latents[:, 0].any()
    A, rng = np.array([[2.0, 1], [0, -1]]), np.random.default_rng(0)
    z = fit.change_basis(A).teacher.dynamics.simulate(fit.latents[:, 0], data.recording.inputs, rng)
    assert r_squared(fit.latents.reshape(-1, 2) @ A.T, z.reshape(-1, 2)) > 0.6
    with pytest.raises(connector.ConfigError, match="needs inputs"):
        trainer.suited_to(replace(data.recording, inputs=None))
