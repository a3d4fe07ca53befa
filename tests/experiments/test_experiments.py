"""Each experiment in its small setting. The bounds are those that this setting can meet."""

import json
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from experiments import __main__ as command
from experiments import results
from experiments.catalogue import EXPERIMENTS
from experiments.lab import Experiment, Lab, Outcome
from experiments.page import write_page
from experiments.results import measure, verdict

EXPECTED = {
    "figure2": lambda n: (
        n["r2_other"] > 0.8 and n["w_connector"] < n["w_lint"] / 2 and n["types_default"] > 1
    ),
    "figure3": lambda n: n["default_mse"] < 0.02 and n["default_attractors"] == 2,
    "figure4": lambda n: n["D"] == n["default"] == 8,
    "figure5": lambda n: n["paper_count"] > n["paper_supported"] == 1,
    "s1_s3": lambda n: n["c2_last"] > 2 * n["c2_first"] and n["c6_last"] < n["c2_last"] / 3,
    "s4": lambda n: n["field_r2"] > 0.5 and n["modes"] < 4,
    "s5": lambda n: n["worst_r2"] > 0.9 and n["connector_most"] < n["lint_least"] / 2,
    "s6": lambda n: all(
        n[f"{x}_default"] < n[f"{x}_zero"] for x in ("bistable", "limit_cycle", "ring")
    ),
    "s7": lambda n: (
        n["student_t_default_r2"] > 0.8 and n["student_t_kurtosis"] < n["student_t_true_kurtosis"]
    ),
    "s8_s9": lambda n: n["default_loading_r2"] > 0.99 and n["rate_r2"] > 0.8,
    "s10": lambda n: n["rate_r2"] > 0.9 and n["loading_r2"] < n["default_loading_r2"],
    "s11": lambda n: n["distilled_field_r2"] > 0.99 and n["sampled_field_r2"] > 0.5,
    "s12": lambda n: min(n["left"], n["right"]) > 0.1,
}


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    """One cache for both workers."""
    base = tmp_path_factory.getbasetemp()
    return f"cache.dir={(base.parent if base.name.startswith('popen') else base) / 'experiments'}"


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_small_setting(name, cache, tmp_path):
    record = measure(EXPERIMENTS[name], Lab(small=True, overrides=[cache]), tmp_path)
    assert EXPECTED[name](record["numbers"]), record["numbers"]
    write_page({name: [record]}, tmp_path, tmp_path / "page.md")
    assert (tmp_path / "page.md").read_text("utf-8").count("** |") == len(EXPERIMENTS[name].claims)
    assert (tmp_path / name / f"{name}.pdf").exists()


def test_the_command_lists_resumes_and_passes_overrides(cache, monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["experiments", *words])
        command.main()
        return capsys.readouterr().out

    assert len(run("--list").splitlines()) == len(EXPERIMENTS)
    path = Path("outputs/experiments/s12/seed0.json")
    run("s12", "--small", cache)
    first = json.loads(path.read_text())
    run("s12", "--small", cache)
    assert json.loads(path.read_text()) == first
    run("s12", "--small", cache, "sample_size=300")
    assert json.loads(path.read_text())["numbers"] != first["numbers"]
    with pytest.raises(SystemExit, match="Did you mean 'figure2'"):
        run("figur2")


def test_a_claim_is_judged_whole_on_each_seed():
    seeds = ([[True, True]] * 2, [[True, True], [True, False]], [[True, False]] * 2)
    assert [verdict(parts) for parts in seeds] == ["reproduced", "partly", "not"]


def test_saved_results_go_stale_when_the_code_changes(tmp_path, monkeypatch):
    calls = []

    def make(lab):
        calls.append(lab)
        return Outcome(Figure(), {"calls": len(calls)})

    def numbers():
        return measure(Experiment("x", "", make, []), Lab(), tmp_path)["numbers"]["calls"]

    assert numbers() == numbers() == 1
    monkeypatch.setattr(results, "code_digest", lambda: "edited")
    assert numbers() == 2
