"""The filter and the network on tensors, against slow and obvious versions of them."""

import numpy as np
import pytest
import torch
from scipy import optimize, stats

from connector.model._dynamics import TensorNetwork
from connector.model._filter import LatentModel, Seen
from connector.model._shared import Shared
from connector.model.activations import _TanhBySigmoid
from connector.model.observations import Calcium, Counts, Rates
from connector.support import Context
from tests.helpers import random_network

STEPS, NEURONS = 6, 5
tensor = Context().tensor


def small_model(observation, activation, seed=0):
    rng = np.random.default_rng(seed)
    network = TensorNetwork.of(random_network(rng, NEURONS, 2, 1, activation), Context())
    readout = tensor(rng.uniform(2, 3, NEURONS)), tensor(rng.uniform(0.5, 1, NEURONS))
    shared = Shared(tensor(0.3 * rng.standard_normal((NEURONS, 1))), tensor([]), tensor([0.6]))
    latents = tensor([[0.1, 0.03], [0.03, 0.05]]), tensor([0.2, -0.1]), 0.5 * torch.eye(2)
    noise = torch.zeros(observation.noise_parameters, NEURONS)
    model = LatentModel(network, *readout, observation, noise, shared, *latents)
    shape = STEPS, 1, NEURONS
    parts = rng.poisson(2.5, shape), rng.random(shape) < 0.8, rng.standard_normal((STEPS, 1, 1))
    more = rng.standard_normal((STEPS, 1, 2)), 0.1 * rng.standard_normal(shape)
    return model, Seen(*map(tensor, parts + more))


def unrolled(model, data, kicks):
    """The path of (z, w) that these standard normal `kicks` (steps, 3) give, and its means."""
    network, root = model.network, torch.linalg.cholesky(model.Q)
    z, w, path, means = model.first + 0.5**0.5 * kicks[0, :2], kicks[0, 2:], [], []
    for t in range(STEPS):
        r = network.rates(z, data.v[t, 0])
        path.append(torch.cat([z, w]))
        means.append(model.mean(model.activity(r), w, data.baseline[t, 0]))
        kick = kicks[(t + 1) % STEPS]
        z = network.step(z, r, data.force[t, 0]) + root @ kick[:2]
        w = model.shared.a * w + (1 - model.shared.a**2).sqrt() * kick[2:]
    return torch.stack(path), torch.stack(means)


@pytest.mark.parametrize("activation", ["tanh", "softplus", "relu"])
def test_the_step_on_tensors_is_the_networks_own(activation):
    rng = np.random.default_rng(0)
    network = random_network(rng, activation=activation)
    first, v, force = (rng.standard_normal(shape) for shape in ((4, 2), (4, 7, 2), (4, 7, 2)))
    ours = TensorNetwork.of(network, Context())
    r = ours.mean_rates(tensor(first[None]), tensor(v.swapaxes(0, 1)), tensor(force.swapaxes(0, 1)))
    expected = network.rates(network.simulate(first, v=v, force=force), v)
    np.testing.assert_allclose(r.transpose(0, 1), expected[:, 1:], atol=1e-4)


def likelihood(model, data, guess):
    return model.filtered(model.about(guess, data), data).log_likelihood


def test_one_long_step_matches_the_short_ones_that_it_stands_for():
    rng = np.random.default_rng(0)
    network = TensorNetwork.of(random_network(rng), Context())._replace(alpha=0.1)
    network, first = (
        network._replace(N=network.N + 2 * network.M),
        tensor(rng.standard_normal((1, 9, 2))),
    )
    v = tensor(np.linspace([-1, 0], [1, 1], 31))[:, None]
    short = network.mean_rates(first, v, torch.zeros(31, 9, 2))[2::3]

    def error(long):
        return (
            torch.dist(long.mean_rates(first, v[::3], torch.zeros(11, 9, 2)), short) / short.norm()
        )

    assert error(network.in_steps_of(3)) < error(network._replace(alpha=0.3)) / 5 < 0.01


