import subprocess
import sys

import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, read
from tests.datasets.makers import BY_UNIT, COUNTS, STARTS, TRIALS, adding_to, write_nwb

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


BOUNDS = np.c_[STARTS, STARTS + 0.5]


def test_unobserved_time_costs_only_the_trials_that_it_touches():
    whole, gap = [[0.0, 3.0]], [[0.0, 1.1], [1.3, 3.0]]
    shared = read(write_nwb("a.nwb", BY_UNIT, BOUNDS, [gap] * 4))
    assert_array_equal(shared.activity, TRIALS[[0, 1, 3, 4, 5]])
    own = read(write_nwb("b.nwb", BY_UNIT, BOUNDS, [whole, gap, whole, whole]))
    assert np.argwhere(own.missing).tolist() == [[2, step, 1] for step in range(10, 30)]
    assert_array_equal(own.activity[~own.missing], TRIALS[~own.missing])
    assert list(read(write_nwb("c.nwb", BY_UNIT, [], [gap] * 4)).lengths) == [110, 170]


def test_time_between_trials_that_was_not_kept_is_no_silence():
    apart = [each + each // 0.5 for each in BY_UNIT]
    path = write_nwb("a.nwb", apart, 3 * STARTS[:, None] + [0, 0.5])
    assert_array_equal(read(path, trial_length=25).activity, TRIALS.reshape(12, 25, 4))
    # A window may reach as far as the spikes do that were kept around each trial.
    path = write_nwb("b.nwb", apart, 3 * STARTS[:, None] + [0.2, 0.3])
    assert_array_equal(read(path, window=[-0.1, 0.2]).activity, TRIALS[:, 10:40])


def test_ragged_columns_of_events():
    cues = [[start + 0.1] for start in STARTS]
    cues[1], cues[4] = [], [2.1, 2.2]
    with adding_to(write_nwb("a.nwb", BY_UNIT, BOUNDS)) as file:
        file.add_trial_column("cues", "c", data=cues, index=True)
    assert_array_equal(
        read("a.nwb", align="cues", window=[0, 0.2]).activity, TRIALS[[0, 2, 3, 5], 10:30]
    )
    counted = read("a.nwb", inputs_key="cues").inputs[..., 0]
    assert np.argwhere(counted).tolist() == [[0, 10], [2, 10], [3, 10], [4, 10], [4, 20], [5, 10]]


@pytest.mark.parametrize("clock", ["session's", "trial's"])
def test_a_series_for_each_trial(clock):
    with adding_to(write_nwb("a.nwb", [], 3 * STARTS[:, None] + [0, 0.5])) as file:
        for k, counts in enumerate(TRIALS):
            start, name = 1.5 * k * (clock == "session's"), f"counts_trial{k + 8}"
            series = pynwb.TimeSeries(
                name=name, data=counts, unit="1", rate=100.0, starting_time=start
            )
            file.add_acquisition(series)
    assert_array_equal(read("a.nwb").activity, TRIALS)


def test_each_kind_of_series_is_put_on_the_bins_in_its_own_way():
    times, plain = [0.1, 0.3, 2.8], {"unit": "1", "data": [5.0, 7.0, 9.0]}
    with adding_to(write_nwb("a.nwb", BY_UNIT, [(0, 3)])) as file:
        module = file.create_processing_module("behavior", "b")
        for kind in ("step", "instantaneous"):
            module.add(pynwb.TimeSeries(name=kind, timestamps=times, continuity=kind, **plain))
        module.add(pynwb.misc.IntervalSeries(name="running", data=[2, -2], timestamps=times[:2]))
        module.add(pynwb.TimeSeries(name="gappy", timestamps=[0.0, np.nan, 3.0], **plain))
    recording = read("a.nwb", bin_width=0.1)
    found = {name: values[0] for name, values in recording.behaviour.items()}
    assert_array_equal(found["step"], [np.nan, 5, 5, *[7] * 25, 9, 9])
    assert_array_equal(found["instantaneous"], [0, 5, 0, 7, *[0] * 24, 9, 0])
    assert_array_equal(found["running"], [0, 1, 1, *[0] * 27])
    assert found["gappy"][15] == pytest.approx(5 + 4 * 1.55 / 3) and "no time" in str(
        recording.notes
    )


def test_electrodes_give_areas_and_conversions_and_tables_are_found_anywhere():
    with adding_to(write_nwb("a.nwb", [], [])) as file:
        probe = file.create_device("probe")
        for index, area in enumerate(["V1", "V1", "LM", "LM"]):
            group = file.create_electrode_group(f"g{index}", "g", area, probe)
            file.add_electrode(group=group, location=area)
            file.add_unit(spike_times=BY_UNIT[index], electrode_group=group)
        region = file.create_electrode_table_region([0, 1, 2, 3], "all")
        scale = {"conversion": 2.0, "channel_conversion": [1.0, 2.0, 3.0, 4.0], "rate": 100.0}
        file.add_acquisition(pynwb.ecephys.ElectricalSeries("power", COUNTS, region, **scale))
        blocks = pynwb.epoch.TimeIntervals(name="blocks", description="b")
        blocks.add_row(start_time=0.5, stop_time=1.0)
        file.create_processing_module("task", "t").add(blocks)
        cues = pynwb.event.EventsTable(name="cues", description="c")
        cues.add_row(timestamp=1.0, duration=0.5)
        file.processing["task"].add(cues)
    for recording in (read("a.nwb"), power := read("a.nwb", key="power")):
        assert list(recording.neuron_labels["location"]) == ["V1", "V1", "LM", "LM"]
    assert_array_equal(power.activity, [COUNTS * [2, 4, 6, 8]])
    assert_array_equal(read("a.nwb", intervals="blocks").activity, TRIALS[1:2])
    assert_array_equal(read("a.nwb", intervals="cues").activity, TRIALS[2:3])


def test_planes_are_joined_and_a_deconvolved_signal_is_no_fluorescence():
    traces = np.random.default_rng(0).random((60, 3))
    with adding_to(write_nwb("a.nwb", [], [(1, 2), (4, 5)], traces=traces)) as file:
        module = file.processing["ophys"]
        module.add(signals := pynwb.ophys.Fluorescence(name="Deconvolved"))
        for plane in (0, 1):
            rois = module["dff"].rois.table.create_roi_table_region("all", region=[0, 1, 2])
            own = {"data": traces + plane, "rate": 10.0, "starting_time": 0.05 * plane}
            signals.create_roi_response_series(name=f"plane{plane}", rois=rois, unit="a", **own)
    both = read("a.nwb", key=["plane0", "plane1"], join="neurons")
    assert_allclose(both.activity[1], np.c_[traces, traces + 1][40:50], rtol=1e-6)
    assert list(both.neuron_labels["source"]) == ["plane0"] * 3 + ["plane1"] * 3
    assert read("a.nwb", key="dff").imaging and not both.imaging


def test_a_file_that_is_open_elsewhere_is_not_called_damaged():
    code = "import h5py; file = h5py.File('a.nwb', 'a'); print(flush=True); input()"
    write_nwb("a.nwb", [STEADY], [(1, 2)])
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1) as other:
        other.stdout.readline()
        with pytest.raises(DataError, match="open in another program"):
            read("a.nwb")
        other.communicate(b"\n")
