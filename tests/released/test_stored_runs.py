"""What a release stored keeps opening, whole."""

import numpy as np
import pytest

import connector
from tests.helpers import metrics_of
from tests.released.pin import FIXTURES, STORED

OF_1_0 = [FIXTURES / "format_1" / name for name in ("flow", "mixture")]
OF_1_1 = [FIXTURES / "release_1_1" / name for name in STORED]


@pytest.mark.parametrize("folder", OF_1_0 + OF_1_1, ids=lambda folder: folder.name)
def test_a_stored_run_opens_and_samples_what_it_did(folder):
    stored, distribution = np.load(folder / "sample.npz"), connector.load(folder)
    metrics = metrics_of(folder)
    network = distribution.sample(len(stored["M"]), seed=metrics["settings"]["seed"])
    for key in "MBd" if metrics["sample"].get("matched") else "MNBd":
        np.testing.assert_allclose(getattr(network, key), stored[key], atol=1e-4)
    np.testing.assert_allclose(distribution.mean(network.loadings), stored["mu"], atol=1e-3)
    assert np.load(folder / "lrrnn.npz")["format_version"] == 1


@pytest.mark.parametrize("folder", OF_1_1, ids=lambda folder: folder.name)
def test_a_stored_run_predicts_what_it_did(folder):
    run, then = connector.load_run(folder), np.load(folder / "prediction.npz")
    now = run.predict([0, 1, 2])
    np.testing.assert_allclose(now.activity, then["activity"], rtol=1e-3, atol=1e-3)
    assert set(run.decode(now, "side")[0]) <= {0, 1}
    assert run.neurons["area"][0] == "S1" and run.metrics["findings"]["fit"]["status"]


def test_a_newer_or_damaged_file_gets_a_clear_message(tmp_path):
    source = FIXTURES / "format_1" / "flow" / "distribution.npz"
    np.savez("newer.npz", **dict(np.load(source)) | {"format_version": 2})
    with pytest.raises(connector.StorageError, match=r"version 2.*Upgrade"):
        connector.load("newer.npz")
    (tmp_path / "cut.npz").write_bytes(source.read_bytes()[:2000])
    for path in ("cut.npz", "absent", source.with_name("sample.npz")):
        with pytest.raises(connector.StorageError, match="missing, damaged or not written"):
            connector.load(path)


@pytest.mark.parametrize("folder", OF_1_0 + OF_1_1, ids=lambda folder: folder.name)
def test_an_older_run_says_that_it_lacks_its_noise(folder):
    with pytest.raises(connector.StorageError, match=r"lacks the noise.*Fit the recording again"):
        connector.load_run(folder).fit.simulate()
