"""What the sections share: seeds, data, a default run, and the form of a figure."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import connector
from connector.datasets.base import Data, Dataset, StatedNetwork
from connector.datasets.synthetic import Benchmark, Bistable, LimitCycle, Quadstable, Ring
from connector.datasets.views import BIN_WIDTH, CALCIUM_DECAY, LATENT_NOISE, View
from connector.errors import DataError
from connector.support.arrays import Array, r_squared
from connector.support.context import Context

BENCHMARKS: dict[str, Callable[..., Benchmark]] = {
    "quadstable": Quadstable,
    "bistable": Bistable,
    "limit cycle": LimitCycle,
    "ring": Ring,
}
T = TypeVar("T")
Maker = Callable[[int], Data | connector.Recording]
QUICK: dict[str, Any] = {"flow": "gmm", "conditional": "exact"}
"""For runs of which only the findings are measured. Their tests hardly read the flows."""
CHECKED = {"clustering": "gmm", "stability": "auto"}
"""Every default check."""
SEEDS = range(5)
DAYS = ("05_03", "05_15", "05_18", "05_28", "05_30", "05_31", "06_04")
"""Of rat T176 in 2018."""


def load(dataset: Dataset, seed: int) -> Data:
    """The dataset that `python run.py seed=SEED` would simulate."""
    return dataset.load(StatedNetwork(), Context(seed).spawn("dataset"))


def experiment(view: View | None, seed: int, network: str = "quadstable", **changes: Any) -> Data:
    """200 neurons of a network of 2,000, over 200 trials of 60 bins, as `view` records them."""
    decay = CALCIUM_DECAY if view == "calcium" else None
    settings = {"neurons": 2000, "seen": 200, "trials": 200, "steps": 60, "calcium_decay": decay}
    return load(BENCHMARKS[network](view=view, **settings | changes), seed)


def wandering_ring(
    neurons: int, rng: np.random.Generator, noise: float = LATENT_NOISE
) -> tuple[Array, Array]:
    """Ten minutes of a ring network that noise drives around: some neurons' r, and the latents."""
    steps, network = round(600 / BIN_WIDTH), Ring().draw(2000, rng)[0]
    kicks = noise / np.sqrt(network.alpha) * rng.standard_normal((1, steps, 2))
    z = network.simulate([1.0, 0.0], steps, force=kicks)
    return network.isolate(slice(neurons)).rates(z), z


def public(name: str) -> Path:
    """A file of the public data. A section asks for its files before it does any work."""
    folder = os.environ.get("CONNECTOR_TEST_DATA")
    if not folder or not Path(folder, name).exists():
        raise DataError(
            f"It needs the public file {name}. Set CONNECTOR_TEST_DATA to a folder that has it; "
            "docs/accuracy.md gives the sources."
        )
    return Path(folder, name)


def rat_file(day: str) -> Path:
    """Where one day's spikes are."""
    return public(f"rat_clicks/T176_2018_{day}.mat")


def rat_day(day: str) -> connector.Recording:
    """One day's spikes."""
    return connector.read(rat_file(day))


def trained_networks() -> dict[str, dict[str, Array]]:
    """The arrays of each public network that was trained on a task."""
    files = {name: public(f"trained/{name}.npz") for name in ("dale_relu", "relu_pmd")}
    return {name: dict(np.load(file)) for name, file in files.items()}


def fit(
    data: Data | connector.Recording | list[connector.Recording], seed: int, **settings: Any
) -> connector.Result:
    """A run with default settings, without cell types or refits unless they are asked for."""
    usual: dict[str, Any] = {"clustering": "none", "stability": False, "cache": "outputs/cache"}
    return connector.fit(data, seed=seed, **usual | settings)


def runs_of(make: Maker, seeds: Iterable[int], **settings: Any) -> list[dict[str, Any]]:
    """The metrics of a `QUICK` run on each seed's data."""
    return in_parallel(partial(_metrics, make, QUICK | settings), seeds)


def _metrics(make: Maker, settings: dict[str, Any], seed: int) -> dict[str, Any]:
    return fit(make(seed), seed, **settings).metrics


def in_parallel(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """The function of each item, on two cores."""
    return list(_pool().map(function, items))


@cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(2, get_context("spawn"), initializer=_one_thread)


def _one_thread() -> None:
    torch.set_num_threads(1)
    threadpool_limits(1)


def passes(runs: list[dict[str, Any]], topic: str) -> str:
    """How many runs support the finding, and how many more would if α were known."""
    statuses = [run["findings"][topic]["status"] for run in runs]
    more = statuses.count("depends on α")
    return str(statuses.count("supported")) + (f" (+{more})" if more else "")


def spread(values: Iterable[float], worst: Callable[[Sequence[float]], float] = max) -> str:
    """The median, with the worst in brackets."""
    found = list(values)
    return f"{np.median(found):.3g} ({worst(found):.3g})"


def tally(values: Iterable[Any]) -> str:
    """How often each value came up, such as "ring, on 4; unclear, on 1" or "2, on all 5"."""
    counts = sorted(Counter(values).items())
    on = "on all" if len(counts) == 1 else "on"
    return "; ".join(f"{value}, {on} {count}" for value, count in counts)


def explained(z: Array, target: Array) -> float:
    """The R² of the best affine map from the rows of `z` to those of `target`."""
    design = np.column_stack([z, np.ones(len(z))])
    return r_squared(target, design @ np.linalg.lstsq(design, target, rcond=None)[0])
