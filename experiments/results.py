"""Running an experiment once for each seed, and keeping its figure and numbers."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import torch

from connector.report.plots import save_figure, styled
from connector.support.storage import write_json
from experiments.lab import Experiment, Lab

Record = dict[str, Any]


def measure(experiment: Experiment, lab: Lab, folder: Path, again: bool = False) -> Record:
    """One seed's numbers. A seed that finished with the same settings and code is read back."""
    path = folder / experiment.name / f"seed{lab.seed}.json"
    overrides = [item for item in lab.overrides if not item.startswith("cache.")]
    settings = {"small": lab.small, "overrides": overrides, "code": code_digest()}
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


def code_digest() -> str:
    """A digest of the source of the package, its configs and the experiments."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for pattern in ("connector/**/*.py", "conf/**/*.yaml", "experiments/*.py"):
        for file in sorted(root.glob(pattern)):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def verdict(seeds: Sequence[Sequence[bool]]) -> str:
    """A claim holds on a seed if all its parts do. It is `partly` reproduced if on some seeds."""
    holds = [all(parts) for parts in seeds]
    return "reproduced" if all(holds) else "partly" if any(holds) else "not"
