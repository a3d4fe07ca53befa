"""The files and folders of spike sorters and of the labs' toolboxes, and other lists of spikes."""

from pathlib import Path

import hdf5storage
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from connector import DataError, read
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
    write_phy,
)

SAMPLES, TRIAL = np.round(TIMES * RATE).astype(int), STEP // 50
WITHIN = TIMES - STARTS[TRIAL]


def padded(filler):
    longest = max(map(len, BY_UNIT))
    return np.array([np.pad(t, (0, longest - len(t)), constant_values=filler) for t in jittered()])


def jittered():
    rng = np.random.default_rng(0)
    return [np.sort(t + rng.uniform(-0.004, 0.004, len(t))).round(6) for t in BY_UNIT]


def npz_sorting(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    spikes = {"spike_indexes_seg0": SAMPLES, "spike_labels_seg0": 5 * UNIT}
    np.savez(path, unit_ids=5 * np.arange(4), num_segment=[1], sampling_frequency=[RATE], **spikes)


def cell_info(save=scipy.io.savemat, **options):
    Path("a").mkdir()
    fields = {"ids": cells([np.flatnonzero(u == UNIT) for u in range(4)]), "times": cells(BY_UNIT)}
    fields |= {"ts": cells([RATE * t for t in BY_UNIT]), "UID": np.arange(1.0, 5), "sr": RATE}
    save(
        "a/s.spikes.cellinfo.mat", {"spikes": fields | {"spindices": np.c_[TIMES, UNIT]}}, **options
    )


def fieldtrip(**fields):
    scipy.io.savemat("a", {"spike": {"label": cells(list("abcd")), **fields}}, appendmat=False)


def lines(rows, separator="\t"):
    Path("a.txt").write_text("\n".join(separator.join(map(str, row)) for row in rows))
    return "a.txt"


def npz(**arrays):
    np.savez("a.npz", **arrays)
    return "a.npz"


# fmt: off
WHOLE = {
    "ALF": lambda: write_alf("a/alf/probe00/pykilosort"),
    "SpikeInterface folder": lambda: numpy_sorting("a"),
    "SpikeInterface analyzer": lambda: numpy_sorting("a/sorting"),
    "SpikeInterface npz": lambda: npz_sorting("a.npz") or "a.npz",
    "sorter folder": lambda: npz_sorting("a/sorter_output/firings.npz"),
    "Kilosort below": lambda: write_phy(folder="a/sorter_output") and None,
    "CellExplorer": lambda: cell_info() or "a/s.spikes.cellinfo.mat",
    "buzcode folder, v7.3": lambda: cell_info(hdf5storage.savemat, store_python_metadata=False),
    "FieldTrip timestamps": lambda: fieldtrip(
        timestamp=cells([4 * RATE * t for t in BY_UNIT]),
        hdr={"Fs": RATE, "TimeStampPerSample": 4}),
    "a key for each unit": lambda: npz(**{str(8 + u): t for u, t in enumerate(jittered())}),
    "named keys": lambda: npz(**{f"unit_{8 + u}": t for u, t in enumerate(jittered())}),
    "NaN-padded rows": lambda: npz(spike_times=padded(np.nan)),
    "zero-padded columns": lambda: npz(spikes=padded(0).T),
    "a column for each unit": lambda: lines(
        [list("abcd"), *([x if x else "" for x in row] for row in padded(0).T)]),
    "a line for each unit": lambda: lines(jittered(), " "),
    "beside templates": lambda: npz(
        spike_times=TIMES, spike_clusters=UNIT, templates=np.ones((4, 9, 3))),
    "samples and their rate": lambda: npz(spike_times=SAMPLES, spike_clusters=UNIT, fs=RATE),
    "clusters": lambda: table([["spike_times", "spike_clusters"]], np.c_[TIMES, UNIT]),
    "electrodes": lambda: table([["Time (s)", "Electrode", "Amplitude(mV)"]],
        [[t, f"A1_1{u}", 0.01 + t / 99] for t, u in zip(TIMES, UNIT, strict=True)]),
    "units by channel": lambda: table(
        [["Channel", "Unit", "Timestamp"]], np.c_[3 + UNIT // 2, 1 + UNIT % 2, TIMES]),
}
IN_TRIALS = {
    "FieldTrip": lambda: fieldtrip(
        time=cells([WITHIN[u == UNIT] - 0.1 for u in range(4)]),
        trial=cells([TRIAL[u == UNIT] + 1.0 for u in range(4)]), trialtime=[[-0.1, 0.4]] * 6),
    "Allen": lambda: table(
        [["spike_time", "stimulus_presentation_id", "unit_id",
          "time_since_stimulus_presentation_onset"]],
        np.c_[20 + 3 * TRIAL + WITHIN, 7 + TRIAL, 900 + UNIT, WITHIN]),
    "ALF": lambda: write_alf("a/alf/probe00") or np.save(
        "a/alf/_ibl_trials.intervals.npy", np.c_[STARTS, STARTS + 0.5]),
    "bounds": lambda: npz(spike_times=TIMES, unit=UNIT, trials=np.c_[STARTS, STARTS + 0.5]),
}
# fmt: on


@pytest.mark.parametrize("form", WHOLE)
def test_one_recording_of_spikes_in_every_form(form):
    assert_array_equal(read(WHOLE[form]() or "a").activity, [COUNTS])


@pytest.mark.parametrize("form", IN_TRIALS)
def test_trials_of_spikes_in_every_form(form):
    assert_array_equal(read(IN_TRIALS[form]() or "a").activity, TRIALS)


def test_three_columns_without_names_are_asked_about():
    path = npz(spikes=np.c_[TRIAL, UNIT, WITHIN + np.linspace(0, 0.004, len(UNIT))])
    assert_array_equal(following(path).activity, TRIALS)


def test_each_segment_of_a_sorting_is_a_trial_and_its_labels_select():
    numpy_sorting("a", segments=2)
    recording = read("a", quality="good", window=[0, 1.4])
    assert_array_equal(recording.activity, COUNTS.reshape(2, 150, 4)[:, :140, [0, 2, 3]])
    assert list(recording.neuron_labels["id"]) == ["d", "b", "a"]


def test_probes_are_joined_and_two_sortings_of_one_are_not():
    for probe in ("imec0", "imec1"):
        write_phy(folder=f"a/run_{probe}")
    recording = read("a")
    assert_array_equal(recording.activity[0], np.tile(COUNTS, 2))
    assert list(recording.neuron_labels["probe"]) == ["imec0"] * 4 + ["imec1"] * 4
    assert_array_equal(read("a", sampling_rate=RATE).activity, recording.activity)
    write_phy(folder="a/again")
    with pytest.raises(DataError, match="one of: again, run_imec0, run_imec1"):
        read("a")


@pytest.mark.parametrize(
    ("groups", "kept"),
    [
        ("0\tnoise\n", [1, 2]),
        ("0\t\n3\t\n", [0, 1, 2]),
        ("0\tgood\n\tgood\n9\tgood\n3\n", [0, 3]),
    ],
)
def test_a_curators_marks_beside_the_sorters(groups, kept):
    write_phy()
    Path("ks/cluster_KSLabel.tsv").write_text("id\tKSLabel\n0\tgood\n3\tgood\n6\tgood\n9\tmua\n")
    Path("ks/cluster_group.tsv").write_text(f"cluster_id\tgroup\n{groups}")
    assert_array_equal(read("ks").activity[0], COUNTS[:, kept])


def test_time_before_the_first_sample_or_after_the_last_spike_is_no_silence():
    events = pd.DataFrame({"go": [0.05, 1.0, 2.0, 2.5, 2.9]})["go"]
    recording = read(write_phy(), events=events, window=[-0.1, 0.4])
    assert_array_equal(recording.activity, [COUNTS[n : n + 50] for n in (90, 190, 240)])
    assert "ids 0, 4" in str(recording.notes)


def test_alf_brings_its_clusters_labels_and_the_wheel():
    write_alf("a")
    np.save("a/clusters.depths.npy", 10.0 * np.arange(7))
    np.save("a/_ibl_wheel.position.npy", 2 * np.arange(61) / 20)
    np.save("a/_ibl_wheel.timestamps.npy", [[0, 0], [60, 3]])
    recording = read("a", bin_width=0.1)
    assert_array_equal(recording.neuron_labels["depths"], [0, 20, 40, 60])
    assert_allclose(recording.behaviour["wheel"][0], 0.2 * np.arange(30) + 0.05, atol=0.06)


def test_a_property_that_is_not_one_value_for_each_unit_is_named():
    numpy_sorting("a")
    np.save("a/properties/depth.npy", np.arange(3))
    assert "Not read: depth.npy." in read("a").notes
