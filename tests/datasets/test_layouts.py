"""One recording in many layouts. Each is read exactly or refused, and none is misread."""

import json
import re
from contextlib import suppress
from itertools import permutations
from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pytest
import scipy.io
import yaml
from hypothesis import event, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from connector import ConnectorError, read
from tests.datasets.makers import cells, structs, table

AXES = ("trials", "time", "neurons")
seeds, flags = st.integers(0, 999), st.booleans()
extras = st.sets(st.sampled_from(["index", "speed", "unknown", "counter", "label"]))


def recording(seed, trials, counts):
    """Neurons that differ in their rates, and share slow fluctuations."""
    rng = np.random.default_rng(seed)
    steps, neurons = rng.integers(30, 50) * (1 if trials > 1 else 5), rng.integers(7, 12)
    z = 2 * gaussian_filter1d(rng.standard_normal((trials, steps, 2)), 3, axis=1)
    rates = np.exp(
        rng.permutation(np.linspace(0, 2, neurons)) + z @ rng.normal(0, 0.5, (2, neurons))
    )
    return rng.poisson(rates).astype(float) if counts else rates.round(4)


def is_offered(key, truth, message):
    """Whether the true value is among any that the message lists for an option."""
    if key == "axes":
        listed = [yaml.safe_load(each) for each in re.findall(r"\[\w+(?:,\w+)+\]", message)]
        # A list of spikes with many columns has too many orders, and is told the words for them.
        return list(truth) in listed or (len(truth) > 3 and all(w in message for w in truth))
    if key == "ignore_columns":
        advised = json.loads(re.search(r"ignore_columns=(\[.*?\])", message)[1])
        return set(advised) <= set(truth)
    return key != "key" or truth in message.partition("dataset.key")[2].partition("It holds")[0]


def read_or_obey(path, truths, **options):
    """Answer each refusal with the true value of an option that it offers, until it reads."""
    for _ in range(4):
        try:
            return read(path, **options)
        except ConnectorError as error:
            named = [key for key in re.findall(r"dataset\.(\w+)", str(error)) if key in truths]
            fresh = [key for key in named if key not in options]
            assert fresh and is_offered(fresh[0], truths[fresh[0]], str(error)), error
            event(f"asked for {fresh[0]}")
            options[fresh[0]] = truths[fresh[0]]
    raise AssertionError("The advice does not end.")


def save_matlab(version, content):
    Path("a.mat").unlink(missing_ok=True)
    if version == 5:
        scipy.io.savemat("a.mat", content)
    else:
        hdf5storage.savemat("a.mat", content, store_python_metadata=False)
    return "a.mat"


def spikes_of(seed, trials):
    """Counts in bins of 10 ms, and each spike's trial, unit and seconds in order of time."""
    rng = np.random.default_rng(seed)
    right = rng.poisson(recording(seed, trials, False) / 20)
    right[:, -1] = 1
    trial, step, neuron = (np.repeat(i.ravel(), right.ravel()) for i in np.indices(right.shape))
    seconds = np.sort(trial * 1e3 + (step + rng.uniform(0.1, 0.9, len(step))) / 100) % 1e3
    return right, trial, neuron, seconds


@settings(max_examples=150)
@example(199, True, ("time", "trials", "neurons"), "npz", "rates", 0.0, set())
@given(
    seeds,
    flags,
    st.sampled_from([AXES[1:], AXES[:0:-1], *permutations(AXES)]),
    st.sampled_from(["npz", "npy", "mat", "h5"]),
    st.sampled_from(["rates", "spikes", "data"]),
    st.sampled_from([None, 0.0, np.nan]),
    extras,
)
def test_arrays(seed, counts, axes, form, name, padding, more):
    right = recording(seed, 14 if len(axes) == 3 else 1, counts)
    (trials, steps, _), rng = right.shape, np.random.default_rng(seed)
    stored, content = right.copy(), {}
    if padding is not None and trials > 1 and form != "npy":
        lengths = np.append(steps, rng.integers(steps - 8, steps, trials - 1))
        beyond = np.arange(steps) >= lengths[:, None]
        stored[beyond], right[beyond] = padding, 0
        content["trial_lengths"] = lengths
    if "counter" in more:
        content["time_ms"] = 20.0 * np.arange(steps)
    if "speed" in more:
        content["speed"] = np.squeeze(rng.random((trials, steps)))
    if "label" in more and trials > 1:
        content["choice"] = np.arange(trials) % 2
    kept = [axis for axis in AXES if axis in axes]
    content[name] = stored.reshape(stored.shape[-len(axes) :]).transpose(
        list(map(kept.index, axes))
    )
    if form == "h5":
        with h5py.File("a.h5", "w") as file:
            file.update(content)
    else:
        save = {
            "npz": lambda: np.savez("a.npz", **content),
            "npy": lambda: np.save("a.npy", content[name]),
        }
        save.get(form, lambda: scipy.io.savemat("a.mat", content))()
    found = read_or_obey(f"a.{form}", {"axes": list(axes), "key": name})
    assert_allclose(found.activity, right, rtol=1e-6)
    if form != "npy":
        assert ("speed" in found.behaviour) == ("speed" in more)
        assert found.bin_width == (0.02 if "counter" in more else None)


