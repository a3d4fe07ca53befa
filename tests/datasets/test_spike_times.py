from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pynwb
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from connector import ConfigError, DataError, read
from tests.datasets.makers import (
    BY_UNIT,
    COUNTS,
    RATE,
    STARTS,
    STEP,
    TIMES,
    TRIALS,
    UNIT,
    cells,
    following,
    write_nwb,
    write_phy,
)


def write(form):
    if form == "phy":
        return write_phy()
    if form == "paired":
        np.savez("a.npz", spike_times=TIMES, spike_clusters=UNIT)
    elif form == "two columns":
        np.savez("a.npz", x=np.column_stack([TIMES, UNIT]))
    elif form == "pynapple":
        parts = {"t": TIMES, "index": UNIT, "keys": np.arange(4), "start": [0], "end": [3]}
        np.savez("a.npz", **parts, _metadata={"a": 1})
    elif form == "cell":
        scipy.io.savemat("a.mat", {"spikes": cells(BY_UNIT)})
        return "a.mat"
    elif form == "nwb":
        return write_nwb("a.nwb", BY_UNIT, [])
    elif form == "text":
        np.savetxt("a.txt", np.column_stack([UNIT, TIMES]), delimiter="\t")
        return "a.txt"
    else:
        rows = np.column_stack([UNIT, 1000 * TIMES, np.arange(len(UNIT))])
        np.savetxt("a.csv", rows, "%g", ",", header="unit,time (ms),amplitude", comments="")
        return "a.csv"
    return "a.npz"


@pytest.mark.parametrize(
    "form", ["phy", "paired", "two columns", "pynapple", "cell", "nwb", "text", "table"]
)
def test_every_form_gives_the_same_counts_whole_in_lengths_and_around_events(form):
    path = write(form)
    assert_array_equal(read(path).activity, COUNTS[None])
    cut = read(path, trial_length=70)
    assert_array_equal(cut.activity, COUNTS[:280].reshape(4, 70, 4))
    assert any("20 left over" in note for note in cut.notes)

    Path("events.csv").write_text("onset,side\n2.1,L\n0.6,R\n")
    around = read(path, events="events.csv", window=[-0.1, 0.4])
    assert_array_equal(around.activity, TRIALS[[4, 1]])
    assert list(around.trial_labels["side"]) == ["L", "R"] and not Path("ran").exists()


def test_the_curators_good_units_are_kept():
    write_phy()
    Path("ks/cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n3\tmua\n9\tgood\n")
    assert_array_equal(read("ks").activity[0], COUNTS[:, [0, 3]])
    Path("ks/cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n3\tgood\n")
    assert_array_equal(read("ks/spike_times.npy").activity[0], COUNTS[:, [1]])
    assert "1 of 4 units" in read("ks").notes[0]
    assert_array_equal(read("ks", quality="all").activity[0], COUNTS)


@pytest.mark.parametrize("form", ["cell", "transposed cell", "table"])
def test_times_that_count_from_each_trials_start(form):
    within, trial = TIMES % 0.5, STEP // 50
    if form == "table":
        rows = np.column_stack([trial, UNIT, within, trial % 2])
        np.savetxt("a.csv", rows, "%g", ",", header="Trial,Unit,SpikeTime,Intensity", comments="")
        recording = read("a.csv")
        assert_array_equal(recording.trial_labels["Intensity"], np.arange(6) % 2)
    else:
        grid = cells([within[(trial == k) & (u == UNIT)] for k in range(6) for u in range(4)])
        scipy.io.savemat(
            "a.mat", {"spikes": grid.reshape(6, 4).T if " " in form else grid.reshape(6, 4)}
        )
        recording = following("a.mat") if " " in form else read("a.mat")
    assert_array_equal(recording.activity, TRIALS)


@pytest.mark.parametrize(
    ("write_file", "wanted"),
    [
        (lambda: np.savez("a.npz", spike_times=np.round(1000 * TIMES), units=UNIT), COUNTS[None]),
        (lambda: np.savez("a.npz", st=TIMES, clu=UNIT, trial_starts=STARTS), TRIALS),
    ],
    ids=["milliseconds", "no ends"],
)
def test_following_the_advice_gives_the_counts(write_file, wanted):
    write_file()
    assert_array_equal(following("a.npz").activity, wanted)


