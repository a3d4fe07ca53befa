"""What lies beside the activity: clocks, missing frames, trial indices, headers and behaviour."""

import pickle
import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pynwb
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from connector import DataError, read
from connector.datasets.readers.containers import open_variables
from connector.model.behaviour import period_of
from tests.datasets.makers import BY_UNIT, COUNTS, STARTS, cells, following, table, write_nwb
from tests.datasets.test_arrays import LENGTHS, PADDED, RATES, Trap
from tests.helpers import smooth_rates

TRACES, NAMES = smooth_rates(1, 80, 5)[0], [f"n{i}" for i in range(5)]
CLOCK, ANGLE = 9 + np.arange(80) / 10, (0.5 * np.arange(80)) % (2 * np.pi)


def with_missing_frames(form, missing):
    """The path and any options of `TRACES` on `CLOCK`, less the `missing` frames."""
    kept = ~np.isin(np.arange(80), missing)
    blank = np.where(kept[:, None], TRACES, np.nan)
    if form == "dropped rows":
        return table([["seconds", *NAMES]], np.c_[CLOCK, TRACES][kept])
    if form == "blank rows":
        return table([["Time (ms)", *NAMES]], np.c_[1000 * CLOCK, blank])
    frames = {"dff": blank.T} if form == "NaN" else {"dff": TRACES[kept]}
    np.savez("a.npz", frame_times=CLOCK if form == "NaN" else CLOCK[kept], **frames)
    return "a.npz"


@pytest.mark.parametrize("form", ["dropped rows", "blank rows", "NaN", "dropped"])
def test_a_missing_frame_costs_only_the_trials_that_touch_it(form):
    path = with_missing_frames(form, [0, 1, 2, 39])
    around = read(path, events=[9.1, 10.0, 11.9, 12.0, 12.9, 13.0], window=[0, 1])
    assert_array_equal(around.activity, [TRACES[n : n + 10] for n in (10, 29, 40)])
    assert list(around.trial_labels["id"]) == [1, 2, 5]
    assert list(read(path).lengths) == [36, 40] and around.bin_width == pytest.approx(0.1)
    equal = read(with_missing_frames(form, [39]), trial_length=20)
    assert_array_equal(equal.activity, TRACES.reshape(4, 20, 5)[[0, 2, 3]])


def test_a_rounded_bin_width_names_the_files_own():
    np.savez("a.npz", rates=TRACES, timestamps=np.arange(80) / 30)
    assert read("a.npz", bin_width=0.033).bin_width == pytest.approx(1 / 30, rel=1e-4)


@pytest.mark.parametrize("form", ["padded", "unnamed", "zeros", "index", "end to end", "by neuron"])
def test_trials_whose_lengths_another_array_gives(form):
    trial, flat = np.repeat(np.arange(6), LENGTHS), PADDED[PADDED.any(axis=2)]
    content = {
        "padded": {"rates": PADDED, "trial_lengths": LENGTHS},
        "unnamed": {"rates": PADDED, "T": LENGTHS},
        "zeros": {"rates": PADDED},
        "index": {"rates": flat, "trial_id": trial, "side": trial % 2},
        "end to end": {"rates": flat, "lengths": LENGTHS, "side": np.arange(6) % 2},
    }
    if form == "by neuron":
        scipy.io.savemat(
            "a.mat", {"binned": cells(list(PADDED.transpose(2, 0, 1))), "lengths": LENGTHS}
        )
        recording = read("a.mat", axes="[neurons,trials,time]")
    else:
        np.savez("a.npz", **content[form])
        recording = read("a.npz")
    assert_array_equal(recording.activity, PADDED)
    assert_array_equal(recording.lengths, LENGTHS)
    assert list(recording.trial_labels.get("side", [0, 1] * 3)) == [0, 1] * 3
    assert not recording.behaviour


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_names_its_axes(version):
    stored, names = RATES.transpose(2, 1, 0), ("unit_id", "frame", "trial")
    if version == 3:
        with scipy.io.netcdf_file("a.nc", "w") as file:
            for name, size in zip(names, stored.shape, strict=True):
                file.createDimension(name, size)
            file.createVariable("z", "f", names)[:] = stored
    else:
        with h5py.File("a.nc", "w") as file:
            file["z"], file["A"] = stored, np.ones((5, 30, 30))
            for axis, name in zip(file["z"].dims, names, strict=True):
                file[name] = np.arange(stored.shape[names.index(name)])
                file[name].make_scale(name)
                axis.attach_scale(file[name])
    assert_array_equal(read("a.nc").activity, RATES)
    assert "overruled" in str(read("a.nc", axes="[trials,time,neurons]").notes)


