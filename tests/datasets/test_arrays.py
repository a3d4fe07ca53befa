import pickle
import re
import zipfile
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import torch
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, LimitError, read
from tests.datasets.makers import cells, write_table
from tests.helpers import smooth_rates

RATES = smooth_rates()
LENGTHS = np.array([12, 9, 10, 7, 12, 8])
TRIALS = [trial[:length] for trial, length in zip(RATES, LENGTHS, strict=True)]
PADDED = RATES * (np.arange(12) < LENGTHS[:, None])[..., None]


def save_matlab(version, content):
    if version == 5:
        scipy.io.savemat("a.mat", content)
    else:
        hdf5storage.savemat("a.mat", content, store_python_metadata=False)
    return "a.mat"


def write_ragged(form):
    if form == "lengths":
        np.savez("a.npz", rates=RATES, lengths=LENGTHS)
    elif form in ("NaN after", "NaN before"):
        pads = [(0, 12 - n)[:: 1 if form == "NaN after" else -1] for n in LENGTHS]
        np.savez(
            "a.npz",
            rates=[
                np.pad(t, [pad, (0, 0)], constant_values=np.nan)
                for t, pad in zip(TRIALS, pads, strict=True)
            ],
        )
    elif form == "hdf5":
        with h5py.File("a.h5", "w") as file:
            for index, trial in enumerate(TRIALS):
                file[f"session/trial_{5 * index}"] = trial
        return "a.h5"
    elif form == "csv":
        return write_table(Path("a.csv"), TRIALS)
    else:
        entries = cells([trial.T for trial in TRIALS])
        struct = np.rec.fromarrays(
            [entries, cells(list(np.arange(6.0)))], names="fr,stimulus"
        ).view(np.ndarray)
        return save_matlab(form[1], {"data": entries if form[0] == "cell" else struct})
    return "a.npz"


@pytest.mark.parametrize(
    "form",
    [
        "lengths",
        "NaN after",
        "NaN before",
        "hdf5",
        "csv",
        ("cell", 5),
        ("cell", 7),
        ("struct", 5),
        ("struct", 7),
    ],
    ids=str,
)
def test_ragged_trials_are_the_same_in_every_format(form):
    recording = read(write_ragged(form))
    assert_array_equal(recording.activity, PADDED)
    assert_array_equal(recording.lengths, LENGTHS)
    assert recording.kind == "rates"


@pytest.mark.parametrize("version", [5, 7])
def test_a_dense_matlab_array_needs_its_axes(version):
    path = save_matlab(version, {"R": RATES.transpose(2, 1, 0)})
    with pytest.raises(DataError, match=r"dataset\.axes.*R \(5, 12, 6\)"):
        read(path)
    assert_array_equal(read(path, axes="neurons,time,trials").activity, RATES)


@pytest.mark.parametrize("order", [(2, 0, 1), (2, 1, 0), (0, 2, 1)])
def test_neurons_on_another_axis_are_noticed(order):
    np.savez("a.npz", firing=smooth_rates(10, 30, 12).transpose(order))
    with pytest.raises(DataError, match=r"dataset\.axes"):
        read("a.npz")


def test_the_only_variable_that_fits_is_found_and_two_are_not_guessed_between():
    np.savez("a.npz", firing=RATES, area=list("ABABA"), choices=np.arange(6) % 2)
    recording = read("a.npz")
    assert_array_equal(recording.activity, RATES)
    assert list(recording.neuron_labels) == ["area"] and list(recording.trial_labels) == ["choice"]

    np.savez("b.npz", firing=RATES, stim=RATES[..., :2])
    with pytest.raises(DataError, match=r"dataset\.key.*dataset\.inputs_key.*stim \(6, 12, 2\)"):
        read("b.npz")
    assert_array_equal(read("b.npz", inputs_key="stim").inputs, RATES[..., :2])


