"""A run that is read from its folder is the run that was written, or is refused."""

import csv
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import connector
from connector.support.labels import having
from tests.helpers import QUICK
from tests.released.pin import FIXTURES, recording_of

OF_1_2 = FIXTURES / "release_1_2"


@pytest.fixture(scope="module")
def result():
    settings = {"rank": 2, "K": 100, "predict": {"silence": [0, 1]}, "dale": 0.25}
    return connector.fit(recording_of("hz"), **QUICK | settings)


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.usefixtures("rough_fits")
def test_a_stored_run_has_its_prediction_its_signed_network_and_its_table(result):
    result.save("run", report=False)
    stored = connector.load_run("run")
    np.testing.assert_array_equal(stored.prediction.high, result.prediction.high)
    assert stored.prediction.description == result.prediction.description
    np.testing.assert_allclose(stored.dale.J, result.dale.J)
    pd.testing.assert_frame_equal(stored.neurons, result.neurons, check_dtype=False)
    with pytest.raises(connector.StorageError, match="'recording', which a run's folder does not"):
        _ = stored.recording


@pytest.mark.parametrize("name", ["lrrnn", "sample", "distribution", "model", "labels"])
def test_a_file_from_another_run_is_refused_by_its_name(result, name):
    result.save("run", report=False)
    shutil.copy(OF_1_2 / "laser" / f"{name}.npz", "run")
    with pytest.raises(connector.StorageError, match=f"{name}.npz is damaged, or is from another"):
        connector.load_run("run")


@pytest.mark.parametrize("name", ["lrrnn.npz", "distribution.npz", "neurons.csv"])
def test_a_released_run_that_noted_no_digests_is_held_to_its_table(name):
    shutil.copytree(OF_1_2 / "calcium", "run")
    shutil.copy(OF_1_2 / "laser" / name, "run")
    with pytest.raises(connector.StorageError, match="from another run"):
        connector.load_run("run")


@pytest.mark.parametrize("lost", [10, 600])
def test_a_table_that_is_cut_short_is_refused(lost):
    table = Path(shutil.copytree(OF_1_2 / "calcium", "run"), "neurons.csv")
    table.write_bytes(table.read_bytes()[:-lost])
    with pytest.raises(connector.StorageError, match="lacks a whole row for each of 24 neurons"):
        connector.load_run("run")


def test_a_table_that_was_sorted_in_a_spreadsheet_reads_the_same():
    header, *rows = rows_of(Path(shutil.copytree(OF_1_2 / "laser", "run"), "neurons.csv"))
    with Path("run/neurons.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows[::-1]])
    neurons = connector.load_run("run").neurons
    pd.testing.assert_frame_equal(neurons, connector.load_run(OF_1_2 / "laser").neurons)
    assert neurons["unit"][:6].tolist() == ["007", "7", "1.10", "1.1", "NA", "=A1"]


def test_a_run_with_laser_trials_does_not_open_without_what_they_taught():
    Path(shutil.copytree(OF_1_2 / "laser", "run"), "perturbed.npz").unlink()
    with pytest.raises(connector.StorageError, match=r"perturbed\.npz"):
        connector.load_run("run")


LOOKALIKES = ["007", "7", "7.0", "1.1", "1.10", "NA", "nan", "true", "1", "=A1", "'=A1", " a", "a"]
TEXTS = st.sampled_from(LOOKALIKES) | st.text("01.e-+='aA", min_size=1, max_size=4)
NUMBERS = st.integers(-(2**53), 2**53) | st.integers(950907200, 950907209)
PAIRS = st.one_of(
    st.lists(each, min_size=2, max_size=2, unique=True)
    for each in (TEXTS, NUMBERS, NUMBERS.map(float), st.floats(allow_nan=False))
)


@given(PAIRS)
@example([20240111.0, 20240112.0])
@example([1234567891.0, 1234567892.0])
@example(["1.1", "1.10"])
@example(["=A1", "'=A1"])
def test_two_labels_that_differ_are_never_taken_for_one(result, pair):
    labels, first = np.resize(pair, 24), np.arange(24) % 2 == 0
    run = replace(result, recording=replace(result.recording, neuron_labels={"unit": labels}))
    facts = {"recording": run.recording.describe()}
    with tempfile.TemporaryDirectory() as folder:
        replace(run, metrics=run.metrics | facts).save(folder, report=False)
        stored, written = connector.load_run(folder), rows_of(Path(folder, "neurons.csv"))
    assert written[1][1] != written[2][1]
    for each in (run, stored):
        assert each.neurons["unit"].tolist() == labels.tolist()
        np.testing.assert_array_equal(
            having(each.circuit.neuron_labels["unit"], pair[:1], ""), first
        )
        np.testing.assert_array_equal(each.predict({"unit": pair[1]}).neurons, ~first)
