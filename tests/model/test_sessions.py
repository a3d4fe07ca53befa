"""Many sessions as one recording."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import DataError, Recording
from connector.datasets.base import Data
from connector.datasets.synthetic import Quadstable
from connector.model._session_network import SessionNetwork, carriers_of
from connector.model._sessions import Sessions, pooled
from connector.pipeline.plan import make_plan
from connector.pipeline.settings import Settings


def day(trials, steps, neurons, inputs=1, **given):
    rng = np.random.default_rng(trials)
    activity = rng.random((trials, steps, neurons))
    return Recording(activity, rng.random((trials, steps, inputs)), **{"bin_width": 0.01} | given)


@pytest.fixture
def days():
    first = day(4, 30, 3, trial_labels={"laser": [0, 1, 0, 1]}, neuron_labels={"id": [*"abc"]})
    return Sessions.of({"mon": first, "tue": day(5, 20, 2, neuron_labels={"id": ["c", ""]})})


def test_sessions_are_joined_in_their_order_and_a_label_that_one_lacks_is_blank(days):
    assert days.shape == (9, 30, 5)
    assert days.neuron_labels["session"].tolist() == ["mon"] * 3 + ["tue"] * 2
    np.testing.assert_array_equal(days.trial_labels["laser"], [0, 1, 0, 1, *[np.nan] * 5])
    assert days.lengths.tolist() == [30] * 4 + [20] * 5
    assert "_plain" not in vars(pickle.loads(pickle.dumps(days)))


def test_as_one_array_a_neuron_is_missing_from_the_other_sessions(days):
    np.testing.assert_array_equal(days.activity[4:, :20, 3:], days.parts[1].activity)
    assert days.missing[:4, :, 3:].all() and not days.missing[:4, :, :3].any()
    assert type(replace(days, notes=())) is Recording


def test_a_choice_stays_in_sessions_only_if_it_leaves_each_something_in_order(days):
    assert [part.shape[0] for part in days.take_trials(np.array([0, 5, 6])).parts] == [1, 2]
    assert [part.shape[2] for part in days.take_neurons(np.array([0, 1, 4])).parts] == [2, 1]
    plain = days.take_trials(np.array([6, 0]))
    assert plain.trial_labels["session"].tolist() == ["tue", "mon"]
    np.testing.assert_array_equal(plain.activity[0, :20, 3:], days.parts[1].activity[2])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (day(3, 20, 4, bin_width=0.0102), "a.npz has bins of 0.01 s and b.npz of 0.0102 s"),
        (day(3, 20, 4, bin_width=None), "b.npz of no stated width"),
        (day(3, 20, 4, inputs=2), "a.npz has 1 inputs and b.npz 2"),
        (day(3, 20, 4, calcium_decay=0.5), "a.npz holds rates and b.npz calcium traces"),
        (day(3, 20, 1), "b.npz has 1 usable neurons"),
    ],
)
def test_a_session_that_does_not_match_is_refused_by_its_name(other, words):
    with pytest.raises(DataError, match=words):
        connector.fit({"a.npz": day(4, 30, 3), "b.npz": other})


def test_a_frame_rate_may_vary_a_little():
    assert Sessions.of({0: day(4, 30, 3), 1: day(3, 20, 4, bin_width=0.01005)}).bin_width == 0.01


def test_files_are_sessions_with_labels_of_their_own():
    for name, own in (("a", day(4, 30, 3)), ("b", day(5, 20, 2))):
        np.savez(f"{name}.npz", rates=own.activity, inputs=own.inputs)
    read = connector.read("?.npz", axes="trials,time,neurons", session_labels={"drug": [0, 1]})
    assert read.trial_labels["drug"].tolist() == [0] * 4 + [1] * 5
    assert [each["name"] for each in read.describe()["sessions"]] == ["a.npz", "b.npz"]
    with pytest.raises(connector.ConfigError, match="1 values, for 2 files: a"):
        connector.read("?.npz", session_labels={"drug": [0]})


def test_tracked_neurons_get_one_number_and_a_name_that_repeats_in_a_session_is_refused(days):
    plan = make_plan(Data(days), Settings(same_neurons="id", rank=1))
    assert plan.recording.neuron_labels["distinct_neuron"].tolist() == [0, 1, 2, 2, 3]
    with pytest.raises(DataError, match="3 neurons of mon have session=mon"):
        make_plan(Data(days), Settings(same_neurons="session", rank=1))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"lrrnn_trainer": "spectral"}, "fits one session"),
        ({"contrast": "lazer"}, "laser"),
        ({"predict": {"silence": [0], "trials": {"session": "tue"}}}, "Every trial of tue"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_the_fit(days, settings, words):
    with pytest.raises(connector.ConnectorError, match=words):
        make_plan(Data(days), Settings(rank=1, **settings))


def test_a_few_carriers_make_the_field_of_all_and_a_session_keeps_its_own_rates():
    rng = np.random.default_rng(0)
    network, z = Quadstable().draw(3000, rng)[0], rng.uniform(-2, 2, (3000, 2))
    carriers = carriers_of(network, z[:2000], z[:2000, :0], rng)
    own = SessionNetwork(**vars(network.isolate(slice(5))), carriers=carriers)
    A, new = np.array([[1.0, 0.5], [0.0, 2.0]]), z[2000:]
    turned = own.change_basis(A)
    assert carriers.size <= 200
    np.testing.assert_allclose(turned.rates(new @ A.T), network.rates(new)[:, :5], atol=1e-9)
    for each in (turned, turned._closed):
        np.testing.assert_allclose(each.velocity(new @ A.T), network.velocity(new) @ A.T, atol=0.1)


def test_figures_are_pooled_by_their_kind():
    each = [{"r2": 0.1, "bins": 3, "p": None}, {"r2": 0.5, "bins": 4, "p": 0.5}]
    assert pooled(each, [3, 1]) == {"r2": pytest.approx(0.2), "bins": 4, "p": 0.5}
