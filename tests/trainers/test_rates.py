from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import Recording
from connector.checks.evaluation import truth_basis
from connector.datasets.synthetic import Bistable, LimitCycle, LogNormal, Quadstable
from connector.support.arrays import r_squared
from connector.support.context import Context
from connector.trainers.lint import Lint
from connector.trainers.problem import Problem
from connector.trainers.scaling import choose_scaling
from connector.trainers.spectral.trainer import Spectral
from experiments.driven import Driven
from experiments.measures import field_error
from tests.helpers import QUICK, load, train

pytestmark = pytest.mark.usefixtures("small_pool")


def aligned(trainer, data):
    fit = train(trainer, data)
    return fit.change_basis(truth_basis(fit, data.truth))


@pytest.mark.parametrize("cls", [Quadstable, LimitCycle])
def test_noisy_latents_do_not_bias_the_field(cls):
    data = load(cls(seen=200, noise=0.1))
    network = aligned(Spectral(), data).network
    assert field_error(network, data.truth.network)["field_mse"] < 1e-3
    assert not network.d.any()


@pytest.mark.parametrize("activation", ["tanh", "softplus", "relu", "identity"])
def test_inputs_and_biases_are_recovered(activation):
    data = load(Driven(noise=0.02, neurons=200, trials=80), activation=activation)
    fitted, true = aligned(Spectral(), data).network, data.truth.network
    assert r_squared(true.loadings, fitted.loadings) > 0.99


@pytest.mark.parametrize("own_bias", [0.5, 0.0])
def test_the_dynamics_find_the_parts_of_b_and_d_that_lie_along_m(own_bias):
    dataset, rng = Driven(rank=2, neurons=200, trials=80, bias=own_bias), np.random.default_rng(0)
    data = load(dataset)
    true = data.truth.network
    true = replace(true, B=true.B + 0.8 * true.M, d=true.d + 0.5 * true.M[:, 0])
    data = dataset.observe(true, data.truth.latents[:, 0], data.recording.inputs, rng)
    assert r_squared(true.loadings, aligned(Spectral(), data).network.loadings) > 0.999


def test_saturated_neurons_are_fitted():
    data = load(LogNormal(neurons=300, trials=100))
    # The largest loadings saturate in nearly every bin, so the data barely bound them.
    assert np.median(np.abs(aligned(Spectral(), data).network.M / data.truth.network.M - 1)) < 0.01


def test_rates_in_hertz_are_scaled_back_to_the_network():
    data = load(Quadstable(neurons=150, trials=100, steps=40))
    gain = np.random.default_rng(0).uniform(2, 40, 150)
    fit = aligned(
        Spectral(), replace(data, recording=Recording(gain * (data.recording.activity + 1.5)))
    )
    assert np.median(np.abs(fit.rate_scale / gain - 1)) < 0.01
    assert field_error(fit.network, data.truth.network)["field_mse"] < 1e-3


@pytest.mark.parametrize(
    ("noise", "change", "scaled"),
    [
        (0, lambda r: r, False),
        (0.3, lambda r: r, False),
        (0, lambda r: 0.1 * (r + 1), True),
        (0.3, lambda r: (r - r.mean((0, 1))) / r.std((0, 1)), True),
    ],
)
def test_only_the_activations_own_outputs_go_unscaled(noise, change, scaled):
    recording = Recording(
        change(load(Bistable(neurons=60, trials=36, noise=noise)).recording.activity)
    )
    problem, rng = (
        Problem(recording, 2, 0.1, "tanh", np.zeros(36, dtype=bool)),
        np.random.default_rng(0),
    )
    for option, expected in (("auto", scaled), (not scaled, not scaled)):
        assert np.any(choose_scaling(problem, option, rng).scale != 1) == expected


def test_held_out_trials_do_not_touch_the_weights():
    data = load(Bistable(neurons=60, trials=25, steps=30))
    first = train(Spectral(), data)
    activity = np.where(
        first.held_out[:, None, None], data.recording.activity[:, ::-1], data.recording.activity
    )
    second = train(Spectral(), replace(data, recording=replace(data.recording, activity=activity)))
    np.testing.assert_allclose(
        second.network.M @ second.network.N.T, first.network.M @ first.network.N.T, atol=0.02
    )


def test_held_out_trials_touch_neither_the_loadings_nor_the_scaling():
    data, held_out = load(Bistable(neurons=60, trials=25, steps=30)), np.arange(25) % 5 == 0
    found = []
    for gain in (1, 7):
        hertz = 10 * (1 + data.recording.activity) * np.where(held_out, gain, 1)[:, None, None]
        problem = Problem(Recording(hertz), 2, 0.1, "tanh", held_out)
        fit = Spectral(refine_steps=0).fit(problem, Context())
        found.append([fit.network.loadings, fit.rate_offset, fit.rate_scale])
    for first, second in zip(*found, strict=True):
        np.testing.assert_allclose(second, first, atol=0.02)


def test_rat_averages_are_explained_by_the_rollout(public):
    path = public / "rat_clicks/T176_2018_05_15_averages.npz"
    result = connector.fit(connector.read(path), rank=2, alpha=0.1, **QUICK)
    fit, rates = result.fit, np.load(path)["rates"][..., result.recording.neuron_index]
    rolled = fit.activity(
        fit.network.simulate(fit.latents[:, 0], v=fit.filtered_inputs), fit.filtered_inputs
    )
    assert r_squared(rates.reshape(700, -1), rolled.reshape(700, -1)) > 0.6
    assert result.metrics["fit"]["scored_on"] == "held-out"


@pytest.mark.parametrize(
    "options",
    [
        {"learning_rate": 0.05},
        {"init": "xavier", "init_scale": 1e-3, "divide_by_size": False, "learning_rate": 5e-3},
    ],
)
def test_lint_learns_the_dynamics_from_random_weights(options):
    data = load(Bistable(neurons=80, trials=49, steps=20))
    network = aligned(Lint(epochs=200, **options), data).network
    assert field_error(network, data.truth.network)["field_r2"] > 0.97


@pytest.mark.parametrize("rank", [1, 3, 5])
def test_the_rank_is_found(rank):
    recording, context = (
        load(Driven(rank=rank, noise=0.1, neurons=60, trials=30, steps=30)).recording,
        Context(),
    )
    problem = Problem(recording, 1, 0.1, "tanh", recording.split(context.rng()))
    assert Spectral().choose_rank(problem, context).rank == rank
