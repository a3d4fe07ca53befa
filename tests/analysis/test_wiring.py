"""Who drives whom, and what a user takes away from a run."""

import csv
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import connector
from connector import ConfigError, LowRankRNN
from connector.analysis import Circuit
from connector.analysis._angles import profiles
from connector.analysis._wiring import wiring_of
from connector.checks._records import Measures
from connector.datasets.fly_compass import FlyCompass
from connector.report import FIGURE_NAMES, methods
from scripts.measurements.common import QUICK
from scripts.measurements.wiring import two_areas
from tests.helpers import load

NAMES = np.array(["=A<b>", "B"])


@pytest.fixture(scope="module")
def areas():
    recording = two_areas(0, "spikes").recording.take_trials(np.arange(60))
    labels = recording.neuron_labels | {"one": np.zeros(120)}
    labels["area"] = NAMES[1 * (labels["area"] == "B")]
    trials = {"time": np.arange(60) % 2}
    recording = replace(recording, neuron_labels=labels, trial_labels=trials, time_offset=-0.2)
    trainer = {"option": "poisson", "steps": 8}
    return connector.fit(
        recording, rank=2, alpha=0.1, K=200, stability=False, lrrnn_trainer=trainer, **QUICK
    )


def test_a_one_way_connection_is_found_and_none_between_groups_of_one_tuning(areas):
    table = areas.wiring("area")
    assert table["present"].tolist() == [True, True, False, True]
    assert table["strength"][1] > 3 * table["strength"][2] and table["low"][2] == 0
    assert "no drive" in table.attrs["assumes"]
    random = areas.wiring("random")
    assert not random["present"].any() and random["note"].str.contains("cannot tell").all()


def test_no_choice_of_basis_changes_it(areas):
    A, circuit = np.array([[2.0, 1.0], [-0.5, 0.3]]), areas.circuit
    other = replace(circuit, fit=circuit.fit.change_basis(A), mu=circuit.mu @ A.T)
    for ours, theirs in zip(wiring_of(circuit, "area"), wiring_of(other, "area"), strict=True):
        for key in ("strength", "high", "p_value", "net"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-4, abs=1e-9)


def test_the_matrix_and_its_factors_give_the_current_onto_a_group_itself(areas):
    J, (left, right), fit = areas.connectivity(), areas.connectivity(factors=True), areas.fit
    np.testing.assert_allclose(left @ right.T, J)
    r = fit.network.rates(fit.latents.reshape(-1, 2))
    current = (r - r.mean(axis=0))[:, :60] @ J[:60, :60].T
    assert areas.wiring("area")["strength"][0] == pytest.approx(current.std(), rel=0.05)


@pytest.mark.parametrize(("label", "words"), [("aera", "area"), ("one", "1 value of one")])
def test_a_label_that_is_missing_or_has_one_value_is_refused(areas, label, words):
    with pytest.raises(ConfigError, match=words):
        areas.wiring(label)


def test_each_group_of_a_cycle_gets_its_own_shift():
    angle, shift = np.linspace(0, 2 * np.pi, 80, endpoint=False), np.radians([50, -10] * 40)
    M, N = (np.column_stack([np.cos(x), np.sin(x)]) for x in (angle, angle + shift))
    for mirror in (np.eye(2), np.diag([1.0, -1.0])):
        network = LowRankRNN(M @ mirror, 4 * N @ mirror)
        z = network.simulate([1.0, 0.0], 2000)
        fit = connector.Fit(
            network, z, z[..., :0], np.array([2000]), 0 * angle, 0 * angle, np.array([False])
        )
        labels = {"half": np.arange(80) % 2}
        circuit = Circuit(
            fit, network.N, 0 * N, np.eye(2), "rates", None, np.full(80, ""), labels, {}
        )
        first, second = profiles(circuit, {"kind": "cycle", "plane": None, "states": None}, "half")
        assert (first["shift"], second["shift"]) == pytest.approx((50, -10), abs=3)
        assert first["differences"][np.nanargmax(first["weights"])] == 60


