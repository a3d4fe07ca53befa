"""One contract for every observation model, a plugin's too."""

import numpy as np
import pytest
import torch
from scipy import stats

from connector.model.observations import Calcium, Counts, Rates
from connector.support import storage
from examples.plugin.bursty import NegativeBinomial

KINDS = [Rates(), Calcium(0.8), Counts(), NegativeBinomial()]
every_kind = pytest.mark.parametrize("observation", KINDS, ids=lambda each: type(each).__name__)
MEAN = torch.tensor([0.2, 1.5, 6.0], dtype=torch.float64)


def noise_of(observation):
    return torch.tensor([-0.5, 0.0, 0.7]).double().expand(observation.noise_parameters, 3)


def drawn(observation, count=20_000, seed=0):
    generator = torch.Generator().manual_seed(seed)
    return observation.draw(MEAN.expand(count, 3), noise_of(observation), generator)


@every_kind
def test_draws_have_the_stated_mean_and_variance_and_follow_their_seed(observation):
    values, variance = drawn(observation), observation.variance(MEAN, noise_of(observation))
    assert torch.all((values.mean(0) - MEAN).abs() < 4 * (variance / len(values)).sqrt())
    np.testing.assert_allclose(values.var(0), variance, rtol=0.08)
    assert torch.equal(values, drawn(observation)) and not torch.equal(
        values, drawn(observation, seed=1)
    )


@every_kind
def test_log_prob_is_that_of_scipy(observation):
    values, mean = drawn(observation, 50).numpy(), MEAN.numpy()
    variance = observation.variance(MEAN, noise_of(observation)).numpy()
    if isinstance(observation, NegativeBinomial):
        expected = stats.nbinom.logpmf(values, mean**2 / (variance - mean), mean / variance)
    elif isinstance(observation, Counts):
        expected = stats.poisson.logpmf(values, mean)
    else:
        expected = stats.norm.logpdf(values, mean, np.sqrt(variance))
    found = observation.log_prob(torch.tensor(values), MEAN, noise_of(observation))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@every_kind
def test_the_filters_gradient_and_slopes_are_those_of_autograd(observation):
    level, shared = MEAN.clone().requires_grad_(), torch.full_like(MEAN, 0.3).requires_grad_()
    mean, noise, values = (
        observation.mean(level, shared),
        noise_of(observation),
        drawn(observation, 1)[0],
    )
    slopes = torch.autograd.grad(mean.sum(), (level, shared), retain_graph=True)
    ours = torch.broadcast_tensors(*observation.slopes(mean, shared), mean)
    torch.testing.assert_close(ours[:2], slopes)
    (gradient,) = torch.autograd.grad(observation.log_prob(values, mean, noise).sum(), mean)
    torch.testing.assert_close(gradient, (values - mean) / observation.variance(mean, noise))


@every_kind
def test_the_lag_is_a_sum_of_decays_whose_start_can_be_recovered(observation):
    values, before = (
        torch.rand(9, 2, 3, generator=torch.Generator().manual_seed(0)),
        torch.ones(2, 3),
    )
    kept, seen = observation.kept, (torch.arange(9) != 1).float()[:, None, None]
    slow = [
        sum((1 - kept) * kept ** (t - s) * values[s] for s in range(t + 1))
        + kept ** (t + 1) * before
        for t in range(9)
    ]
    level, from_zero = observation.lagged(values, before), observation.lagged(values, 0 * before)
    torch.testing.assert_close(level, torch.stack(slow))
    assert torch.equal(level, from_zero) == (not observation.lags)
    recorded = 2 * level + 99 * (1 - seen)
    found = observation.shown(values, 2.0, 0 * level, recorded, seen)
    torch.testing.assert_close(found, level, atol=2e-3, rtol=0)


@every_kind
def test_it_is_stored_and_read_again(observation, tmp_path):
    storage.save(tmp_path / "a.npz", observation)
    assert storage.load(tmp_path / "a.npz") == observation
