"""Time and memory of whole commands: python scripts/benchmark.py [SECTION…]

Run nothing else meanwhile. Times are also given in products, so that the machine's speed cancels:
one product is the median time of X.T @ X in torch for a float32 X of 14,256 × 1,000.
"""

import argparse
import compileall
import contextlib
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

_SCRIPTS = Path(__file__).resolve().parent
RUN, JOBS = str(_SCRIPTS.parent / "run.py"), str(_SCRIPTS / "benchmark_jobs.py")
_PEERS = ("elephant==1.2.1", "scikit-learn", "dynamax==1.0.3")
_NOISY: dict[str, int | str] = {
    "view": "hz",
    "neurons": 2000,
    "trials": 200,
    "steps": 60,
    "seen": 200,
}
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


def job(*arguments: str) -> str:
    """Run one of `JOBS`. This process imports nothing heavy, so a child's size is its own."""
    return subprocess.check_output([sys.executable, JOBS, *arguments], text=True)


def measure(*arguments: str, may_fail: bool = False, python: str = sys.executable) -> Cost:
    """Run Python with these arguments, from process start to exit."""
    before, start = float(job("product")), perf_counter()
    process = subprocess.Popen([python, *arguments], stdout=subprocess.PIPE, text=True)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - start
    if status and not may_fail:
        sys.exit(f"This failed: {' '.join(arguments)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, usage.ru_maxrss * unit / 1e9, (before + float(job("product"))) / 2, output)


def timed_part(*arguments: str) -> Cost:
    """Run one of `JOBS`, whose seconds are those that it prints."""
    cost = measure(JOBS, *arguments)
    return cost._replace(seconds=float(cost.output))


def rates(**settings: int | str) -> list[str]:
    """The overrides for a file of quadstable rates, which is made on first use."""
    path = "_".join(["rates", *(f"{key}{value}" for key, value in settings.items())]) + ".npz"
    if not Path(path).exists():
        job("write_rates", path, json.dumps(settings))
    return ["dataset=file", f"dataset.path={path}", "rank=2", "alpha=0.1"]


def cold(name: str, *overrides: str) -> tuple[Cost, dict[str, float]]:
    """A run with an empty cache, and the seconds of its stages. It must check every finding."""
    shutil.rmtree(f"{name}_cache", ignore_errors=True)
    cost = measure(
        RUN, *overrides, f"hydra.run.dir={name}", f"cache.dir={name}_cache", "overwrite=true"
    )
    return cost, checked(name)["seconds"]


def checked(run: str | Path, report: bool = True) -> dict[str, Any]:
    """The metrics of a run that has made every check, and its `report` if it was to."""
    metrics = json.loads(Path(run, "metrics.json").read_text("utf-8"))
    statuses = [finding["status"] for finding in metrics["findings"].values()]
    unchecked = "not checked" in statuses or "stability" not in metrics
    if unchecked or (report and not Path(run, "report.html").exists()):
        sys.exit(f"{run} left out a check or its report, so its time does not count.")
    return dict(metrics)


def median_of_three(label: str, name: str, *overrides: str) -> Iterator[str]:
    """A row for the middle one of three cold runs. The stages of that one go to standard error."""
    runs = sorted((cold(name, *overrides) for _ in range(3)), key=lambda run: run[0].products)
    (least, _), (cost, stages), (most, _) = runs
    stages["imports, Hydra and W&B"] = cost.seconds - sum(stages.values())
    print(
        *(cost.row(f"  {stage}", time) for stage, time in stages.items()), sep="\n", file=sys.stderr
    )
    yield cost.row(f"{label} ({least.products:.0f} to {most.products:.0f} products)")


def noisy() -> Iterator[str]:
    """Noisy rates in Hz, with no rank given."""
    label = "noisy rates, 200 × 60 × 200, `rank=auto`"
    yield from median_of_three(label, "noisy", *rates(**_NOISY), "rank=auto")


def rat_clicks() -> list[str]:
    """The overrides for the rat's day; from CONNECTOR_TEST_DATA where that is set."""
    path = Path(os.environ.get("CONNECTOR_TEST_DATA", ""), "rat_clicks/T176_2018_05_15.mat")
    return ["dataset=rat_clicks", *[f"dataset.path='{path}'"] * path.exists()]


def rat() -> Iterator[str]:
    """A day of real spikes, with the null test that its dataset asks for."""
    yield from median_of_three("a rat's spikes, `dataset=rat_clicks`", "rat", *rat_clicks())


def default() -> Iterator[str]:
    """Rates without noise, as the paper simulates them."""
    yield from median_of_three("clean rates, 400 × 100 × 1,000", "default", *rates())


def peers() -> Iterator[str]:
    """Other tools' fits of the rat's spikes and split. They are installed here, from the
    network."""
    if not Path("rat").exists():
        cold("rat", *rat_clicks())
    yield f"| Connector: {checked('rat')['spikes']['bits_per_spike']:.3f} bits per spike | | | |"
    job("write_split", "rat", "split.npz")
    venv.create("peers", with_pip=True)
    subprocess.run(["peers/bin/python", "-m", "pip", "install", "--quiet", *_PEERS], check=True)
    for tool, latents in itertools.product(("gpfa", "lds"), ("2", "8")):
        arguments = (str(_SCRIPTS / "peers.py"), tool, latents, "split.npz", "found.npz")
        cost = measure(*arguments, python="peers/bin/python")
        bits, seconds = float(job("score_latents", "rat", "found.npz")), cost.output.split()[-1]
        yield cost.row(f"{tool}, {latents} latents: {bits:.3f} bits per spike", float(seconds))


def answers() -> Iterator[str]:
    """The commands that do no work."""
    for arguments in ("--help", "rnak=2", "alpha=7"):
        yield measure(RUN, arguments, may_fail=True).row(f"`{arguments}`")


def automatic_rank() -> Iterator[str]:
    """The same with no rank given."""
    yield cold("automatic", *rates(), "rank=auto")[0].row("clean rates, `rank=auto`")


def baseline() -> Iterator[str]:
    """The paper's settings in this code, scaled up from fewer epochs. The paper has no refits."""
    epochs = [f"{group}.epochs={1000 // _SCALED_DOWN}" for group in ("lrrnn_trainer", "flow")]
    paper = ("lrrnn_trainer=lint", "flow=paper", "stability=false", "hydra.run.dir=paper")
    cost = measure(RUN, *rates(), *paper, *epochs, "cache.dir=paper_cache")
    stages = json.loads(Path("paper/metrics.json").read_text("utf-8"))["seconds"]
    training = sum(stages[stage] for stage in ("lrrnn", "marginal_flow", "conditional"))
    name = f"lrrnn_trainer=lint flow=paper, scaled up from 1/{_SCALED_DOWN} of the epochs"
    yield cost.row(name, cost.seconds + (_SCALED_DOWN - 1) * training)


def sweep() -> Iterator[str]:
    """18 jobs from an empty cache, without a launcher, with and without their reports."""
    swept = ("S=zero,identity", "ridge.c=1e-2,1e-4,1e-6", "K=500,1000,5000")
    for report in (True, False):
        costs = []
        for folder in (Path(f"sweep_{report}_{index}") for index in range(3)):
            places = f"hydra.sweep.dir={folder}", f"cache.dir={folder}_cache"
            costs.append(measure(RUN, "-m", *rates(), *swept, f"report={report}", *places))
            finished = [checked(each, report) for each in folder.glob("[0-9]*")]
        least, cost, most = sorted(costs, key=lambda cost: cost.products)
        label = f"a sweep of those over S, c and K, {len(finished)} jobs"
        label += "" if report else ", `report=false`"
        yield cost.row(f"{label} ({least.products:.0f} to {most.products:.0f} products)")


def scaling() -> Iterator[str]:
    """The noisy rates, with ten times as much along each axis."""
    for axis in ("trials", "steps", "seen"):
        size = _NOISY | {axis: 10 * int(_NOISY[axis])}
        cost, _ = cold(f"more_{axis}", *rates(**size), "rank=auto")
        yield cost.row("noisy rates, {trials:,} × {steps} × {seen:,}, `rank=auto`".format(**size))


def clean_scaling() -> Iterator[str]:
    """The clean rates, with ten times the trials and ten times the neurons."""
    yield cold("trials", *rates(trials=4000))[0].row("clean rates, 4,000 × 100 × 1,000")
    yield cold("neurons", *rates(neurons=10_000))[0].row("clean rates, 400 × 100 × 10,000")


def hour() -> Iterator[str]:
    """One continuous recording of spikes, with no rank given."""
    job("write_hour", "hour.npz")
    cost, _ = cold("hour", "dataset=file", "dataset.path=hour.npz", "tau=0.1")
    yield cost.row("an hour of 500 units in 20 ms bins, `rank=auto`")


def imaging() -> Iterator[str]:
    """One continuous recording of calcium, with no rank given."""
    job("write_imaging", "imaging.npz")
    given = ("dataset.path=imaging.npz", "dataset.calcium_decay=0.5", "tau=0.1")
    cost, _ = cold("imaging", "dataset=file", *given)
    yield cost.row("10,000 imaged neurons over 20,000 frames, `rank=auto`")


def sampling() -> Iterator[str]:
    """Drawing from a loaded distribution."""
    if not Path("default").exists():
        cold("default", *rates())
    for count in (100_000, 1_000_000):
        yield timed_part("sample", "default", str(count)).row(f"sampling {count:,} neurons")


def teacher() -> Iterator[str]:
    """The memory that training the teacher of `distill` adds, for two sizes of recording."""
    for trials in (1000, 4000):
        added, size = float(job("teacher", str(trials))), trials * 100 * 300 * 4 / 1e9
        yield f"| added by the teacher of `distill`, on {size:.2f} GB of counts | | | {added:.2f} |"


def prediction() -> Iterator[str]:
    """Opening a stored run and predicting a silencing."""
    if not Path("noisy").exists():
        cold("noisy", *rates(**_NOISY))
    yield timed_part("predict", "noisy").row("a prediction from a stored 200 × 60 × 200")


def binning() -> Iterator[str]:
    """Reading an hour of 500 units from a Kilosort folder."""
    job("write_sorting", "sorted")
    yield timed_part("read_sorting", "sorted").row("binning 20 million spikes into 0.72 GB")


SECTIONS = {
    section.__name__: section
    for section in (
        *(noisy, rat, default, sweep, peers),
        *(scaling, clean_scaling, hour, imaging),
        *(answers, automatic_rank, baseline, sampling, teacher, prediction, binning),
    )
}


def main() -> None:
    """Print one Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=[[], *SECTIONS], help="the default is all")
    names = parser.parse_args().sections or SECTIONS
    if "CONNECTOR_TEST_DATA" in os.environ:
        os.environ["CONNECTOR_TEST_DATA"] = str(Path(os.environ["CONNECTOR_TEST_DATA"]).resolve())
    compileall.compile_dir(_SCRIPTS.parent / "connector", quiet=1)  # As pip does on installing.
    print("| What | Seconds | Products | Peak GB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in names:
            for row in SECTIONS[name]():
                print(row, flush=True)


if __name__ == "__main__":
    main()
