import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from sklearn.mixture import GaussianMixture

from connector.datasets.synthetic import Quadstable
from connector.densities.matching import FlowMatching
from connector.densities.mixture import Mixture
from connector.densities.velocity import Velocity
from connector.pipeline.registry import GROUPS
from connector.support import storage
from connector.support.arrays import grid
from connector.support.clusters import Clusters
from connector.support.context import Context

SHORT = {
    "matching": {"steps": 400},
    "paper": {"epochs": 100, "width": 48},
    "likelihood": {"steps": 60, "width": 32},
    "gmm": {},
}


@pytest.mark.parametrize("name", GROUPS["flow"].options)
def test_contract(name, tmp_path):
    rng = np.random.default_rng(0)
    sides = np.where(rng.random(600) < 0.5, -1.5, 1.5)
    x = np.column_stack(
        [
            sides + 0.6 * rng.standard_normal(600),
            5 + 0.3 * rng.standard_normal(600),
            np.full(600, 0.7),
        ]
    )
    density = GROUPS["flow"].options[name](**SHORT[name]).fit(x, Context())
    drawn = density.sample(5000, np.random.default_rng(1))
    assert np.all(drawn[:, 2] == 0.7)
    np.testing.assert_allclose(drawn.mean(axis=0), x.mean(axis=0), atol=0.25)
    np.testing.assert_allclose(drawn.std(axis=0)[:2], x.std(axis=0)[:2], rtol=0.12)

    # log_prob integrates to one, and is the density that `sample` draws from.
    points = np.column_stack([grid(1, 60) * [5, 1.8] + [0, 5], np.full(3600, 0.7)])
    mass = np.exp(density.log_prob(points)) * 10 * 3.6 / 59**2
    assert mass.sum() == pytest.approx(1, abs=0.03)
    assert mass @ np.abs(points[:, 0]) == pytest.approx(np.abs(drawn[:, 0]).mean(), abs=0.06)
    assert np.mean(np.abs(drawn[:, 0]) < 0.5) < 0.15  # A single Gaussian would put 0.24 there.

    storage.save(tmp_path / "d.npz", density)
    np.testing.assert_array_equal(
        storage.load(tmp_path / "d.npz").sample(5000, np.random.default_rng(1)), drawn
    )


def test_fifty_neurons_are_not_memorised():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((50, 3))
    drawn, fresh = (
        FlowMatching().fit(x, Context()).sample(3000, rng),
        rng.standard_normal((3000, 3)),
    )
    near, expected = (np.median(KDTree(x).query(points)[0]) for points in (drawn, fresh))
    assert near > 0.85 * expected


def test_the_modes_of_a_thousand_are_not_blurred(quadstable):
    A = np.linalg.lstsq(quadstable.fit.network.M, quadstable.truth.network.M)[0]
    drawn, true = quadstable.sample.M @ A, Quadstable().draw(20_000, np.random.default_rng(0))[0].M
    assert np.mean(np.abs(drawn) < 0.25) < 1.25 * np.mean(np.abs(true) < 0.25)


def test_flows_in_a_batch_stay_apart():
    rng = np.random.default_rng(0)
    samples = [
        rng.standard_normal((300, 1)),
        rng.choice([-1.0, 1.0], (300, 1)) + 0.1 * rng.standard_normal((300, 1)),
    ]
    middle = [
        np.mean(np.abs(flow.sample(2000, rng)) < 0.4)
        for flow in FlowMatching(steps=300).fit_many(samples, Context())
    ]
    assert middle[0] > 0.25 and middle[1] < 0.06


def test_the_solver_integrates_a_linear_field():
    field = Velocity([torch.tensor([[[0.5], [0.0], [0.0]]])], residual=False)  # dx/dt = x / 2
    x = torch.ones(1, 1, 1)
    assert float(field.transport(x, x[..., :0], 20)) == pytest.approx(np.exp(0.5), rel=1e-4)
    exact = torch.distributions.Normal(0, np.exp(0.5)).log_prob(x)
    assert float(field.log_prob(x, x[..., :0], 20)) == pytest.approx(float(exact), abs=1e-4)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("count", [1, 3, 7])
def test_a_mixture_is_the_one_that_scikit_learn_fits_from_the_same_starts(count, tied, monkeypatch):
    random = np.random.RandomState(5)

    def their_start(points, count, rng):
        found = KMeans(count, n_init=1, random_state=random).fit(points)
        return Clusters(found.labels_, found.cluster_centers_, found.inertia_)

    monkeypatch.setattr("connector.densities.mixture.best_clusters", their_start)
    rng = np.random.default_rng(0)
    points = 1000 + rng.standard_normal((400, 3)) + 3 * rng.integers(2, size=(400, 3))
    form = "tied" if tied else "full"
    theirs = GaussianMixture(count, covariance_type=form, reg_covar=0.01, n_init=3, random_state=5)
    ours = Mixture.fit(points, count, 5, starts=3, floor=0.01, tied=tied)
    np.testing.assert_allclose(ours.log_prob(points), theirs.fit(points).score_samples(points))


def test_a_mixture_of_repeated_points_leaves_its_spare_component_empty():
    points = np.repeat([[0.0, 1.0], [4.0, 2.0]], 10, axis=0)
    mixture = Mixture.fit(points, 3, 0)
    np.testing.assert_allclose(np.sort(mixture.weights), [0, 0.5, 0.5], atol=1e-9)
    assert np.isfinite(mixture.log_prob(points)).all()
