"""Each finding passes where it is true, and fails where it is false."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import connector
from connector.checks._records import Measures
from connector.checks._verdicts import judge
from connector.checks.ceiling import against_ceiling
from connector.checks.identifiability import has_failed
from connector.datasets.synthetic import Quadstable
from connector.report._summary import answers
from connector.support import Context
from connector.trainers.problem import Problem
from connector.trainers.state_space.trainer import StateSpace
from scripts.measurements import outside
from tests.helpers import QUICK, load

CHECKED = QUICK | {"stability": "auto", "rank": 2, "alpha": 0.1, "K": 300}


@pytest.fixture(scope="module")
def noisy():
    return connector.fit(load(Quadstable(seen=60, noise=1.0, trials=100, steps=40)), **CHECKED)


def verdicts(metrics):
    return judge(Measures.of(metrics))


def statuses(metrics):
    return {name: row.status for name, row in verdicts(metrics).items()}


def test_a_right_fit_of_noisy_trials_is_supported(noisy):
    metrics = noisy.metrics
    assert metrics["fit"]["rollout_rate_r2"] < 0.5 and metrics["ceiling"]["share"] > 0.95
    rates = noisy.truth.network.isolate(slice(60)).rates(noisy.truth.latents).var(axis=(0, 1))
    assert metrics["ceiling"]["explainable"] == pytest.approx(
        np.mean(rates / (rates + 1)), abs=0.04
    )
    assert statuses(metrics)["fit"] == "supported" and statuses(metrics)["mu"] == "depends on α"
    found = metrics["findings"]["dynamics"]
    assert (found["kind"], found["count"]) == ("points", 4)
    part = metrics["stability"]["halves"]["dynamic_part"]
    assert part["agreement"] > 0.7 > part["null"]


def test_a_fit_that_lacks_a_latent_is_far_below_its_ceiling(noisy):
    whole, fit, rng = noisy.metrics["ceiling"], noisy.fit, np.random.default_rng(0)
    part = against_ceiling(
        noisy.recording.activity, replace(fit, latents=fit.latents * [0, 1]), rng
    )
    assert part["share"] < 0.5 and part["explainable"] > 0.75 * whole["explainable"]


@pytest.mark.parametrize(
    ("topic", "change", "finding", "words"),
    [
        ("ceiling", {"share": 0.3}, "fit", "30% of the explainable"),
        ("simulation", {"mean_shift": 2}, "fit", "means are off"),
        ("simulation", {"states_inside": float("nan")}, "fit", "leave the visited"),
        ("dynamics", {"by_start": ["4 points", "ring"]}, "dynamics", "1 of 2 starts"),
        ("dynamics", {"count": 3}, "dynamics", "give 4 points and 4 points"),
    ],
)
def test_each_part_of_a_test_can_fail_it(noisy, topic, change, finding, words):
    row = verdicts(noisy.metrics | {topic: noisy.metrics[topic] | change})[finding]
    assert row.status == "not supported" and words in row.sentence


def test_a_fit_fails_only_if_forecasts_and_rollouts_both_lose_to_the_linear_system(noisy):
    metrics = deepcopy(noisy.metrics)
    metrics["ahead"]["linear_r2"] += 0.2
    assert statuses(metrics)["fit"] == "supported"
    metrics["baselines"]["lds_rollout_rate_r2"] += 0.2
    assert statuses(metrics)["fit"] == "not supported"


@pytest.mark.parametrize(
    ("halves", "alphas", "status"),
    [
        ([4, 4], [4, 4], "supported"),
        ([4, 4], [4, 2], "depends on α"),
        ([4, 3], [4, 4], "not supported"),
    ],
)
def test_a_count_is_judged_by_its_refits(noisy, halves, alphas, status):
    metrics = deepcopy(noisy.metrics)
    metrics["cell_types"] = {"supported": 4, "count": 4, "finding": "types"}
    for kind, counts in (("halves", halves), ("alpha", alphas)):
        metrics["stability"][kind] |= {"dynamics": [f"{n} points" for n in counts], "types": counts}
    found = verdicts(metrics)
    assert found["dynamics"].status == found["types"].status == status
    # What does not hold is evidence, and is not stated as the answer.
    assert ("4 point attractors" in found["dynamics"].answer) == (status != "not supported")
    assert "4 point attractors" in found["dynamics"].sentence


def test_findings_are_not_checked_without_refits_and_not_supported_if_one_fails(noisy):
    assert statuses(noisy.metrics | {"stability": None})["dynamics"] == "not checked"
    failed = statuses(noisy.metrics | {"stability": {"failed": "It diverged."}})
    assert failed["dynamics"] == failed["mu"] == "not supported"


def test_a_fit_that_fails_gives_its_fault_as_the_answer_and_withdraws_the_rest(noisy):
    metrics = noisy.metrics | {"ceiling": noisy.metrics["ceiling"] | {"share": 0.3}}
    shown = answers(verdicts(metrics))
    assert shown["fit"][0].startswith("No. The network misses") and "30%" in shown["fit"][1]
    assert shown["mu"][0] == shown["dynamics"][0] == "That cannot be told, since the fit failed."
    assert answers(verdicts(noisy.metrics))["fit"][0].startswith("Yes. ")


def test_whether_a_fit_failed_does_not_rest_on_the_words_of_a_warning(noisy):
    assert not has_failed(noisy.metrics | {"warnings": ["The fit is poor: a user's note."]})
    findings = {"fit": {"status": "not supported"}}
    assert has_failed(noisy.metrics | {"findings": findings, "warnings": []})


def test_no_sentence_says_that_refits_agree_on_types_that_they_did_not_count(noisy):
    metrics = deepcopy(noisy.metrics)
    metrics["cell_types"] = {"supported": 4, "count": 4, "finding": "types"}
    for part in metrics["stability"].values():
        part["types"] = [None, None]
    assert verdicts(metrics)["types"].sentence == "The recorded neurons form 4 cell types."


def test_smoothed_noise_supports_nothing_and_its_predictions_warn():
    with pytest.warns(connector.PoorFitWarning):
        settings = QUICK | {"rank": 3, "alpha": 0.1, "predict": {"silence": [0]}}
        result = connector.fit(outside.smoothed_noise(0), **settings)
    assert set(statuses(result.metrics).values()) == {"not supported"}
    assert result.metrics["findings"]["dynamics"]["kind"] == "unclear"
    result.save("run", report=False)
    with pytest.warns(connector.PoorFitWarning):
        connector.load_run("run").predict([0])


@pytest.mark.usefixtures("small_pool")
@pytest.mark.usefixtures("short_fits")
def test_shared_latents_without_dynamics_support_neither_those_nor_mu():
    recording = outside.without_dynamics(0).take_trials(np.arange(24)).take_neurons(np.arange(40))
    metrics = connector.fit(recording, **CHECKED).metrics
    assert statuses(metrics)["mu"] == statuses(metrics)["dynamics"] == "not supported"


@pytest.mark.usefixtures("short_fits")
def test_quick_inputs_identify_tau_and_then_mu_can_be_supported():
    recording = outside.pulsed_network(0, tau=0.06, name="limit cycle")
    recording = recording.take_trials(np.arange(24)).take_neurons(np.arange(30))
    result = connector.fit(recording, **CHECKED | {"alpha": None, "tau": "auto"})
    tau = result.metrics["tau"]
    assert tau["identified"] and 0.045 < tau["low"] < 0.06 < tau["high"] < 0.08
    assert result.fit.network.alpha == pytest.approx(0.01 / tau["estimate"])
    assert result.metrics["findings"]["mu"]["status"] == "supported"


@pytest.mark.usefixtures("short_fits")
def test_tau_is_not_identified_without_inputs_or_by_inputs_that_do_nothing():
    recording = outside.pulsed_network(0, tau=0.04, inputs=0)
    recording = recording.take_trials(np.arange(50)).take_neurons(np.arange(20))
    metrics = connector.fit(recording, rank=2, tau="auto", **QUICK).metrics
    assert not metrics["tau"]["identified"] and metrics["tau"]["estimate"] == pytest.approx(0.1)
    assert any("τ is not identified" in text for text in metrics["warnings"])
    pulses = outside.pulses((50, 40, 1), np.random.default_rng(0))
    idle = connector.Recording(recording.activity[:, :40], pulses, bin_width=0.01)
    problem = Problem(idle, 2, 0.1, "tanh", np.arange(50) == 0)
    assert not StateSpace().choose_alpha(problem, 2, Context()).identified
    with pytest.raises(connector.ConfigError, match="bin width"):
        connector.fit(replace(recording, bin_width=None), tau="auto")
