"""What was not recorded is left out, however it is stated."""

from dataclasses import replace

import numpy as np
import pytest

import connector
from connector import ConfigError, DataError, Recording
from connector.datasets.synthetic import Quadstable
from connector.datasets.views import CALCIUM_DECAY
from tests.helpers import QUICK, load, smooth_rates

RATES = smooth_rates(trials=6, steps=12)
MASK = np.random.default_rng(0).random(RATES.shape) < 0.2
PLAIN = QUICK | {"flow": "gmm", "conditional": "exact", "K": 100, "rank": 2}


def from_file(**options):
    np.savez("a.npz", rates=np.where(MASK, np.nan, RATES), side=np.arange(6) % 2, bin_width=0.01)
    return connector.read("a.npz", **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Recording(np.where(MASK, np.inf, RATES), missing=MASK),
        lambda: Recording(np.ma.masked_array(np.where(MASK, -999, RATES), MASK)),
        lambda: Recording(list(np.ma.masked_array(RATES, MASK))),
        lambda: Recording(np.where(MASK, np.nan, RATES)),
        from_file,
    ],
)
def test_every_way_to_state_it_gives_one_recording(make):
    found = make()
    np.testing.assert_array_equal(found.missing, MASK)
    np.testing.assert_array_equal(found.activity, Recording(RATES, missing=MASK).activity)
    np.testing.assert_array_equal(found.activity[~MASK], RATES[~MASK])
    assert f"left out: {MASK.sum()} " in found.describe()["notes"][-1]


def test_the_mask_follows_its_values():
    part = Recording(RATES, missing=MASK).take_trials([4, 1]).take_neurons([3, 0])
    np.testing.assert_array_equal(part.missing, MASK[[4, 1]][..., [3, 0]])
    assert Recording(RATES, missing=MASK[..., 0]).missing[..., 3].sum() == MASK[..., 0].sum()
    assert Recording(RATES, missing=0 * MASK).missing is None


def test_preparation_uses_only_what_was_recorded():
    masked = np.ma.masked_array(RATES, MASK)
    means = from_file(average_by="side")
    np.testing.assert_allclose(means._with_gaps[1], masked[1::2].mean(0).filled(np.nan), rtol=1e-5)
    np.testing.assert_array_equal(from_file(rebin=2).missing, MASK[:, ::2] | MASK[:, 1::2])
    narrow = from_file(smooth=0.001)
    np.testing.assert_allclose(narrow._with_gaps, masked.filled(np.nan), rtol=1e-5)


def test_counts_stay_counts_and_keep_their_mean():
    counts = np.random.default_rng(0).poisson(0.3, (20, 50, 4))
    found = Recording(counts, missing=np.arange(50)[None] % 2)
    assert found.kind == "spikes"
    np.testing.assert_allclose(found.activity.mean((0, 1)), counts[:, ::2].mean((0, 1)), atol=2e-3)


def test_a_wrong_mask_and_a_trainer_that_knows_no_gaps_are_refused():
    with pytest.raises(DataError, match="`missing` has shape"):
        Recording(RATES, missing=MASK[:, :5])
    with pytest.raises(DataError, match="must be a mask"):
        Recording(RATES, missing=RATES)
    with pytest.raises(ConfigError, match="cannot leave out"):
        connector.fit(Recording(RATES, missing=MASK), lrrnn_trainer="spectral", **PLAIN)


@pytest.mark.usefixtures("small_pool")
@pytest.mark.parametrize(
    "view",
    [{"view": "hz"}, {"view": "calcium", "calcium_decay": CALCIUM_DECAY}, {"spike_rate": 100}],
    ids=["rates", "calcium", "spikes"],
)
@pytest.mark.usefixtures("short_fits")
def test_a_third_of_the_neurons_may_be_missing_on_one_side_of_the_plane(view):
    data = load(Quadstable(neurons=1000, seen=60, trials=49, steps=40, **view))
    mask = (data.truth.latents[..., :1] > 0) & (np.arange(60) % 3 == 0)
    gapped = replace(data.recording, missing=mask)
    result = connector.fit(replace(data, recording=gapped), **PLAIN)
    metrics = result.metrics
    assert metrics["truth"]["latent_r2"] > 0.97 and metrics["truth"]["fitted_field_r2"] > 0.9
    assert metrics["findings"]["fit"]["status"] == "supported" and metrics["ceiling"]["share"] > 0.9
    assert metrics["ahead"]["r2"] > metrics["ahead"]["linear_r2"] - 0.03 > 0.5
    # Were the stand-ins scored, the neurons that have them would be explained far less well.
    r2 = result.scores.neuron_r2
    assert np.mean(r2[::3]) > 0.6 * np.mean(r2[1::3])
    scores = [result.score(each)["rate_r2"] for each in (gapped, replace(gapped, missing=None))]
    assert scores[0] > scores[1]
