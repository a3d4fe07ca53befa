"""Other packages' objects and files, and several parts of one file as one recording."""

import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import neo
import numpy as np
import pandas as pd
import pytest
import quantities as pq
import scipy.io
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, read
from tests.datasets.makers import BY_UNIT, COUNTS, RATE, STARTS, TRIALS, WITHIN, structs, write_nex
from tests.datasets.test_arrays import RATES, Trap

TRIAL, STEP = np.indices((6, 12)).reshape(2, -1)
FRAME = pd.DataFrame(RATES.reshape(72, 5)).add_prefix("n").assign(trial=TRIAL, time=STEP / 50)


@pytest.mark.parametrize("form", ["columns", "index", "long", "a.parquet", "a.feather"])
def test_a_dataframe(form):
    frame = FRAME
    if form == "index":
        frame = FRAME.assign(time=pd.to_timedelta(20 * STEP, "ms")).set_index(["trial", "time"])
    elif form == "long":
        frame = FRAME.melt(["trial", "time"], var_name="neuron")
    elif "." in form:
        getattr(FRAME, f"to_{form[2:]}")(frame := form)
    recording = read(frame)
    assert_allclose(recording.activity, RATES, rtol=1e-6)
    assert recording.bin_width == 0.02


def test_a_dataframe_of_units_and_a_dict():
    units = pd.DataFrame({"spike_times": BY_UNIT, "area": list("AABB")})
    assert_array_equal(read(units, unit_column="area", unit_values="B").activity, [COUNTS[:, 2:]])
    assert_array_equal(read({"rates": RATES, "dt": 0.1}).activity, RATES)


@pytest.mark.parametrize("clock", ["units", "timedelta"])
def test_an_xarray(clock):
    steps = 5 * np.arange(12)
    time = ("time", steps, {"units": "ms"}) if clock == "units" else steps.astype("m8[ms]")
    coords = {"time": time, "area": ("cell", list("AABBB")), "side": ("trial", list("LRLRLR"))}
    array = xarray.DataArray(RATES.T, coords, ("cell", "time", "trial"))
    for recording in (read(array), read(xarray.Dataset({"a": 2 * array, "b": array}), key="b")):
        assert_array_equal(recording.activity, RATES)
        assert recording.bin_width == 0.005
        assert "area" in recording.neuron_labels and "side" in recording.trial_labels


def test_neos_objects():
    def trains(times, start, stop):
        moved = (1000 * (each + start) for each in times)
        return [
            neo.SpikeTrain(t, 1000 * stop, "ms", t_start=1000 * start, area="M1") for t in moved
        ]

    whole = trains(BY_UNIT, 0, 3)
    assert_array_equal(read(whole).activity, [COUNTS])
    epochs = neo.Epoch(STARTS * pq.s, 500 * np.ones(6) * pq.ms, labels=list("LRLRLR"))
    recording = read(whole, events=epochs)
    assert_array_equal(recording.activity, TRIALS)
    assert list(recording.trial_labels["label"]) == list("LRLRLR")
    block = neo.Block()
    for k, times in enumerate(WITHIN):
        block.segments.append(neo.Segment())
        block.segments[-1].spiketrains.extend(trains(times, 7 * k, 7 * k + 0.5))
    assert_array_equal(read(block).activity, TRIALS)
    assert list(read(block).neuron_labels["area"]) == ["M1"] * 4
    signals = [[neo.AnalogSignal(each, "Hz", sampling_period=20 * pq.ms)] for each in RATES]
    assert_array_equal(read(signals).activity, RATES)


