"""Imaging outputs, tables in other forms, pooled files, and what must not be misread."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import connector
from connector import DataError, read
from connector.datasets.clock import seconds_in
from connector.datasets.file import File
from tests.datasets.makers import following, table, write_nwb
from tests.helpers import QUICK, load, smooth_rates

RATES, TRACES = smooth_rates(), smooth_rates(1, 80, 5)[0]
ISCELL = np.array([[1, 0.9], [0, 0.1], [1, 0.8], [0, 0.2], [1, 0.7]])
NAMES = [f"n{i}" for i in range(5)]


def test_suite2p_planes_are_joined_without_their_rejected_rois_or_any_pickle():
    for plane in ("plane0", "plane1", "combined"):
        Path("suite2p", plane).mkdir(parents=True)
        for name, values in {
            "spks": TRACES.T,
            "F": 9 * TRACES.T,
            "Fneu": TRACES.T,
            "iscell": ISCELL,
        }.items():
            np.save(f"suite2p/{plane}/{name}.npy", values)
        Path("suite2p", plane, "ops.npy").write_bytes(b"not to be opened")
    recording = read("suite2p")
    assert_array_equal(recording.usable().activity[0], np.tile(TRACES[:, ::2], 2))
    assert "'spks'" in recording.notes[0] and "4 of 10" in recording.notes[1]
    assert_allclose(read("suite2p/plane0", key="corrected").activity[0], 8.3 * TRACES, rtol=1e-5)
    assert read("suite2p/plane0/F.npy").imaging and not recording.imaging


@pytest.mark.parametrize("form", ["Fall", "CaImAn", "Inscopix", "nwb"])
def test_accepted_cells_and_the_frame_rate(form):
    if form == "Fall":
        parts = {"F": TRACES.T + 1, "Fneu": TRACES.T, "spks": TRACES.T, "iscell": ISCELL}
        scipy.io.savemat(path := "Fall.mat", parts | {"ops": {"fs": 10.0}})
    elif form == "CaImAn":
        with h5py.File(path := "a.hdf5", "w") as file:
            file["estimates/C"], file["estimates/S"] = TRACES.T, "NoneType"
            file["estimates/idx_components"], file["params/data/fr"] = [0, 2, 4], 10
    elif form == "Inscopix":
        header = [
            [" ", *NAMES],
            ["Time(s)/Cell Status", *[" accepted", " rejected"] * 2, " undecided"],
        ]
        path = table(header, [[t / 10, *row] for t, row in enumerate(TRACES)])
    else:
        path = write_nwb("a.nwb", [], [], traces=TRACES / 2, iscell=ISCELL)
    recording = read(path).usable()
    assert_allclose(recording.activity[0], TRACES[:, ::2])
    assert recording.bin_width == pytest.approx(0.1)


def test_caimans_numbers_are_not_applied_to_components_that_were_selected_already():
    with h5py.File("a.hdf5", "w") as file:
        file["estimates/C"], file["estimates/idx_components"] = TRACES.T, [0, 2, 4, 5, 7]
    assert_allclose(read("a.hdf5").usable().activity[0], TRACES)


def test_a_window_before_the_first_frame_drops_its_trial_and_an_empty_roi_is_left_out():
    traces = np.where(np.arange(5) == 3, np.nan, TRACES / 2)
    recording = read(write_nwb("a.nwb", [], [(0.5, 2), (4, 5)], traces=traces), window=[-1, 1])
    assert_allclose(recording.usable().activity, TRACES[None, 30:50, [0, 1, 2, 4]])
    assert "ids 0" in str(recording.notes)


def test_events_are_on_the_sources_own_clock():
    path = table(
        [["Frame", "Time (min)", *NAMES]], [[t, 2 + t / 600, *r] for t, r in enumerate(TRACES)]
    )
    cut = read(path, events={"time": [121.05]}, window=[0, 2])
    assert_array_equal(cut.activity[0], TRACES[11:31])
    np.savez("a.npz", rates=TRACES, timestamps=np.arange(79) / 10)
    with pytest.raises(DataError, match="79 timestamps for 80 frames"):
        read("a.npz", events={"time": [1.0]}, window=[0, 2])


@pytest.mark.parametrize(
    "form", ["Fiji", "named rows", "no header", "Excel", "behaviour", "unknown"]
)
def test_one_recording_in_other_tables(form):
    if form == "Fiji":
        header = [
            " ",
            *(f"{measure}{i + 1}" for i in range(5) for measure in ("%Area", "Mean", "Perim.")),
        ]
        recording = read(
            table(
                [header], [[t + 1, *np.c_[2 * r, r, 3 * r].ravel()] for t, r in enumerate(TRACES)]
            )
        )
    elif form == "named rows":
        recording = read(table([["cell", *np.arange(80) / 10]], np.c_[NAMES, TRACES.T]))
        assert recording.bin_width == 0.1
    elif form == "no header":
        recording = following(table([], TRACES.T))
    elif form == "Excel":
        book = openpyxl.Workbook()
        for row in [["A title"], ["time", *NAMES], *np.c_[np.arange(80), TRACES].tolist()]:
            book.active.append(row)
        book.create_sheet("notes").append(["mouse 3"])
        book.save("a.xlsx")
        recording = following("a.xlsx")
    else:
        extra = ["speed", "x_position"] if form == "behaviour" else ["speed", "theta"]
        path = table(
            [["time", *extra, *NAMES]], [[t, t % 3, t % 7, *r] for t, r in enumerate(TRACES)]
        )
        recording = read(path) if form == "behaviour" else following(path)
        assert list(recording.behaviour) == [name for name in extra if name != "theta"]
    assert_array_equal(recording.activity, TRACES[None])


@pytest.mark.parametrize("form", ["long", "restarting"])
def test_trials_in_other_tables(form):
    if form == "long":
        rows = [
            [k, n, t, "ab"[k // 3], "XY"[n % 2], RATES[k, t, n]]
            for k, t, n in np.ndindex(RATES.shape)
        ]
        recording = read(table([["trial", "neuron", "time", "stimulus", "area", "rate"]], rows))
        assert list(recording.neuron_labels["area"]) == list("XYXYX")
    else:
        rows = [["ab"[k // 3], k % 3, t, *RATES[k, t]] for k, t in np.ndindex(6, 12)]
        recording = read(table([["stimulus", "trial", "time", *NAMES]], rows))
    assert_array_equal(recording.activity, RATES)
    assert list(recording.trial_labels["stimulus"]) == list("aaabbb")


def test_a_flattened_file_keeps_the_labels_of_its_trials():
    np.savez("a.npz", rates=RATES.reshape(72, 5), choice=list("LRLRLR"), lengths=[12] * 6)
    recording = read("a.npz", trial_length=12)
    assert_array_equal(recording.activity, RATES)
    assert list(recording.trial_labels["choice"]) == list("LRLRLR")


def test_condition_axes_become_trials_with_labels():
    stored = RATES.reshape(3, 2, 12, 5).transpose(3, 0, 1, 2)
    scipy.io.savemat("a.mat", {"firingRatesAverage": stored, "trialNum": np.ones((5, 3, 2))})
    assert_array_equal(read("a.mat").activity, RATES)
    np.save("a.npy", stored)
    recording = following("a.npy")
    assert_array_equal(recording.activity, RATES)
    assert list(recording.trial_labels["choice"]) == [0, 1] * 3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", [(30, 80, 20), (900, 40)])
def test_sparse_spikes_show_their_axes(shape, seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(0.05 * np.exp(0.7 * rng.standard_normal(shape[-1])), shape)
    np.save("a.npy", counts)
    assert read("a.npy").activity.shape[1:] == shape[-2:]
    np.save("b.npy", counts.swapaxes(-1, -2))
    with pytest.raises(DataError, match=r"dataset\.axes"):
        read("b.npy")


def test_unrelated_things_neither_block_a_file_nor_become_labels():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("stack", (10**5, 512, 512), "u2", compression="gzip")
        file["raw/a"], file["unit"] = RATES, np.bytes_("µV".encode())
        file["link"], file["gone"] = h5py.SoftLink("/raw/a"), h5py.ExternalLink("b.h5", "/")
    np.savez("a.npz", firing=RATES, info={"mouse": 3})
    pointer = np.array([0xDD000000, 2, 1, 1, 1, 1], dtype="uint32")
    hdf5storage.savemat("a.mat", {"rates": RATES, "date": pointer}, store_python_metadata=False)
    with pytest.raises(DataError, match=r"stack \(too large\), gone \(elsewhere\)"):
        read("a.h5")
    for recording in (following("a.h5"), read("a.h5", key="link"), read("a.npz"), read("a.mat")):
        assert_array_equal(recording.activity, RATES)
        assert not recording.trial_labels


def test_small_things_that_files_get_wrong():
    clicks = np.zeros((6, 12, 2), dtype="uint8")
    clicks[:, :3, 0] = 1
    labels = {"area": ["M1 ", "PMd"] * 2 + ["M1 "], "flag": [1.0, 0, 1, 1, 0]}
    np.savez(
        "a.npz", rates=RATES, clicks=clicks, dt=20, gain=[1, 1, 2, 2, np.nan, np.nan], **labels
    )
    recording = following("a.npz")
    assert recording.bin_width == 0.02 and set(recording.trial_labels["evidence"]) == {-3}
    for column, value, kept in (("area", "M1", [0, 2, 4]), ("flag", 1, [0, 2, 3])):
        chosen = read("a.npz", bin_width=0.02, unit_column=column, unit_values=value)
        assert_array_equal(chosen.activity, RATES[..., kept])
    averaged = read("a.npz", bin_width=0.02, average_by="gain", average_groups=2)
    assert_allclose(averaged.activity, RATES[:4].reshape(2, 2, 12, 5).mean(axis=1), rtol=1e-6)


def test_files_are_pooled_by_the_value_of_their_conditions():
    np.savez("day1.npz", rates=RATES, side=list("LRLRLR"))
    np.savez("day2.npz", rates=RATES[:4, :10, :3], side=list("RXLR"))
    pooled = read("day*.npz", average_by="side")
    assert_allclose(pooled.activity[0, :, :5], RATES[::2, :10].mean(axis=0), rtol=1e-6)
    assert_allclose(pooled.activity[1, :, 5:], RATES[[0, 3], :10, :3].mean(axis=0), rtol=1e-6)
    assert list(pooled.neuron_labels["file"]) == ["day1.npz"] * 5 + ["day2.npz"] * 3
    assert "dropped: X" in str(pooled.notes)
    sessions = read(["day1.npz", Path("day2.npz")])
    assert list(sessions.neuron_labels["session"]) == list(pooled.neuron_labels["file"])


def test_read_keeps_the_alpha_that_a_file_implies():
    counts = np.random.default_rng(0).poisson(smooth_rates(6, 40))
    np.savez("a.npz", spikes=counts, choices=np.arange(6) % 2)
    result = connector.fit(read("a.npz", rebin=4), rank=1, lrrnn_trainer="spectral", **QUICK)
    assert result.fit.network.alpha == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("stims", None), ("rhythms", None), ("go_ms", 1e-3), ("goCueMs", 1e-3), ("timems", 1e-3)],
)
def test_only_a_unit_in_a_name_converts_its_times(name, seconds):
    assert seconds_in(name) == seconds


def test_a_flattened_file_keeps_its_truth():
    M, z = np.arange(1.0, 6)[:, None], RATES[..., :1]
    np.savez("a.npz", rates=RATES.reshape(72, 5), MBD=M, N=M, latents=z)
    assert_array_equal(load(File(path="a.npz", trial_length=12)).truth.latents, z)
