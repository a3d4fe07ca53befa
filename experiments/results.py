"""Running an experiment once for each seed, and keeping its figure and numbers."""

import json
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from connector.errors import ConnectorError
from connector.report.plots import save_figure, styled
from connector.support.context import at_most
from connector.support.storage import atomic, write_json
from experiments.catalogue import EXPERIMENTS
from experiments.claims import PAPERS
from experiments.lab import Experiment, Lab
from scripts.tables.digest import Code

Record = dict[str, Any]
_CODE = Code()


def measure(experiment: Experiment, lab: Lab, folder: Path, again: bool = False) -> Record:
    """One seed's numbers. A seed that finished with the same settings and code is read back."""
    path = folder / experiment.name / f"seed{lab.seed}.json"
    overrides = [item for item in lab.overrides if not item.startswith("cache.")]
    settings = {"small": lab.small, "overrides": overrides, "code": code_digest(experiment)}
    if experiment.standing != PAPERS:
        settings["files"] = [
            file and str(file.resolve()) for file in (lab.rat_path, lab.findr_path)
        ]
    if (
        path.exists()
        and not again
        and (record := json.loads(path.read_text("utf-8")))["settings"] == settings
    ):
        return dict(record)
    start = perf_counter()
    figure, cases, arrays = styled(experiment.make)(lab)
    save_figure(figure, path.with_name(experiment.name if lab.seed == 0 else f"seed{lab.seed}"))
    for name, array in arrays.items():
        with atomic(path.with_name(f"{name}.npy")) as file:
            np.save(file, array)
    write_json(path, {"settings": settings, "cases": cases, "seconds": perf_counter() - start})
    return dict(json.loads(path.read_text("utf-8")))


def attempt(name: str, lab: Lab, folder: Path, again: bool) -> Record | str:
    """`measure` on one thread, or else what went wrong.

    A missing download or a fit that diverges should not cost the other experiments.
    """
    print(f"{name}, seed {lab.seed}: {EXPERIMENTS[name].title}", flush=True)
    try:
        with at_most(1):
            return measure(EXPERIMENTS[name], lab, folder, again)
    except ConnectorError as error:
        hint = " Here that option is --rat-path." * ("dataset.path" in str(error))
        return f"{name}: {error}{hint}"


def code_digest(experiment: Experiment) -> str:
    """A digest of the code that measures its numbers. The claims only judge them, afterwards."""
    return _CODE.digest(experiment.source)
