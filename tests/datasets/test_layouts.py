"""One recording in many layouts. Each is read exactly or refused, and none is misread."""

import json
import re
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import scipy.io
from hypothesis import event, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from connector import ConnectorError, read
from tests.datasets.makers import table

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


def read_or_obey(path, truths, **options):
    """Answer each refusal with the true value of an option that it names, until it reads."""
    for _ in range(4):
        try:
            return read(path, **options)
        except ConnectorError as error:
            offered = [key for key in re.findall(r"dataset\.(\w+)", str(error)) if key in truths]
            fresh = [key for key in offered if key not in options]
            assert fresh, error
            event(f"asked for {fresh[0]}")
            options[fresh[0]] = truths[fresh[0]]
            if fresh[0] == "ignore_columns":  # The advice is followed as it is written.
                advised = json.loads(re.search(r"ignore_columns=(\[.*?\])", str(error))[1])
                assert set(advised) <= set(truths["ignore_columns"]), error
    raise AssertionError("The advice does not end.")


@settings(max_examples=150)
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
    rng = np.random.default_rng(seed)
    right = rng.poisson(recording(seed, 6 if in_trials else 1, False) / 20)
    right[:, -1] = 1
    trial, step, neuron = (np.repeat(i.ravel(), right.ravel()) for i in np.indices(right.shape))
    seconds = np.sort(trial * 1e3 + (step + rng.uniform(0.1, 0.9, len(step))) / 100) % 1e3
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
