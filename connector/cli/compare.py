"""The command `connector-compare RUN RUN…`: the matrix of dissimilarities between runs."""

import argparse
from datetime import datetime
from pathlib import Path

from connector.cli.exits import clean_exit


def main() -> None:
    """Print the matrix of D, and write it as a figure and a table."""
    parser = argparse.ArgumentParser(prog="connector-compare", description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN", help="a run's folder or distribution.npz")
    parser.add_argument("--output", type=Path, help="the folder for the figure and the table")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the neurons drawn")
    arguments = parser.parse_args()
    if len(arguments.runs) < 2:
        parser.error("give at least two runs")
    output = arguments.output or Path(f"outputs/compare-{datetime.now():%Y-%m-%d_%H-%M-%S-%f}")
    with clean_exit():
        _compare(arguments.runs, output, arguments.seed)


def _compare(runs: list[str], output: Path, seed: int) -> None:
    from connector.pipeline.api import compare, load
    from connector.report.plots import matrix_figure, save_figure
    from connector.report.tables import write_csv

    for run in runs:
        load(run)
    matrix = [[compare(a, b, seed) for b in runs] for a in runs]
    names = [str(number + 1) for number in range(len(runs))]

    print("D(row, column)", *(f"{name:>9}" for name in names))
    for name, row in zip(names, matrix, strict=True):
        print(f"{name:>14}", *(f"{found.D:9.3f}" for found in row))
    print()
    rows = []
    for i, a in enumerate(runs):
        print(f"{names[i]}: {a}")
        for j, b in enumerate(runs):
            found = matrix[i][j]
            kept = ("D", "transport", "mean", "floor", "alignment")
            terms = {name: getattr(found, name) for name in kept}
            valente = {f"valente_{name}": value for name, value in found.valente._asdict().items()}
            rows.append({"a": a, "b": b, **terms, **valente})
            if i != j:
                print(
                    f"   against {names[j]}: transport {found.transport:.3f} + mean "
                    f"{found.mean:.3f}, aligned by {found.alignment}"
                )
    labels = [f"{name}: {Path(run).resolve().name}" for name, run in zip(names, runs, strict=True)]
    save_figure(
        matrix_figure([[found.D for found in row] for row in matrix], labels), output / "comparison"
    )
    write_csv(output / "comparison.csv", rows)
    print(
        "\nD describes, and is no test: two fits of one circuit can be far apart. To test whether "
        "a circuit changed, fit its trials or sessions together with contrast=LABEL."
    )
    print(f"\nFigure and table: {output}")
