"""One network for many sessions, each with neurons of its own."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector.checks._same_circuit.contrast import contrast_of
from connector.datasets.synthetic import LimitCycle, Quadstable, Ring
from connector.model._ragged import joined_trials
from connector.model._sessions import Sessions
from connector.support import Context, r_squared
from connector.trainers._forecasting.alignment import align
from connector.trainers._forecasting.objective import in_steps
from connector.trainers._forecasting.options import Options
from connector.trainers._forecasting.prepared import prepare_sessions
from connector.trainers._forecasting.session import Windowing
from connector.trainers.problem import Problem
from scripts.measurements.common import QUICK, explained
from scripts.measurements.many_sessions import network_of
from scripts.measurements.simulated_sessions import pulsed, record
from tests.helpers import load

BRIEF = QUICK | {"rank": 2, "alpha": 0.1, "clustering": "none", "stability": False}


def sessions_of(network, sizes, rng, trials=40):
    """Of 60 bins or more, and none like another in its shape."""
    neurons = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return [record(network, own, trials + i, rng, 60 + 2 * i) for i, own in enumerate(neurons)]


def joined(sessions):
    return joined_trials([own.latents for own in sessions])


def aligned(recordings):
    whole = Sessions.of(dict(enumerate(recordings)))
    problem = Problem(whole, 2, 0.1, "tanh", whole.lengths < 0)
    training = [part.valid for part in whole.parts]
    recorded = prepare_sessions(problem._each(), training, Options.of(problem), Context())
    return align([in_steps(each, Windowing.of(recorded, 0.1), 300) for each in recorded], 2)


def explained_by(courses, sessions):
    pairs = zip(courses, sessions, strict=True)
    true = [own.latents[:, 1::3][:, : course.z.shape[1]].reshape(-1, 2) for course, own in pairs]
    return explained(np.vstack([course.z.reshape(-1, 2) for course in courses]), np.vstack(true))


def test_pulses_align_the_sessions():
    rng = np.random.default_rng(0)
    sessions = sessions_of(pulsed(Quadstable(), rng), [25] * 5, rng)
    courses, found = aligned([own.recording for own in sessions])
    assert explained_by(courses, sessions) > 0.7
    assert "inputs" in found["by"] and not found["ambiguous"]


def test_without_inputs_a_cycle_is_aligned_but_for_a_turn():
    rng = np.random.default_rng(0)
    sessions = sessions_of(LimitCycle().draw(2000, rng)[0], [25] * 5, rng)
    courses, found = aligned([own.recording for own in sessions])
    assert found == {"by": ["dynamics"], "ambiguous": ["turn"]}
    turns = [np.linalg.det(np.stack([z[:, :-3], z[:, 3:]], 2)).mean() for z, *_ in courses]
    assert abs(np.sign(turns).sum()) == len(turns)


def test_neurons_that_sessions_share_fix_the_turn_of_a_ring():
    rng = np.random.default_rng(0)
    network, neurons = Ring().draw(2000, rng)[0], [np.arange(25) + 10 * i for i in range(4)]
    sessions = [record(network, own, 40, rng, 60) for own in neurons]
    plain = [own.recording for own in sessions]
    assert "turn" in aligned(plain)[1]["ambiguous"]
    pairs = zip(plain, neurons, strict=True)
    courses, found = aligned([replace(r, neuron_labels={"distinct_neuron": n}) for r, n in pairs])
    assert "neurons" in found["by"] and explained_by(courses, sessions) > 0.6


@pytest.fixture(scope="module")
def circuit():
    """Three sessions of one circuit and a fourth of another, with no array of them all."""
    rng = np.random.default_rng(1)
    network = pulsed(Quadstable(), rng)
    sessions = sessions_of(network, [20, 30, 25], rng)
    other = record(pulsed(LimitCycle(), rng), np.arange(25), 60, rng, 60)
    recordings = [own.recording for own in (*sessions, other)]
    trainer = {"option": "poisson", "steps": 6}
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(Sessions, "_as_one")
        result = connector.fit(recordings, **BRIEF, lrrnn_trainer=trainer)
    return network, sessions, result


def test_the_result_has_all_the_neurons_and_trials_and_names_the_other_circuit(circuit):
    _, sessions, result = circuit
    fit, trials = result.fit, 40 + 41 + 42
    assert (fit.network.size, fit.latents.shape) == (100, (trials + 60, 64, 2))
    assert np.bincount(result.neurons["session"]).tolist() == [20, 30, 25, 25]
    valid = fit.paths.valid[:trials]
    assert explained(fit.latents[:trials][valid], joined(sessions)[valid]) > 0.8
    assert [own["follows"] for own in result.metrics["sessions"]["each"]] == [True] * 3 + [False]
    assert any("are better: session 3" in text for text in result.metrics["warnings"])


@pytest.mark.usefixtures("unrendered")
def test_a_stored_run_scores_its_sessions_and_takes_a_new_one(circuit):
    network, _, result = circuit
    result.save("run")
    assert "Apart: session 3" in Path("run/report.html").read_text()
    stored, few = connector.load_run("run"), result.recording.take_trials(np.arange(0, 183, 10))
    np.testing.assert_allclose(stored.transform(few), result.transform(few), atol=1e-4)

    day = record(network, np.arange(500, 520), 30, np.random.default_rng(2), 60)
    new = stored.fit_session(day.recording)
    z = new.fit.latents.reshape(-1, 2)
    onto = np.linalg.lstsq(
        np.pad(result.fit.latents[:40, :60].reshape(-1, 2), [(0, 0), (0, 1)], constant_values=1),
        circuit[1][0].latents.reshape(-1, 2),
    )[0]
    # The old sessions' map to the true latents serves, so the new one is in their space.
    assert r_squared(day.latents.reshape(-1, 2), z @ onto[:2] + onto[2]) > 0.7
    wanted = stored.fit.network.velocity(z, [0, 0])
    assert r_squared(wanted, new.fit.network.velocity(z, [0, 0])) > 0.98
    assert new.scores["spikes"]["bits_from_network"] > 0.2 and new.mu.shape == (20, 2)
    with pytest.raises(connector.DataError, match="inputs"):
        stored.fit_session(replace(day.recording, inputs=None))


@pytest.mark.usefixtures("short_fits")
def test_halves_are_of_sessions_and_a_tracked_neuron_counts_once():
    rng = np.random.default_rng(3)
    network, neurons = pulsed(Quadstable(), rng), [np.arange(30) + 20 * i for i in range(2)]
    days = [record(network, own, 40, rng, 60).recording for own in neurons]
    days = [replace(day, neuron_labels={"id": n}) for day, n in zip(days, neurons, strict=True)]
    result = connector.fit(days, **BRIEF | {"stability": True}, same_neurons="id")
    halves = result.metrics["stability"]["halves"]
    assert halves["of"] == "sessions" and halves["mu_agreement"] > 0.7
    assert result.fit._distinct.size == result.metrics["sessions"]["distinct_neurons"] == 50
    M = result.fit.network.M
    assert np.corrcoef(M[20:30].ravel(), M[30:40].ravel())[0, 1] > 0.9


@pytest.mark.usefixtures("short_fits", "small_pool")
@pytest.mark.parametrize("view", ["hz", "calcium"])
def test_laser_trials_of_every_session_are_learned_from(view):
    decay = 0.095 if view == "calcium" else None
    given = {"view": view, "calcium_decay": decay, "seen": 60, "steps": 30, "laser_share": 0.3}
    whole = load(Quadstable(trials=96, **given)).recording
    days = [
        whole.take_trials(np.arange(48) + 48 * i).take_neurons(np.arange(30) + 30 * i)
        for i in range(2)
    ]
    laser = {"silence": {"opsin": 1}, "trials": {"laser": 1}}
    result = connector.fit(days, **BRIEF, perturbed=[laser])
    (row,) = result.metrics["perturbed"]
    assert row["changed"] and row["efficacy"] == pytest.approx(1, abs=0.2)
    assert row["check"]["skill"] > 0 and row["check"]["p_value"] <= 0.05
    assert "neurons" in result.metrics["sessions"]["alignment"]["by"]
    assert result.predict(silence={"opsin": 1}).activity.shape == (96, 30, 60)


@pytest.mark.usefixtures("short_fits")
def test_a_contrast_finds_a_fallen_gain_and_nothing_in_a_label_that_means_nothing():
    rng = np.random.default_rng(0)
    network, late = pulsed(Quadstable(), rng), np.arange(80) >= 40
    parts = [
        record(replace(network, N=gain * network.N), np.arange(50), 40, rng).recording
        for gain in (1, 2 / 3)
    ]
    recording = connector.Recording(
        *(np.concatenate([getattr(own, key) for own in parts]) for key in ("activity", "inputs")),
        trial_labels={"late": late, "odd": np.arange(80) % 2, "three": np.arange(80) % 3},
    )
    fit = network_of([recording])
    found = contrast_of(recording, fit, "late", Context())
    assert found["p_value"] < 0.01 and found["differs"] == ["dynamics"]
    outwards = np.sum(found["field_change"] * (found["states"] - found["states"].mean(0)), axis=1)
    assert np.mean(outwards < 0) > 0.8
    assert contrast_of(recording, fit, "odd", Context())["p_value"] > 0.05
    with pytest.raises(connector.ConfigError, match="two values, and this has 3"):
        connector.fit(recording, contrast="three")


@pytest.mark.usefixtures("rough_fits")
def test_a_label_of_enough_sessions_is_tested_by_exchanging_whole_ones():
    rng = np.random.default_rng(0)
    network, days = pulsed(Quadstable(), rng), []
    for index in range(9):
        own = replace(network, N=network.N * (1 if index % 2 else 0.4))
        day = record(own, np.arange(25) + 25 * index, 20, rng, 80).recording
        days.append(replace(day, trial_labels={"drug": np.full(20, index % 2)}))
    whole, fit = Sessions.of(dict(enumerate(days))), network_of(days)
    found = contrast_of(whole, fit, "drug", Context())
    assert found["exchanged"] == "sessions" and found["dynamics_p_value"] < 0.025
    drug = whole.trial_labels["drug"]
    whole.trial_labels["drug"] = np.where(whole.trial_labels["session"] < 2, np.nan, drug)
    assert contrast_of(whole, fit, "drug", Context())["exchanged"] == "trials"
