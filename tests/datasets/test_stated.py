"""What a file says of its own values is obeyed: units, widths, masks, verdicts and revisions."""

import datetime
import pickle
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import torch
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, LimitError, read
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
    numpy_sorting,
    table,
    write_alf,
)
from tests.datasets.test_arrays import LENGTHS, PADDED, RATES
from tests.helpers import smooth_rates

TRACES, NAMES = smooth_rates(1, 80, 5)[0], [f"n{i}" for i in range(5)]
RECORDED = np.arange(12) < LENGTHS[:, None]


def hdf5(attributes=(), **arrays):
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
        for owner, name, value in attributes:
            file[owner].attrs[name] = value
    return "a.h5"


@pytest.mark.parametrize(
    ("arrays", "attributes", "width"),
    [
        ({"binSize": 0.02}, [], 0.02),
        ({"params/bin_size_ms": 20}, [], 0.02),
        ({"bin_size": np.full(6, 0.02)}, [], 0.02),
        ({"dt": 20}, [("dt", "units", "milliseconds")], 0.02),
        ({}, [("rates", "sampling_rate", 1000)], 0.001),
        ({}, [("/", "bin_width", 0.5), ("rates", "bin_width", 0.02)], 0.02),
        ({"speed": np.ones(7)}, [("speed", "dt", 0.5)], None),
        ({"time": np.arange(12) / 100}, [("time", "units", "minutes since 2020-01-01")], 0.6),
        ({"time": np.tile(np.arange(12) / 50, (6, 1))}, [], 0.02),
        ({"time": np.arange(12), "time_unit": "s"}, [], 1),
        ({"time": (40_000 + np.arange(12) / 30).astype("f4")}, [], 1 / 30),
    ],
)
def test_the_width_of_the_bins(arrays, attributes, width):
    found = read(hdf5(attributes, rates=RATES, **arrays)).bin_width
    assert found == (width and pytest.approx(width, rel=0.01))


def test_spikes_and_events_each_in_their_own_unit():
    units = [("t", "units", "us"), ("trial_start", "units", "ms")]
    path = hdf5(units, t=1e6 * TIMES, unit=UNIT, trial_start=1000 * STARTS)
    for said in (None, "events"):
        assert_array_equal(read(path, window=[0, 0.5], milliseconds=said).activity, TRIALS)
    with pytest.raises(ConfigError, match="milliseconds does not apply"):
        read(path, window=[0, 0.5], milliseconds="spikes")


@pytest.mark.parametrize(
    ("arrays", "attributes"),
    [
        ({"mask": RECORDED}, []),
        ({"mask": ~RECORDED.T}, []),
        ({"is_padding": 1 * ~RECORDED}, []),
        ({"pad_value": -9.9}, []),
        ({}, [("rates", "missing_value", [-9.9, -1])]),
    ],
)
def test_what_is_missing(arrays, attributes):
    stored = np.where(RECORDED[..., None], RATES, -9.9).astype("f4")
    recording = read(hdf5(attributes, rates=stored, **arrays))
    assert_array_equal(recording.activity, PADDED)
    assert not recording.behaviour


def test_a_mask_of_single_values():
    valid = np.random.default_rng(0).random(RATES.shape) > 0.05
    assert_array_equal(read(hdf5(rates=RATES, valid=valid)).missing, ~valid)


@pytest.mark.parametrize(
    ("kind", "first", "rate"), [("i4", 2**31, RATE), ("u4", 2**32, RATE), ("u2", 2**16, 1000)]
)
def test_times_that_overflowed_are_refused(kind, first, rate):
    samples = (first + np.round(rate * (TIMES - 1.5)).astype(int)).astype(kind)
    with pytest.raises(DataError, match="overflowed"):
        read(hdf5(spike_times=samples, unit=UNIT), sampling_rate=rate)


def test_a_narrow_type_is_refused_only_where_it_is_too_coarse():
    with pytest.raises(DataError, match="float16"):
        read(hdf5(spike_times=(TIMES + 40).astype("f2"), unit=UNIT))
    assert_array_equal(read(hdf5(spike_times=TIMES.astype("f4"), unit=UNIT)).activity, [COUNTS])