def test_the_evidence_on_z_w_and_the_gain_is_the_gradient_and_the_information_of_autograd():
    model, data = small_model(Counts(), "tanh")
    model = model._replace(shared=model.shared._replace(gain=tensor([0.3]), a=tensor([0.6, 0.9])))
    guess = 0.5 * torch.randn(STEPS, 1, 4, generator=torch.Generator().manual_seed(0))

    def mean(x):
        r = model.network.rates(x[:2], data.v[2, 0])
        return model.mean(model.activity(r), x[2:], data.baseline[2, 0])

    H, expected = torch.autograd.functional.jacobian(mean, guess[2, 0]), mean(guess[2, 0])
    chain, weighed = model.about(guess, data).found.chain, H.T * data.seen[2, 0] / expected
    torch.testing.assert_close(chain.J[2, 0], weighed @ H)
    torch.testing.assert_close(chain.h[2, 0, :, 0], weighed @ (data.values[2, 0] - expected))


def test_the_information_on_a_push_is_the_curvature_of_the_likelihood():
    (model, data), guess = small_model(Rates(), "identity"), torch.zeros(STEPS, 1, 3)

    def cost(push):
        force = data.force + push / model.network.alpha
        return -likelihood(model, data._replace(force=force), guess).sum()

    found = model.about(guess, data).found.information_on_push().sum((0, 1))[:2, :2]
    curvature = torch.autograd.functional.hessian(cost, torch.zeros(2))
    torch.testing.assert_close(found, curvature, rtol=1e-3, atol=1e-3)


def test_a_linear_model_has_the_likelihood_and_the_posterior_of_its_joint_gaussian():
    model, data = small_model(Rates(), "identity")
    still = torch.zeros(STEPS, 3)
    (path, means), seen = unrolled(model, data, still), data.seen[:, 0].bool()
    by_path, by_mean = torch.autograd.functional.jacobian(lambda x: unrolled(model, data, x), still)
    H, errors = by_mean[seen].flatten(1), (data.values[:, 0] - means)[seen]
    noise = model.observation.variance(means, model.noise).expand_as(means)[seen]
    covariance = H @ H.T + torch.diag(noise)

    guess = torch.randn(STEPS, 1, 3, generator=torch.Generator().manual_seed(0))
    exact = stats.multivariate_normal(cov=covariance.double()).logpdf(errors)
    assert float(likelihood(model, data, guess).sum()) == pytest.approx(exact, rel=1e-4)
    posterior = path + by_path.flatten(2) @ H.T @ torch.linalg.solve(covariance, errors)
    np.testing.assert_allclose(model.smooth(data, guess)[0][:, 0], posterior, atol=1e-4)


def test_smoothed_counts_are_near_the_most_probable_path():
    model, data = small_model(Counts(), "tanh")

    def cost(flat):
        kicks = tensor(flat).view(STEPS, 3).requires_grad_()
        fit = Counts().log_prob(data.values[:, 0], unrolled(model, data, kicks)[1], model.noise)
        value = kicks.square().sum() / 2 - torch.sum(fit * data.seen[:, 0])
        return float(value.detach()), torch.autograd.grad(value, kicks)[
            0
        ].flatten().double().numpy()

    kicks = tensor(optimize.minimize(cost, np.zeros(3 * STEPS), jac=True, tol=1e-3).x).view(
        STEPS, 3
    )
    best, prior = (unrolled(model, data, each)[0] for each in (kicks, 0 * kicks))
    found = model.smooth(data, torch.zeros(STEPS, 1, 3), near=False)[0][:, 0]
    assert torch.dist(found, best) < 0.1 * torch.dist(prior, best)


@pytest.mark.parametrize("observation", [Rates(), Calcium(0.7), Counts()], ids=str)
def test_what_stands_in_an_unseen_place_changes_nothing(observation):
    (model, data), guess = small_model(observation, "tanh"), torch.zeros(STEPS, 1, 3)
    other = data._replace(values=data.values + 50 * (1 - data.seen))
    assert torch.equal(*(likelihood(model, each, guess) for each in (data, other)))
    assert torch.equal(model.smooth(data, guess)[0], model.smooth(other, guess)[0])
    assert not torch.equal(
        *(model.smooth(x, guess)[0] for x in (data, other._replace(seen=1 + 0 * data.seen)))
    )


def test_tanh_by_way_of_the_sigmoid_has_its_values_and_its_gradient():
    h = torch.linspace(-5, 5, 41, dtype=torch.float64, requires_grad=True)
    torch.testing.assert_close(_TanhBySigmoid.apply(h), h.tanh())
    assert torch.autograd.gradcheck(_TanhBySigmoid.apply, h)
