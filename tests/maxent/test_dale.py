"""A network obeys Dale's law and keeps the dynamics, when its file is run by a plain loop."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector import ConfigError
from connector.datasets.synthetic import LimitCycle
from connector.maxent.dale import network
from connector.maxent.dale.balance import signed_mode
from experiments.driven import Driven
from scripts.measurements.dale import from_file
from tests.helpers import QUICK, load

CHEAP = QUICK | {"flow": "gmm", "conditional": "exact", "K": 300}


@pytest.fixture(scope="module")
def cycle():
    data = load(LimitCycle(view="hz", seen=80, trials=25, steps=60))
    # Classes that a line parts in their tuning could not cancel each other at every state.
    narrow = data.truth.network.M[:80, 0] + np.random.default_rng(0).standard_normal(80) > 0.8
    labels = {"spike": np.where(narrow, "<narrow>", "broad"), "area": np.arange(80) % 3}
    return replace(data, recording=replace(data.recording, neuron_labels=labels), rank=2)


@pytest.fixture(scope="module")
def result(cycle):
    return connector.fit(cycle, dale=0.2, **CHEAP)


@pytest.mark.usefixtures("unrendered")
def test_a_run_writes_a_network_with_the_signs_and_the_dynamics(result):
    result.save("run")
    wrong, r2 = from_file("run/dale.npz", result)
    assert wrong == 0 and r2 > 0.98 and np.load("run/dale.npz")["inhibitory"].sum() == 60
    assert result.metrics["dale"]["keeps_dynamics"] and 1 < result.metrics["dale"]["strength"] < 8
    assert "one network of many" in Path("run/report.html").read_text("utf-8")


def test_a_stored_distribution_alone_gives_one_and_large_ones_keep_only_factors(
    result, monkeypatch
):
    result.distribution.save("mine.npz")
    found = connector.dale("mine.npz", 0.3, size=400)
    found.save("dale.npz")
    assert from_file("dale.npz", result) == (0, pytest.approx(1, abs=0.05))
    monkeypatch.setattr(network, "LARGEST_MATRIX", 399)
    found.save("large.npz")
    large = np.load("large.npz")
    assert "J" not in large
    np.testing.assert_allclose(large["J_left"] @ large["J_right"].T, found.J, atol=1e-12)


def test_signs_follow_a_label_and_each_class_keeps_its_tuning(cycle, result):
    found, m = connector.dale(result, "spike", size=600), result.fit.network.M
    narrow = cycle.recording.neuron_labels["spike"] == "<narrow>"
    assert found.figures["keeps_dynamics"]
    assert found.inhibitory.mean() == pytest.approx(narrow.mean(), abs=0.01)
    for drawn, recorded in ((found.inhibitory, narrow), (~found.inhibitory, ~narrow)):
        np.testing.assert_allclose(found.low_rank.M[drawn].mean(0), m[recorded].mean(0), atol=0.2)
    assert (found.J[:, found.inhibitory] <= 0).all() and (found.J[:, ~found.inhibitory] >= 0).all()
    assert connector.dale(result, "spike:broad", size=600).inhibitory.mean() > 0.5


@pytest.mark.usefixtures("small_pool")
def test_relu_with_inputs_at_rank_three():
    data = load(Driven(neurons=60, trials=25, steps=30, noise=0.05), activation="relu")
    result = connector.fit(data, dale=0.2, **CHEAP)
    result.dale.save("dale.npz")
    assert from_file("dale.npz", result) == (0, pytest.approx(1, abs=0.1))


@pytest.mark.filterwarnings("error")
def test_a_network_that_loses_the_dynamics_is_said_to(result):
    with pytest.raises(connector.PoorFitWarning, match="does not keep"):
        connector.dale(result, 0.2, size=4)


def test_the_added_latent_is_stable_and_signs_alone_would_not_do(result):
    low_rank, z = result.dale.low_rank, result.fit.latents.reshape(-1, 2)[::5]
    g, w = signed_mode(low_rank, result.dale.inhibitory, np.c_[z, np.ones(len(z))])
    r = low_rank.rates(z)
    assert np.abs(r @ w / 300).max() < 0.02 and ((1 - r**2) @ (g * w) / 300).max() < 0.4
    plain = np.sign(w) * np.linalg.norm(low_rank.N, axis=1)
    assert ((1 - r**2) @ (g * plain) / 300).max() > 0.4


@pytest.mark.parametrize(
    ("dale", "message"),
    [
        (0, "above 0"),
        (1.0, "below 1"),
        (-0.2, "above 0"),
        ("area", "two values"),
        ("spik", "'spike'"),
    ],
)
def test_a_bad_share_or_label_is_refused_before_the_fit(cycle, monkeypatch, dale, message):
    monkeypatch.setattr("connector.pipeline.api.infer", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(ConfigError, match=message):
        connector.fit(cycle, dale=dale, **CHEAP)