@settings(max_examples=150)
@given(
    seeds,
    flags,
    st.sampled_from(["names", "numbers", "none"]),
    st.sampled_from([None, "time", "Time (ms)", "seconds", "clock"]),
    st.sampled_from(["one", "trials", "rows", "long"]),
    extras,
)
def test_tables(seed, counts, header, clock, form, more):
    right = recording(seed, 4 if form in ("trials", "long") else 1, counts)
    (trials, steps, neurons), rng = right.shape, np.random.default_rng(seed)
    trial, step = np.indices((trials, steps)).reshape(2, -1)
    named = header == "names" or trials > 1
    names = [f"n{i}" if named else str(i) for i in range(neurons)]
    columns = {"trial": trial + 1} if trials > 1 else {}
    if (clock and (named or header == "none")) or form == "long":
        clock = "time" if form == "long" else clock
        columns[clock] = step * (20 if "ms" in clock else 0.02)
    others = {"speed": rng.random(len(step)).round(3), "unknown": rng.random(len(step)).round(3)}
    columns |= {name: values for name, values in others.items() if name in more and named}
    if "label" in more and trials > 1:
        columns["side"] = np.array(list("LR"))[trial % 2]
    values = right.reshape(-1, neurons)
    if form == "long":
        rows = [[*columns, "neuron", "rate"]]
        for n, t in np.ndindex(neurons, len(step)):
            rows.append([*(column[t] for column in columns.values()), n, values[t, n]])
    elif form == "rows":
        rows = [[name] * named + list(row) for name, row in zip(names, values.T, strict=True)]
        rows = [["cell"] * named + list(range(steps))] * (header != "none") + rows
    else:
        rows = list(map(list, zip(*columns.values(), *values.T, strict=True)))
        rows = [[*columns, *names]] * (named or header == "numbers") + rows
    if "index" in more and (named or header == "numbers"):
        rows = [[index - 1 if index else "", *row] for index, row in enumerate(rows)]
    order = ["neurons", "time"] if form == "rows" else ["time", "neurons"]
    truths = {"axes": order, "header": header != "none", "key": "rate"}
    truths["ignore_columns"] = [name for name in columns if name in ("unknown", "clock")]
    assert_allclose(read_or_obey(table([], rows), truths).activity, right, rtol=1e-6)


@settings(max_examples=80)
@example(689, "matrix", "ms", True, [1, 0, 2])
@given(
    seeds,
    st.sampled_from(["table", "vectors", "matrix", "keys", "padded"]),
    st.sampled_from(["s", "ms", "stated ms", "samples"]),
    flags,
    st.permutations(range(3)),
)
def test_spike_times(seed, form, unit, in_trials, order):
    in_trials = in_trials and form in ("table", "vectors", "matrix")
    right, trial, neuron, seconds = spikes_of(seed, 6 if in_trials else 1)
    times = (seconds * {"s": 1, "samples": 30_000}.get(unit, 1000)).round(5 * (unit == "s"))
    name = "spike_times_ms" if unit == "stated ms" else "spike_times"
    parts = [(name, "time", times), ("unit_id", "neurons", neuron), ("trial", "trials", trial)]
    parts = [parts[index] for index in order if index < 2 + in_trials]
    trains = [times[neuron == n] for n in range(right.shape[2])]
    if form == "table":
        path = table([[part[0] for part in parts]], np.column_stack([part[2] for part in parts]))
    else:
        longest = max(map(len, trains))
        content = {
            "vectors": {part[0]: part[2] for part in parts},
            "matrix": {name: np.column_stack([part[2] for part in parts])},
            "keys": {f"unit{n + 8}": train for n, train in enumerate(trains)},
            "padded": {name: [np.pad(train, (0, longest - len(train))) for train in trains]},
        }
        np.savez(path := Path("a.npz"), **content[form])
    truths = {"axes": [part[1] for part in parts]}
    truths |= {"sampling_rate": 30_000} if unit == "samples" else {"milliseconds": "spikes"}
    assert_allclose(read_or_obey(path, truths).activity, right)


