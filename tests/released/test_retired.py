"""Each name that only `released/` keeps is called as a program of its release would call it."""

import ast
import re
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from connector.checks.verdicts import base, dynamics, fit, mu, prediction, types

import connector
from connector.analysis import stability
from connector.analysis import verdicts as of_1_1
from connector.checks import metrics as gathering
from connector.checks import verdicts
from connector.checks.findings import RunRecord
from connector.datasets.synthetic import Quadstable
from connector.model.ahead import AHEAD_KEYS
from connector.model.spikes.baseline import fit_baseline
from connector.pipeline import analyses, fit_stages, inference, uses
from connector.pipeline.api import make_context
from connector.pipeline.plan import make_plan
from connector.pipeline.settings import Settings
from connector.released import retired, teacher
from connector.report import summary
from connector.report.sweep_page import conclusions
from connector.report.tables import SweepJob
from connector.support import Context
from connector.trainers.problem import Problem
from connector.trainers.spectral.trainer import Spectral
from tests.helpers import QUICK, ROOT, load, metrics_of, train
from tests.released.pin import FIXTURES, recording_of

SETTINGS = QUICK | {"rank": 2, "K": 100, "stability": True, "predict": {"silence": [0, 1]}}
SETTINGS["lrrnn_trainer"] = {"option": "state_space", "steps": 3}
LASER = metrics_of(FIXTURES / "release_1_2" / "laser")


@pytest.fixture(scope="module")
def steps():
    """The arguments that each step of the pipeline took, and the result of them all."""
    data, settings = recording_of("hz"), Settings(**SETTINGS)
    return (data, make_plan(data, settings), settings), connector.fit(data, **SETTINGS)


def test_every_name_in_the_folder_is_called_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*.py"))
    moves = (ROOT / "connector" / "released" / "moves.toml").read_text("utf-8")
    members = dict(re.findall(r'"[\w.]+\.[A-Z]\w+\.(\w+)" = "released\.\w+\.(\w+)"', moves))
    defined = {
        node.name
        for path in (ROOT / "connector" / "released").glob("*.py")
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and path.stem != "finder"
    }
    # A `TrainedTeacher` is what `train_teacher` returns, and a `Refit` is called without a name.
    wanted = (defined - {*members.values(), "TrainedTeacher"}) | members.keys()
    assert [n for n in wanted if n[0] != "_" and not re.search(rf"\b{n}(\.\w+)?\(", tests)] == []


def test_the_steps_of_the_pipeline_still_chain_to_a_runs_result(steps):
    given, result = steps
    context = make_context(given[2])
    found = inference.infer(*given, context)
    with pytest.raises(connector.StorageError):
        _ = found.scores
    names = ("fit", "distribution", "sample", "sample_mu", "steps", "recording_digest", "metrics")
    output = inference.MethodOutput(*(getattr(found, name) for name in names))
    whole = analyses.analyse(*given, output, context)
    assert whole.metrics["findings"] == result.metrics["findings"]

    bare = {key: value for key, value in whole.metrics.items() if key != "prediction"}
    used = uses.put_to_use(replace(whole, metrics=bare, prediction=None), *given[1:], context)
    np.testing.assert_array_equal(used.prediction.activity, result.prediction.activity)
    assert gathering.gather_metrics(used, context)["findings"] == result.metrics["findings"]
    assert RunRecord.of(fit=whole.fit).fit is whole.fit


def test_the_stages_of_a_fit_still_unpack_into_the_cache(steps):
    (_, plan, settings), result = steps
    context, digest, fitted = make_context(settings), result.recording_digest, result.fit
    with fit_stages.in_the_background(plan, settings, fitted, digest, context):
        scores = context.cached(*fit_stages.scores_stage(plan, fitted, digest))
    assert scores.metrics == result.scores.metrics and tuple(scores.dynamics["ahead"]) == AHEAD_KEYS
    portrait = context.cached(*fit_stages.dynamics_stage(plan, fitted))
    assert portrait["kind"] == result.metrics["dynamics"]["kind"]
    structure = context.cached(*fit_stages.structure_stage(plan, fitted, digest))
    assert structure.finding == "too few neurons"
    assert fit_stages.baseline_stage(fitted).inputs == (fitted.network,)
    assert context.cached(*fit_stages.Stage("mine", (), lambda _: 3)) == 3

    refits = fit_stages.refits_of(plan, settings, fitted, None, context)
    fit_stages.start_refits(refits, digest, context)
    assert refits.inputs(digest)[0] == refits.problem.facts(digest)[0] == digest
    first = refits.answer("first_half", context)
    assert first.dynamics == result.metrics["stability"]["halves"]["dynamics"][0]
    assert isinstance(replace(refits.refit("first_half"), trainer=None)(context), str)


