from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import Recording
from connector.checks.baselines import linear_baselines
from connector.checks.evaluation import score_fit
from connector.datasets.synthetic import Quadstable
from connector.model.fitted import OPENING_BINS
from connector.model.held_inputs import held_inputs
from connector.support.arrays import r_squared
from connector.support.context import Context
from connector.trainers.problem import Problem
from experiments.driven import Driven
from tests.helpers import QUICK, load, metrics_of


def true_fit(data, held_out):
    network = data.truth.network.isolate(slice(data.recording.activity.shape[2]))
    problem = Problem(data.recording, network.rank, 0.1, network.activation, held_out)
    return problem.solution(network, data.truth.latents)


def test_a_held_out_rollout_sees_only_the_opening_bins():
    data = load(Quadstable(view="trials", neurons=100, trials=25, steps=30))
    fit = true_fit(data, np.arange(25) < 5)
    scores = score_fit(data.recording, fit, Context())
    activity, latents = data.recording.activity.copy(), fit.latents.copy()
    activity[:5, OPENING_BINS:] *= -1
    latents[:5] *= -1
    other = score_fit(Recording(activity), replace(fit, latents=latents), Context())
    np.testing.assert_array_equal(other.first, scores.first)
    assert r_squared(data.truth.latents[:5, 0], scores.first) > 0.98
    assert other.metrics["rollout_rate_r2"] < 0 < scores.metrics["rollout_rate_r2"]


def test_the_linear_system_explains_a_linear_network_and_not_four_attractors():
    scores = {}
    for name, data in {
        "linear": load(Driven(rank=2, noise=0.1, neurons=60, trials=40), activation="identity"),
        "quadstable": load(Quadstable(neurons=60, trials=40, steps=60)),
    }.items():
        fit, rng = true_fit(data, np.arange(40) < 8), np.random.default_rng(0)
        scores[name] = linear_baselines(data.recording.activity, fit, np.arange(8), 5, rng)
    linear, curved = scores.values()
    assert linear["lds_rollout_rate_r2"] > 0.97 > 0.9 > linear["inputs_rate_r2"] > 0.1
    assert curved["inputs_rate_r2"] <= 0 and 0.5 < curved["lds_rollout_rate_r2"] < 0.95


@pytest.mark.usefixtures("unrendered")
def test_an_imported_network_is_not_scored_against_itself():
    network = Quadstable().draw(60, np.random.default_rng(0))[0]
    np.savez("network.npz", MBD=network.M, N=network.N)
    connector.fit(connector.read("network.npz"), K=100, **QUICK).save("run")
    metrics = metrics_of("run")
    assert [metrics["fit"][key] for key in ("rate_r2", "rollout_rate_r2")] == [None, None]
    assert set(metrics["baselines"].values()) == {None}


@pytest.mark.parametrize(
    ("channel", "wanted"),
    [
        (lambda rng: np.repeat(rng.choice([-1.0, 1.0], (60, 1)), 40, axis=1), [-1, 1]),
        (lambda rng: rng.choice([-1, 1], (60, 1)) + 0.05 * rng.standard_normal((60, 40)), [-1, 1]),
        (lambda rng: np.tile(np.arange(40) >= 30, (60, 1)) * 2.0, [0, 2]),
        (lambda rng: rng.poisson(0.2, (60, 40)), [0]),
        (lambda rng: np.repeat(rng.standard_normal((60, 10)), 4, axis=1), [0]),
    ],
    ids=["contexts", "noisy contexts", "step", "clicks", "wandering"],
)
def test_the_conditions_are_the_inputs_that_were_held(channel, wanted):
    u = channel(np.random.default_rng(0))[..., None].astype(float)
    found = held_inputs(np.concatenate(u))
    np.testing.assert_allclose(sorted(each.v[0] for each in found), wanted, atol=0.1)


def test_fields_are_scored_and_drawn_at_the_inputs_that_occurred():
    dataset, rng = Driven(rank=3, inputs=1, neurons=100), np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], (30, 1, 1)), 40, axis=1)
    data = dataset.observe(load(dataset).truth.network, rng.standard_normal((30, 3)), u, rng)
    result = connector.fit(data, K=200, **QUICK)
    assert sorted(each["input"][0] for each in result.metrics["fixed_points"]) == [-1, 1]
    z, v = result.region.visits
    bins = np.dstack([result.fit.latents, result.fit.filtered_inputs]).reshape(-1, 4)
    assert set(map(tuple, np.hstack([z, v]))) <= set(map(tuple, bins))


@pytest.mark.parametrize(("size", "matched"), [(30, True), (20_000, False)])
def test_neurons_are_matched_only_where_independent_ones_miss(size, matched):
    data = load(Quadstable(neurons=500, trials=36, steps=20))
    options = {"flow": "gmm", "conditional": "exact", "clustering": "none"}
    result = connector.fit(data, sample_size=size, stability=False, **options)
    assert result.metrics["sample"]["matched"] == matched
    assert np.array_equal(result.sample.N, result.distribution.sample(size).N) != matched
    assert result.metrics["sample"]["field_r2"] > 0.95
