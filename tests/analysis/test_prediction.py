import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector import ConfigError, DataError, Recording, StorageError
from connector.analysis import Perturbation
from connector.analysis.silencing import Hold
from connector.checks._verdicts.prediction import judge_prediction
from connector.checks.prediction_scores import check
from connector.datasets.synthetic import ZERO_FIRING, Quadstable
from connector.support import Context
from connector.support.arrays import grid
from experiments.driven import Driven
from tests.helpers import QUICK, ROOT, load

CHEAP = QUICK | {"rank": 2, "alpha": 0.1}
LASER = Quadstable(view="hz", seen=120, trials=64, steps=40, laser_share=0.25)


@pytest.fixture(scope="module")
def experiment():
    data = load(LASER)
    wanted = {"silence": "opsin:1", "trials": {"laser": True}}
    return data, connector.fit(data, predict=wanted, **CHEAP)


@pytest.fixture(scope="module")
def driven():
    data = load(Driven(rank=1, inputs=1, neurons=60, trials=30, steps=32))
    labels = {"area": np.where(np.arange(60) < 20, "M1", "=S1")}
    last = {"choice": np.where(data.truth.latents[:, -1, 0] > 0, "<right>", "left")}
    recording = replace(data.recording, neuron_labels=labels, trial_labels=last)
    return data.truth, connector.fit(replace(data, recording=recording), **QUICK)


def test_silencing_is_zero_firing_and_predicts_the_true_change(experiment):
    data, result = experiment
    true, z, found = data.truth.network, result.truth.latents, result.predict({"opsin": 1})
    opsin = true.M.min(axis=1) > 0
    lit = true.clamp(opsin, ZERO_FIRING).simulate(z[:, 0], 40)
    before, after = (true.isolate(slice(120)).rates(each) for each in (z, lit))
    change = (after - before) * result.recording.activity.mean((0, 1)) / (1 + before.mean((0, 1)))
    others = ~opsin[:120]
    error = (found.activity - found.control - change)[..., others]
    assert np.sum(error**2) < 0.1 * np.sum(change[..., others] ** 2)
    assert not found.activity[..., ~others].any() and "zero firing" in found.description
    low, high = (end - found.control for end in (found.low, found.high))
    large = others & (np.abs(change) > np.abs(change).mean())
    assert np.mean(((low <= change) & (change <= high))[large]) > 0.6
    assert 0 < np.mean(high - low) < np.abs(change).mean() * 2


def test_real_perturbation_trials_stay_out_of_the_fit_and_score_the_prediction(experiment):
    data, result = experiment
    laser = data.recording.trial_labels["laser"] == 1
    alone = connector.fit(data.recording.take_trials(~laser), **CHEAP)
    np.testing.assert_array_equal(alone.fit.network.N, result.fit.network.N)
    scores = result.metrics["prediction"]["check"]
    assert scores["trials"] == 16 and scores["skill"] > 0.4 and scores["skill_on_average"] > 0.8
    assert result.metrics["findings"]["prediction"]["status"] == "supported"


@pytest.mark.usefixtures("short_fits")
def test_a_laser_that_did_nothing_is_not_supported():
    recording = load(LASER.model_copy(update={"laser_share": 0, "seen": 40})).recording
    sham = replace(recording, trial_labels={"laser": np.arange(64) % 4 == 0})
    result = connector.fit(sham, predict={"silence": [*range(20)], "trials": "laser:1"}, **CHEAP)
    assert result.metrics["prediction"]["check"]["skill"] < 0
    assert result.metrics["findings"]["prediction"]["status"] == "not supported"


def test_a_change_that_gains_as_much_on_intact_trials_is_not_supported(experiment):
    data, result = experiment
    lit = data.recording.take_trials(data.recording.trial_labels["laser"] == 1)
    first, second = (lit.take_trials(np.arange(start, 16, 2)) for start in (0, 1))
    scores = check(result.circuit, Perturbation(silence="opsin:1"), first, second, Context())
    assert scores["z_score"] > 2 and scores["skill_on_intact"] > 0.4
    figures = result.metrics["prediction"]
    assert judge_prediction(figures | {"check": scores}).status == "not supported"
    untested = judge_prediction({key: value for key, value in figures.items() if key != "check"})
    assert untested.status == "not checked" and "extrapolation" in untested.sentence


def test_outputs_are_held_at_zero_potential_as_the_true_network_would_be(driven):
    truth, result = driven
    found, v = result.predict({"area": "M1"}), result.fit.filtered_inputs
    clamped = truth.network.clamp(np.arange(20))
    wanted = clamped.rates(clamped.simulate(truth.latents[:, 0], v=v), v)
    assert np.mean((found.activity - wanted) ** 2) < 0.2 * np.mean((found.control - wanted) ** 2)
    np.testing.assert_allclose(found.control, result.recording.activity, atol=0.05)


