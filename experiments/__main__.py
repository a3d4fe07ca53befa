"""Reproduce the paper: python -m experiments [--list] [all | NAME…] [key=value…]"""

import argparse
from pathlib import Path

from connector.cli.exits import clean_exit
from connector.errors import ConfigError, DataError, suggest

_DOCS = Path(__file__).parents[1] / "docs" / "reproduction.md"


def main() -> None:
    """Run the named experiments and write their page."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("words", nargs="*", help="`all` or experiments' names, and Hydra overrides")
    parser.add_argument("--list", action="store_true", help="print one line for each experiment")
    parser.add_argument("--seeds", type=int, default=3, help="seeds of each cheap experiment")
    parser.add_argument("--small", action="store_true", help="the small setting that the tests run")
    parser.add_argument("--again", action="store_true", help="rerun experiments that have finished")
    parser.add_argument("--output", type=Path, default=Path("outputs/experiments"))
    parser.add_argument("--rat-path", help="T176_2018_05_15.mat, in place of downloading it")
    with clean_exit():
        _run(parser.parse_intermixed_args())


def _run(arguments: argparse.Namespace) -> None:
    from experiments.catalogue import EXPERIMENTS
    from experiments.lab import Lab
    from experiments.page import write_page
    from experiments.results import measure

    overrides = [word for word in arguments.words if "=" in word]
    names = [word for word in arguments.words if "=" not in word]
    if arguments.list or not names:
        print(*(f"{name:<9}{each.title}" for name, each in EXPERIMENTS.items()), sep="\n")
        return
    if unknown := [name for name in names if name not in (*EXPERIMENTS, "all")]:
        raise ConfigError(
            f"There is no experiment {unknown[0]}. {suggest(unknown[0], ['all', *EXPERIMENTS])}"
        )

    records, failures = {}, []
    for name in EXPERIMENTS if "all" in names else names:
        experiment = EXPERIMENTS[name]
        seeds = range(max(arguments.seeds, 1) if experiment.cheap else 1)
        print(f"{name}: {experiment.title}", flush=True)
        labs = [Lab(seed, arguments.small, overrides, arguments.rat_path) for seed in seeds]
        try:
            records[name] = [
                measure(experiment, lab, arguments.output, arguments.again) for lab in labs
            ]
        except DataError as error:  # A missing download should not cost the other experiments.
            failures.append(f"{name}: {error}")

    if records:
        write_page(records, arguments.output, arguments.output / "reproduction.md")
        print(f"Figures, numbers and reproduction.md: {arguments.output}")
    if failures:
        raise DataError(
            f"{failures[0]} Here that option is --rat-path."
            if "dataset.path" in failures[0]
            else failures[0]
        )
    if "all" in names and not (arguments.small or overrides):
        write_page(records, arguments.output, _DOCS)


if __name__ == "__main__":
    main()