def test_a_vendors_file_goes_through_neo(monkeypatch):
    path = write_nex(BY_UNIT, {"Go": STARTS})
    assert_array_equal(read(path).activity, [COUNTS])
    assert_array_equal(read(path, intervals="Go", window=[0, 0.5]).activity, TRIALS)
    for name in ("b.nex", "b.plx", "b.nev", "b.smr"):
        Path(name).write_bytes(pickle.dumps(Trap()))
        with pytest.raises(DataError, match=name):
            read(name)
    assert not Path("unpickled").exists()
    monkeypatch.setitem(sys.modules, "neo", None)
    with pytest.raises(ConfigError, match=r"\[neo\]"):
        read(path)


def test_objects_that_are_known_by_their_parts():
    sorting = SimpleNamespace(
        get_unit_ids=lambda: list("dcba"),
        get_num_segments=lambda: 1,
        get_sampling_frequency=lambda: RATE,
        get_unit_spike_train=lambda unit, **_: np.round(RATE * BY_UNIT["dcba".index(unit)]),
        get_property_keys=lambda: ["quality"],
        get_property=lambda _: ["good", "mua", "good", "good"],
    )
    assert_array_equal(read(sorting, quality="good").activity, [COUNTS[:, [0, 2, 3]]])
    frame = SimpleNamespace(time_support=None, t=np.arange(300) / 100, values=COUNTS)
    assert_array_equal(read(frame, trial_length=50).activity, TRIALS)
    for item in (sorting, frame):
        with pytest.raises(ConfigError, match="unit_key does not apply"):
            read(item, unit_key="unit")


def test_areas_are_joined_with_their_own_labels():
    areas = {"M1_spikes": list(TRIALS[..., :1] + TRIALS[..., 1:]), "PMd_spikes": list(TRIALS)}
    depths = {"M1_depth": [1, 2, 3], "PMd_depth": [4, 5, 6, 7]}
    scipy.io.savemat("a.mat", {"trial": structs((6,), **areas, side=[0, 1] * 3), **depths})
    alone = read("a.mat", key="M1_spikes", axes="[time,neurons]")
    assert not alone.behaviour and "looks like more neurons" in str(alone.notes)
    both = read("a.mat", key=list(areas), axes="[time,neurons]")
    assert_array_equal(both.activity, np.dstack(list(areas.values())))
    assert list(both.neuron_labels["source"]) == ["M1_spikes"] * 3 + ["PMd_spikes"] * 4
    assert list(both.neuron_labels["depth"]) == [1, 2, 3, 4, 5, 6, 7]
    assert list(both.trial_labels["side"]) == [0, 1] * 3


@pytest.mark.parametrize("name", ["{}_{}", "{}/{}", "{1}_{0}"])
def test_splits_are_joined_with_their_own_inputs(name):
    parts = {"data": RATES, "drive": RATES[..., :1] ** 2, "side": np.arange(6)}
    splits = {"train": slice(3), "valid": slice(3, 6)}
    np.savez("a.npz", **{name.format(s, k): v[splits[s]] for s in splits for k, v in parts.items()})
    keys = [name.format(split, "data") for split in splits]
    for inputs in ("drive", [name.format(split, "drive") for split in splits]):
        recording = read("a.npz", key=keys, join="trials", inputs_key=inputs)
        assert_array_equal(recording.activity, RATES)
        assert_array_equal(recording.inputs, parts["drive"])
        assert list(recording.trial_labels["side"]) == list(range(6))


def test_variables_as_conditions_and_populations_of_spike_times():
    np.savez("a.npz", left=RATES[0], right=RATES[1, :9])
    recording = read("a.npz", key=["left", "right"], axes="[time,neurons]")
    assert list(recording.lengths) == [12, 9]
    assert list(recording.trial_labels["source"]) == ["left", "right"]
    areas = {"V1": BY_UNIT[:3], "LM": [BY_UNIT[3][:-9], BY_UNIT[0][:-9]]}
    found = read(
        {area: {"spikes": own} for area, own in areas.items()}, key=["V1/spikes", "LM/spikes"]
    )
    assert_array_equal(found.activity[..., :3], [COUNTS[:, :3]])
    assert found.shape[2] == 5
