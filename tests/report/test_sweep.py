"""What a sweep's summary says of each claim."""

import csv
from pathlib import Path

import numpy as np
import pytest

from connector.report._sweep_claims import claims_of
from connector.report.sweep_page import write_sweep_page
from connector.report.tables import SweepJob

TYPES = np.arange(60) % 3


def job(S, K, status="supported", count=2, types=TYPES, effects=(1, 2, 4), present=True):
    findings = {name: {"status": "supported"} for name in ("fit", "mu", "types")}
    findings["dynamics"] = {"status": status, "kind": "points", "count": count}
    link = {"source": "<V1>", "target": "M2", "strength": 0.4, "p_value": 0.01, "present": present}
    found = {"findings": findings, "wiring": {"area": [link]}, "warnings": ["Mind the drift."]}
    found["cell_types"] = {"silencing_effect": list(effects)}
    figures = {"sample.attractors": count, "fit.attractors": count, "cell_types.supported": 3}
    return SweepJob(f"{S}{K}", {"S": S, "K": K}, S, figures, "", found, types)


def verdicts(changed=lambda S, K: {}):
    jobs = [job(S, K, **changed(S, K)) for S in "ab" for K in "12"]
    return {claim.name: claim.verdict(jobs) for claim in claims_of(jobs)}


def test_only_what_every_job_supports_has_held():
    resting = ("Dynamics", "Attractors of the sampled network", "area: <V1> → M2")
    for changed, verdict in (
        (lambda S, K: {}, "held"),
        (lambda S, K: {"status": "not supported"}, "not supported"),
        (lambda S, K: {"status": "not checked"}, "the same, but not checked"),
        (lambda S, K: {"status": "not supported"} if K == "2" else {}, "depends on K"),
    ):
        found = verdicts(changed)
        assert [found[name] for name in resting] == [verdict] * 3 and found["Fit"] == "held"


def test_the_key_that_changes_an_answer_is_named():
    found = verdicts(lambda S, K: {"count": 2 + (S == "b"), "present": K == "1"})
    assert (found["Dynamics"], found["area: <V1> → M2"]) == ("depends on S", "depends on K")
    found = verdicts(lambda S, K: {"effects": (1, 2, 8 if S == "b" else 4)})
    assert found["Silencing type 2"] == "depends on S"
    assert found["Silencing type 0"] == "the same, but not checked"


def test_types_are_matched_by_their_neurons_and_not_their_numbers():
    renumbered = {"types": (TYPES + 1) % 3, "effects": (4, 1, 2)}
    assert verdicts(lambda S, K: renumbered if S == "b" else {}) == verdicts()
    moved = np.where((TYPES == 0) & (np.arange(60) < 15), 1, TYPES)
    found = verdicts(lambda S, K: {"types": moved} if S == "b" else {})
    assert (found["types 0 and 1"], found["types 1 and 2"]) == ("depends on S", "held")


@pytest.mark.usefixtures("unrendered")
def test_the_page_and_its_table_say_so_and_users_text_stays_text():
    write_sweep_page(Path(), [job(S, "1", "not supported") for S in "ab"])
    page = Path("summary.html").read_text("utf-8")
    assert "Not supported: Dynamics" in page and "Mind the drift." in page and "<V1>" not in page
    with Path("verdicts.csv").open(encoding="utf-8-sig") as file:
        rows = {row["claim"]: row for row in csv.DictReader(file)}
    assert rows["Dynamics"]["supported_in"] == "0 of 2" and rows["Fit"]["verdict"] == "held"
    assert Path("figures/connections.png").exists()
