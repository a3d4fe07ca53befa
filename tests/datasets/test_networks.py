"""Each conversion against the source's own equation."""

import io
import pickletools
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import connector
from connector import ConfigError, DataError, read
from connector.datasets.file import File
from connector.datasets.trained import TrainedNetwork
from connector.support.arrays import r_squared
from experiments.driven import Driven
from tests.datasets.makers import lint_weights
from tests.helpers import load, metrics_of

LINT = {"alpha": 0.2, "activation": "tanh", "inputs_path": "u.npz"}


@pytest.fixture
def u():
    inputs = np.repeat(0.5 * np.random.default_rng(0).standard_normal((40, 3, 2)), 10, axis=1)
    np.savez("u.npz", externalinputs=inputs)
    return inputs


def lint_potentials(weights, u, divisor):
    w = {name: value.double().numpy() for name, value in weights.items()}
    h, found = np.tile(w["h0"], (len(u), 1)), []
    for t in range(u.shape[1]):
        recurrent = np.tanh(h + (w.get("b", 0) if t else 0)) @ w["n"] @ w["m"].T / divisor
        h = h + 0.2 * (-h + recurrent + u[:, t] @ (w["si"][:, None] * w["wi"]))
        found.append(h + w.get("b", 0))
    return np.stack(found, axis=1)


def test_a_network_sampled_from_a_lint_checkpoint_reproduces_its_responses(u):
    weights = lint_weights(np.random.default_rng(0))
    torch.save(weights, "a.pt")
    recording = read("a.pt", **LINT)
    assert_allclose(recording.activity, np.tanh(lint_potentials(weights, u, 300)), atol=1e-5)
    assert_allclose(recording.inputs, u, atol=1e-6)

    result = connector.fit(
        recording, flow="gmm", conditional="exact", clustering="none", sample_size=10_000
    )
    z, v = result.fit.latents, result.fit.filtered_inputs
    assert r_squared(z.reshape(-1, 1), result.sample.simulate(z[:, 0], v=v).reshape(-1, 1)) > 0.95


@pytest.mark.parametrize("divide", [True, False])
def test_lint_without_a_bias_asks_about_the_one_over_k(u, divide):
    weights = lint_weights(np.random.default_rng(0))
    del weights["b"]
    weights |= {"n": weights["n"] / 300, "h0": 0.5 * weights["m"][:, 0]}
    torch.save({"state_dict": weights}, "a.pt")
    with pytest.raises(ConfigError, match=r"alpha.*activation.*divide_by_size"):
        read("a.pt")
    wanted = np.tanh(lint_potentials(weights, u, 300 if divide else 1))
    assert_allclose(read("a.pt", divide_by_size=divide, **LINT).activity, wanted, atol=1e-5)


def test_a_checkpoint_saved_on_a_gpu_opens_without_one(u):
    buffer = io.BytesIO()
    torch.save(lint_weights(np.random.default_rng(0)), buffer)
    with zipfile.ZipFile(buffer) as source, zipfile.ZipFile("a.pt", "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("data.pkl"):
                content = content.replace(b"X\x03\x00\x00\x00cpu", b"X\x06\x00\x00\x00cuda:0")
                assert "cuda:0" in [argument for _, argument, _ in pickletools.genops(content)]
            target.writestr(name, content)
    assert read("a.pt", **LINT).activity.shape == (40, 30, 300)


@pytest.mark.parametrize(
    ("prefix", "decay", "filtered"),
    [("transition", "decay_param", True), ("latent_step", "AW", False)],
)
def test_smc_rnns(u, prefix, decay, filtered):
    rng = np.random.default_rng(0)
    shapes = {"m": (20, 2), "n": (2, 20), "h": (20,), "hz": (2,), "Wu": (20, 2)}
    w = {
        name: rng.standard_normal(shape) * (0.01 if name == "n" else 1)
        for name, shape in shapes.items()
    }
    state = {
        f"{prefix}.{name}": torch.tensor(value)
        for name, value in (w | {decay: np.full((1, 1), -2.0)}).items()
    }
    torch.save(state | {"initial_state": torch.tensor([0.5, -1.0])}, "a.pkl")
    with pytest.raises(ConfigError, match=r"relu or identity.*simulate_input"):
        read("a.pkl", inputs_path="u.npz")
    recording = read("a.pkl", activation="relu", inputs_path="u.npz", simulate_input=filtered)

    a, z, v = np.exp(-np.exp(-2.0)), np.array([0.5, -1.0]), np.zeros((40, 2))
    z = z + (v if filtered else u[:, 0]) @ w["Wu"].T @ w["m"] @ np.linalg.inv(w["m"].T @ w["m"])
    for t in range(30):
        r = np.maximum(z @ w["m"].T + (v if filtered else u[:, t]) @ w["Wu"].T - w["h"], 0)
        assert_allclose(recording.activity[:, t], r, rtol=1e-4, atol=1e-4)
        z, v = a * z + r @ w["n"].T + w["hz"], a * v + (1 - a) * u[:, t]


def test_the_papers_trained_network_gets_its_n_from_the_latents():
    data = load(Driven(rank=2, neurons=100, trials=40, steps=40))
    true, z = data.truth.network, data.truth.latents
    v = connector.model.network.filter_inputs(data.recording.inputs, 0.1)
    np.savez("a.npz", MBD=true.loadings, latents=z, rates=data.recording.activity, externalinputs=v)
    recording = read("a.npz")
    assert_allclose(recording.activity, data.recording.activity, atol=1e-6)
    result = connector.fit(recording, flow="gmm", conditional="exact", clustering="none")
    assert (
        result.metrics["fit"]["trainer"] == "pretrained"
        and result.metrics["fit"]["rollout_rate_r2"] > 0.999
    )


@pytest.mark.usefixtures("small_pool", "unrendered")
def test_a_run_on_a_network_never_simulates_all_of_its_rates(u, cli, monkeypatch):
    torch.save(lint_weights(np.random.default_rng(0)), "a.pt")
    recording = read("a.pt", **LINT)
    assert type(recording) is connector.Recording and recording.trained.network.size == 300
    settings = {"flow": "gmm", "conditional": "exact", "K": 200}
    from_rates = connector.fit(recording, **settings).metrics["cell_types"]["recorded"]

    monkeypatch.setattr(TrainedNetwork, "activity", property(lambda _: pytest.fail("simulated")))
    file = ("dataset=file", "dataset.path=a.pt", "dataset.inputs_path=u.npz", "activation=tanh")
    rest = (f"{key}={value}" for key, value in settings.items())
    assert cli(*file, *rest, "alpha=0.2", "logger=none", "hydra.run.dir=run")[0] == 0
    assert Path("run/figures/activity.png").exists()
    assert metrics_of("run")["cell_types"]["recorded"]["directions_p"] == from_rates["directions_p"]


def test_a_network_may_have_more_rates_than_a_recording_may_hold():
    loadings = np.random.default_rng(0).standard_normal((60_000, 1))
    np.savez("a.npz", MBD=loadings, N=loadings, latents=np.ones((400, 100, 1)))
    network = load(File(path="a.npz")).recording
    assert_allclose(network.excerpt([3], [7])[0, :, 0], np.tanh(loadings[7, 0]), rtol=1e-6)
    with pytest.raises(connector.LimitError, match="rates would hold"):
        read("a.npz")


def test_a_full_rank_network_is_refused():
    torch.save({"wrec": torch.eye(3), "wi": torch.ones(1, 3)}, "a.pt")
    with pytest.raises(DataError, match="full-rank"):
        read("a.pt")
