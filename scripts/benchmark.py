"""Time and memory of whole commands: python scripts/benchmark.py [SECTION…]

Run nothing else meanwhile. Times are also given in products, so that the machine's speed cancels:
one product is the median time of X.T @ X in torch for a float32 X of 14,256 × 1,000.
"""

import argparse
import contextlib
import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

RUN = str(Path(__file__).resolve().parents[1] / "run.py")
_PRODUCT = """
import statistics, timeit, torch
X = torch.randn(14256, 1000)
print(statistics.median(timeit.repeat(lambda: X.T @ X, number=1, repeat=9)))
"""
_RATES = """
import json, sys, numpy
from connector.context import Context
from connector.datasets.base import StatedNetwork
from connector.datasets.synthetic import Quadstable
dataset = Quadstable(**json.loads(sys.argv[2]))
numpy.savez(sys.argv[1], rates=dataset.load(StatedNetwork(), Context()).recording.activity)
"""
_SAMPLE = """
import sys, time, connector
distribution, start = connector.load(sys.argv[1]), time.perf_counter()
distribution.sample(int(sys.argv[2]))
print(time.perf_counter() - start)
"""
_PREDICT = """
import sys, time, connector
load_run, start = connector.load_run, time.perf_counter()
load_run(sys.argv[1]).predict(silence=list(range(50)))
print(time.perf_counter() - start)
"""
_SORTED = """
import numpy, pathlib
rng, folder = numpy.random.default_rng(0), pathlib.Path("sorted")
folder.mkdir()
numpy.save(folder / "spike_times.npy", numpy.sort(rng.integers(3600 * 30_000, size=20_000_000)))
numpy.save(folder / "spike_clusters.npy", rng.integers(500, size=20_000_000, dtype="int32"))
"""
_BIN = """
import time, connector
read, start = connector.read, time.perf_counter()
read("sorted", sampling_rate=30_000)
print(time.perf_counter() - start)
"""
_TEACHER = """
import resource, sys, numpy, connector
from connector.context import Context
from connector.trainers.base import Problem
from connector.trainers.spikes.baseline import fit_baseline
from connector.trainers.spikes.teacher_starts import train_starts
rng, counts = numpy.random.default_rng(0), numpy.empty((int(sys.argv[1]), 100, 300), "float32")
for trial in counts:
    trial[:] = rng.poisson(0.1, trial.shape)
recording = connector.Recording(counts, kind="spikes")
problem = Problem(recording, 2, 0.1, "tanh", recording.split(rng))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
options = dict(starts=1, steps=5, hidden=32, kl_weight=1, learning_rate=0.02, nuisance=4)
train_starts(problem, fit_baseline(recording, ~problem.held_out), Context(), **options)
added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
print(added / (1e9 if sys.platform == "darwin" else 1e6))
"""
_SCALED_DOWN = 25


class Cost(NamedTuple):
    """What a process took, and the product's time on either side of it."""

    seconds: float
    gigabytes: float
    product: float
    output: str

    @property
    def products(self) -> float:
        """The time in products."""
        return self.seconds / self.product

    def row(self, name: str, seconds: float | None = None) -> str:
        """A table row for the whole process, or for `seconds` of it."""
        time, memory = (self.seconds, f"{self.gigabytes:.2f}") if seconds is None else (seconds, "")
        return f"| {name} | {time:.1f} | {time / self.product:.0f} | {memory} |"


def python(*arguments: str) -> str:
    """Run a helper. This process imports nothing heavy, so its size is not counted in a child's."""
    return subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, text=True
    ).stdout


def measure(*arguments: str, may_fail: bool = False) -> Cost:
    """Run Python with these arguments, from process start to exit."""
    before, start = float(python("-c", _PRODUCT)), perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - start
    if status and not may_fail:
        sys.exit(f"This failed: {' '.join(arguments)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(
        seconds, usage.ru_maxrss * unit / 1e9, (before + float(python("-c", _PRODUCT))) / 2, output
    )


def rates(**settings: int | str) -> list[str]:
    """The overrides for a file of quadstable rates, which is made on first use."""
    path = "_".join(["rates", *(f"{key}{value}" for key, value in settings.items())]) + ".npz"
    if not Path(path).exists():
        python("-c", _RATES, path, json.dumps(settings))
    return ["dataset=file", f"dataset.path={path}", "rank=2", "alpha=0.1"]


def cold(name: str, *overrides: str) -> tuple[Cost, dict[str, float]]:
    """A run with an empty cache, and the seconds of its stages."""
    cost = measure(
        RUN, *overrides, f"hydra.run.dir={name}", f"cache.dir={name}_cache", "overwrite=true"
    )
    return cost, json.loads(Path(name, "metrics.json").read_text("utf-8"))["seconds"]


def default() -> Iterator[str]:
    """The default run, by stage; the median of three."""
    runs = sorted(
        (cold(f"default{i}", *rates()) for i in range(3)),
        key=lambda run: run[0].products,
    )
    cost, stages = runs[1]
    yield from (cost.row(f"  {stage}", seconds) for stage, seconds in stages.items())
    yield cost.row("  imports, Hydra and W&B", cost.seconds - sum(stages.values()))
    yield cost.row(f"cold default run, median of 3 (one product: {cost.product:.3f} s)")


