"""Two values of a label that differ are never taken for one."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConfigError, DataError, Recording, read
from connector.analysis.perturbation import select
from connector.datasets.file import File
from connector.datasets.pooling import pool
from connector.datasets.preparation import average, prepare
from connector.datasets.task_inputs import add_task_inputs
from connector.maxent.dale.drawing import recorded_classes
from connector.report.behaviour_figure import _legend_names
from connector.support import having
from tests.helpers import smooth_rates

LOOKALIKES = [("1.1", "1.10"), ("007", "7"), ("1000", "1e3"), (str(2**53), str(2**53 + 1))]
TEXTS = [*np.ravel(LOOKALIKES).tolist(), "1", "1.0", "true", "True", "a", " a", "a ", "nan", "NaN"]


def neighbours(dtype, width):
    floats = st.floats(-(2.0**100), 2.0**100, width=width).map(dtype)
    return floats.map(lambda x: np.array([x, np.nextafter(x, dtype(np.inf))]))


PAIRS = st.one_of(
    st.lists(st.sampled_from(TEXTS), min_size=2, max_size=2, unique=True).map(np.array),
    st.integers(-(2**63), 2**63 - 2).map(lambda n: np.array([n, n + 1])),
    st.integers(10**7, 2**53 - 1).map(lambda n: np.array([n, n + 1], dtype=float)),
    neighbours(np.float64, 64),
    neighbours(np.float32, 32),
)


def labelled(trials, neurons=None):
    """Trial k's activity is k, plus a ramp."""
    neurons = trials if neurons is None else neurons
    activity = np.arange(len(trials))[:, None, None] + np.linspace(-1, 1, 3)[:, None]
    return Recording(
        activity * np.ones(len(neurons)),
        kind="rates",
        trial_labels={"x": trials},
        neuron_labels={"x": neurons},
    )


def options_of(**settings):
    return File(path="unread", **settings)


def pooled(*labels, **options):
    files = {f"file {index}": labelled(each) for index, each in enumerate(labels)}
    return pool(files, options_of(average_by="x", **options))


@settings(max_examples=60)
@given(pair=PAIRS)
@example(pair=np.array([20240111.0, 20240112.0]))
@example(pair=np.array(["1.1", "1.10"]))
def test_two_labels_that_differ_are_never_taken_for_one(pair):
    recording = labelled(pair)
    for index, value in enumerate(pair):
        mask = np.arange(2) == index
        assert_array_equal(select(f"x:{value!s}", {"x": pair}, 2, "silence", "neuron"), mask)
        assert_array_equal(select({"x": value.item()}, {"x": pair}, 2, "silence", "neuron"), mask)
        kept = prepare(recording, options_of(unit_column="x", unit_values=value.item()))
        assert_array_equal(kept.neuron_labels["x"], [value])
        classes = {"x": np.repeat(pair, 20)}
        signs = recorded_classes({"x": value}, classes, np.ones(40, dtype=bool))[0]
        assert_array_equal(signs, np.repeat(mask, 20))

    order = np.argsort(pair)
    assert_allclose(average(recording, "x").activity[:, 1, 0], order)
    both = pooled(pair, pair[::-1])
    assert_array_equal(both.trial_labels["x"], pair[order])
    assert_allclose(both.activity[:, 1, ::2], np.column_stack([order, 1 - order]))
    assert_array_equal(both.neuron_labels["x"], [*pair, *pair[::-1]])
    with pytest.raises(DataError, match="No value of x is in every file"):
        pooled(pair[:1], pair[1:])

    steps = add_task_inputs(recording, np.zeros(2), options_of(step_inputs="x"))
    assert_array_equal(steps.inputs[order, 0], np.eye(2))
    assert len(set(_legend_names(pair))) == 2


@pytest.mark.parametrize("typed", [1, 1.0, "1", "1.0", True, "true", " 1"])
@pytest.mark.parametrize("stored", [[0, 1], [0.0, 1.0], [False, True], ["0", "1"], ["no", "True"]])
def test_what_is_typed_finds_a_value_of_another_type(stored, typed):
    assert_array_equal(having(np.array(stored), [typed], ""), [False, True])


@pytest.mark.parametrize(
    ("stored", "typed"),
    [(np.float32(0.1), 0.1), (np.float32(1 / 3), 1 / 3), (0.1 + 0.2, "0.3"), (np.nan, "nan")],
)
def test_what_is_typed_finds_a_rounded_value(stored, typed):
    assert_array_equal(having(np.array([stored, type(stored)(5)]), [typed], ""), [True, False])


def test_a_missing_id_does_not_find_its_neighbour():
    with pytest.raises(ConfigError, match="The choices are: 5, 950907201"):
        having(np.array([950907201.0, 5]), [950907202.0], "")


def test_a_number_that_could_be_two_texts_must_be_quoted(cli):
    np.savez("a.npz", rates=smooth_rates(), area=["1.1", "1.10", "1.10", "2", "2"])
    run = ("dataset=file", "dataset.path=a.npz", "dataset.unit_column=area", "dry_run=true")
    status, printed = cli(*run, "dataset.unit_values=1.10")
    assert status and "in quotes" in printed
    status, printed = cli(*run, 'dataset.unit_values="1.10"')
    assert not status and "Kept the 2 of 5" in printed


@pytest.mark.parametrize(
    "other", [np.float32([2, 0.1]), np.array(["2.0", "0.1"]), np.array(["2", "0.10"])]
)
def test_files_that_store_a_label_as_different_types_are_pooled(other):
    both = pooled(np.array([0.1, 2]), other)
    assert_allclose(both.activity[:, 1, ::2], [[0, 1], [1, 0]])
    assert_array_equal(having(both.neuron_labels["x"], [0.1], ""), [True, False, False, True])


