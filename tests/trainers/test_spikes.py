from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal

import connector
from connector import Recording
from connector.arrays import grid, r_squared
from connector.datasets.synthetic import Bistable
from connector.trainers.smc import SequentialMonteCarlo
from connector.trainers.spikes.baseline import fit_baseline
from connector.trainers.spikes.particles import Observations, StochasticRNN
from experiments.driven import Driven
from tests.helpers import QUICK, load, train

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
        {"option": "distill", "steps": 250, "starts": 2},
        {"option": "smc", "steps": 120, "window": 25},
    ],
)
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


def test_smc_fits_rates_too():
    data = load(Bistable(neurons=40, trials=49, steps=30, noise=0.2))
    assert recovered(train(SequentialMonteCarlo(steps=30, window=15), data), data.truth) > 0.97


def test_a_distilled_network_can_answer_to_inputs():
    data = load(Driven(rank=1, inputs=1, neurons=40, trials=40, steps=32, spike_rate=80))
    data = replace(
        data, recording=replace(data.recording, lengths=np.append(32, np.arange(39) % 20 + 12))
    )
    trainer = {"option": "distill", "steps": 60, "starts": 1}
    for learn in (False, True):
        network = connector.fit(
            data, lrrnn_trainer=trainer | {"learn_inputs": learn}, **QUICK
        ).fit.network
        assert (
            np.abs(network.velocity([0.0], [1.0]) - network.velocity([0.0])).max() > 0.01
        ) == learn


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
    A = connector.basis.regression_basis(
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
        data, lrrnn_trainer={"option": "distill", "steps": 20}, flow=QUICK["flow"]
    )
    assert result.cell_types is None and any(
        "No cell types" in text for text in result.metrics["warnings"]
    )