versions = st.sampled_from([5, 5, 5, 7.3])
decoys = st.sets(st.sampled_from(["eye", "xy", "waveforms", "table"]))


def decoy_arrays(names, seed, units):
    rng = np.random.default_rng(seed)
    held = {
        "eye": rng.random((90, 2)),
        "xy": rng.random((units, 2)),
        "waveforms": rng.random((units, 30)),
    }
    held["table"] = cells([{"mouse": 3}, np.ones((4, 4))])
    return {name: held[name] for name in names}


@settings(max_examples=40)
@given(seeds, versions, st.sampled_from([(12,), (12, 1), (3, 4), (2, 3, 2)]), flags, flags, decoys)
def test_every_element_of_a_struct_or_cell_array_is_a_trial(seed, version, shape, turn, cell, more):
    right = recording(seed, 12, True)
    lengths = right.shape[1] - np.arange(12) % 5
    trials = [trial[:n].T if turn else trial[:n] for trial, n in zip(right, lengths, strict=True)]
    content = {"D": structs(shape, data=trials, number=np.arange(12.0), binSize=[0.02] * 12)}
    if cell:
        content = {"data": cells(trials).reshape(shape, order="F"), "binSize": 0.02}
    truths = {"key": "data", "axes": ["time", "neurons"][:: -1 if turn else 1]}
    found = read_or_obey(save_matlab(version, content | decoy_arrays(more, seed, 5)), truths)
    assert_allclose(
        found.activity, right * (np.arange(right.shape[1]) < lengths[:, None])[..., None]
    )
    assert found.bin_width == 0.02
    assert cell or list(found.trial_labels["number"]) == list(range(12))


@settings(max_examples=60)
@given(
    seeds,
    versions,
    st.sampled_from(
        ["cell", "turned", "struct", "nested", "within", "fields", "channels", "end to end"]
    ),
    decoys,
)
def test_spike_times_in_structs_and_cells_beside_decoys(seed, version, form, more):
    right, trial, neuron, seconds = spikes_of(seed, 1 if form in ("channels", "end to end") else 6)
    trials, _, units = right.shape
    own = [[seconds[(trial == k) & (neuron == n)] for n in range(units)] for k in range(trials)]
    flat, axes = [times for row in own for times in row], ["trials", "neurons"]
    grid, sizes = cells(flat).reshape(trials, units), np.array(list(map(len, flat)))
    if form == "channels":
        grid = cells([*flat, *[np.zeros(0)] * (12 - units)]).reshape(4, 3)
        axes = ["channels", "units"]
    content = {
        "struct": lambda: {"D": structs(grid.shape, spikes=grid.ravel("F"))},
        "nested": lambda: {
            "unit": structs((units,), trial=[structs((6,), spikes=column) for column in grid.T])
        },
        "within": lambda: {
            "R": structs((6,), unit=[structs((units,), spikes=row) for row in grid])
        },
        "fields": lambda: {
            "trial": structs((6,), **{f"spikes{n}": v for n, v in enumerate(grid.T)})
        },
        "end to end": lambda: {
            "spikes": np.concatenate(flat),
            "n": [sizes, sizes.cumsum(), np.append(0, sizes.cumsum()), sizes.cumsum() - sizes + 1][
                seed % 4
            ],
        },
        "turned": lambda: {"spikes": grid.T},
        "channels": lambda: {"spikes": grid, "channel_depths": np.arange(4.0)},
        "cell": lambda: {"spikes": grid},
    }[form]()
    truths = {"key": "spikes*" if form == "fields" else "spikes"}
    truths["axes"] = axes[:: -1 if form == "turned" else 1]
    path = save_matlab(version, content | decoy_arrays(more, seed, units))
    assert_allclose(read_or_obey(path, truths).activity, right)


