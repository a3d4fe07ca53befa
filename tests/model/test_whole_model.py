"""A fit infers, scores and simulates trials by itself, in memory and from its folder."""

import numpy as np
import pytest

import connector
from connector.datasets.synthetic import Bistable, Quadstable
from connector.datasets.views import CALCIUM_DECAY
from connector.support.arrays import r_squared
from tests.helpers import QUICK, load

SMALL = {"neurons": 500, "seen": 40, "trials": 49, "steps": 30}
CASES = {
    "exact": (Quadstable(**SMALL), {"lrrnn_trainer": "spectral"}),
    "trials": (Quadstable(view="trials", **SMALL), {}),
    "calcium": (Quadstable(view="calcium", calcium_decay=CALCIUM_DECAY, **SMALL), {}),
    "spikes": (
        Bistable(spike_rate=50, **SMALL),
        {"lrrnn_trainer": {"option": "poisson", "starts": 1}},
    ),
    "distill": (
        Bistable(spike_rate=50, **SMALL),
        {"lrrnn_trainer": {"option": "distill", "steps": 60, "starts": 1}},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def run(request, tmp_path_factory):
    dataset, settings = CASES[request.param]
    recording, folder = load(dataset).recording, tmp_path_factory.mktemp(request.param)
    result = connector.fit(recording, rank=2, alpha=0.1, K=200, **QUICK | settings)
    result.save(folder, report=False)
    return recording, result, connector.load_run(folder)


def flat(values):
    return values.reshape(-1, values.shape[-1])


def test_a_stored_run_scores_new_trials_as_the_fit_did(run):
    recording, result, stored = run
    new = recording.take_trials(result.fit.held_out)
    scores = stored.score(new)
    assert scores == pytest.approx(result.score(new), abs=1e-4)
    assert ("bits_per_spike" in scores) == (recording.kind == "spikes")
    if recording.kind == "spikes":
        reported = result.metrics["spikes"]["bits_per_spike"]
        # A distilled run reports its teacher's score, and this is the network's.
        least = reported - 0.01 if result.fit.teacher.is_network else reported / 2
        assert 0 < least < scores["bits_per_spike"] < reported + 0.15
    else:
        reported = result.metrics["fit"]["rollout_rate_r2"]
        assert scores["rollout_rate_r2"] == pytest.approx(reported, abs=0.01)


def test_a_forecast_from_one_draw_runs_one_pair(run):
    fit = run[1].fit
    given = fit.latents[:2, 0], fit.filtered_inputs[:2]
    one, two = (fit.forecast(*given, draws, np.random.default_rng(0)) for draws in (1, 2))
    assert np.isfinite(one).all() and np.array_equal(one, two)
    with pytest.raises(connector.ConfigError, match="at least one draw"):
        fit.forecast(*given, 0, np.random.default_rng(0))


def test_shuffled_neurons_score_worse(run):
    recording, _, stored = run
    wrong = recording.take_neurons(np.random.default_rng(0).permutation(40))
    key = "bits_per_spike" if recording.kind == "spikes" else "rate_r2"
    assert stored.score(wrong)[key] < 0.5 * stored.score(recording)[key]


def test_inference_finds_the_fitted_latents_in_any_basis(run):
    recording, result, stored = run
    z, A = stored.transform(recording), np.array([[40.0, 3], [0, -0.1]])
    assert r_squared(flat(result.fit.latents), flat(z)) > 0.85
    again = result.fit.change_basis(A).infer(recording) @ np.linalg.inv(A).T
    assert r_squared(flat(z), flat(again)) > 0.999


def test_simulated_trials_have_the_recordings_spread_and_noise(run):
    recording, _, stored = run
    drawn = stored.fit.simulate(np.zeros((200, 30, 0)), seed=1)
    assert (drawn.kind == "spikes") == (recording.kind == "spikes")
    for measure in (lambda x: flat(x).std(axis=0), lambda x: flat(np.diff(x, axis=1)).std(axis=0)):
        ratio = measure(drawn.activity) / measure(recording.activity)
        assert np.median(ratio) == pytest.approx(1, abs=0.25)


def test_new_trials_may_be_longer_than_the_fitted_ones(run):
    _, result, _ = run
    long = result.fit.simulate(np.zeros((1, 450, 0)))
    assert np.isfinite(result.transform(long)).all()
