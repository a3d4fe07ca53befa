"""Our few lines against the libraries whose import they spare."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, multivariate_t
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from connector.checks.structure import _one_population_likelihood
from connector.support import eigenpairs, leading, random_rotation
from connector.support.clusters import best_clusters, silhouette


@pytest.mark.parametrize("shape", [(300, 40), (20, 200), (3, 2)])
def test_leading_axes_are_those_of_the_exact_decomposition(shape):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(shape) * 0.9 ** np.arange(shape[1])
    _, strengths, axes = np.linalg.svd(values, full_matrices=False)
    found = leading(values, 4)
    assert_allclose(found.strengths, strengths[:4], rtol=1e-6)
    assert_allclose(np.abs(np.sum(found.axes * axes[:4], axis=1)), 1, rtol=1e-6)


@pytest.mark.parametrize("dimensions", [0, 5, 30])
def test_eigenpairs_are_as_many_as_the_dimensions_and_rebuild_the_matrix(dimensions):
    r = np.random.default_rng(0).standard_normal((30, dimensions)) * 0.8 ** np.arange(dimensions)
    values, vectors = eigenpairs(r @ r.T)
    assert len(values) == max(dimensions, 1)
    assert_allclose(values, np.linalg.eigvalsh(r @ r.T)[::-1][: len(values)], atol=1e-12)
    assert_allclose(vectors * values @ vectors.T, r @ r.T, atol=1e-12)


def test_a_rotation_sends_an_axis_anywhere_alike():
    rng = np.random.default_rng(0)
    rotations = np.array([random_rotation(3, rng) for _ in range(500)])
    assert_allclose(rotations @ rotations.mT - np.eye(3), 0, atol=1e-12)
    # On a sphere each coordinate is uniform.
    assert kstest(rotations[:, 0, 0], "uniform", (-1, 2)).pvalue > 0.01


@pytest.mark.parametrize("count", [2, 4, 9])
def test_k_means_is_as_tight_as_scikit_learns_and_has_its_silhouette(count):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((600, 3)) + 3 * rng.integers(2, size=(600, 3))
    labels, _, inertia = best_clusters(points, count, rng, starts=5)
    theirs = KMeans(count, n_init=5, random_state=0).fit(points)
    assert inertia == pytest.approx(theirs.inertia_ / 600, rel=0.02)
    labels[0] = count  # A group of one.
    assert silhouette(points, labels) == pytest.approx(silhouette_score(points, labels))


def test_k_means_takes_fewer_distinct_points_than_groups():
    found = best_clusters(np.repeat(np.eye(2), 5, axis=0), 4, np.random.default_rng(0))
    assert found.inertia == 0 and len(set(found.labels)) == 2


def test_one_population_is_a_little_more_likely_than_the_one_that_it_was_drawn_from():
    truth = multivariate_t([1, 0], [[2, 1], [1, 1]], df=3)
    points = truth.rvs(2000, random_state=0)
    assert 0 < _one_population_likelihood(points) - truth.logpdf(points).sum() < 8