def test_the_verdicts_of_a_stored_run_are_given_again_from_its_figures():
    stored = LASER["findings"]
    judged = {
        "fit": fit.judge_fit(LASER),
        "dynamics": dynamics.judge_dynamics(LASER),
        "mu": mu.judge_mu(LASER),
        "types": types.judge_types(LASER),
        "prediction": prediction.judge_prediction(LASER["prediction"], LASER["perturbed"]),
    }
    assert stored["fit"]["status"] == "supported" and fit.beats_chance(LASER)
    for name, row in verdicts.verdicts(LASER).items():
        assert (row["status"], row["next"]) == (stored[name]["status"], stored[name]["next"])
        assert judged[name] == base.Verdict(row["sentence"], row["status"], row["next"])
    assert prediction.judge_experiments(LASER["perturbed"]).status == stored["prediction"]["status"]
    figures = dynamics.dynamics_figures(LASER)
    for key in ("kind", "unit", "count", "drift", "pull", "period"):
        assert figures[key] == stored["dynamics"][key]


def test_a_run_of_release_1_1_is_not_said_to_come_from_a_file():
    found = of_1_1.verdicts(metrics_of(FIXTURES / "release_1_1" / "hz"))
    assert found["fit"]["status"] == "not checked" and "file" not in found["fit"]["sentence"]
    assert found["dynamics"]["kind"] == "points"


def test_the_rule_of_the_refits_takes_a_part_of_the_metrics():
    refits = {"halves": {"of": "trials", "attractors": [4, 4]}, "alpha": {"attractors": [4, 2]}}
    verdict = base.by_refits("Four.", 4, "attractors", {"stability": refits})
    assert verdict.status == "depends on α" and base.other_alphas({}) in verdict.sentence
    assert verdict.next == base.about_tau({})
    assert base.without_refits("Four.", {"stability": refits}) is None
    assert base.without_refits("Four.", {}) == ("Four.", "not checked", "Set stability=true.")


def test_the_reports_sentences_take_a_stored_runs_metrics():
    assert summary.answers(LASER)["fit"][0].startswith("Yes. The network explains")
    failed = deepcopy(LASER)
    failed["findings"]["dynamics"]["sentence"] = "The activity settles. Halves differ."
    assert summary.answers(failed)["dynamics"][0] == "That is not settled."
    assert "hand" in summary.about_behaviour(LASER) and "inhibitory" in summary.about_dale(LASER)
    assert "S is" in summary.about_S(LASER)


def test_the_retired_functions_of_a_fit_give_what_their_successors_do(steps, monkeypatch):
    (_, _, settings), result = steps
    recording, fitted, context = result.recording, result.fit, Context()
    problem = Problem(recording, 2, fitted.network.alpha, "tanh", fitted.held_out)
    monkeypatch.setattr("connector.released.state_space.search._SMALL", 0)  # One fold is enough.
    assert retired.choose_rank(problem, "auto", context).rank == 2
    checked = stability.check_stability(problem, Spectral(), fitted, settings.ridge, 100, context)
    assert checked["halves"]["of"] == "trials" and checked["halves"]["mu_agreement"] > 0.5

    variance = retired.mean_variance(fitted, result.steps.landmarks, result.circuit.mu, context)
    np.testing.assert_allclose(np.sqrt(variance), result.circuit.mu_sd, rtol=0.2)
    assert retired.NewTrials(fitted, recording, recording).scores() == result.score(recording)


def test_single_bins_of_clean_rates_still_give_their_latents():
    data = load(Quadstable(seen=40, trials=25, steps=10), rank=2)
    recording, fitted = data.recording, train(Spectral(), replace(data, rank=2))
    z = retired.encode_bins(fitted, recording.activity, recording.valid, Context())
    assert np.mean((z - fitted.latents[recording.valid]) ** 2) < 0.01 * fitted.latents.var()


def test_the_retired_helpers_still_answer():
    points = np.array([[0.0], [0.1], [5.0], [5.1]])
    assert sorted(retired.k_means(points, 2, 0).cluster_centers_[:, 0]) == pytest.approx(
        [0.05, 5.05]
    )
    assert retired.defaults(Spectral) == Spectral().model_dump()
    counts = recording_of("poisson").recording
    with pytest.raises(connector.ConfigError, match="mine fits rates"):
        retired.require_rates(counts, "mine")
    stored = retired.StoredResult(FIXTURES / "release_1_2" / "laser")
    assert len(stored.neurons) == 24 and stored.predict([0]).neurons.sum() == 1


def test_the_baseline_gains_nothing_over_itself_on_hidden_neurons():
    recording, trials = recording_of("poisson").recording.usable(), np.arange(5)
    baseline = fit_baseline(recording, np.ones(25, dtype=bool))
    alone = baseline.take(trials).counts
    scores = teacher.hidden_neuron_scores(recording, trials, baseline, lambda seen: alone)
    assert scores["bits_over_baseline"] == 0 and scores["bits_per_spike"] != 0


def test_a_sweep_says_which_conclusions_hold_for_every_s():
    jobs = [
        SweepJob(
            "0", {"S": S, "K": K}, S, {"sample.attractors": len(K), "cell_types.count": len(S)}, ""
        )
        for S in ("zero", "identity")
        for K in ("500", "1000")
    ]
    holds, depends = conclusions(jobs)
    assert "attractors (3 or 4) holds for every S" in holds and "depends on S in 2 of 2" in depends
    assert "S was not varied" in conclusions(jobs[:2])[0]
