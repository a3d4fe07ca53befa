from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from connector import DataError, read
from tests.datasets.makers import table, write_table
from tests.helpers import smooth_rates

RATES, PATH = smooth_rates(3, 4, 3), Path("a.csv")


@pytest.mark.parametrize(
    "options",
    [
        {"separator": "\t"},
        {"encoding": "utf-16"},
        {"encoding": "utf-16-le"},
        {"encoding": "utf-8-sig"},
        {"header": ("TRIAL", "Time (ms)")},
        {"separator": ";", "change": lambda x: x.replace(".", ",")},
        {"change": lambda x: f'"{x}"'.replace(".", ",")},
        {"change": lambda x: f" {x} "},
    ],
)
def test_ways_to_save_a_table(options):
    assert_array_equal(read(write_table(PATH, RATES, **options)).activity, RATES)


@pytest.mark.parametrize(
    "edit",
    [
        lambda lines: ["Session 3, rat é,,,,", "", *lines],
        lambda lines: ["sep=,", *lines[:3], ",,,,", "", *lines[3:], ""],
        lambda lines: [line + ",," for line in lines],
        lambda lines: [lines[0], *lines[:0:-1]],
        lambda lines: [f"{index - 1 if index else ''},{line}" for index, line in enumerate(lines)],
    ],
)
def test_titles_blank_rows_row_numbers_and_row_order(edit):
    PATH.write_text("\r\n".join(edit(write_table(PATH, RATES).read_text().splitlines())), "cp1252")
    assert_array_equal(read(PATH).activity, RATES)


@pytest.mark.parametrize("label", ["a", "µ", "é"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_one_short_label_is_read_in_each_encoding(encoding, label):
    PATH.write_text(f"trial,time,{label},b\n0,0,1.5,2\n0,1,2.5,1\n0,2,0.5,4\n", encoding)
    recording = read(PATH)
    assert list(recording.neuron_labels["name"]) == [label, "b"]
    is_noted = any("Windows-1252" in note for note in recording.notes)
    assert is_noted == (encoding == "cp1252" and label != "a")


def test_a_file_that_is_not_text_is_called_so():
    PATH.write_bytes(bytes(range(256)))
    with pytest.raises(DataError, match="is not text"):
        read(PATH)


def test_labels_inputs_and_bin_width():
    rows = [
        f"{k},{t * 20},{'LR'[k]},{k},{t % 2},{t + 0.5},{k - t}" for k in (0, 1) for t in range(3)
    ]
    PATH.write_text("\n".join(["trial,time_ms,side,choice,input_1,a,b", *rows]))
    recording = read(PATH)
    assert list(recording.trial_labels) == ["trial", "side", "choice"]
    assert list(recording.neuron_labels["name"]) == ["a", "b"]
    assert_array_equal(recording.inputs[..., 0], [[0, 1, 0]] * 2)
    assert recording.bin_width == 0.02


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,3,1,oops", "Line 5.*'oops'.*not a number"),
        ("0,3,1,", "Line 5.*missing"),
        ("0,3,1", "Line 5.*3 cells"),
        ("0,2,1,1", "repeated or missing"),
        ("0,9,1,1", "repeated or missing"),
        ("Total,,6,6", "not a time"),
        ('0,3,1,"1,234"', "dataset.decimal"),
    ],
)
def test_a_bad_row_is_named(row, message):
    PATH.write_text(f"trial,time,a,b\n0,0,1,3\n0,1,2,2\n0,2,3,1\n{row}\n")
    with pytest.raises(DataError, match=message):
        read(PATH)


def test_a_table_without_a_header_is_time_by_neurons():
    np.savetxt(PATH, RATES[0], delimiter=",")
    assert_array_equal(read(PATH).activity, RATES[:1])


def test_one_odd_cell_makes_no_trial_of_its_own():
    rows = [[k, t, *RATES[k, t]] for k, t in np.ndindex(3, 4)]
    rows[0][0] = "#REF!"
    with pytest.raises(DataError, match=r"Line 2.*#REF!.*unlike any other"):
        read(table([["trial", "time", *"abc"]], rows))