def test_pooling_refuses_a_value_that_could_be_either_of_two():
    with pytest.raises(DataError, match="text in file 0, float64 in file 1"):
        pooled(np.array(["1.1", "1.10"]), np.array([1.1, 2]))


@pytest.mark.parametrize(
    ("first", "second"), [([2**53 + 1, 2**53], [0.5, np.nan]), (["1.1", "1.10"], [1.5, 2.0])]
)
def test_pooled_neurons_keep_labels_that_a_common_type_would_merge(first, second):
    files = {"a": labelled([0, 1], first), "b": labelled([0, 1], second)}
    joined = pool(files, options_of(average_by="x")).neuron_labels["x"]
    assert_array_equal(having(joined, first[:1], ""), [True, False, False, False])


def test_pooling_refuses_input_channels_that_stand_for_different_values():
    with pytest.raises(DataError, match="different channels: 1, 2 in file 0; 2, 3 in file 1"):
        pooled([1, 2], [2, 3], step_inputs="x")
    assert pooled([1, 2], [2.0, 1.0], step_inputs="x").shape == (2, 3, 4)


def test_many_numeric_values_give_one_input_and_say_so():
    def with_steps(values):
        return add_task_inputs(labelled(values), np.zeros(13), options_of(step_inputs="x"))

    graded = with_steps(np.arange(13) / 4)
    assert_array_equal(graded.inputs[:, 0], np.arange(13)[:, None] / 4)
    assert "one channel of its size, since it has over 12 numeric values" in graded.notes[-1]
    assert_array_equal(with_steps(20240101 + np.arange(13)).inputs[:, 0], np.eye(13))


@pytest.mark.parametrize("values", [[1, "1"], [2**53 + 1, float(2**53)], np.array([1, "1"], "O")])
def test_a_list_whose_values_numpy_would_merge_is_refused(values):
    with pytest.raises(DataError, match="mixes types"):
        labelled(values)


def read_lines(lines, **options):
    Path("a.csv").write_text("\n".join(lines))
    return read("a.csv", **options)


@pytest.mark.parametrize("pair", LOOKALIKES)
def test_every_form_of_table_keeps_cells_apart_that_would_be_one_number(pair):
    rates = smooth_rates(2, 12, 2)
    cells = [(k, t) for k in range(2) for t in range(12)]
    rows = [f"{pair[k]},{t},{pair[k]},{rates[k, t, 0]},{rates[k, t, 1]}" for k, t in cells]
    wide = read_lines(["trial,time,dose,n1,n2", *rows])
    assert_array_equal(wide.activity, rates)
    assert tuple(wide.trial_labels["trial"]) == tuple(wide.trial_labels["dose"]) == pair

    rows = [f"{k},{pair[n]},{t},{rates[k, t, n]}" for k, t in cells for n in range(2)]
    assert_array_equal(read_lines(["trial,neuron,time,rate", *rows]).activity, rates)

    rows = [f"n{n},{pair[n]}," + ",".join(map(str, rates[0, :, n])) for n in range(2)]
    turned = read_lines(["neuron,site," + ",".join(f"t{t}" for t in range(12)), *rows])
    assert tuple(turned.neuron_labels["site"]) == pair

    Path("events.csv").write_text(f"start,go,dose\n0,0.5,{pair[0]}\n2,0.50,{pair[1]}")
    times = np.sort(np.random.default_rng(0).uniform(0, 4, 200))
    rows = [f"{pair[index % 2]},{time}" for index, time in enumerate(times)]
    spikes = read_lines(["unit,spike_time", *rows], events="events.csv", window=[0, 1])
    assert tuple(spikes.neuron_labels["id"]) == tuple(spikes.trial_labels["dose"]) == pair
    graded = read("a.csv", events="events.csv", window=[0, 1], inputs_key="go")
    assert_array_equal(graded.inputs, 0.5)


def test_a_table_says_what_it_kept_apart_and_reads_other_labels_as_numbers():
    rates, columns = smooth_rates(4, 6, 1), (["1.1", "1.10", "2", "2"], ["-0.0", "0", "1", "1.0"])
    rows = [
        f"{k},{t},{columns[0][k]},{columns[1][k]},{rates[k, t, 0]}"
        for k in range(4)
        for t in range(6)
    ]
    recording = read_lines(["trial,time,dose,side,n1", *rows])
    assert recording.trial_labels["side"].tolist() == [0, 0, 1, 1]
    assert any("dose has both '1.1' and '1.10'" in note for note in recording.notes)


def test_array_files_keep_long_ids_blanks_and_bytes_apart():
    rates, ids = smooth_rates(6, 12, 2), [2**53, 2**53 + 1]
    torch.save({"rates": torch.tensor(rates), "unit": torch.tensor(ids)}, "a.pt")
    assert read("a.pt").neuron_labels["unit"].tolist() == ids
    np.savez("a.npz", rates=rates, area=["a", "a "], site=[b"\xe8", b"\xe9"])
    assert [len(set(each)) for each in read("a.npz").neuron_labels.values()] == [2, 2]


def test_a_legend_is_short_where_that_tells_its_levels_apart():
    assert _legend_names(np.array([1001.0, 1002.0])) == ["1001", "1002"]
    assert _legend_names(np.array([0.12312, 0.12341, 2])) == ["0.1231", "0.1234", "2"]
    long = np.array(["the light was on the left", "the light was on the right"])
    assert _legend_names(long) == ["the lig…he left", "the lig…e right"]
