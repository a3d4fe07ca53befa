"""The simulated datasets, the download, and the public files."""

import hashlib
import http.server
import threading
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from connector import ConnectorError, DataError, read
from connector.datasets import rat_clicks, synthetic
from connector.datasets.cddm import task_trials
from experiments.measures import attractors
from tests.helpers import load


@pytest.mark.parametrize(
    ("name", "count"), [("Quadstable", 4), ("Bistable", 2), ("LimitCycle", 0), ("StudentT", 2)]
)
def test_benchmarks_have_their_attractors(name, count):
    assert attractors(getattr(synthetic, name)().draw(30_000, np.random.default_rng(0))[0]) == count


@pytest.mark.parametrize("name", ["Quadstable", "Ring", "StudentT", "LogNormal"])
def test_mu_is_the_conditional_mean(name):
    dataset = getattr(synthetic, name)()
    network, _ = dataset.draw(200_000, np.random.default_rng(0))
    box = np.all((network.M > 0.2) & (network.M < 1), axis=1)
    assert_allclose(network.N[box].mean(axis=0), dataset.mu(network.M[box]).mean(axis=0), rtol=0.03)


def test_noise_and_neurons_seen():
    data = load(synthetic.Ring(neurons=50, seen=20, noise=0.3, trials=30))
    clean = data.truth.network.rates(data.truth.latents)[..., :20]
    assert np.std(data.recording.activity - clean) == pytest.approx(0.3, rel=0.02)


def test_the_context_task_asks_for_the_sign_of_the_cued_stimulus():
    u, context, answer = task_trials(200, 0.5, np.random.default_rng(0))
    assert_array_equal(np.sign(u[np.arange(200), 22:62, context].mean(axis=1)), answer)
    assert_array_equal(np.flatnonzero(u[0, :, 2 + context[0]]), np.arange(5, 67))


@pytest.fixture
def served(monkeypatch):
    """A recording on a local server, which first gives each of the `mishaps` that a test adds."""
    scipy.io.savemat("demo.mat", {"spikes": np.random.default_rng(0).poisson(1, (4, 9, 3))})
    content, mishaps = Path("demo.mat").read_bytes(), []
    monkeypatch.setitem(rat_clicks.SHA256, "demo", hashlib.sha256(content).hexdigest())
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            mishap = mishaps.pop(0) if mishaps else 200
            if mishap != "silent":
                self.send_response(mishap if isinstance(mishap, int) else 200)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write({"cut": content[:9], "other": content[::-1]}.get(mishap, content))

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        yield rat_clicks.RatClicks(name="demo", url=url, download_dir="kept"), mishaps
        server.shutdown()


def test_a_download_is_tried_again_and_kept_like_any_other_file(served):
    dataset, mishaps = served
    mishaps += [503, "cut"]
    assert load(dataset).recording.activity.shape == (4, 9, 3)
    assert Path("kept/demo.mat").stat().st_mode == Path("demo.mat").stat().st_mode
    mishaps += [404] * 3
    assert load(dataset).rank == 2 and len(mishaps) == 3


@pytest.mark.parametrize(
    ("mishap", "changed", "message"),
    [
        (404, {}, r"answered 404.*dataset\.url"),
        (503, {}, "answered 503.*later"),
        ("silent", {}, "did not answer"),
        ("cut", {}, "broke off"),
        ("other", {}, "not the pinned one"),
        (200, {"url": "nowhere"}, "address is not valid"),
        (200, {"download_dir": "demo.mat/below"}, r"cannot hold it.*dataset\.download_dir"),
    ],
)
def test_a_failed_download_says_why_and_how_to_get_the_file(served, mishap, changed, message):
    dataset, mishaps = served
    mishaps += [mishap] * 3
    with pytest.raises(DataError, match=message + r".*by hand.*dataset\.path"):
        load(dataset.model_copy(update=changed))
    assert not list(Path().glob("kept/*"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("networks/bistable_attractors.npz", (400, 100, 1000)),
        ("rat_clicks/T176_2018_05_15_averages.npz", (10, 70, 96)),
        ("rat_clicks/T176_2018_05_03.mat", (664, 100, 76)),
        ("rat_clicks/X046_2019_10_01.mat", (192, 100, 19)),
        ("rat_clicks/T274_2020_12_10.mat", (424, 100, 4)),
        ("nwb/A8604-211122.nwb", r"dataset\.intervals.*epochs"),
        ("matlab/v1_v2_residuals.mat", r"dataset\.key.*dataset\.axes.*X \(4000, 79\)"),
        ("matlab/v73_not_a_recording.mat", r"dataset\.key"),
        ("checkpoints/smc_rnns_rank2_relu.pkl", "activation to relu"),
    ],
)
def test_public_files_are_read_or_explained(public, name, expected):
    if isinstance(expected, str):
        with pytest.raises(ConnectorError, match=expected):
            read(public / name)
    else:
        assert read(public / name).activity.shape == expected


def test_public_files_read_once_the_choice_is_made(public):
    flat = read(
        public / "matlab/v1_v2_residuals.mat", key="X", axes=["time", "neurons"], trial_length=10
    )
    assert flat.activity.shape == (400, 10, 79)
    assert (
        read(public / "checkpoints/smc_rnns_rank2_relu.pkl", activation="relu").trained.network.rank
        == 2
    )


def test_brody_counts_match_scipy(public):
    path = public / "rat_clicks/T176_2018_05_15.mat"
    recording, trials = read(path), scipy.io.loadmat(path, simplify_cells=True)["trials"]
    assert hashlib.sha256(path.read_bytes()).hexdigest() == rat_clicks.SHA256[path.stem]
    for index, trial in enumerate(trials):
        steps = trial["ntimesteps"]
        assert_array_equal(
            recording.activity[index, :steps], np.stack(trial["spiketrains"], axis=1)
        )
        right = np.atleast_1d(trial["clicktimes"]["R"])[1:]
        assert recording.inputs[index, :, 1].sum() == np.sum(right < steps * 0.01 - 1e-9)
        assert recording.trial_labels["choice"][index] == trial["choice"]


@pytest.mark.parametrize(
    ("name", "table", "width"),
    [("mc_maze_small_test", "trials", 0.02), ("A8604-211122", "epochs", 1.0)],
)
def test_nwb_counts_match_h5py(public, name, table, width):
    path = public / "nwb" / f"{name}.nwb"
    recording = read(path, intervals=table, bin_width=width)
    with h5py.File(path) as file:
        units = np.split(
            file["units/spike_times"][:], file["units/spike_times_index"][:-1].astype(int)
        )
        starts, stops = (file[f"intervals/{table}/{edge}_time"][:] for edge in ("start", "stop"))
    for trial, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        edges = start + width * np.arange(int((stop - start) / width + 1e-6) + 1) - 1e-9
        counts = np.stack([np.histogram(times, edges)[0] for times in units], axis=1)
        assert_array_equal(recording.activity[trial, : recording.lengths[trial]], counts)
