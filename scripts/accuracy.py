"""Measure the tables of docs/accuracy.md: python scripts/accuracy.py [SECTION…]

Rows that need public data look in the folder that CONNECTOR_TEST_DATA names (see
docs/accuracy.md), and are skipped without it.
"""

import argparse

from scripts.measurements import (
    claims,
    dale,
    dynamics,
    findings,
    learning,
    paper,
    predictions,
    rates,
    spikes,
)

SECTIONS = {
    section.__name__: section
    for section in (
        *(rates.halves, rates.pooled, rates.averages, rates.sessions, rates.views),
        *(dynamics.rings, dynamics.floor, dynamics.dimensions, dynamics.worm),
        *(findings.false_passes, findings.kinds, findings.time_constant, findings.lasers),
        *(claims.null, claims.bands, claims.stability),
        *(spikes.spikes, spikes.ring, spikes.rat, spikes.spike_trainers),
        *(predictions.silencing, predictions.choices, predictions.limits, predictions.trained),
        *(learning.learned, learning.s_bound, learning.next_experiment),
        dale.signs,
        *(paper.chain, paper.mu, paper.types, paper.rank),
    )
}


def main() -> None:
    """Print a Markdown table for each section."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=[[], *SECTIONS], help="the default is all")
    for name in parser.parse_args().sections or SECTIONS:
        print(f"\n{name}\n")
        for index, row in enumerate(SECTIONS[name]()):
            print(f"| {' | '.join(row)} |", flush=True)
            if index == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