def test_a_sparse_matrix():
    scipy.sparse.save_npz("a.npz", scipy.sparse.csc_array(COUNTS))
    assert_array_equal(following("a.npz").activity, [COUNTS])


def test_a_pandas_frame_is_a_table_and_is_never_unpickled():
    with h5py.File("a.h5", "w") as file:
        frame = file.create_group("df")
        frame.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        frame["axis0"] = frame["block0_items"] = np.array(["speed", *NAMES], dtype="S")
        frame["axis1"], frame["block0_values"] = CLOCK, np.c_[ANGLE, TRACES]
    recording = read("a.h5")
    assert_array_equal(recording.activity, [TRACES])
    assert (list(recording.behaviour), recording.bin_width) == (["speed"], 0.1)
    with h5py.File("a.h5", "a") as file:
        file["df"].attrs["nblocks"] = 2
        file["df/block1_values"] = np.void(pickle.dumps(Trap()))
    with pytest.raises(DataError, match=r"pandas DataFrame.*unpickling"):
        read("a.h5")
    assert not Path("unpickled").exists()


def test_a_key_spares_the_other_large_datasets():
    with h5py.File("a.h5", "w") as file:
        file["dff"], file["speed"] = TRACES, ANGLE
        file.create_dataset("lfp", (4000, 4000), "f4")
    assert list(open_variables(Path("a.h5"), ["dff"])) == ["dff", "speed"]
    assert "lfp" in str(read("a.h5", key="dff").notes)


def test_nwb_binned_series_and_behaviour_on_a_clock_of_its_own():
    write_nwb("a.nwb", BY_UNIT, np.c_[STARTS, STARTS + 0.5])
    seconds = np.arange(121) / 40
    with pynwb.NWBHDF5IO("a.nwb", "a") as io:
        file = io.read()
        file.add_acquisition(pynwb.TimeSeries(name="binned", data=COUNTS, unit="1", rate=100.0))
        file.create_processing_module("behavior", "b").add(
            pynwb.TimeSeries(
                name="heading", data=(300 * seconds) % 360, unit="°", timestamps=seconds
            )
        )
        io.write(file)
    for key in ("binned", None):
        recording = read("a.nwb", key=key)
        assert_array_equal(recording.activity, COUNTS.reshape(6, 50, 4))
        off = recording.behaviour["heading"].ravel() - 3 * (np.arange(300) + 0.5)
        assert np.abs((off + 180) % 360 - 180).max() < 1.6


def test_behaviour_is_cut_and_binned_with_the_activity_and_an_angle_stays_on_its_circle():
    position = np.c_[CLOCK**2, -CLOCK].T
    np.savez("a.npz", rates=TRACES, bin_width=0.1, head_direction=ANGLE, position=position)
    recording = read("a.npz", trial_length=20, rebin=2)
    assert recording.shape == (4, 10, 5) and not recording.inputs.size
    assert_allclose(recording.behaviour["position"][..., 1].ravel(), -CLOCK[::2] - 0.05, rtol=1e-6)
    middle = (ANGLE[::2] + 0.25) % (2 * np.pi)
    assert_allclose(recording.behaviour["head_direction"].ravel(), middle, atol=1e-5)
    driven = read("a.npz", inputs_key="head_direction", behaviour="none")
    assert driven.inputs.shape == (1, 80, 1) and not driven.behaviour


