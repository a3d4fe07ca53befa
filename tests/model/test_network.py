import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from connector import DataError, LowRankRNN, Recording
from connector.model.activations import ACTIVATIONS
from connector.model.basis import standard_basis
from connector.model.network import filter_inputs
from connector.model.rollout import rollout
from tests.helpers import random_network

PHI = {
    "tanh": np.tanh,
    "softplus": lambda h: np.logaddexp(0, h),
    "relu": lambda h: np.maximum(h, 0),
    "identity": lambda h: h,
}
forms = {
    "seed": st.integers(0, 999),
    "rank": st.integers(1, 5),
    "inputs": st.integers(0, 3),
    "activation": st.sampled_from(list(PHI)),
}


@given(**forms)
def test_latent_equation_is_the_full_network(seed, rank, inputs, activation):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 30, rank, inputs, activation)
    u, first = rng.standard_normal((3, 15, inputs)), rng.standard_normal((3, rank))
    v = filter_inputs(u, net.alpha)
    rates = net.rates(net.simulate(first, v=v), v)

    h = first @ net.M.T + net.alpha * u[:, 0] @ net.B.T + net.d
    for t in range(1, 15):
        h = h + net.alpha * (
            -h + PHI[activation](h) @ net.N @ net.M.T / 30 + u[:, t] @ net.B.T + net.d
        )
        assert_allclose(rates[:, t], PHI[activation](h), atol=1e-7)


@given(**forms)
def test_the_rough_network_keeps_five_digits_and_the_exact_one_is_left_alone(
    seed, rank, inputs, activation
):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 30, rank, inputs, activation)
    v, first = rng.standard_normal((3, 10, inputs)), rng.standard_normal((3, rank))
    rough, exact = net.roughly().simulate(first, v=v), net.simulate(first, v=v)
    assert_allclose(rough, exact, atol=1e-5 * np.abs(exact).max())
    assert_allclose(exact[:, 1], first + net.alpha * net.velocity(first, v[:, 0]), atol=1e-12)


@given(**forms)
def test_change_of_basis_moves_latents_and_leaves_rates(seed, rank, inputs, activation):
    rng = np.random.default_rng(seed)
    net, A = (
        random_network(rng, 20, rank, inputs, activation),
        rng.standard_normal((rank, rank)) + 3 * np.eye(rank),
    )
    v, first = rng.standard_normal((2, 8, inputs)), rng.standard_normal((2, rank))
    z, moved = net.simulate(first, v=v), net.change_basis(A)
    assert_allclose(moved.simulate(first @ A.T, v=v), z @ A.T, atol=1e-7)
    assert_allclose(moved.rates(z @ A.T, v), net.rates(z, v), atol=1e-7)


@given(seed=st.integers(0, 999), rank=st.integers(1, 5))
def test_standard_basis_is_the_same_from_any_start(seed, rank):
    rng = np.random.default_rng(seed)
    M, z = rng.standard_normal((40, rank)), rng.standard_normal((200, rank))
    A, other = standard_basis(M, z), rng.standard_normal((rank, rank)) + 3 * np.eye(rank)
    assert_allclose(standard_basis(M @ np.linalg.inv(other), z @ other.T) @ other, A, atol=1e-5)
    standard = M @ np.linalg.inv(A)
    assert_allclose(standard.T @ standard / 40, np.eye(rank), atol=1e-8)
    assert np.all(np.diff((z @ A.T).var(axis=0)) <= 0)


@pytest.mark.parametrize("activation", PHI)
def test_jacobian_and_rollout_gradient_match_differences(activation):
    rng = np.random.default_rng(0)
    net, z = random_network(rng, 7, activation=activation), rng.standard_normal(2)
    differences = (net.velocity(z + 1e-6 * np.eye(2)) - net.velocity(z - 1e-6 * np.eye(2))) / 2e-6
    assert_allclose(net.jacobian(z), differences.T, atol=1e-6)

    shapes = [(3, 2), (7, 2), (7, 2), (4, 3, 7)]
    tensors = [torch.tensor(rng.standard_normal(shape), requires_grad=True) for shape in shapes]
    assert torch.autograd.gradcheck(lambda *parts: rollout(*parts, 0.3, activation), tensors)


@pytest.mark.parametrize("activation", PHI)
def test_inverse_undoes_the_activation(activation):
    phi, h = ACTIVATIONS[activation], torch.linspace(0.1, 3, 9, dtype=torch.float64)
    assert_allclose(phi.inverse(phi.phi(h), 1e-9), h, atol=1e-8)


def test_silenced_neurons_add_phi_of_zero_and_isolated_ones_renormalise():
    net, z = random_network(np.random.default_rng(0), activation="softplus"), np.array([0.3, -1.0])
    r = net.rates(z)
    silenced = np.where(np.arange(30) < 10, np.log(2), r)
    assert_allclose(net.clamp(np.arange(10)).velocity(z), -z + silenced @ net.N / 30)
    assert_allclose(net.isolate(np.arange(10)).velocity(z), -z + r[:10] @ net.N[:10] / 10)


def test_a_malformed_network_is_refused():
    with pytest.raises(DataError, match="neurons, rank"):
        LowRankRNN(np.ones((4, 2)), np.ones((4, 3)))
    with pytest.raises(DataError, match="Did you mean 'tanh'"):
        LowRankRNN(np.ones((4, 2)), np.ones((4, 2)), activation="than")


@pytest.mark.parametrize(("trials", "held_out"), [(19, 0), (20, 4), (403, 80)])
def test_one_fold_of_five_is_held_out_from_twenty_trials(trials, held_out):
    rng = np.random.default_rng(0)
    assert Recording(rng.random((trials, 3, 2))).split(rng).sum() == held_out
