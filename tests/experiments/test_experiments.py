"""Each experiment in its small setting. The bounds are those that this setting can meet."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from connector.datasets.synthetic import Quadstable
from connector.errors import DataError, TrainingError
from experiments import __main__ as command
from experiments import findr, results
from experiments.catalogue import EXPERIMENTS
from experiments.claims import PAPERS, STAND_IN, Claim, Control
from experiments.lab import Experiment, Lab, Outcome
from experiments.measures import count_modes, gaussian_twin, transport
from experiments.page import publish, write_page
from experiments.results import measure
from experiments.silencing import over_types
from scripts.tables.digest import Code
from scripts.tables.records import read_records
from tests.helpers import ROOT

pytestmark = pytest.mark.usefixtures("small_pool")

EXPECTED = {
    "figure2": lambda c: c["connector"]["n"] < c["lint"]["n"] / 2 and c["other"]["field_r2"] > 0.8,
    "figure3": lambda c: c["default"]["mse"] < c["chance"]["mse"] / 2,
    "figure4": lambda c: c["default"]["matched"] == 8 > c["transport"]["matched"],
    "figure5": lambda c: c["connector"]["neurons"] == 48,
    "s1_s3": lambda c: c["c2"]["last"] > max(2 * c["c2"]["first"], 3 * c["c6"]["last"]),
    "s4": lambda c: c["flow"]["field_r2"] > 0.5 and c["start"]["w"] > c["start"]["floor"],
    "s5": lambda c: c["connector"]["most"] < c["lint"]["most"] / 2,
    "s6": lambda c: c["ring_default"]["left"] < c["ring_narrow"]["left"],
    "s7": lambda c: c["student_t_default"]["r2"] > c["student_t_gaussian"]["r2"],
    "s8_s9": lambda c: c["default_loadings"]["r2"] > 0.99 > c["shifted"]["r2"],
    "s10": lambda c: c["transformer"]["rate_r2"] > 0.9,
    "s11": lambda c: c["distilled"]["field_r2"] > 0.95 and c["main"]["r"] > c["planes"]["r"],
    "s12": lambda c: min(c["sampled"].values()) > 0.1,
    "findr": lambda c: c["sums"]["second"] > 0.99 > c["network"]["second"],
}


@pytest.fixture(scope="session")
def cache(shared_folder):
    return f"cache.dir={shared_folder / 'experiments'}"


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_small_setting(name, cache, tmp_path):
    np.savez(tmp_path / "T176_a_day.npz", averages=findr.leaky_sums(20, 1000)[None])
    lab = Lab(small=True, overrides=[cache], findr_path=tmp_path)
    record = measure(EXPERIMENTS[name], lab, tmp_path)
    assert EXPECTED[name](record["cases"]), record["cases"]
    write_page({name: [record]}, tmp_path, tmp_path / "page.md")
    page = (tmp_path / "page.md").read_text("utf-8")
    assert page.count("- Control (") == len(EXPERIMENTS[name].claims)
    if name == "figure5":
        assert np.load(tmp_path / name / "figure5_averages.npy").shape == (8, 100, 2)
    assert (tmp_path / name / f"{name}.pdf").exists()


@pytest.fixture
def run(monkeypatch, capsys):
    """The command, in this process; returns what it printed."""

    def printed(*words):
        monkeypatch.setattr(sys, "argv", ["experiments", *words])
        command.main()
        return capsys.readouterr().out

    return printed


def test_the_command_lists_resumes_and_passes_overrides(run, cache):
    assert len(run("--list").splitlines()) == len(EXPERIMENTS)
    path = Path("outputs/experiments/s12/seed0.json")
    run("s12", "--small", "--seeds", "1", cache)
    first = json.loads(path.read_text())
    run("s12", "--small", "--seeds", "1", cache)
    assert json.loads(path.read_text()) == first
    run("s12", "--small", "--seeds", "1", cache, "sample_size=300")
    assert json.loads(path.read_text())["cases"] != first["cases"]
    with pytest.raises(SystemExit, match="Did you mean 'figure2'"):
        run("figur2")


def test_the_command_names_every_failure_and_spares_the_other_experiments(run, monkeypatch):
    errors = {"s4": DataError("No file."), "s5": TrainingError("It diverged.")}

    def made(name):
        def make(lab):
            if name in errors:
                raise errors[name]
            return Outcome(Figure(), {})

        return Experiment(name, name, make, [])

    for name in ("s4", "s5", "s6"):
        monkeypatch.setitem(EXPERIMENTS, name, made(name))
    with pytest.raises(SystemExit, match=r"s4: No file\.\ns5: It diverged\.$"):
        run("s4", "s5", "s6", "--jobs", "1", "--seeds", "1")
    assert "## s6" in Path("outputs/experiments/reproduction.md").read_text("utf-8")


def test_a_verdict_needs_every_seed_and_a_control_that_fails():
    claim = Claim("", "", "", lambda n: n["x"] > 0, "", "ours", Control("control", ""))

    def seeds(*ours, control=-1):
        return [{"ours": {"x": x}, "control": {"x": control}} for x in ours]

    assert claim.objection(seeds(1, 1)) == ""
    assert claim.objection(seeds(1, 1) + seeds(1, control=1)) == "its control passes too"
    assert claim.objection(seeds(1, -1)) == "it holds on 1 of 2 seeds"
    assert claim.objection(seeds(-1, -1, control=1)) == "it fails"
    assert "not given" in claim.objection([{}])


def test_the_page_counts_the_papers_claims_alone_and_words_a_stand_in_evenly(tmp_path, monkeypatch):
    claims = [
        Claim(case, "", "", lambda n: n["x"] > 0, "", case, Control("low", ""), changed=changed)
        for case, changed in (("high", "It was at first another"), ("low", ""))
    ]
    record = {"cases": {"high": {"x": 1}, "low": {"x": -1}}}
    for name in ("s4", "s12", "findr"):
        monkeypatch.setitem(EXPERIMENTS, name, replace(EXPERIMENTS[name], claims=claims))
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.png").touch()
    write_page(dict.fromkeys(("s4", "s12", "findr"), (record,)), tmp_path, tmp_path / "page.md")
    page = (tmp_path / "page.md").read_text("utf-8")
    assert f"Of its 2 claims on simulations, 1 are {PAPERS.yes}" in page
    assert f"Of its 2 claims on a rat's cortex, 1 are {STAND_IN.yes}" in page
    assert page.count(f"**{STAND_IN.no}**") == page.count(f"**{PAPERS.no}**") == 1
    assert page.count("† It was at first another") == 3


def test_a_gaussian_twin_keeps_the_covariance_and_loses_the_modes():
    rng = np.random.default_rng(0)
    network = Quadstable().draw(4000, rng)[0]
    twin = gaussian_twin(network, rng)
    assert np.allclose(*(each.M.T @ each.N / 4000 for each in (network, twin)), atol=0.15)
    assert (count_modes(network.M), count_modes(twin.M)) == (4, 1)


def test_the_exact_distance_of_a_shift_is_half_its_square():
    points = np.random.default_rng(0).standard_normal((200, 2))
    assert transport(points, points[::-1] + np.array([0.3, 0.4])) == pytest.approx(0.125)


def test_averages_agree_with_themselves_in_any_basis_and_one_axis_is_not_enough():
    published = findr.leaky_sums(10, 100)[None]
    same = findr.agreement(published[0] @ [[1, 2], [3, -1]] + 5, published)
    assert same == pytest.approx({"first": 1, "second": 1})
    assert findr.agreement(findr.leaky_sums(20), published)["second"] < 0.2


def test_saved_results_go_stale_when_the_code_changes(tmp_path, monkeypatch):
    calls = []

    def make(lab):
        calls.append(lab)
        return Outcome(Figure(), {"ours": {"calls": len(calls)}})

    def numbers():
        return measure(Experiment("x", "", make, []), Lab(), tmp_path)["cases"]["ours"]["calls"]

    assert numbers() == numbers() == 1
    monkeypatch.setattr(results, "code_digest", lambda _: "edited")
    assert numbers() == 2


def test_the_digest_covers_what_measures_and_not_the_claims():
    code = Code()
    for experiment in EXPERIMENTS.values():
        reached = code.reached(experiment.source)
        assert {experiment.source, "experiments.lab:LINT"} <= reached.keys()
        assert not {"experiments.claims:Claim", "experiments.lab:LINT_METHOD"} & reached.keys()


def test_the_published_page_records_the_code_that_measured_it(cache, tmp_path):
    record = measure(EXPERIMENTS["s12"], Lab(small=True, overrides=[cache]), tmp_path)
    publish({"s12": [record]}, tmp_path, tmp_path, "abc1234")
    assert "## Figure S12" in Path("docs/reproduction.md").read_text("utf-8")
    stored = read_records(tmp_path, "reproduction")["s12"]
    assert (stored.source, stored.commit) == ("experiments.rat_controls:figure_s12", "abc1234")
    assert stored.digest == results.code_digest(EXPERIMENTS["s12"])
    assert read_records(ROOT, "reproduction").keys() == EXPERIMENTS.keys()


def test_one_attractor_and_three_are_not_taken_for_two():
    claim = EXPERIMENTS["figure3"].claims[-1]

    def holds(*counts):
        found = over_types([{"mse": 0, "r2": 1, "attractors": count} for count in counts])
        return claim.holds(found | {"lint_fewest": 2, "lint_most": 2})

    assert holds(2, 2, 2, 2)
    assert not holds(1, 3, 2, 2)