@pytest.mark.parametrize(
    ("name", "values", "period"),
    [
        ("HD", np.degrees(ANGLE) - 180, 360),
        ("column_3", ANGLE, 2 * np.pi),
        ("angular_velocity", 3 * np.sin(ANGLE), None),
        ("position", 3 + 3 * np.sin(ANGLE), None),
        ("joint_angle", 20 + 9 * np.sin(ANGLE), None),
    ],
)
def test_what_goes_round(name, values, period):
    assert period_of(name, values) == period


# fmt: off
TABLES = {
    "pandas' header": lambda: table([range(5)], TRACES),
    "ids as a header": lambda: table([[101, 7, 33, 20, 58]], TRACES),
    "pandas' index too": lambda: table([["", *range(5)]], np.c_[np.arange(80), TRACES]),
    "rows with positions": lambda: table(
        [["roi", "x", "y", *(f"f{t}" for t in range(80))]],
        np.c_[range(5), [5, 9, 2, 7, 1], [3, 1, 8, 4, 6], TRACES.T]),
    "error bars": lambda: table(
        [["Time", *(f"C{n}_{part}" for n in range(5) for part in ("mean", "sem"))]],
        np.c_[CLOCK, np.dstack([TRACES, TRACES / 9]).reshape(80, 10)]),
    "an unnamed clock": lambda: table([["since", *"abcde"]], np.c_[CLOCK, TRACES]),
    "two planes": lambda: table([["roi", "time", "dff"]], [
        [n, CLOCK[t] + 0.05 * (n > 2), TRACES[t, n]] for n, t in np.ndindex(5, 80)]),
}
# fmt: on


@pytest.mark.parametrize("form", TABLES)
def test_one_recording_in_tables_with_more_than_neurons(form):
    assert_allclose(read(TABLES[form]()).activity, [TRACES])


def test_a_row_for_each_neuron_and_trial():
    rows = [[n, k, "ab"[k % 2], *RATES[k, :, n]] for n, k in np.ndindex(5, 6)]
    recording = read(table([["neuron", "trial", "side", *np.arange(12) / 50]], rows))
    assert_array_equal(recording.activity, RATES)
    assert (list(recording.trial_labels["side"]), recording.bin_width) == (list("ababab"), 0.02)


@pytest.mark.parametrize("odd", ["", "Lft"])
def test_one_odd_cell_does_not_cost_a_label(odd):
    rows = [[k, t, "LR"[k % 2], *RATES[k, t]] for k, t in np.ndindex(6, 12)]
    rows[3][2] = odd
    path = table([["trial", "time", "side", *NAMES]], rows)
    if odd:
        with pytest.raises(DataError, match=r"Line 5.*'Lft'.*unlike the rest"):
            read(path)
    else:
        assert list(read(path).trial_labels["side"]) == list("LRLRLR")


def test_a_workbook_that_understates_its_size():
    book = openpyxl.Workbook()
    for row in [NAMES, *TRACES.tolist()]:
        book.active.append(row)
    book.save("b.xlsx")
    with zipfile.ZipFile("b.xlsx") as old, zipfile.ZipFile("a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'ref="A1:E81"', b'ref="A1:C20"', old.read(name)))
    assert_allclose(read("a.xlsx").activity, [TRACES])


def test_suite2p_is_curated_in_combined_and_may_not_have_deconvolved():
    for plane in ("plane0", "plane1"):
        Path("s", plane).mkdir(parents=True)
        parts = {"spks": 0 * TRACES.T, "F": TRACES.T, "iscell": np.ones((5, 2))}
        for name, values in parts.items():
            np.save(f"s/{plane}/{name}.npy", values)
    Path("s/combined").mkdir()
    np.save("s/combined/iscell.npy", np.c_[np.arange(10) > 4, np.ones(10)])
    assert_array_equal(read("s").usable().activity, [TRACES])


def test_caimans_s_is_not_deconvolved_at_p_zero():
    with h5py.File("a.hdf5", "w") as file:
        file["estimates/C"], file["estimates/S"] = TRACES.T, 2 * TRACES.T
        file["params/temporal/p"] = 0
    assert_array_equal(read("a.hdf5").activity, [TRACES])
    assert read("a.hdf5", key="S").imaging
