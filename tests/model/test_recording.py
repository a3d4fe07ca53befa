"""A recording that is made from lists of trials."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from connector import DataError, Recording

LENGTHS = [6, 4, 5]
TRIALS = [np.random.default_rng(n).normal(size=(n, 3)).astype("f4") for n in LENGTHS]


@pytest.mark.parametrize("form", [list, tuple, lambda trials: np.array(trials, dtype=object)])
def test_a_list_of_unequal_trials_is_those_trials(form):
    first = [trial[:, 0] for trial in TRIALS]
    recording = Recording(form(TRIALS), form(first), behaviour={"speed": form(first)})
    assert recording.lengths.tolist() == LENGTHS
    assert_array_equal(recording.activity[recording.valid], np.vstack(TRIALS))
    assert_array_equal(recording.inputs[..., 0], recording.activity[..., 0])
    speed = np.where(recording.valid, recording.activity[..., 0], np.nan)
    assert_array_equal(recording.behaviour["speed"], speed)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"activity": [trial.T for trial in TRIALS]}, r"Trial 1 .* \(3, 4\).* which is time"),
        ({"activity": [[[1, 2], [3]], [[1, 2]]]}, "as many columns in every bin"),
        ({"activity": [trial[:, 0] for trial in TRIALS]}, r"must be \(trials, time, neurons\)"),
        ({"lengths": [6, 6, 6]}, "Trial 1 .* 6 bins long, and has 4 bins of the activity"),
        ({"inputs": TRIALS[::-1]}, "Trial 0 .* 6 bins long, and has 5 bins of the inputs"),
        ({"inputs": TRIALS[:2]}, "does not match the activity's 3 trials"),
    ],
)
def test_trials_that_do_not_fit_together_are_named(given, message):
    with pytest.raises(DataError, match=message):
        Recording(**{"activity": TRIALS} | given)