def test_sample_numbers_are_asked_about_and_never_taken_for_milliseconds():
    path = write_nwb("a.nwb", [np.round(t * RATE) for t in BY_UNIT], np.c_[STARTS, STARTS + 0.5])
    for options in ({}, {"milliseconds": "spikes"}):
        with pytest.raises(DataError, match=r"sample numbers.*30 kHz.*sampling_rate"):
            read(path, **options)
    assert_array_equal(read(path, sampling_rate=RATE).activity, TRIALS)
    with pytest.raises(ConfigError, match="sampling_rate"):
        read(write_phy(params=False))
    assert_array_equal(read("ks", sampling_rate=RATE).activity[0], COUNTS)


def test_time_that_was_not_recorded_is_not_silence():
    trials = np.c_[STARTS, STARTS + 0.5]
    path = write_nwb("a.nwb", [t[t < 2.5] for t in BY_UNIT], trials)
    with pynwb.NWBHDF5IO(path, "a") as io:
        file = io.read()
        file.add_invalid_time_interval(0.7, 1.2)
        io.write(file)
    recording = read(path)
    assert_array_equal(recording.activity, TRIALS[[0, 3, 4]])
    assert "ids 1, 2" in str(recording.notes) and "ids 5" in str(recording.notes)
    assert_array_equal(read(path, trial_length=60).activity[:, 0], COUNTS[[0, 120, 180]])
    with pytest.raises(DataError, match="each trial's start"):
        read(write_nwb("b.nwb", [t % 0.5 for t in BY_UNIT], trials))


def test_units_are_found_in_a_module_with_the_area_of_their_electrodes():
    path = write_nwb("a.nwb", [], [(0, 3)])
    with pynwb.NWBHDF5IO(path, "a") as io:
        file = io.read()
        group = file.create_electrode_group("g", "g", "brain", file.create_device("d"))
        for area in ("M1", "S1"):
            file.add_electrode(group=group, location=area)
        units = pynwb.misc.Units(name="probe", electrode_table=file.electrodes)
        file.create_processing_module("ecephys", "e").add(units)
        for index, times in enumerate(BY_UNIT):
            units.add_unit(spike_times=times, electrodes=[index % 2])
        io.write(file)
    assert_array_equal(
        read(path, unit_column="location", unit_values="S1").activity[0], COUNTS[:, 1::2]
    )


def test_steps_and_pulses_come_from_labels_and_events():
    events = {"start": [0.0, 1.0], "stop": [0.5, 1.5], "go": [0.1, 1.3], "side": ["L", "R"]}
    options = {"step_inputs": "side@0.2", "pulse_inputs": "@go", "pulse_length": 0.05}
    inputs = read(write("paired"), events=events, **options).inputs
    wanted = np.zeros((2, 50, 3))
    wanted[0, 20:, 0] = wanted[1, 20:, 1] = wanted[0, 10:15, 2] = wanted[1, 30:35, 2] = 1
    assert_array_equal(inputs, wanted)


def test_a_group_is_known_by_its_parts_and_its_epochs_become_trials():
    class Group(dict):
        time_support = SimpleNamespace(start=np.array([0.0, 2.0]), end=np.array([0.5, 2.5]))

    group = Group({7 + i: SimpleNamespace(t=times) for i, times in enumerate(BY_UNIT)})
    assert_array_equal(read(group).activity, TRIALS[[0, 4]])


def test_a_zarr_store_is_named():
    Path("a.nwb.zarr").mkdir()
    Path("a.nwb.zarr/.zgroup").write_text("{}")
    with pytest.raises(DataError, match=r"Zarr.*hdmf-zarr"):
        read("a.nwb.zarr")


def test_a_word_among_the_event_times_is_named():
    Path("events.csv").write_text("onset,side\n0.5,L\n#DIV/0!,R\n")
    with pytest.raises(DataError, match="'onset' must hold numbers, and has '#DIV/0!'"):
        read(write("paired"), events="events.csv", window=[0, 0.5])
