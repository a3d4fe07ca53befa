"""What a session does to neurons is named, and masked where it would mislead a fit."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector.checks._session import screen
from connector.datasets.base import Data
from connector.pipeline.plan import make_plan
from connector.pipeline.settings import Settings
from connector.trainers._forecasting.drift import find_drift
from connector.trainers.problem import Problem
from scripts.measurements import confounded as cases
from scripts.measurements.common import QUICK

BOTH = pytest.mark.parametrize("spikes", [False, True])
FAULTS = ("artefacts", "lost", "duplicates", "gain")


def look(recording):
    return screen(recording, 0.2, np.arange(len(recording.lengths)), True, True)


def plan(recording, **settings):
    return make_plan(Data(recording), Settings(rank=1, tau=0.1, **settings))


@BOTH
@pytest.mark.parametrize("circuit", ["bistable", "limit cycle", "integrator"])
def test_a_circuit_in_a_clean_session_has_no_fault(circuit, spikes):
    recording = cases.connected(0, circuit, spikes=spikes)
    screened, found = look(recording)
    assert screened is recording and not any(found[key] for key in FAULTS)
    assert len(found["drifting"]) < 3


@BOTH
def test_a_frame_that_jumps_is_named_and_masked_and_a_response_in_every_trial_is_not(spikes):
    recording = cases.connected(0, "limit cycle", spikes=spikes)
    activity = recording.activity.copy()
    activity[7, 12] += 5 if spikes else -150
    screened, found = look(replace(recording, activity=activity))
    assert found["artefacts"] == [[7, 12]]
    assert screened.missing[7, 12].all() and screened.missing.sum() == cases.NEURONS
    activity[:, 12] = activity[7, 12]
    assert not look(replace(recording, activity=activity)).figures["artefacts"]


@BOTH
@pytest.mark.parametrize("gone", [slice(25, 40), slice(0, 12), slice(10, 22)])
def test_a_unit_is_masked_while_it_is_lost(gone, spikes):
    recording = cases.unconnected(0, spikes=spikes)
    activity = recording.activity.copy()
    activity[gone, :, 3], activity[..., 0] = 0, 0
    screened, found = look(replace(recording, activity=activity))
    assert [unit["neuron"] for unit in found["lost"]] == [3]
    assert screened.missing[gone, :, 3].all()
    assert screened.missing.sum() < (gone.stop - gone.start + 1) * cases.BINS


def test_a_unit_that_is_silent_under_one_of_the_sorted_conditions_is_not_lost():
    recording, late = cases.unconnected(0), np.arange(cases.TRIALS)[:, None, None] >= 20
    activity = np.where(late & (np.arange(cases.NEURONS) < 5), 0, recording.activity)
    assert len(look(replace(recording, activity=activity)).figures["lost"]) == 5
    told = replace(recording, activity=activity, inputs=late.repeat(cases.BINS, axis=1))
    assert not look(told).figures["lost"]


def test_a_unit_that_shares_most_of_anothers_spikes_is_a_duplicate():
    recording = cases.connected(0, "bistable", spikes=True)
    activity = recording.activity.copy()
    activity[..., 9] = np.random.default_rng(0).binomial(activity[..., 4].astype(int), 0.7)
    assert look(replace(recording, activity=activity)).figures["duplicates"] == [[4, 9]]


def test_drift_and_gain_are_named_beside_a_circuits_own_states():
    found = look(cases.connected(0, "bistable", cases.drift, cases.gain_by_trial)).figures
    assert len(found["drifting"]) > 30 and found["gain"] == pytest.approx(0.25, abs=0.08)


def test_drift_is_found_without_the_states_that_trials_settle_in():
    clean, drifting = (cases.connected(0, "bistable", *each) for each in ((), (cases.drift,)))

    def found(recording):
        problem = Problem(recording, 1, 0.2, "tanh", recording.lengths < 0)
        drift = find_drift(problem, recording.valid, is_factor=False)
        return (drift.cosines @ drift.weights.T).mean(axis=1)

    true = (drifting.activity - clean.activity).mean(axis=1)
    assert np.std(found(drifting) - true + true.mean(axis=0)) < 0.5 * true.std(axis=0).mean()
    assert found(clean).std() < 0.15 * true.std(axis=0).mean()


def test_each_mask_can_be_turned_off_and_is_then_still_named():
    recording = cases.unconnected(0, cases.lost_units, cases.artefact)
    artefacts = plan(recording, mask_lost=False).recording.missing
    assert artefacts.sum() == 2 * cases.NEURONS
    assert plan(recording, mask_artefacts=False).recording.missing.mean() > 0.1
    for settings in ({"mask_lost": False, "mask_artefacts": False}, {"lrrnn_trainer": "spectral"}):
        kept = plan(recording, **settings)
        assert kept.recording.missing is None
        assert sum("Those values are fitted" in text for text in kept.warnings) == 2
    trainer = plan(recording, lrrnn_trainer={"drift": False, "gain": False}).trainer
    assert not trainer.drift and not trainer.gain


def test_a_trial_is_named_by_its_place_among_the_perturbed_ones_too():
    recording = cases.fading_laser(0, is_real=True)
    activity, trial = recording.activity.copy(), recording.trial_labels["laser"][40:].argmin() + 40
    activity[trial, 5] += 200
    laser = {"silence": {"opsin": 1}, "trials": {"laser": 1}}
    for settings in ({"predict": laser}, {"perturbed": [laser]}):
        found = plan(replace(recording, activity=activity), **settings)
        assert found._session["artefacts"] == [[trial, 5]]


def test_the_dry_run_names_each_fault(cli):
    recording = cases.unconnected(0, cases.drift, cases.gain_by_trial, cases.lost_units)
    activity = np.dstack([recording.activity, recording.activity[..., 1]])
    activity[3, 8] += 200
    np.savez("a.npz", rates=activity)
    status, printed = cli(
        "dataset=file",
        "dataset.path=a.npz",
        "dataset.axes=[trials,time,neurons]",
        "alpha=0.2",
        "dry_run=true",
    )
    named = ("bin 8 of trial 3", "silent in trials 20 to 39", "neurons 1 and 60", "drift", "gain")
    assert status == 0 and [words for words in named if words not in printed] == []


@pytest.mark.usefixtures("rough_fits", "small_pool", "unrendered")
def test_the_report_shows_the_session_also_where_the_fit_fails():
    recording = cases.unconnected(0, cases.artefact).take_neurons(np.arange(20))
    result = connector.fit(recording, rank=1, tau=0.1, stability=False, clustering="none", **QUICK)
    result.save("run")
    page = Path("run/report.html").read_text()
    assert result.metrics["findings"]["fit"]["failed_test"] == "above chance"
    assert page.index('id="session"') < page.index("<details>")
    assert "Orange marks" in page and "We left out 2 bins" in page
    assert page.count("can imitate any dynamics") == 1