def test_a_window_a_strength_a_drive_and_new_inputs(driven):
    result, who = driven[1], {"area": "M1"}
    late = result.predict(who, window=(10, 20), strength=0.5)
    np.testing.assert_allclose(late.activity[:, :10], late.control[:, :10], atol=1e-6)
    np.testing.assert_allclose(late.activity[:, 10, :20], late.control[:, 10, :20] / 2, atol=1e-6)
    assert np.abs(late.latents - late.control_latents)[:, 11].min() > 0

    pushed = result.predict(drive=who, strength=0.5)
    assert (pushed.activity[:, 0, :20] > pushed.control[:, 0, :20]).all()
    np.testing.assert_allclose(pushed.activity[:, 0, 20:], pushed.control[:, 0, 20:], atol=1e-6)

    new = result.predict(inputs=np.ones((50, 1)))
    v = connector.model.network.filter_inputs(np.ones((1, 50, 1)), 0.1)
    wanted = result.fit.network.simulate(result.fit.latents[:, 0].mean(axis=0), v=v)
    np.testing.assert_allclose(new.latents, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"silence": {"aera": "M1"}}, "Did you mean 'area'"),
        ({"silence": {"area": "V1"}}, "no neuron has area=V1"),
        ({"silence": np.zeros(60, dtype=bool)}, "names no neuron"),
        ({"silence": np.ones(59, dtype=bool)}, "mask of the 60 neurons"),
        ({"silence": 0}, "clustering=gmm"),
        ({"silence": [0], "window": (10, 33)}, "between 0 and 32 bins"),
        ({"silence": [0], "window": (9, 3)}, "empty or outside"),
        ({"silence": [0], "strength": 2}, "0 to 1"),
        ({"silence": [0], "drive": [1]}, "Give one"),
        ({"inputs": np.ones((5, 2))}, r"\(time, 1\)"),
    ],
)
def test_a_bad_request_names_its_cause(driven, arguments, message):
    with pytest.raises((ConfigError, DataError), match=message):
        driven[1].predict(**arguments)


def test_a_bad_request_is_refused_before_the_fit(monkeypatch):
    monkeypatch.setattr("connector.pipeline.api.infer", None)
    with pytest.raises(ConfigError, match="not a trial label"):
        connector.fit(load(LASER), predict={"silence": "opsin:1", "trials": "lazer:1"})


@pytest.mark.usefixtures("short_fits")
def test_signed_data_say_what_they_were_held_at_and_take_a_level():
    activity = load(LASER.model_copy(update={"laser_share": 0, "seen": 30})).recording.activity
    scores = (activity - activity.mean((0, 1))) / activity.std((0, 1))
    result = connector.fit(Recording(np.dstack([scores, 0 * scores[..., :1]])), **CHEAP)
    assert "no known zero" in result.predict([0, 1]).description
    found = result.predict([0, 1], level=-0.5)
    assert (found.activity[..., :2] == -0.5).all() and not found.activity[..., 30].any()


def test_a_type_is_silenced_at_the_bottom_of_its_range(experiment):
    hold = Hold.of(experiment[1].fit, "rates")
    assert np.tanh(hold.potential) == pytest.approx(-1) and hold.words == "zero firing"
    network = experiment[1].sample
    silent = network.clamp(np.ones(network.size, bool), hold.potential).rates(grid(1, 2))
    np.testing.assert_allclose(silent, -1, atol=1e-6)


def test_a_stored_run_predicts_what_its_result_did_from_python_and_the_command_line(driven):
    result = driven[1]
    result.save("run", report=False)
    stored, wanted = connector.load_run("run"), result.predict({"area": "=S1"})
    found = stored.predict({"area": "=S1"})
    np.testing.assert_allclose(found.high, wanted.high, atol=1e-4)
    np.testing.assert_array_equal(stored.decode(found)[0], result.recording.trial_labels["choice"])
    with pytest.raises(StorageError, match="does not hold"):
        _ = stored.recording

    command = "from connector.pipeline.predict_cli import main; main()"
    arguments = ["run", "--silence", "area:=S1", "--output", "out"]
    subprocess.run([sys.executable, "-c", command, *arguments], check=True)
    np.testing.assert_allclose(
        np.load("out/prediction.npz")["activity"], wanted.activity, atol=1e-4
    )
    page = Path("out/prediction.html").read_text("utf-8")
    assert "&lt;right&gt;" in page and "low-rank" in page


@pytest.mark.parametrize("name", ["flow", "mixture"])
def test_a_run_of_format_1_predicts_and_says_what_it_lacks(name):
    stored = connector.load_run(ROOT / "tests" / "fixtures" / "format_1" / name)
    found, fit = stored.predict([0, 1, 2]), stored.fit
    rolled = fit.network.simulate(fit.latents[:, 0], v=fit.filtered_inputs)
    np.testing.assert_allclose(found.control_latents[found.valid], rolled[found.valid], atol=1e-3)
    assert np.abs(found.latents - found.control_latents).max() > 1e-3
    with pytest.raises(StorageError, match="without its trial labels"):
        stored.decode(found)
