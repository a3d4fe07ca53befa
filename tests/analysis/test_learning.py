"""Perturbed trials teach what intact ones cannot, and a laser that did nothing teaches nothing."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import connector
from connector import ConfigError
from connector.analysis import Perturbation, predict
from connector.analysis.learning import choice
from connector.analysis.learning.experiment import Experiment
from connector.checks.evaluation import truth_basis
from connector.datasets.synthetic import Quadstable
from connector.datasets.views import CALCIUM_DECAY
from connector.support import Context
from scripts.measurements import lasers
from tests.helpers import BARE, QUICK, load, metrics_of

pytestmark = pytest.mark.usefixtures("small_pool")

CHEAP = QUICK | {"rank": 2, "alpha": 0.1}
TRIED, NEW = (0.05, 0.15), (0.2, 0.3)
LASER = 1 * (np.arange(48) % 3 == 1)
DONE = {"silence": {"line": 0}, "trials": {"laser": 1}, "window": TRIED}


@pytest.fixture(scope="module")
def true():
    return lasers.quadstable(0, trials=48, seen=100, steps=36, own_mean=np.array([2.5, -2.0]))


@pytest.fixture(scope="module")
def result(true):
    return connector.fit(true.recording(LASER, TRIED, 0), perturbed=[DONE], S="zero", **CHEAP)


def r2(found, change):
    error = (found.activity - found.control - change)[..., ~found.neurons]
    return 1 - np.sum(error**2) / np.sum(change[..., ~found.neurons] ** 2)


def test_a_new_window_is_predicted_for_every_trial_in_its_order(true, result):
    found, change = result.predict({"line": 0}, window=NEW), true.change(true.lines == 0, NEW)
    wanted = Perturbation(silence={"line": 0}, window=NEW)
    intact = predict(replace(result.circuit, learned=None), wanted, result.learned.paths)
    assert r2(found, change) > 0.95 and r2(intact, change) < 0.5
    assert result.metrics["findings"]["prediction"]["status"] == "supported"
    assert result.metrics["perturbed"][0]["check"]["trials"] == 4


def test_the_range_is_narrow_only_for_the_perturbed_group_and_holds_both(true, result):
    widths = []
    for line in (0, 1):
        found = result.predict({"line": line}, window=NEW)
        change = true.change(true.lines == line, NEW)[:, 21:, ~found.neurons]
        low, high = (
            (end - found.control)[:, 21:, ~found.neurons] for end in (found.low, found.high)
        )
        assert np.mean((low <= change) & (change <= high)) > 0.7
        widths.append(np.mean(high - low) / np.abs(change).mean())
    assert widths[0] < widths[1] / 2
    assert result.next_experiment("line")["group"].iloc[-1] == "line = 0"


@pytest.mark.usefixtures("unrendered")
def test_the_groups_own_mean_bounds_s_and_enters_the_samples(result):
    bound, offset = (result.metrics["perturbed"][0][key] for key in ("S_bound", "offset"))
    assert bound["contradicted"] and 0 < bound["low"] < (2.5**2 + 2**2) / 3 < bound["high"]
    result.save("run")
    sample = np.load("run/sample.npz")
    members = sample["perturbed_groups"][:, 0]
    network = connector.load("run").sample(1000, seed=0)
    beyond = network.N - result.distribution.mean(network.loadings)
    np.testing.assert_allclose(beyond[members].mean(axis=0), offset, atol=0.4)
    np.testing.assert_allclose(beyond.mean(axis=0), 0, atol=0.15)
    table = result.neurons.query("line == 0")
    np.testing.assert_allclose(table["expected_n_1"] - table["mu_1"], offset[0])
    page = Path("run/report.html").read_text("utf-8")
    assert "Which experiment next" in page and Path("run/figures/perturbed.png").exists()
    stored, own = (
        each.predict({"line": 0}, window=NEW) for each in (connector.load_run("run"), result)
    )
    np.testing.assert_allclose(stored.activity, own.activity, atol=1e-3)


def test_a_sham_laser_changes_nothing_and_is_said_to(true, result):
    sham = connector.fit(true.recording(LASER, TRIED, 0, real=False), perturbed=[DONE], **CHEAP)
    np.testing.assert_array_equal(sham.fit.network.N, result.fit.network.N)
    assert sham.metrics["perturbed"][0]["S_bound"]["low"] == 0 and not sham.learned.effects
    assert sham.metrics["findings"]["prediction"]["status"] == "not supported"
    assert any("did not change" in text for text in sham.metrics["warnings"])
    assert len(sham.predict({"line": 0}).activity) == 48


@pytest.mark.usefixtures("short_fits")
def test_windows_come_from_labels_and_a_weak_laser_is_measured(true):
    on = np.where(LASER, 0.05 + 0.05 * (np.arange(48) % 2), np.nan)
    time = np.round(np.arange(36) * 0.01, 6)
    recording = true.recording(LASER, (on[:, None] <= time) & (time < on[:, None] + 0.1 - 1e-9), 0)
    recording = replace(recording, trial_labels={"laser": LASER, "on": on, "off": on + 0.1})
    done = DONE | {"window": ("on", "off"), "strength": 0.5}
    found = connector.fit(recording, perturbed=done, **CHEAP)
    assert found.metrics["perturbed"][0]["efficacy"] == pytest.approx(2, abs=0.1)
    change = true.change(true.lines == 0, NEW)
    assert r2(found.predict({"line": 0}, window=NEW, strength=0.5), change) > 0.95


@pytest.mark.parametrize(
    "seen_as", [{"spike_rate": 50}, {"view": "calcium", "calcium_decay": CALCIUM_DECAY}]
)
@pytest.mark.usefixtures("short_fits")
def test_spikes_and_calcium_learn_from_their_laser_trials(seen_as):
    data = load(Quadstable(seen=60, trials=49, steps=30, laser_share=0.35, **seen_as))
    trainer = {"option": "poisson", "starts": 1} if "spike_rate" in seen_as else "auto"
    done = {"silence": "opsin:1", "trials": "laser:1"}
    result = connector.fit(data, perturbed=[done], lrrnn_trainer=trainer, **CHEAP)
    row, lit = result.metrics["perturbed"][0], data.recording.trial_labels["laser"] == 1
    assert row["efficacy"] > 0.8 and row["through_latents"] and row["S_bound"]["low"] < 1
    A, z = truth_basis(result.fit, result.truth), data.truth.latents[lit]
    found = result.predict("opsin:1")
    missed, plain = (
        np.sum((each[lit] @ A.T - z) ** 2) for each in (found.latents, found.control_latents)
    )
    assert missed < 0.25 * plain


@pytest.mark.parametrize("shorter", [0, 1], ids=["intact", "perturbed"])
@pytest.mark.usefixtures("rough_fits")
def test_a_run_learns_from_trials_of_unequal_length(true, shorter):
    lengths = np.where(shorter == LASER, 30, 36) - np.arange(48) % 4
    recording = replace(true.recording(LASER, TRIED, 0), lengths=lengths)
    found = connector.fit(recording, perturbed=[DONE], **CHEAP)
    np.testing.assert_array_equal(found.learned.paths.lengths, lengths)
    assert found.metrics["perturbed"][0]["check"]["skill"] > 0.5


def effect_of(true, result, lengths):
    """What is learned from two experiments of 12 trials, which end at these two `lengths`."""
    lit, window = true.recording(np.ones(48, dtype=int), TRIED, 0), true.bins(TRIED)[:12]
    stated, parts = Perturbation(**DONE), []
    for first, length in zip((0, 12), lengths, strict=True):
        own = replace(lit.take_trials(first + np.arange(12)), lengths=np.full(12, length))
        parts.append(Experiment(stated, own, window, np.arange(12)))
    intact, n = result.recording.take_trials(np.arange(8)), result.learned.n
    return choice.fit_effect(result.circuit, n, intact, parts, [1.0, 1.0], Context())


def test_experiments_may_end_before_the_intact_trials_and_each_other(true, result):
    effect, (short, long) = effect_of(true, result, (24, 30))
    assert effect.push is not None and effect.misfit < 0.5
    assert short.shape == long.shape == (12, 36, 2)


def test_an_effect_is_direct_if_the_network_fails_on_any_of_its_trials(true, result, monkeypatch):
    run = choice.LatentFit.run

    def failing_on_the_rest(self, known=None):
        if known is not None:
            raise np.linalg.LinAlgError
        return run(self)

    monkeypatch.setattr(choice, "_TRAINING_BINS", 0)
    monkeypatch.setattr(choice.LatentFit, "run", failing_on_the_rest)
    assert effect_of(true, result, (36, 36))[0].push is None


def test_a_drive_is_learned_in_the_unit_that_was_stated(true):
    def driven(window):
        u = true.bins(window)[..., None] * 1.0
        return replace(true, B=1.5 * (true.lines == 0)[:, None], inputs=u)

    lit = replace(driven(TRIED), inputs=driven(TRIED).inputs * LASER[:, None, None])
    recording = replace(lit.recording(LASER, TRIED, 0, real=False), inputs=true.inputs)
    done = {"drive": {"line": 0}, "trials": {"laser": 1}, "window": TRIED, "strength": 3}
    result = connector.fit(recording, perturbed=[done], **CHEAP)
    assert result.metrics["perturbed"][0]["efficacy"] == pytest.approx(0.5, abs=0.1)
    change = driven(NEW).rates(true.lines < 0, NEW) - true.rates(true.lines < 0, NEW)
    assert r2(result.predict(drive={"line": 0}, window=NEW, strength=3), change) > 0.9


def test_a_network_that_cannot_follow_gets_a_direct_effect(public):
    true = replace(lasers.task_trained("relu_pmd", 0), averaged=8)
    true = replace(true, inputs=true.inputs[::2, :180], first=true.first[::2])
    recording = true.recording(1 * (np.arange(12) >= 6), (1.1, 1.4), 0)
    settings = CHEAP | {"rank": 2, "alpha": 0.2, "perturbed": DONE | {"window": (1.1, 1.4)}}
    result = connector.fit(recording, **settings)
    assert any("cannot follow" in text for text in result.metrics["warnings"])
    found = result.predict({"line": 0}, window=(1.45, 1.8))
    found = replace(found, neurons=found.neurons | ~result.circuit.fitted)
    assert r2(found, true.change(true.lines == 0, (1.45, 1.8))) > 0.6


@pytest.mark.parametrize(
    ("experiments", "message"),
    [
        ([DONE | {"trials": {"laser": 7}}], r"perturbed\[0\].trials: no trial has laser=7"),
        ([DONE | {"silence": {"line": 9}}], "no neuron has line=9"),
        ([DONE, DONE | {"silence": {"line": 1}}], "share 16 trials"),
        ([DONE | {"window": (0.2, 0.9)}], r"perturbed\[0\].window.*outside the trial"),
        ([DONE | {"window": ("onset", 0.2)}], "'onset' is not a trial label"),
        ([DONE, DONE | {"trials": {"laser": 0}}], "marks every trial"),
        ([{"silence": {"line": 0}}], "needs `silence` or `drive`"),
        ([DONE | {"windw": TRIED}], r"Did you mean 'perturbed\[0\].window'"),
        ([DONE | {"silence": list(range(99))}], "nearly all"),
    ],
)
def test_a_bad_experiment_is_refused_before_the_fit(true, monkeypatch, experiments, message):
    monkeypatch.setattr("connector.pipeline.api.infer", lambda *_: pytest.fail("It was fitted."))
    with pytest.raises(ConfigError, match=message):
        connector.fit(true.recording(LASER, TRIED, 0), perturbed=experiments, **CHEAP)


def test_the_command_line_takes_experiments(cli):
    done = "perturbed=[{silence:{opsin:1},trials:{laser:1},window:[0,20]}]"
    status, printed = cli(*BARE, "dataset.laser_share=0.4", done, "hydra.run.dir=run")
    assert status == 0, printed
    assert metrics_of("run")["perturbed"][0]["check"]["skill"] > 0.9
