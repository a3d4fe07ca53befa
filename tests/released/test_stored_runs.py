"""What a release stored keeps opening, whole."""

import numpy as np
import pytest

import connector
from tests.helpers import metrics_of
from tests.released.pin import FIXTURES, answers

OF_1_0 = [FIXTURES / "format_1" / name for name in ("flow", "mixture")]
OF_1_1 = [FIXTURES / "release_1_1" / name for name in ("hz", "calcium", "poisson")]
OF_1_2 = [FIXTURES / "release_1_2" / name for name in ("calcium", "laser", "laser_spikes")]


def named(folder):
    return f"{folder.parent.name}/{folder.name}"


@pytest.mark.parametrize("folder", OF_1_0 + OF_1_1 + OF_1_2, ids=named)
def test_a_stored_run_opens_and_samples_what_it_did(folder):
    stored, distribution = np.load(folder / "sample.npz"), connector.load(folder)
    metrics = metrics_of(folder)
    network = distribution.sample(len(stored["M"]), seed=metrics["settings"]["seed"])
    for key in "MBd" if metrics["sample"].get("matched") else "MNBd":
        np.testing.assert_allclose(getattr(network, key), stored[key], atol=1e-4)
    np.testing.assert_allclose(distribution.mean(network.loadings), stored["mu"], atol=1e-3)
    assert np.load(folder / "lrrnn.npz")["format_version"] == 1


@pytest.mark.parametrize("folder", OF_1_1 + OF_1_2, ids=named)
def test_a_stored_run_predicts_what_it_did(folder):
    run, then = connector.load_run(folder), np.load(folder / "prediction.npz")
    now = run.predict(run.settings["predict"]["silence"])
    np.testing.assert_allclose(now.activity, then["activity"], rtol=1e-3, atol=1e-3)
    assert set(run.decode(now, "side")[0]) <= {0, 1}
    assert run.neurons["area"][0] == "S1" and run.metrics["findings"]["fit"]["status"]


@pytest.mark.parametrize("folder", OF_1_2, ids=named)
def test_a_stored_run_infers_scores_and_simulates_what_it_did(folder):
    run, then = connector.load_run(folder), np.load(f"{folder}_answers.npz")
    trials = connector.Recording(then["activity"], then["inputs"], kind=run.circuit.kind)
    for name, now in answers(run, trials).items():
        np.testing.assert_allclose(now, then[name], rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("folder", OF_1_2[1:], ids=named)
def test_a_stored_run_keeps_its_laser_trials_behaviour_and_signs(folder):
    run, then = connector.load_run(folder), np.load(folder / "dale.npz")
    assert len(run.learned.paths.lengths) == 36 and len(run.learned.effects) == 1
    assert run.metrics["behaviour"]["hand"]["r2"] > 0.9
    now = connector.dale(run, run.settings["dale"], size=100)
    np.testing.assert_array_equal(now.inhibitory, then["inhibitory"])
    np.testing.assert_allclose(now.low_rank.M, then["M"], atol=1e-4)
    assert np.all(then["J"] * np.where(then["inhibitory"], -1, 1) >= 0)


def test_a_newer_or_damaged_file_gets_a_clear_message(tmp_path):
    source = FIXTURES / "format_1" / "flow" / "distribution.npz"
    np.savez("newer.npz", **dict(np.load(source)) | {"format_version": 2})
    with pytest.raises(connector.StorageError, match=r"version 2.*Upgrade"):
        connector.load("newer.npz")
    (tmp_path / "cut.npz").write_bytes(source.read_bytes()[:2000])
    for path in ("cut.npz", "absent", source.with_name("sample.npz")):
        with pytest.raises(connector.StorageError, match="missing, damaged or not written"):
            connector.load(path)


@pytest.mark.parametrize("folder", OF_1_0 + OF_1_1, ids=named)
def test_an_older_run_says_that_it_lacks_its_noise(folder):
    with pytest.raises(connector.StorageError, match=r"lacks the noise.*Fit the recording again"):
        connector.load_run(folder).fit.simulate()
