"""Inputs that arrive late."""

from dataclasses import replace

import numpy as np
import pytest

import connector
from connector.trainers._forecasting.delay import estimate_delay
from connector.trainers.problem import Problem
from connector.trainers.state_space.time_constant import TimeConstant
from connector.trainers.state_space.trainer import StateSpace
from scripts.measurements import confounded as cases
from scripts.measurements.common import QUICK

SETTINGS = QUICK | {"rank": 2, "stability": False, "clustering": "none", "K": 200}
pytestmark = pytest.mark.usefixtures("small_pool", "rough_fits")


def estimate(recording, alpha=0.2):
    return estimate_delay(Problem(recording, 2, alpha, "tanh", recording.lengths < 0), alpha == 0.2)


@pytest.mark.parametrize("alpha", [0.2, 0.1])
@pytest.mark.parametrize("bins", [0, 1, 3])
def test_the_delay_is_found_also_at_a_wrong_alpha(bins, alpha):
    found = estimate(cases.late_inputs(0, bins), alpha)
    assert found.identified and found.low == found.bins == found.high == bins


def test_inputs_that_do_nothing_have_no_delay():
    recording = cases.late_inputs(0, 3)
    found = estimate(replace(recording, inputs=np.roll(recording.inputs, 1, axis=0)))
    assert not found.identified and found.bins == 0


def test_a_fit_delays_the_inputs_of_new_trials_and_of_predictions_also_once_stored():
    late = cases.late_inputs(0, 3).take_neurons(np.arange(20))
    np.savez("a.npz", rates=late.activity, inputs=late.inputs, bin_width=cases.BIN)
    found = connector.fit(connector.read("a.npz", input_delay="auto"), tau=0.1, **SETTINGS)
    moved = connector.read("a.npz", input_delay=3)
    wanted = connector.fit(moved, tau=0.1, **SETTINGS)
    assert found.metrics["input_delay"]["estimate"] == pytest.approx(0.06)
    np.testing.assert_allclose(found.fit.filtered_inputs, wanted.fit.filtered_inputs)

    found.save("run", report=False)
    stored, fit = connector.load_run("run"), found.fit
    undelayed = replace(fit, input_delay=0)
    np.testing.assert_allclose(stored.transform(late), undelayed.infer(moved), atol=0.01)
    given, recorded = (stored.predict([0], inputs=u).control for u in (late.inputs, None))
    np.testing.assert_allclose(given, recorded, atol=1e-3)
    np.testing.assert_allclose(fit.simulate().inputs[:, :-3], late.inputs[:, :-3], atol=1e-5)


@pytest.mark.parametrize("at_two", [True, False])
def test_tau_is_identified_only_if_it_is_at_every_plausible_delay(at_two, monkeypatch):
    def choose(self, problem, rank, context):
        alpha = 0.1 * problem.input_delay
        return TimeConstant(alpha, low=alpha, high=alpha, identified=at_two or alpha > 0.25)

    recording = cases.late_inputs(0, 3).take_neurons(np.arange(20))
    vague = replace(estimate(recording), low=2)
    monkeypatch.setattr("connector.pipeline._form.estimate_delay", lambda *_: vague)
    monkeypatch.setattr(StateSpace, "choose_alpha", choose)
    tau = connector.fit(recording, tau="auto", **SETTINGS).metrics["tau"]
    assert tau["identified"] == at_two
    assert tau["estimate"] == pytest.approx(0.02 / 0.3 if at_two else 0.1)
    assert tau["high"] >= 0.1 - 1e-9


@pytest.mark.parametrize(
    ("inputs", "delay", "words"), [(0, "auto", "needs inputs"), (2, 60, "bins")]
)
def test_a_delay_that_cannot_be_is_refused(inputs, delay, words):
    recording = cases.late_inputs(0, 0)
    with pytest.raises(connector.ConfigError, match=words):
        connector.fit(replace(recording, inputs=recording.inputs[..., :inputs]), input_delay=delay)
