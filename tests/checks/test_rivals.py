"""Dynamics stand only if they beat what a reviewer would offer, and say what their evidence is."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import connector
from connector.checks._records import Measures
from connector.checks._rivals.explanations import RIVALS, Explanation, Guess
from connector.checks._verdicts import judge
from connector.checks.evaluation import score_fit
from connector.support import Context
from scripts.measurements import confounded as cases
from scripts.measurements.common import QUICK

pytestmark = pytest.mark.usefixtures("small_pool")

HALVES = {"of": "trials", "mu_agreement": 0.9, "dynamics": ["line"] * 2, "types": [2, 2]}
AGREED = {"halves": HALVES, "alpha": HALVES | {"mu_change": [0.1, 0.1]}}


def run(recording, rank=2, **settings):
    settings |= {"stability": False, "clustering": "none", "K": 200}
    return connector.fit(recording, rank=rank, tau=cases.TAU, **QUICK | settings)


def with_refits(metrics, **changes):
    """The verdicts, if refits agreed on a line, on μ and on two types."""
    types = {"supported": 2, "count": 2, "finding": "types"}
    return judge(Measures.of(metrics | {"stability": AGREED, "cell_types": types} | changes))


@pytest.fixture(scope="module")
def integrator():
    return run(cases.connected(1, "integrator", cases.drift, cases.gain_by_trial, cases.artefact))


def test_an_integrator_stands_under_drift_gain_and_an_artefact(integrator):
    found = integrator.metrics["findings"]["dynamics"]
    assert (found["kind"], found["evidence"]) == ("line", "perturbations")
    assert integrator.metrics["ahead"]["r2"] > integrator.metrics["ahead"]["linear_r2"] - 0.03
    assert with_refits(integrator.metrics)["dynamics"].status == "supported"


@pytest.mark.parametrize("name", ["drift_and_gain", "inputs", "constant_state"])
def test_a_rival_withdraws_the_dynamics_mu_and_the_types_and_is_named(integrator, name):
    rivals = deepcopy(integrator.metrics["rivals"])
    rivals["each"][name]["beaten"] = False
    found = with_refits(integrator.metrics, rivals=rivals)
    assert found["fit"].status == "supported" and RIVALS[name].words in found["dynamics"].answer
    for topic in ("dynamics", "mu", "types"):
        assert found[topic].status == "not supported" and RIVALS[name].words in found[topic].failed


def test_a_line_must_attract_or_sum(integrator):
    def status(**change):
        dynamics = deepcopy(integrator.metrics["dynamics"])
        dynamics["motion"] |= change
        return with_refits(integrator.metrics, dynamics=dynamics)["dynamics"].status

    assert status(off_line=0.0) == status(summed=0.0) == "supported"
    assert status(off_line=0.0, summed=0.0) == "not supported"


def test_mu_is_supported_only_in_the_directions_that_were_tested(integrator):
    def mu(directions):
        rivals = integrator.metrics["rivals"] | {"tested_directions": directions}
        return with_refits(integrator.metrics, rivals=rivals)["mu"]

    assert mu(np.eye(2)).status == "supported"
    assert mu([[1, 0], [1, 0.05]]).status == "not checked" and "1 of its 2" in mu([[1, 0]]).evidence


def test_a_new_rival_is_one_function(integrator, monkeypatch):
    rival = Explanation("nothing", lambda known: Guess(known.time[:, :0]))
    monkeypatch.setitem(RIVALS, "nothing", rival)
    found = score_fit(integrator.recording, integrator.fit, Context()).dynamics["rivals"]
    assert found["each"]["nothing"]["beaten"] and found["each"]["nothing"]["r2"] < 0.01


@pytest.mark.usefixtures("short_fits")
@pytest.mark.parametrize(
    ("confound", "terms", "rival"),
    [
        (cases.drift, {"drift": False}, "drift_and_gain"),
        (cases.slow_gain, {"gain": False, "drift": False}, "drift_and_gain"),
        (cases.lost_units, {"drift": False}, "constant_state"),
    ],
)
def test_a_latent_that_has_taken_a_confound_loses_to_it(confound, terms, rival):
    recording = cases.unconnected(0, confound).take_neurons(np.arange(30))
    metrics = run(recording, 1, lrrnn_trainer=terms, mask_lost=False).metrics
    assert metrics["ahead"]["r2"] > 0.2 and not metrics["rivals"]["each"][rival]["beaten"]
    assert metrics["findings"]["dynamics"]["status"] == "not supported"


@pytest.mark.usefixtures("short_fits")
@pytest.mark.parametrize(
    ("make", "evidence"),
    [
        (cases.sequence, "averages"),
        (lambda seed: cases.connected(seed, "limit cycle"), "fluctuations"),
        (cases.hidden_drive, "fluctuations"),
    ],
)
def test_the_evidence_is_no_more_than_was_seen(make, evidence):
    found = run(make(0).take_neurons(np.arange(30))).metrics["findings"]
    assert found["dynamics"]["evidence"] == evidence and found["mu"]["tested_directions"] == 0
    assert ("sequence from outside" in found["dynamics"]["sentence"]) == (evidence == "averages")


def test_advice_fits_the_run(integrator):
    def advice(rank, neurons):
        halves = {"halves": HALVES | {"dynamics": ["line", "ring"]}}
        fit = integrator.metrics["fit"] | {"rank": rank, "neurons": neurons}
        return with_refits(integrator.metrics, fit=fit, stability=AGREED | halves)["dynamics"].next

    assert advice(1, 484) == "Add trials."
    assert advice(2, 60) == "Lower the rank, add trials, or record more neurons."


@pytest.mark.usefixtures("short_fits")
@pytest.mark.parametrize("is_real", [False, True])
def test_a_laser_is_judged_against_the_intact_trials_near_it(is_real):
    recording = cases.fading_laser(0, is_real)
    recording = replace(recording, activity=recording.activity, lengths=np.full(80, 30))
    metrics = run(recording, perturbed=[{"silence": {"opsin": 1}, "trials": {"laser": 1}}]).metrics
    # The fading alone makes the last block look silenced.
    assert metrics["perturbed"][0]["check"]["skill"] > 0
    assert (metrics["findings"]["prediction"]["status"] == "supported") == is_real
    assert any("one block" in text for text in metrics["warnings"]) != is_real
    assert (metrics["findings"]["dynamics"]["evidence"] == "perturbations") == is_real


@pytest.mark.usefixtures("short_fits")
def test_a_drive_may_go_beyond_the_range_of_the_intact_trials():
    recording = cases.connected(0, "limit cycle").take_neurons(np.arange(30))
    activity, lit = recording.activity.copy(), np.arange(cases.TRIALS) % 4 == 0
    activity[lit, 20:30, :8] += 100
    recording = replace(recording, activity=activity, trial_labels={"light": 1 * lit})
    light = {"drive": list(range(8)), "window": (0.4, 0.6)}
    result = run(recording, perturbed=[light | {"trials": {"light": 1}}])
    found = result.predict(**light | {"window": (0.6, 0.8)})
    change = (found.activity - found.control)[..., :8].mean(axis=(0, 2))
    assert result.metrics["perturbed"][0]["changed"]
    assert change[30:40] == pytest.approx(100, abs=15) and np.abs(change[42:]).max() < 15