@pytest.mark.usefixtures("unrendered")
def test_a_stored_run_has_the_same_wiring_and_redraws_every_figure(areas):
    areas.save("run")
    assert "&lt;b&gt;" in (page := Path("run/report.html").read_text()) and "<b>" not in page
    rows = list(csv.DictReader(Path("run/wiring.csv").read_text().splitlines()))
    assert (rows[1]["source"], rows[1]["target"], rows[1]["present"]) == ("'=A<b>", "B", "True")
    stored, drawn = connector.load_run("run"), [p.stem for p in Path("run/figures").glob("*.png")]
    assert stored.wiring("area")["present"].tolist() == areas.wiring("area")["present"].tolist()
    assert {"session", "activity", "wiring", "matrix", "dynamics", "fields"} <= set(drawn)
    for name in (each for each in FIGURE_NAMES if each in drawn):
        again, first = (
            [line.get_xydata() for ax in run.plot(name).axes for line in ax.lines]
            for run in (stored, areas)
        )
        for one, other in zip(again, first, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-6, err_msg=name)


def test_a_figure_goes_into_a_users_own_axes(areas):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert areas.plot("fields", ax=left) is figure
    assert left.has_data() and not right.has_data() and not figure.legends
    assert all(
        ax.get_position().x1 <= right.get_position().x0 for ax in figure.axes if ax is not right
    )
    with pytest.raises(ConfigError, match="5 panels"):
        areas.plot("activity", ax=[left, right])


def test_latents_come_with_their_times_and_labels(areas):
    table = areas.latents()
    assert list(table) == ["trial", "time", "label_time", "z_1", "z_2"]
    assert table["time"][:2].tolist() == pytest.approx([-0.2, -0.19])
    assert table.attrs["bin_width"] == 0.01
    np.testing.assert_array_equal(table.query("trial == 3")[["z_1", "z_2"]], areas.fit.latents[3])


def test_the_methods_have_every_step_and_each_findings_status(areas):
    always = {"recording", "fit", "dynamics", "fixed_points", "S", "ridge", "sample", "session"}
    scores = {"baselines", "ahead", "simulation", "truth", "spikes", "next_experiment", "warnings"}
    assert {each.name for each in fields(Measures)} == always | scores | set(methods._STEPS)
    notes = [
        "8 trials were averaged into 2 by side.",
        "Binned from 0 to 1 s; dataset.window sets that.",
    ]
    metrics = areas.metrics | {"recording": areas.metrics["recording"] | {"notes": notes}}
    text = methods.methods(replace(areas, metrics=metrics))
    assert "60 averages" in text and "into 2 by side. Binned from 0 to 1 s. A" in text
    assert "Connections between groups" in text and "weights was not tested" in text


@pytest.mark.usefixtures("rough_fits", "small_pool")
def test_a_confined_input_reaches_only_its_group_and_with_its_sign():
    recording = two_areas(0, "rates", drive="measured").recording.take_trials(np.arange(20))
    given = QUICK | {"rank": 2, "alpha": 0.1, "stability": False, "clustering": "none"}
    confined = {"neurons": {"area": "A"}, "sign": -1}
    result = connector.fit(recording, **given, confined_inputs=[confined])
    for fit in (result.fit, result.fit_session(recording).fit):
        assert (fit.network.B[:60, 0] < 0).all() and not fit.network.B[60:, 0].any()
    for wrong, words in (
        ({"input": 1}, "names input 1"),
        ({"neurons": {"area": "C"}}, r"\[0\].neurons"),
    ):
        with pytest.raises(ConfigError, match=words):
            connector.fit(recording, confined_inputs=[confined | wrong])
    with pytest.raises(ConfigError, match="needs the default fit"):
        connector.fit(recording, confined_inputs=[confined], lrrnn_trainer="spectral")


def test_the_fly_is_read_from_its_published_files(public):
    data = load(FlyCompass(path=str(public / "fly/published")))
    prepared = np.load(public / "fly/PB_20160907_Fly2.npz")
    np.testing.assert_allclose(data.recording.inputs[:, :-1], prepared["inputs"][:, :-1], atol=0.01)
    np.testing.assert_allclose(data.recording.activity, prepared["dff"], atol=0.01)
    with pytest.raises(connector.DataError, match="folder of all 15"):
        load(FlyCompass(path="."))
