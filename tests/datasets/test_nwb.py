import sys

import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, read
from tests.datasets.makers import write_nwb

STEADY = np.arange(0.05, 9, 0.2)


def test_edges_order_and_repeats():
    spikes = [[1.1, 0.4, -3.0, 0.1, 0.75, 0.76], STEADY, []]
    recording = read(write_nwb("a.nwb", spikes, [(0.1, 1.1 - 1e-9), (1.1, 1.6)]), bin_width=0.1)
    assert_array_equal(recording.lengths, [10, 5])
    assert_array_equal(recording.activity[0, :, 0], [1, 0, 0, 1, 0, 0, 2, 0, 0, 0])
    assert_array_equal(recording.activity[1, :5, 0], [1, 0, 0, 0, 0])
    assert list(recording.left_out) == ["", "", "silent"] and list(
        recording.neuron_labels["id"]
    ) == [10, 11, 12]


def test_labels_and_inputs_stay_with_trials_that_are_stored_out_of_order():
    path = write_nwb(
        "a.nwb",
        [[5.45], STEADY, [1.25]],
        [(5, 6), (1, 2), (7, 8)],
        cue=[5.5, 1.2, np.nan],
        side=[1.0, -1.0, 0.0],
    )
    recording = read(
        path,
        bin_width=0.1,
        align="cue",
        window=[-0.1, 0.2],
        inputs_key="side",
        unit_column="location",
        unit_values="M1",
    )
    assert_array_equal(
        recording.activity.transpose(0, 2, 1), [[[1, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 1, 0]]]
    )
    assert_array_equal(recording.inputs[:, 0, 0], [1, -1])
    assert any("dropped: ids 2" in note for note in recording.notes)


def test_a_unit_observed_for_part_of_the_recording_is_left_out():
    observed = [[[0.0, 1.5], [1.5, 9.0]], [[0.0, 4.5]]]
    recording = read(write_nwb("a.nwb", [STEADY, STEADY[:20]], [(1, 2), (4, 5)], observed))
    assert list(recording.left_out) == ["", "not observed in every trial"]


@pytest.mark.parametrize(("scale", "which"), [(1, "spikes"), (1000, "all")])
def test_milliseconds_are_noticed(scale, which):
    trials = np.array([(1, 2), (4, 5)])
    path = write_nwb("a.nwb", [STEADY * 1000], trials * scale)
    with pytest.raises(DataError, match=f"milliseconds={which}"):
        read(path)
    assert_array_equal(
        read(path, milliseconds=which).activity, read(write_nwb("b.nwb", [STEADY], trials)).activity
    )


def test_calcium_traces_are_cut_into_trials():
    traces = np.random.default_rng(0).random((60, 3))
    recording = read(write_nwb("a.nwb", [], [(0.3, 1.3), (4, 4.5)], traces=traces))
    assert_allclose(recording.activity[0], 2 * traces[3:13], rtol=1e-6)
    assert list(recording.lengths) == [10, 5] and recording.bin_width == pytest.approx(0.1)
    with pytest.raises(DataError, match=r"dataset\.key to one of: ophys/dff, units"):
        read(write_nwb("b.nwb", [STEADY], [(0, 1)], traces=traces))


def test_units_without_spike_times_and_a_missing_reader(monkeypatch):
    path = write_nwb("a.nwb", [None], [(0, 1)])
    with pytest.raises(DataError, match="no spike times"):
        read(path)
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(ConfigError, match=r"\[nwb\]"):
        read(path)


def test_units_that_are_not_good_are_named_and_dropped_on_request():
    with pynwb.NWBHDF5IO(write_nwb("a.nwb", [STEADY, STEADY[1:], STEADY], [(1, 2)]), "a") as io:
        file = io.read()
        file.units.add_column("quality", "the sorter's verdict", ["good", "noise", "good"])
        io.write(file)
    assert read("a.nwb").shape[2] == 3 and "quality=good" in str(read("a.nwb").notes)
    assert list(read("a.nwb", quality="good").neuron_labels["id"]) == [10, 12]
