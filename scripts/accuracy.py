"""Measure the tables of docs/accuracy.md: python scripts/accuracy.py [--again] [SECTION…]

Some sections need public data, in the folder that CONNECTOR_TEST_DATA names.
"""

from connector.cli.exits import clean_exit
from scripts.tables.command import run_command
from scripts.tables.findings_summary import findings_summary
from scripts.tables.page import Page, sources_in

PAGE = Page(
    "accuracy",
    sources_in(
        "scripts.measurements",
        circuits="circuits",
        rates="halves pooled averages sessions views",
        many_sessions="known_sessions rat_days animals new_day contrasts all_days",
        wiring="areas real_wiring synapses",
        dynamics="rings floor dimensions worm",
        findings="false_passes kinds time_constant lasers",
        rivals="confounds confounded delays rat_delay fading_lasers monkey",
        claims="null bands stability",
        spikes="spikes ring rat spike_trainers",
        predictions="silencing choices limits trained",
        learning="learned s_bound next_experiment",
        dale="signs",
        paper="chain mu types rank",
    ),
    summaries={"findings_summary": findings_summary},
)

if __name__ == "__main__":
    with clean_exit():
        run_command(PAGE, __doc__)
