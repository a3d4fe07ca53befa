import numpy as np
import pytest

import connector
from connector.checks.verdicts import verdicts
from connector.datasets.synthetic import Quadstable
from tests.helpers import QUICK, load

CHECKED = QUICK | {"stability": "auto", "rank": 2, "alpha": 0.1}


@pytest.mark.parametrize(("trials", "halves"), [(36, "trials"), (16, "neurons")])
def test_a_real_network_repeats_on_halves_and_its_mu_depends_on_alpha(trials, halves):
    data = load(Quadstable(view="hz", seen=60, trials=trials, steps=30))
    metrics = connector.fit(data, **CHECKED).metrics
    found = metrics["stability"]["halves"]
    assert found["of"] == halves and found["mu_agreement"] > 0.85
    assert metrics["findings"]["mu"]["status"] == "depends on α"


def test_noise_does_not_repeat_and_a_poor_fit_marks_every_finding():
    noise = connector.Recording(np.random.default_rng(0).standard_normal((22, 15, 20)))
    metrics = connector.fit(noise, **CHECKED).metrics
    assert metrics["stability"]["halves"]["mu_agreement"] < 0.5
    assert {row["status"] for row in metrics["findings"].values()} == {"not supported"}


@pytest.mark.parametrize(
    ("halves", "alphas", "status"),
    [
        ([4, 4], [4, 4], "supported"),
        ([4, 4], [4, 2], "depends on α"),
        ([4, 3], [4, 4], "not supported"),
    ],
)
def test_a_count_is_judged_by_its_refits(halves, alphas, status):
    metrics = {
        "fit": {"attractors": 4, "rollout_rate_r2": 0.9, "scored_on": "held-out"},
        "baselines": {"lds_rollout_rate_r2": 0.8},
        "cell_types": {"supported": 4, "count": 4, "finding": "types"},
    }
    assert verdicts(metrics)["dynamics"]["status"] == "not checked"
    failed = verdicts(metrics | {"stability": {"failed": "It diverged."}})
    assert {failed[name]["status"] for name in ("dynamics", "types", "mu")} == {"not supported"}
    metrics["stability"] = {
        "halves": {"of": "trials", "mu_agreement": 0.9, "attractors": halves, "types": halves},
        "alpha": {"mu_change": [0.1, 0.1], "attractors": alphas, "types": alphas},
    }
    found = verdicts(metrics)
    assert [found[name]["status"] for name in ("dynamics", "types", "mu")] == [
        status,
        status,
        "supported",
    ]
