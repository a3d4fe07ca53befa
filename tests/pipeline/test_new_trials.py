"""`transform` and `score` take new trials only of the neurons and the data that were fitted."""

from dataclasses import replace

import numpy as np
import pytest

import connector
from tests.helpers import QUICK
from tests.released.pin import FIXTURES, recording_of

NAMES = np.array([f"n{index}" for index in range(24)])
SHUFFLED = np.random.default_rng(0).permutation(24)


@pytest.fixture(scope="module")
def result():
    recording = recording_of("hz").recording
    labels = recording.neuron_labels | {"name": NAMES}
    left_out = np.where(np.arange(24) == 3, "noisy", "")
    named = replace(recording, neuron_labels=labels, left_out=left_out)
    return connector.fit(named, rank=2, K=100, **QUICK)


@pytest.mark.usefixtures("rough_fits")
def test_named_neurons_are_matched_in_any_order(result):
    shuffled = result.recording.take_neurons(SHUFFLED)
    np.testing.assert_array_equal(result.transform(shuffled), result.transform(result.recording))
    assert result.score(shuffled) == result.score(result.recording)


@pytest.mark.parametrize(
    ("label", "values"), [("name", np.char.add(NAMES, "b")), ("area", ["M1", "S1"] * 12)]
)
def test_other_neurons_are_refused_by_the_label_that_shows_it(result, label, values):
    with pytest.raises(connector.DataError, match=f"label '{label}'.*other neurons"):
        result.transform(replace(result.recording, neuron_labels={label: values}))


def test_a_model_of_rates_refuses_counts(result):
    counts = np.random.default_rng(0).poisson(result.recording.activity.clip(min=0) * 0.01)
    with pytest.raises(connector.DataError, match="of rates, and the new trials hold spike counts"):
        result.score(connector.Recording(counts, result.recording.inputs, kind="spikes"))


def test_a_model_of_counts_refuses_rates_and_takes_counts_that_were_guessed_to_be_rates():
    run = connector.load_run(FIXTURES / "release_1_2" / "laser_spikes")
    given = np.load(FIXTURES / "release_1_2" / "laser_spikes_answers.npz")
    counts, hertz = (
        connector.Recording(given["activity"] * scale, given["inputs"], kind="rates")
        for scale in (1, 100)
    )
    np.testing.assert_allclose(run.transform(counts), given["latents"], atol=1e-3)
    with pytest.raises(connector.DataError, match="of spike counts, and the new trials hold rates"):
        run.transform(hertz)
