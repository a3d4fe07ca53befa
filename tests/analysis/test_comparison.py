import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import connector
from connector.analysis import comparison
from connector.analysis.dissimilarity import (
    dissimilarity,
    effective_connectivity,
    sinkhorn,
    valente,
)
from connector.cli import compare
from connector.datasets.synthetic import Bistable, LimitCycle
from tests.helpers import load, random_network

CHEAP = {"flow": "gmm", "conditional": "exact", "clustering": "none", "stability": False}


@pytest.fixture(autouse=True)
def _fewer_neurons(monkeypatch):
    monkeypatch.setattr(comparison, "SAMPLES", 300)


@pytest.mark.parametrize(("size", "offset"), [(1, 0), (1, 1e4), (100, 0)])
def test_the_sinkhorn_divergence_is_near_the_cost_of_the_best_pairing(size, offset):
    a, b = offset + size * np.random.default_rng(0).standard_normal((2, 100, 3))
    cost = cdist(a, b, "sqeuclidean") / 2
    assert sinkhorn(a, b) == pytest.approx(cost[linear_sum_assignment(cost)].mean(), rel=0.02)


def test_both_terms_of_d_on_a_known_shift():
    x = np.random.default_rng(0).standard_normal((300, 2))
    found = dissimilarity(x, lambda x: x, x + [2, 0], lambda x: x + [1, 1])  # noqa: RUF005
    assert found.transport == pytest.approx(2, rel=0.02) and found.mean == pytest.approx(2)


def test_the_traps_of_the_sinkhorn_divergence():
    x = np.random.default_rng(0).standard_normal((50, 2))
    with torch.no_grad():
        assert 0 <= sinkhorn(x, x[::-1]) < 1e-9 and not torch.is_grad_enabled()
    assert sinkhorn(np.ones((5, 2)), np.ones((9, 2))) == 0
    with pytest.raises(connector.DataError, match="finite"):
        sinkhorn(x, x * np.nan)


def test_valentes_measure_sees_only_the_part_of_n_along_the_loadings():
    rng = np.random.default_rng(0)
    a, noise = random_network(rng), rng.standard_normal((30, 2))
    unseen = noise - a.loadings @ np.linalg.lstsq(a.loadings, noise)[0]
    b = connector.LowRankRNN.from_loadings(a.loadings, a.N + unseen, 0.2, "tanh")
    assert valente(a, b, corresponding=True) == pytest.approx((0, 0), abs=1e-12)
    assert valente(a, b.isolate(rng.permutation(30))) == pytest.approx((0, 0), abs=1e-12)
    np.testing.assert_allclose(effective_connectivity(a, lambda x: a.N), a.M @ a.N.T / 30)


def test_compare_undoes_a_change_of_basis(quadstable):
    A = np.array([[0.3, 1.5], [0.9, -0.4]])
    found = connector.compare(quadstable.distribution, quadstable.distribution.change_basis(A))
    assert (
        found.alignment == "rotation" and found.mean < 0.02 and found.transport < 2.5 * found.floor
    )


@pytest.mark.usefixtures("small_pool")
def test_the_command_says_how_it_aligned_and_draws_the_matrix(monkeypatch, capsys):
    monkeypatch.setattr(comparison, "SAMPLES", 200)
    same = load(Bistable(neurons=300, trials=25, steps=20))
    for name, data, seed in (
        ("a", same, 0),
        ("b", same, 1),
        ("c", load(LimitCycle(neurons=200, trials=25, steps=20)), 0),
    ):
        connector.fit(data, seed=seed, **CHEAP).save(name, report=False)
    near, far = connector.compare("a", "b"), connector.compare("a", "c")
    assert (near.alignment, far.alignment) == ("regression", "rotation") and far.D > 5 * near.D

    itself = connector.compare("a", "a").valente
    assert itself == pytest.approx((0, 0), abs=1e-12) and far.valente.correlation > 1e-4

    monkeypatch.setattr(sys, "argv", ["connector-compare", "a", "b", "--output", "out"])
    compare.main()
    printed = capsys.readouterr().out
    assert f"{near.D:.3f}" in printed and "aligned by regression" in printed
    assert {path.name for path in Path("out").iterdir()} == {
        f"comparison.{s}" for s in ("png", "pdf", "csv")
    }
