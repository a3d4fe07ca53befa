"""Running an experiment once for each seed, and keeping its figure and numbers."""

import json
from pathlib import Path
from time import perf_counter
from typing import Any

import torch

from connector.report.plots import save_figure, styled
from connector.storage import write_json
from experiments.lab import Experiment, Lab

Record = dict[str, Any]


def measure(experiment: Experiment, lab: Lab, folder: Path, again: bool = False) -> Record:
    """One seed's numbers. A seed that finished with the same settings is read back, not rerun."""
    path = folder / experiment.name / f"seed{lab.seed}.json"
    overrides = [item for item in lab.overrides if not item.startswith("cache.")]
    settings = {"small": lab.small, "overrides": overrides}
    if (
        path.exists()
        and not again
        and (record := json.loads(path.read_text("utf-8")))["settings"] == settings
    ):
        return dict(record)
    start = perf_counter()
    figure, numbers = styled(experiment.make)(lab)
    save_figure(figure, path.with_name(experiment.name if lab.seed == 0 else f"seed{lab.seed}"))
    seconds, threads = perf_counter() - start, torch.get_num_threads()
    write_json(
        path, {"settings": settings, "numbers": numbers, "seconds": seconds, "threads": threads}
    )
    return dict(json.loads(path.read_text("utf-8")))


def verdict(parts: list[bool]) -> str:
    """`reproduced` if every part of a claim holds on every seed, `not` if none does."""
    return "reproduced" if all(parts) else "partly" if any(parts) else "not"