def test_a_single_trial_and_a_single_input_may_lack_their_axes():
    np.savez("a.npz", rates=RATES[0], externalinputs=RATES[0, :, 0])
    assert read("a.npz").activity.shape == (1, 12, 5) and read("a.npz").inputs.shape == (1, 12, 1)
    assert_array_equal(read("a.npz", trial_length=4).activity, RATES[0].reshape(3, 4, 5))
    np.savez("b.npz", rates=RATES, externalinputs=RATES[..., 0])
    assert_array_equal(read("b.npz").inputs, RATES[..., :1])


def test_inputs_move_with_the_leading_padding():
    rates = RATES.copy()
    rates[1, :3] = np.nan
    np.savez("a.npz", rates=rates, externalinputs=RATES[..., :2])
    assert_array_equal(read("a.npz").inputs[1, :9], RATES[1, 3:, :2])


def test_silent_and_constant_neurons_are_set_aside_and_named():
    np.save("a.npy", RATES * [1, 0, 1, 0, 1] + [0, 0, 0, 4, 0])
    recording = read("a.npy")
    assert recording.describe()["left_out"] == {"constant": [3], "silent": [1]}
    assert_array_equal(recording.usable().activity, RATES[..., ::2])


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (lambda r, rng: rng.poisson(r / 30), "spikes"),
        (lambda r, rng: rng.poisson(r), "spikes"),
        (lambda r, rng: 100 * rng.poisson(r / 30), "rates"),
        (lambda r, rng: (3 * r).round(), "rates"),
    ],
)
def test_counts_are_told_from_rates(change, kind):
    np.savez("a.npz", rates=change(smooth_rates(20), np.random.default_rng(0)))
    assert read("a.npz").kind == kind


def test_findr_layout():
    clicks = np.random.default_rng(0).poisson(0.3, (6, 12, 2))
    np.savez(
        "a.npz",
        spikes=RATES.round(),
        clicks=clicks,
        choices=np.arange(6) % 2,
        lengths=np.full(6, 12),
    )
    recording = read("a.npz")
    assert (recording.kind, recording.bin_width) == ("spikes", 0.01)
    assert_array_equal(
        recording.trial_labels["evidence"], (clicks[..., 1] - clicks[..., 0]).sum(axis=1)
    )


def spoilt(value):
    rates = RATES.copy()
    rates[2, 4, 1] = value
    return rates


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"rates": spoilt(np.inf)}, {}, "an infinity.*trial 2, bin 4, neuron 1"),
        ({"rates": RATES, "inputs": spoilt(np.nan)[..., :3]}, {}, "NaN that is not padding"),
        ({"rates": RATES + 1j}, {}, "real numbers"),
        ({"rates": RATES, "externalinputs": RATES[:, :7]}, {}, "does not match.*inputs_key=none"),
        ({"rates": RATES}, {"inputs_key": "stim"}, "inputs_key=stim.*no such variable"),
        ({"rates": RATES, "lengths": [3, 99, 3, 3, 3, 3]}, {}, "'lengths' must"),
        ({"rates": RATES, "spikes": RATES.round()}, {}, "one of rates, spikes"),
        ({"note": np.arange(3)}, {}, "has no activity"),
    ],
)
def test_bad_content_is_refused_with_the_file_and_the_cause(content, options, message):
    np.savez("a.npz", **content)
    with pytest.raises(DataError, match=message) as caught:
        read("a.npz", **options)
    assert "a.npz" in str(caught.value)


@pytest.mark.parametrize("suffix", ["npz", "npy", "mat", "h5", "nwb", "pt"])
def test_missing_empty_and_truncated_files(suffix):
    np.savez("a.npz", rates=RATES)
    np.save("a.npy", RATES)
    save_matlab(5, {"rates": RATES})
    write_ragged("hdf5")
    whole = Path({"nwb": "a.h5", "pt": "a.npz"}.get(suffix, f"a.{suffix}")).read_bytes()
    path = Path(f"b.{suffix}")
    for content, message in (
        (None, "does not exist"),
        (b"", "is empty"),
        (whole[: len(whole) // 2], "truncated"),
    ):
        if content is not None:
            path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            read(path)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.savez("a.npz", rates=np.array([Trap()]))
    np.save("a.npy", np.array([Trap()]))
    Path("a.pkl").write_bytes(pickle.dumps(Trap()))
    for path in ("a.npz", "a.npy", "a.pkl"):
        with pytest.raises(DataError, match="unpickling"):
            read(path)
    assert not Path("unpickled").exists()


def test_the_two_lines_in_the_refusal_make_a_readable_file():
    np.savez("a.npz", rates=cells(TRIALS))
    with pytest.raises(DataError) as caught:
        read("a.npz")
    exec("\n".join(str(caught.value).splitlines()[-2:]), {"numpy": np})
    assert_array_equal(read("safe.npz").activity, PADDED)


def test_a_small_file_that_declares_a_huge_array_is_refused():
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("rates.npy", "w") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**3, 10**3)}
        )
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("rates", (10**5, 10**3, 10**3), "f4", compression="gzip")
    for path in ("a.npz", "a.h5"):
        with pytest.raises(LimitError, match="past the limit"):
            read(path)


