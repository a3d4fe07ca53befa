"""What the mathematics says must not matter does not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import connector
from connector import Recording
from connector.support.arrays import r_squared
from experiments.driven import Driven
from tests.helpers import load

pytestmark = pytest.mark.usefixtures("small_pool")

CHEAP = {
    "alpha": 0.1,
    "flow": {"option": "gmm", "max_components": 1},
    "conditional": "exact",
    "clustering": "none",
    "K": 100,
    "stability": False,
}
forms = {"seed": st.integers(0, 99), "rank": st.integers(1, 3), "inputs": st.integers(0, 2)}


def ragged(seed, rank, inputs):
    recording = load(
        Driven(rank=rank, inputs=inputs, neurons=80, trials=18, steps=40), seed
    ).recording
    lengths = np.append(40, np.random.default_rng(seed).integers(15, 41, 17))
    return recording.activity, recording.inputs, lengths


def assert_close(a, b):
    assert r_squared(a.reshape(-1, a.shape[-1]), b.reshape(-1, a.shape[-1])) > 0.99


@pytest.mark.parametrize("trainer", ["spectral", {"option": "state_space", "steps": 5}], ids=str)
@settings(max_examples=3)
@given(**forms)
def test_order_of_neurons_and_trials_and_what_the_padding_holds(trainer, seed, rank, inputs):
    (activity, u, lengths), rng = ragged(seed, rank, inputs), np.random.default_rng(seed)
    trials, neurons = rng.permutation(18), rng.permutation(80)
    spoilt = np.where((np.arange(40) >= lengths[:, None])[..., None], 99.0, activity)
    # The default fit takes the trials as a session: their order sets the drift and the folds.
    trials = trials if trainer == "spectral" else np.arange(18)
    first, second = (
        connector.fit(each, rank=rank, lrrnn_trainer=trainer, **CHEAP)
        for each in (
            Recording(activity, u, lengths),
            Recording(spoilt[trials][..., neurons], u[trials], lengths[trials]),
        )
    )

    X = first.fit.network.loadings
    assert_close(first.fit.latents[trials], second.fit.latents)
    assert_close(X[neurons], second.fit.network.loadings)
    assert_close(first.distribution.mean(X), second.distribution.mean(X))


@pytest.mark.usefixtures("rough_fits")
@settings(max_examples=3)
@given(**forms, unit=st.sampled_from([1e-3, 0.01, 1000.0]))
def test_unit_of_firing_rates_changes_only_the_scaling(seed, rank, inputs, unit):
    activity, u, lengths = ragged(seed, rank, inputs)
    hertz = (activity + 1) * np.random.default_rng(seed).uniform(2, 30, 80)
    first, second = (
        connector.fit(Recording(hertz * scale, u, lengths), rank=rank, **CHEAP).fit
        for scale in (1, unit)
    )
    assert_close(first.latents, second.latents)
    assert_allclose(second.rate_scale, unit * first.rate_scale, rtol=0.02)


@settings(max_examples=5)
@given(seed=st.integers(0, 99))
def test_a_distribution_changes_basis_as_its_networks_do(quadstable, seed):
    A = np.random.default_rng(seed).standard_normal((2, 2)) + 3 * np.eye(2)
    before, after = quadstable.distribution, quadstable.distribution.change_basis(A)
    network, moved = before.sample(50, seed), after.sample(50, seed)
    assert_allclose(moved.M, network.M @ np.linalg.inv(A))
    assert_allclose(moved.N, network.N @ A.T)
    assert_allclose(after.mean(moved.loadings), before.mean(network.loadings) @ A.T, atol=1e-8)
    assert_allclose(after.S, A @ before.S @ A.T)
    assert_allclose(
        after.log_prob(moved.loadings),
        before.log_prob(network.loadings) + np.log(abs(np.linalg.det(A))),
        atol=1e-4,
    )
