from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import connector
from connector.datasets.synthetic import LimitCycle, Quadstable
from connector.maxent.mean import fit_landmarks
from connector.maxent.ridge import BayesRidge, MapRidge
from connector.maxent.samplers import MatchedSampler
from connector.pipeline.registry import build
from connector.support.context import Context
from connector.trainers.problem import Problem
from experiments.driven import Driven
from experiments.measures import field_error
from tests.helpers import load


def true_fit(dataset, ragged=False):
    """The truth as a fit, with its rates r and updates w formed trial by trial."""
    data = load(dataset)
    recording, trials = data.recording, len(data.recording.lengths)
    if ragged:
        recording = replace(recording, lengths=dataset.steps - np.arange(trials) % 7)
    fit = Problem(recording, data.rank, 0.1, "tanh", np.zeros(trials, dtype=bool)).solution(
        data.truth.network, data.truth.latents
    )
    runs = [
        (z[:n], v[:n])
        for z, v, n in zip(fit.latents, fit.filtered_inputs, fit.lengths, strict=True)
    ]
    r = np.concatenate([fit.network.rates(z[:-1], v[:-1]) for z, v in runs])
    return fit, r, np.concatenate([z[1:] - 0.9 * z[:-1] for z, _ in runs])


@pytest.mark.parametrize(
    ("dataset", "tolerance"),
    [
        (Driven(neurons=60, trials=15, steps=30), 1e-4),
        (Quadstable(neurons=500, trials=144), 0.015),
        (Driven(neurons=300, trials=60), 0.03),
    ],
)
def test_ridge_is_the_papers_dense_formula(dataset, tolerance):
    (fit, r, w), K = true_fit(dataset, ragged=True), dataset.neurons
    dense = K / 0.1 * np.linalg.solve(r.T @ r + 1e-4 * K**2 / 0.1**2 * np.eye(K), r.T @ w)
    X = fit.network.loadings
    mu = MapRidge(c=1e-4).estimate(fit, fit_landmarks(fit, Context()), X, K, Context())
    assert np.linalg.norm(mu(X) - dense) < tolerance * np.linalg.norm(dense)
    assert mu.details["lambda"] == pytest.approx(1e-4 * K / (0.1**2 * len(r)))


def test_the_sylvester_solution_is_the_dense_kronecker_one():
    fit, r, w = true_fit(Driven(rank=2, neurons=30, trials=10, steps=20))
    mean, Q0, Q = (
        np.array([0.5, -1.0]),
        np.array([[900.0, 200], [200, 400]]),
        np.array([[1.0, -0.3], [-0.3, 0.5]]),
    )
    precision = (0.1 / 30) ** 2 * np.kron(np.linalg.inv(Q), r.T @ r) + np.kron(
        np.linalg.inv(Q0), np.eye(30)
    )
    right = 0.1 / 30 * r.T @ w @ np.linalg.inv(Q) + mean @ np.linalg.inv(Q0)
    dense = np.linalg.solve(precision, right.ravel("F")).reshape(2, 30).T

    ridge = BayesRidge(
        prior_mean=mean.tolist(), prior_covariance=Q0.tolist(), noise_covariance=Q.tolist()
    )
    X, landmarks = fit.network.loadings, fit_landmarks(fit, Context())
    assert_allclose(ridge.estimate(fit, landmarks, X, 30, Context())(X), dense, atol=1e-3)
    blocks = np.einsum("aibi->iab", np.linalg.inv(precision).reshape(2, 30, 2, 30))
    assert_allclose(ridge.posterior_covariance(fit, landmarks, X), blocks, rtol=1e-6)


def test_the_automatic_prior_finds_a_linear_mu_and_a_curved_one(quadstable):
    data, options = (
        load(LimitCycle(trials=100, steps=40)),
        {"flow": "gmm", "conditional": "exact", "clustering": "none", "stability": False},
    )
    automatic, paper = (
        connector.fit(data, ridge={"c": c}, cache="cache", **options).metrics
        for c in ("auto", 1e-4)
    )
    assert automatic["truth"]["mu_error"] < 0.024 < paper["truth"]["mu_error"]
    assert automatic["ridge"]["form"] == "affine" != quadstable.metrics["ridge"]["form"]
    assert quadstable.metrics["truth"]["mu_error"] < 0.13


def test_the_conditional_flow_draws_what_the_exact_conditional_does(quadstable):
    sample, mu = quadstable.sample, quadstable.sample_mu
    assert_allclose(np.cov((sample.N - mu).T), np.eye(2), atol=0.08)
    for part in np.array_split(np.argsort(sample.M[:, 0]), 8):
        assert_allclose(sample.N[part].mean(axis=0), mu[part].mean(axis=0), atol=0.15)
    exact = replace(
        quadstable.distribution,
        conditional=build("conditional", "exact").fit(None, None, np.eye(2), None, 0, None),
    )
    assert (
        field_error(quadstable.distribution.sample(20_000), exact.sample(20_000))["field_mse"]
        < 3e-4
    )


def test_the_choices_of_s():
    mu = np.random.default_rng(0).standard_normal((100, 2)) * [1, 3]
    assert_allclose(build("S", {"scale": 4}).matrix(mu), 4 * np.eye(2))
    assert not build("S", "zero").matrix(mu).any()
    assert_allclose(
        build("S", {"option": "relative", "scale": 1.5}).matrix(mu),
        np.diag((1.5 * mu.std(axis=0)) ** 2),
    )


@pytest.mark.parametrize("S", [[[2.0, 0.5], [0.5, 0.4]], [[1.0, 1.0], [1.0, 1.0]]])
def test_s_holds_in_the_stated_basis(S):
    data = load(LimitCycle(neurons=100, trials=25, steps=30))
    result = connector.fit(
        data,
        S={"option": "matrix", "value": S},
        basis="truth",
        flow={"steps": 200},
        stability=False,
        clustering="none",
        sample_size=8000,
    )
    assert_allclose(np.cov((result.sample.N - result.sample_mu).T), S, atol=0.12)
    assert_allclose(result.fit.network.M, data.truth.network.M, atol=1e-3)


def test_a_matched_network_has_the_fitted_dynamics_for_a_small_change():
    # An exact fit. The change also takes up whatever is rough in a fit of noisy rates.
    options = {"flow": "gmm", "conditional": "exact", "clustering": "none", "stability": False}
    result = connector.fit(load(Quadstable(trials=144, steps=30)), **options)
    distribution, fit, z = result.distribution, result.fit, result.region.states
    matched, figures = MatchedSampler().sample(distribution, fit, 300, Context(3))
    plain = distribution.sample(300, 3)
    errors = [
        np.mean((network.velocity(z) - fit.network.velocity(z)) ** 2)
        for network in (matched, plain)
    ]
    assert errors[0] < 1e-4 < errors[1]
    assert (
        figures["n_change"] == pytest.approx(np.mean((matched.N - plain.N) ** 2))
        and figures["n_change"] < 0.5
    )