def test_preparation():
    counts = np.random.default_rng(0).poisson(2, RATES.shape)
    np.savez(
        "a.npz", spikes=counts, inputs=RATES[..., :1], side=np.arange(6) % 2, area=list("ABABA")
    )

    rebinned = read("a.npz", bin_width=0.01, rebin=5)
    assert_array_equal(rebinned.activity[:, 1], counts[:, 5:10].sum(axis=1))
    assert_allclose(rebinned.inputs[:, 0, 0], RATES[:, :5, 0].mean(axis=1), rtol=1e-6)
    assert rebinned.bin_width == 0.05 and "12 left over" in rebinned.notes[-1]

    averaged = read("a.npz", average_by="side")
    assert_allclose(averaged.activity[1], counts[1::2].mean(axis=0), rtol=1e-6)
    assert averaged.kind == "rates"
    assert_array_equal(read("a.npz", input_delay=2).inputs[:, 2:], RATES[:, :-2, :1])
    assert_array_equal(
        read("a.npz", unit_column="area", unit_values="B").activity, counts[..., 1::2]
    )

    for options, message in (
        ({"smooth": 0.02}, "needs dataset.bin_width"),
        ({"average_by": "sied"}, "Did you mean 'side'"),
        ({"window": [0, 1]}, "does not apply"),
    ):
        with pytest.raises(ConfigError, match=re.escape(message)):
            read("a.npz", **options)


def test_smoothing_does_not_leak_padding_into_a_trial():
    np.savez("a.npz", rates=np.arange(1.5, 7)[:, None, None] * np.ones((6, 12, 5)), lengths=LENGTHS)
    assert_allclose(
        read("a.npz", bin_width=0.01, smooth=0.03).activity, read("a.npz").activity, rtol=1e-5
    )


@pytest.mark.parametrize(
    ("key", "imaging"),
    [("dff", True), ("dF_F", True), ("F", True), ("diff", False), ("rates", False)],
)
def test_a_name_shows_imaging_and_the_decay_reaches_the_recording(key, imaging):
    np.savez("a.npz", **{key: smooth_rates()})
    assert read("a.npz").imaging == imaging
    assert read("a.npz", bin_width=0.03, calcium_decay=0.7).calcium_decay == 0.7
    with pytest.raises(ConfigError, match=r"needs dataset\.bin_width"):
        read("a.npz", calcium_decay=0.7)


def test_a_variable_that_is_no_array_is_named_as_unused():
    rates = torch.from_numpy(np.random.default_rng(0).gamma(5, 2, (4, 9, 3)))
    torch.save({"rates": rates, "sides": [1, None, 0, 1], "absent": None}, "a.pt")
    assert "Not used for fitting: sides." in read("a.pt").notes


@pytest.mark.parametrize(("stated", "bins", "is_noted"), [(0.01, 4, True), (1, 40, False)])
def test_a_bin_width_that_is_taken_for_milliseconds_is_said_to_be(stated, bins, is_noted):
    np.savez("a.npz", spikes=np.random.default_rng(0).poisson(1, (5, 40, 3)), bin_width=1)
    recording = read("a.npz", bin_width=stated)
    assert recording.shape == (5, bins, 3)
    assert any("read as milliseconds" in note for note in recording.notes) == is_noted