def test_caimans_viewer_has_the_last_word():
    listed = {"C": TRACES.T, "idx_components": [0, 1, 2], "rejected_list": [1]}
    for accepted, kept in (([], [0, 2]), ([3, 4], [3, 4])):
        parts = {f"estimates/{k}": v for k, v in (listed | {"accepted_list": accepted}).items()}
        assert list(read(hdf5(**parts)).neuron_index) == kept


@pytest.mark.parametrize("newer", ["#2024-05-06#", "pykilosort", "iblsorter/#2024-05-06#"])
def test_ibls_latest_sorting_is_read(newer):
    write_alf(f"alf/probe00/{newer}")
    np.save("alf/probe00/spikes.times.npy", TIMES[::2])
    np.save("alf/probe00/spikes.clusters.npy", UNIT[::2])
    np.save("alf/probe00/clusters.depths.npy", np.arange(9))
    Path("alf/task_00/#2023#").mkdir(parents=True)
    np.save("alf/task_00/_ibl_trials.intervals.npy", np.c_[STARTS, STARTS + 0.1])
    np.save("alf/task_00/#2023#/_ibl_trials.intervals.npy", np.c_[STARTS, STARTS + 0.5])
    for recording in (read("alf"), read("alf/probe00"), read("alf", key="probe00")):
        assert_array_equal(recording.activity, TRIALS)
        assert "depths" not in recording.neuron_labels
        assert "latest revision" in str(recording.notes) or "earlier" in str(recording.notes)


def test_alfs_parts_follow_one_another():
    Path("alf").mkdir()
    for name, values in {"times": TIMES, "clusters": UNIT}.items():
        for part, half in enumerate(np.array_split(values, 2), 1):
            np.save(f"alf/spikes.{name}.part0{part}.npy", half)
    assert_array_equal(read("alf").activity, [COUNTS])