@settings(max_examples=40)
@given(
    seeds,
    st.sampled_from([("s", 1), ("ms", 1e3), ("microseconds", 1e6), ("min", 1 / 60)]),
    st.sampled_from(["vectors", "rows", "unknown units", "no units"]),
    decoys,
)
def test_stated_units_and_what_is_left_over(seed, unit, form, more):
    right, trial, neuron, seconds = spikes_of(seed, 6 if form == "rows" else 1)
    name = {"unknown units": "assigns", "no units": None}.get(form, "units")
    with h5py.File("a.h5", "w") as file:
        file.update(decoy_arrays(more - {"table"}, seed, right.shape[2]))
        for key, values in (("times", unit[1] * seconds), (name, neuron))[: 1 + bool(name)]:
            if form == "rows":
                rows = file.create_dataset(f"spikes/{key}", (6,), h5py.vlen_dtype(values.dtype))
                rows[:] = cells([values[trial == k] for k in range(6)])
            else:
                file[f"spikes/{key}"] = values
        file["spikes/times"].attrs["units"] = unit[0]
    if name is None:
        with pytest.raises(ConnectorError, match="spike times"):
            read("a.h5", axes="[time,neurons]")
    else:
        assert_allclose(read_or_obey("a.h5", {"key": "times", "unit_key": name}).activity, right)


@settings(max_examples=20)
@given(seeds, st.sampled_from(["a.npy", "a.csv"]), st.integers(0, 3))
def test_bare_lists_of_spikes(seed, name, extra):
    right, _, neuron, seconds = spikes_of(seed, 1)
    measured = np.random.default_rng(seed).integers(40, 70, (len(neuron), extra))
    rows = np.c_[neuron, seconds, measured]
    np.save(name, rows) if name == "a.npy" else table([], rows)
    assert_allclose(
        read_or_obey(name, {"axes": ["neurons", "time", *["other"] * extra]}).activity, right
    )


ODD = {
    **dict.fromkeys(("key", "inputs_key", "intervals", "align", "ignore_columns"), "nothing"),
    **dict.fromkeys(("trial_column", "time_column", "unit_key", "lengths_key"), "nothing"),
    **dict.fromkeys(("inputs_path", "behaviour", "step_inputs", "average_by"), "nothing"),
    **{"axes": "[trials,neurons,trials]", "quality": "good", "window": [0, 0.1], "segment": 1},
    **{"sampling_rate": 7, "milliseconds": "spikes", "pulse_length": 0.1, "join": "trials"},
    **{"divide_by_size": True, "simulate_input": True, "mask": "missing", "trial_length": 7},
    **{"rank": 2, "alpha": 0.3, "activation": "relu", "rebin": 2, "input_delay": 1},
}
"""Values that no reading below already agrees with."""


@pytest.mark.parametrize(
    "form", ["trials", "traces", "vectors", "cell", "wide", "long", "rows", "frame"]
)
def test_every_option_has_an_effect_or_is_refused(form):
    right, _, neuron, seconds = spikes_of(0, 1)
    rates, trains = recording(0, 4, False), [seconds[neuron == n] for n in range(right.shape[2])]
    source = {
        "trials": lambda: {"rates": rates},
        "traces": lambda: {"rates": rates[0], "dt": 0.1},
        "vectors": lambda: {"spike_times": seconds, "unit": neuron},
        "cell": lambda: save_matlab(5, {"spikes": cells(trains)}),
        "wide": lambda: table([[f"n{n}" for n in range(rates.shape[2])]], rates[0]),
        "long": lambda: table(
            [["trial", "time", "neuron", "rate"]],
            [[*at, rates[at]] for at in np.ndindex(rates.shape)],
        ),
        "rows": lambda: table([], trains),
        "frame": lambda: pd.DataFrame({"unit": neuron, "spike_time": seconds}),
    }[form]()
    plain = read(source).digest()
    for name, value in ODD.items():
        with suppress(ConnectorError):
            assert read(source, **{name: value}).digest() != plain, name
