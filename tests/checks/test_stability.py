import numpy as np
import pytest

import connector
from connector.checks.refits import Refits
from connector.datasets.synthetic import Bistable, Quadstable
from connector.support import Context
from connector.trainers.problem import Problem
from connector.trainers.spectral.trainer import Spectral
from tests.helpers import QUICK, load

pytestmark = pytest.mark.usefixtures("small_pool")

CHECKED = QUICK | {"stability": "auto", "rank": 2, "alpha": 0.1}


@pytest.mark.parametrize(("trials", "halves"), [(36, "trials"), (16, "neurons")])
def test_a_real_network_repeats_on_halves_and_its_mu_depends_on_alpha(trials, halves):
    data = load(Quadstable(view="hz", seen=60, trials=trials, steps=30))
    trainer = {"option": "state_space", "steps": 20}
    metrics = connector.fit(data, lrrnn_trainer=trainer, **CHECKED).metrics
    found = metrics["stability"]["halves"]
    assert found["of"] == halves and found["mu_agreement"] > 0.85
    assert metrics["findings"]["mu"]["status"] == "depends on α"


@pytest.mark.usefixtures("short_fits")
def test_noise_does_not_repeat_and_a_poor_fit_marks_every_finding():
    noise = connector.Recording(np.random.default_rng(0).standard_normal((22, 15, 20)))
    metrics = connector.fit(noise, **CHECKED).metrics
    assert metrics["stability"]["halves"]["mu_agreement"] < 0.5
    assert {row["status"] for row in metrics["findings"].values()} == {"not supported"}


class WholeRecordingsOnly(Spectral):
    def fit(self, problem, context):
        if problem.recording.shape[0] < 36:
            raise IndexError("trial 35 is missing")
        return super().fit(problem, context)


def test_a_users_trainer_that_cannot_refit_costs_the_check_and_not_the_run():
    data = load(Quadstable(seen=60, trials=36, steps=30))
    metrics = connector.fit(data, lrrnn_trainer=WholeRecordingsOnly(), **CHECKED).metrics
    assert metrics["stability"] == {"failed": "trial 35 is missing"}
    assert metrics["findings"]["dynamics"]["status"] == "not supported"
    assert any("trial 35 is missing" in warning for warning in metrics["warnings"])


def test_spikes_are_checked_with_a_slow_trainer_too():
    data = load(Bistable(neurons=20, trials=24, steps=15, spike_rate=50))
    metrics = connector.fit(data, lrrnn_trainer={"option": "smc", "steps": 2}, **CHECKED).metrics
    halves = metrics["stability"]["halves"]["attractors"]
    assert metrics["spikes"]["attractors_by_start"] == [metrics["fit"]["attractors"], *halves]


def test_another_ridge_reuses_the_refits_and_compares_them_again():
    data = load(Quadstable(seen=60, trials=36, steps=30))
    first, second = (
        connector.fit(data, cache="cache", ridge={"c": c}, **CHECKED).metrics for c in (1e-4, 100)
    )
    assert set(Refits.names) <= set(second["cached"]) - set(first["cached"])
    changes = [each["stability"]["alpha"]["mu_change"] for each in (first, second)]
    assert not np.allclose(*changes, rtol=0.05)


@pytest.mark.parametrize("shape", [(300, 100, 600), (1, 30_000, 600)])
def test_a_refit_of_a_large_recording_is_bounded_and_its_halves_share_no_bin(shape):
    activity = np.random.default_rng(0).random(shape, dtype=np.float32)
    activity += np.arange(30_000).reshape(*shape[:2], 1)  # Each value tells its bin.
    problem = Problem(connector.Recording(activity), 2, 0.1, "tanh", np.zeros(shape[0], bool))
    refits = Refits(problem, Spectral(), Context())
    parts = [refits.refit(name).problem for name in refits.names]
    assert [(part.recording.shape, part.alpha) for part in parts] == [
        ((60, 100, 500), alpha) for alpha in (0.1, 0.1, 0.05, 0.2)
    ]
    first, second, lower, _ = (part.recording.activity.min(axis=2).astype(int) for part in parts)
    assert not np.isin(first, second).any() and np.array_equal(first, lower)


@pytest.mark.usefixtures("rough_fits")
def test_a_half_that_lacks_the_longest_trial_is_refitted_all_the_same():
    whole = load(Quadstable(view="hz", seen=30, trials=25, steps=30)).recording
    ragged = connector.Recording(whole.activity, lengths=[30] + [20] * 24)
    assert connector.fit(ragged, **CHECKED).metrics["stability"]["halves"]["mu_agreement"] > 0.5
