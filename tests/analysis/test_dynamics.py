from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from connector import LowRankRNN
from connector.analysis import mean_field
from connector.analysis.dynamics import (
    difference_indices,
    fixed_points,
    simulate_clamped,
    type_networks,
)
from connector.datasets.synthetic import Quadstable
from connector.model.paths import Paths
from connector.model.region import visited_region
from connector.support.arrays import grid
from tests.helpers import random_network


def test_fixed_points_of_the_quadstable_network():
    network, _ = Quadstable().draw(3000, np.random.default_rng(0))
    points = fixed_points(network, grid(2.4, 9))
    assert Counter(p.stability for p in points if p.exact) == {
        "attractor": 4,
        "saddle": 4,
        "repeller": 1,
    }
    assert np.abs(network.velocity([p.z for p in points])).max() < 1e-6


def test_fixed_points_that_lie_close_together_are_all_found():
    # Just past a pitchfork in z₂: each point on the z₁ axis has two more, 0.04 to its sides.
    network = LowRankRNN(np.eye(2), np.diag([4.0, 2.001]))
    found = Counter(p.stability for p in fixed_points(network, grid(3, 11)))
    assert found == {"attractor": 4, "saddle": 4, "repeller": 1}


def test_a_line_of_fixed_points_is_not_listed_start_by_start():
    network = LowRankRNN([[1.0], [-1.0]], [[2.0], [-2.0]], activation="relu")
    places = np.sort([p.z[0] for p in fixed_points(network, grid(1, 100, 1) ** 5)])
    assert len(places) > 5 and np.diff(places).min() >= 0.04


def test_a_slow_point_is_told_from_a_fixed_one():
    # −z + 2 tanh(z) + c just fails to touch zero at z = −asinh(1).
    c = np.sqrt(2) - np.arcsinh(1) + 1e-3
    network = LowRankRNN([[1.0], [0.0]], [[4.0], [2 * c / np.tanh(1)]], d=[0.0, 1.0])
    slow = [p for p in fixed_points(network, grid(3, 20, 1)) if not p.exact]
    assert [p.z[0] for p in slow] == [pytest.approx(-np.arcsinh(1), abs=0.01)]
    assert slow[0].speed == pytest.approx(1e-3, rel=0.02)


def test_clamping_follows_the_full_network():
    rng = np.random.default_rng(0)
    net, held = random_network(rng, activation="softplus"), np.array([1, 4, 7])
    q, v, first = (
        rng.standard_normal((10, 3)),
        rng.standard_normal((1, 10, 2)),
        rng.standard_normal((1, 2)),
    )
    z = simulate_clamped(net, held, q, first, v)[0]
    for t in range(9):
        h = net.M @ z[t] + net.B @ v[0, t] + net.d
        h[held] = q[t]
        assert_allclose(z[t + 1], z[t] + 0.2 * (-z[t] + np.logaddexp(0, h) @ net.N / 30))


def test_types_average_to_the_whole_and_the_indices_follow_their_definitions():
    net, labels, z = random_network(np.random.default_rng(0)), np.arange(30) // 20, grid(2, 5)
    a, b = (part.velocity(z) for part in type_networks(net, labels))
    assert_allclose((2 * a + b) / 3, net.velocity(z), atol=1e-12)
    full, a, b = (np.linalg.norm(field, axis=1) for field in (net.velocity(z), a, b))
    found = difference_indices(net, labels == 0, labels == 1, z)
    assert_allclose(
        found, [(b - a) / (b + a), *((full - x) / np.abs(full - x).max() for x in (a, b))]
    )


def test_the_region_leaves_out_what_was_not_visited():
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 7, (50, 100))
    z = np.dstack([np.cos(angle), np.sin(angle), np.cos(angle)])
    z[0, 0] = 3
    states = visited_region(Paths(z, z[..., :0], np.full(50, 100))).states
    assert np.abs(np.linalg.norm(states[:, :2], axis=1) - 1).max() < 0.15
    assert_allclose(states[:, 2], states[:, 0], atol=0.15)


@pytest.mark.parametrize("activation", ["tanh", "relu"])
@pytest.mark.parametrize("family", ["gaussian", "mixture", "student"])
def test_mean_field_theory_matches_large_networks(family, activation):
    rng, size = np.random.default_rng(0), 400_000
    means, roots = 0.5 * rng.standard_normal((2, 6)), 0.4 * rng.standard_normal((2, 6, 6))
    z, v, covariances = rng.standard_normal((8, 2)), rng.standard_normal((8, 1)), roots @ roots.mT
    noise = rng.standard_normal((size, 6))
    if family == "student":
        noise /= np.sqrt(rng.chisquare(5, (size, 1)) / 5)
    second = (rng.random(size) < 0.3 * (family == "mixture"))[:, None]
    rows = np.where(second, means[1] + noise @ roots[1].T, means[0] + noise @ roots[0].T)
    theory = {
        "gaussian": mean_field.gaussian_velocity(means[0], covariances[0], z, v, activation),
        "mixture": mean_field.mixture_velocity([0.7, 0.3], means, covariances, z, v, activation),
        "student": mean_field.student_t_velocity(means[0], covariances[0], 5, z, v, activation),
    }
    assert_allclose(
        theory[family],
        LowRankRNN.from_loadings(rows[:, 2:], rows[:, :2], 0.1, activation).velocity(z, v),
        atol=0.025,
    )