def answers() -> Iterator[str]:
    """The commands that do no work."""
    for arguments in ("--help", "rnak=2", "alpha=7"):
        yield measure(RUN, arguments, may_fail=True).row(f"`{arguments}`")


def automatic_rank() -> Iterator[str]:
    """The same with no rank given."""
    yield cold("automatic", *rates(), "rank=auto")[0].row("cold run with rank=auto")


def baseline() -> Iterator[str]:
    """The paper's settings in this code, scaled up from fewer epochs."""
    epochs = [f"{group}.epochs={1000 // _SCALED_DOWN}" for group in ("lrrnn_trainer", "flow")]
    cost, stages = cold("baseline", *rates(), "lrrnn_trainer=lint", "flow=paper", *epochs)
    training = sum(stages[stage] for stage in ("lrrnn", "marginal_flow", "conditional"))
    name = f"lrrnn_trainer=lint flow=paper, scaled up from 1/{_SCALED_DOWN} of the epochs"
    yield cost.row(name, cost.seconds + (_SCALED_DOWN - 1) * training)


def sweep() -> Iterator[str]:
    """18 jobs from an empty cache, without a launcher; the median of three."""
    swept = ("S=zero,identity", "ridge.c=1e-2,1e-4,1e-6", "K=500,1000,5000")
    costs = [
        measure(RUN, "-m", *rates(), *swept, f"hydra.sweep.dir=sweep{i}", f"cache.dir=sweeps{i}")
        for i in range(3)
    ]
    least, cost, most = sorted(costs, key=lambda cost: cost.products)
    with Path("sweep0/summary.csv").open(encoding="utf-8-sig") as file:
        finished = sum(row["status"] == "finished" for row in csv.DictReader(file))
    logs = len(list(Path("sweep0").glob("*/wandb/offline-run-*")))
    yield cost.row(
        f"sweep over S, c and K: {finished} results, {logs} W&B runs; median of 3, from "
        f"{least.products:.0f} to {most.products:.0f} products"
    )


def scaling() -> Iterator[str]:
    """Ten times the trials, and ten times the neurons."""
    yield cold("trials", *rates(trials=4000))[0].row("4,000 trials")
    yield cold("neurons", *rates(neurons=10_000))[0].row("10,000 neurons")


def noisy() -> Iterator[str]:
    """Noisy rates in Hz with no rank given, and ten times as much along each axis."""
    sizes = {"trials": 200, "steps": 60, "seen": 200}
    for larger in (None, *sizes):
        size = {key: value * (10 if key == larger else 1) for key, value in sizes.items()}
        cost, _ = cold(f"noisy_{larger}", *rates(view="hz", neurons=2000, **size), "rank=auto")
        yield cost.row("noisy rates, {trials:,} × {steps} × {seen:,}, rank=auto".format(**size))


def sampling() -> Iterator[str]:
    """Drawing from a loaded distribution."""
    if not Path("default0").exists():
        python(RUN, *rates(), "hydra.run.dir=default0")
    for count in (100_000, 1_000_000):
        cost = measure("-c", _SAMPLE, "default0", str(count))
        yield cost._replace(seconds=float(cost.output)).row(f"sampling {count:,} neurons")


def rat() -> Iterator[str]:
    """`dataset=rat_clicks`, null test included; from CONNECTOR_TEST_DATA where that is set."""
    path = Path(os.environ.get("CONNECTOR_TEST_DATA", ""), "rat_clicks/T176_2018_05_15.mat")
    yield cold("rat", "dataset=rat_clicks", *[f"dataset.path='{path}'"] * path.exists())[0].row(
        "dataset=rat_clicks"
    )


def teacher() -> Iterator[str]:
    """The memory that training the teacher of `distill` adds, for two sizes of recording."""
    for trials in (1000, 4000):
        added, size = float(python("-c", _TEACHER, str(trials))), trials * 100 * 300 * 4 / 1e9
        yield f"| added by the teacher of `distill`, on {size:.2f} GB of counts | | | {added:.2f} |"


def prediction() -> Iterator[str]:
    """Opening a stored run and predicting a silencing."""
    cold("stored", *rates(view="hz", neurons=2000, trials=200, steps=60, seen=200))
    cost = measure("-c", _PREDICT, "stored")
    yield cost._replace(seconds=float(cost.output)).row("a prediction from a stored 200 × 60 × 200")


def binning() -> Iterator[str]:
    """Reading an hour of 500 units from a Kilosort folder."""
    python("-c", _SORTED)
    cost = measure("-c", _BIN)
    yield cost._replace(seconds=float(cost.output)).row("binning 20 million spikes into 0.72 GB")


SECTIONS = {
    f.__name__: f
    for f in (
        default,
        answers,
        automatic_rank,
        baseline,
        sweep,
        scaling,
        noisy,
        sampling,
        rat,
        teacher,
        prediction,
        binning,
    )
}


def main() -> None:
    """Print one Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=[[], *SECTIONS], help="the default is all")
    names = parser.parse_args().sections or SECTIONS
    if "CONNECTOR_TEST_DATA" in os.environ:
        os.environ["CONNECTOR_TEST_DATA"] = str(Path(os.environ["CONNECTOR_TEST_DATA"]).resolve())
    print("| What | Seconds | Products | Peak GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in names:
            for row in SECTIONS[name]():
                print(row, flush=True)


if __name__ == "__main__":
    main()
