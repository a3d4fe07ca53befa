"""Reproduce the paper: python -m experiments [--list] [all | NAME…] [key=value…]"""

import argparse
from pathlib import Path

from joblib import Parallel, delayed

from connector.cli.cores import thread_count
from connector.cli.exits import clean_exit
from connector.errors import ConfigError, ConnectorError, DataError, suggest
from scripts.tables import ROOT
from scripts.tables.records import current_commit


def main() -> None:
    """Run the named experiments and write their page."""
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("words", nargs="*", help="`all` or experiments' names, and Hydra overrides")
    parser.add_argument("--list", action="store_true", help="print one line for each experiment")
    parser.add_argument("--seeds", type=int, default=3, help="seeds of each experiment")
    parser.add_argument("--small", action="store_true", help="the small setting that the tests run")
    parser.add_argument("--again", action="store_true", help="rerun experiments that have finished")
    parser.add_argument("--output", type=Path, default=Path("outputs/experiments"))
    parser.add_argument("--rat-path", type=Path, help="one of a rat's days, in place of downloads")
    parser.add_argument("--findr-path", type=Path, help="a folder of FINDR's published averages")
    parser.add_argument("--jobs", type=int, help="experiments at a time; by default one a core")
    with clean_exit():
        _run(parser.parse_intermixed_args())


def _run(arguments: argparse.Namespace) -> None:
    from experiments.catalogue import EXPERIMENTS
    from experiments.lab import Lab
    from experiments.page import publish, write_page
    from experiments.results import Record, attempt

    overrides = [word for word in arguments.words if "=" in word]
    names = [word for word in arguments.words if "=" not in word]
    if arguments.list or not names:
        print(*(f"{name:<9}{each.title}" for name, each in EXPERIMENTS.items()), sep="\n")
        return
    if unknown := [name for name in names if name not in (*EXPERIMENTS, "all")]:
        raise ConfigError(
            f"There is no experiment {unknown[0]}. {suggest(unknown[0], ['all', *EXPERIMENTS])}"
        )

    files = arguments.rat_path, arguments.findr_path
    if missing := [file for file in files if file and not file.exists()]:
        raise DataError(f"There is no {missing[0]}. Check the path.")

    commit = current_commit(ROOT)
    tasks = [
        (name, Lab(seed, arguments.small, overrides, *files))
        for name in (EXPERIMENTS if "all" in names else dict.fromkeys(names))
        for seed in range(max(arguments.seeds, 1))
    ]
    share = Parallel(min(thread_count(arguments.jobs), len(tasks)), batch_size=1)
    outcomes = share(delayed(attempt)(*task, arguments.output, arguments.again) for task in tasks)
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    records: dict[str, list[Record]] = {}
    for (name, _), outcome in zip(tasks, outcomes, strict=True):
        if not isinstance(outcome, str):
            records.setdefault(name, []).append(outcome)

    if records:
        write_page(records, arguments.output, arguments.output / "reproduction.md")
        print(f"Figures, numbers and reproduction.md: {arguments.output}")
    if failures:
        raise ConnectorError("\n".join(dict.fromkeys(failures)))
    if "all" in names and not (arguments.small or overrides):
        publish(records, arguments.output, ROOT, commit)


if __name__ == "__main__":
    main()