@pytest.mark.parametrize("in_trials", [False, True])
def test_fieldtrips_unit_parts_a_channel(in_trials):
    on = [channel == UNIT // 2 for channel in (0, 1)]
    spike = {"label": cells(["a", "b"]), "unit": cells([UNIT[own] % 2 + 1 for own in on])}
    spike |= {"timestamp": cells([RATE * TIMES[own] for own in on])}
    if in_trials:
        spike["time"], spike["trial"] = (
            cells([values[own] for own in on]) for values in (TIMES % 0.5, STEP // 50 + 1)
        )
        spike["trialtime"] = [[0, 0.5]] * 6
    scipy.io.savemat("a.mat", {"spike": spike})
    recording = read("a.mat", sampling_rate=None if in_trials else RATE)
    assert_array_equal(recording.activity, TRIALS if in_trials else [COUNTS])
    assert list(recording.neuron_labels["label"]) == list("aabb")


def test_a_sortings_segments_can_be_chosen_or_cut():
    numpy_sorting("s", segments=2)
    assert_array_equal(
        read("s", segment=1, events=STARTS[:3], window=[0, 0.5]).activity, TRIALS[3:]
    )
    recording = read("s", trial_length=40)
    assert_array_equal(recording.activity[3], COUNTS[150:190])
    assert list(recording.trial_labels["segment"]) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("form", ["_Wu", "aligned", "private", "orthogonal", "unknown"])
def test_input_weights_under_other_names(form):
    rng = np.random.default_rng(0)
    m, B, free, C = (rng.standard_normal(shape) for shape in ((9, 2), (2, 3), (9, 2), (2, 3)))
    beside = (np.eye(9) - m @ np.linalg.pinv(m)) @ free @ C
    stored, right = {
        "_Wu": ({"_Wu": free}, free),
        "aligned": ({"B": B}, m @ B),
        "private": ({"B": B, "I_fix": free, "C": C}, m @ B + free @ C),
        "orthogonal": ({"B": B, "D_raw": free @ C}, m @ B + beside),
        "unknown": ({"W_in": free}, None),
    }[form]
    stored |= {"m": m, "n": m.T / 99, "h": np.zeros(9), "decay_param": [-2.0]}
    torch.save({f"rnn.transition.{k}": torch.tensor(v) for k, v in stored.items()}, "a.pt")
    if right is None:
        with pytest.raises(DataError, match="W_in"):
            read("a.pt", activation="relu")
    else:
        assert_allclose(read("a.pt", activation="relu").trained.network.B, right, atol=1e-6)


@pytest.mark.parametrize("first", [datetime.timedelta(), datetime.datetime(2020, 1, 1, 12)])
def test_excels_clocks_merged_cells_hidden_sheets_and_formulas(first):
    book = openpyxl.Workbook()
    book.active.append(["trial", "time", *NAMES])
    for k, t in np.ndindex(6, 12):
        book.active.append([k, first + datetime.timedelta(seconds=t / 4), *RATES[k, t].tolist()])
    for k in range(6):
        book.active.merge_cells(f"A{2 + 12 * k}:A{13 + 12 * k}")
    book.create_sheet("lists").append(["left", "right"])
    book["lists"].sheet_state = "hidden"
    book.save("a.xlsx")
    assert_array_equal(read("a.xlsx").activity, RATES)
    assert read("a.xlsx").bin_width == 0.25
    book.active["C3"] = "=C2"
    book.save("a.xlsx")
    with pytest.raises(DataError, match="never worked out: C3"):
        read("a.xlsx")


def test_pandas_index_of_trials_and_times():
    with h5py.File("a.h5", "w") as file:
        frame = file.create_group("df")
        frame.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1, axis1_nlevels=2)
        frame["axis0"] = frame["block0_items"] = np.array(NAMES, dtype="S")
        frame["block0_values"] = RATES.reshape(72, 5)
        frame["axis1_level0"], frame["axis1_level1"] = np.arange(6), 20 * np.arange(12)
        frame["axis1_level1"].attrs["kind"] = np.bytes_("timedelta64[ms]")
        frame["axis1_label0"], frame["axis1_label1"] = np.indices((6, 12)).reshape(2, -1)
    assert_array_equal(read("a.h5").activity, RATES)
    assert read("a.h5").bin_width == 0.02


@pytest.mark.parametrize("rows", ["long", "by neuron"])
def test_neurons_that_are_numbered_within_their_area(rows):
    places = [("AB"[n // 2], n % 2, RATES[..., n]) for n in range(4)]
    header, body = ["time", "rate"], lambda values: enumerate(values)
    if rows == "by neuron":
        header, body = [f"t{t}" for t in range(12)], lambda values: [values]
    lines = [[a, n, k, *row] for a, n, own in places for k in range(6) for row in body(own[k])]
    recording = read(table([["area", "neuron", "trial", *header]], lines))
    assert_array_equal(recording.activity, RATES[..., :4])
    assert list(recording.neuron_labels["area"]) == list("AABB")


@pytest.mark.parametrize("remark", ["# for each unit, in seconds; sorted", "Mouse 3, day 2"])
def test_a_remark_holds_no_separator(remark):
    jitter = np.random.default_rng(0).uniform(-0.004, 0.004, len(TIMES))
    lines = (" ".join(map(str, np.sort(each + jitter[: len(each)]))) for each in BY_UNIT)
    Path("a.txt").write_text("\n".join([remark, *lines]))
    assert_array_equal(read("a.txt").activity, [COUNTS])


@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.pt", "a.pkl"])
def test_the_lines_that_rescue_a_pickle(name):
    days = [{"spks": (1 + n) * RATES[..., n:], "bin_size": 0.01, "note": None} for n in (0, 1)]
    {
        "a.npz": lambda: np.savez(name, dat=cells(days)),
        "a.npy": lambda: np.save(name, days[1]),
        "a.pt": lambda: torch.save(days[1], name),
        "a.pkl": lambda: Path(name).write_bytes(pickle.dumps(days[1])),
    }[name]()
    with pytest.raises(DataError, match="unpickling") as caught:
        read(name)
    exec("\n".join(str(caught.value).splitlines()[-2:]), {"numpy": np, "torch": torch})
    recording = read("safe.npz", segment=1 if name == "a.npz" else None)
    assert_array_equal(recording.activity, 2 * RATES[..., 1:])
    assert recording.bin_width == 0.01


def test_the_labels_of_another_session_are_not_taken():
    days = {f"{day}/{k}": v for day in "ab" for k, v in (("rates", RATES), ("side", [day] * 6))}
    assert list(following(hdf5(**days)).trial_labels["side"]) == ["a"] * 6


def test_too_little_memory_is_said_so(monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    np.savez("a.npz", rates=RATES)
    monkeypatch.setattr(np, "load", refuse)
    with pytest.raises(LimitError, match=r"too little memory to read a\.npz"):
        read("a.npz")
