"""The sections of `scripts/benchmark.py`. They leave their files in the working folder."""

import itertools
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmark_jobs import (
    predict,
    read_sorting,
    sample,
    score_latents,
    train_teacher,
    write_hour,
    write_imaging,
    write_rates,
    write_sorting,
    write_split,
)
from scripts.measurements.processes import (
    HEADER,
    RUN,
    call,
    checked,
    cold,
    job,
    measure,
    median_row,
    rounded,
    timed_part,
)
from scripts.tables import ROOT
from scripts.tables.page import line_of
from scripts.tables.records import Row

_PEER_PACKAGES = ("elephant==1.2.1", "scikit-learn", "dynamax==1.0.3")
_PEERS = {"gpfa": "Elephant's GPFA", "lds": "dynamax's linear dynamical system"}
_NOISY: dict[str, int | str] = {
    "view": "hz",
    "neurons": 2000,
    "trials": 200,
    "steps": 60,
    "seen": 200,
}
_SCALED_DOWN = 25
SWEPT = ("S=zero,identity", "ridge.c=1e-2,1e-4,1e-6", "K=500,1000,5000")


def rates(**settings: int | str) -> list[str]:
    """The overrides for a file of quadstable rates, which is made on first use."""
    path = "_".join(["rates", *(f"{key}{value}" for key, value in settings.items())]) + ".npz"
    if not Path(path).exists():
        job(write_rates, path, json.dumps(settings))
    return ["dataset=file", f"dataset.path={path}", "rank=2", "alpha=0.1"]


def median_of_three(label: str, name: str, *overrides: str) -> Row:
    """A row for the middle one of three cold runs. The stages of that one go to standard error."""
    runs = sorted((cold(name, *overrides) for _ in range(3)), key=lambda run: run[0].products)
    middle, stages = runs[1]
    stages["imports, Hydra and W&B"] = middle.seconds - sum(stages.values())
    for stage, time in stages.items():
        print(line_of(middle.row(f"  {stage}", time)), file=sys.stderr)
    return median_row(label, (cost for cost, _ in runs))


def noisy() -> Iterator[Row]:
    """Noisy rates in Hz, with no rank given."""
    yield HEADER
    label = "noisy rates, 200 × 60 × 200, `rank=auto`"
    yield median_of_three(label, "noisy", *rates(**_NOISY), "rank=auto")


def rat_clicks() -> list[str]:
    """The overrides for the rat's day; from CONNECTOR_TEST_DATA where that is set."""
    path = Path(os.environ.get("CONNECTOR_TEST_DATA", ""), "rat_clicks/T176_2018_05_15.mat")
    return ["dataset=rat_clicks", *[f"dataset.path='{path}'"] * path.exists()]


def rat() -> Iterator[Row]:
    """A day of real spikes, with the null test that its dataset asks for."""
    yield HEADER
    yield median_of_three("a rat's spikes, `dataset=rat_clicks`, at rank 2", "rat", *rat_clicks())


def rat_days() -> Iterator[Row]:
    """The 21 days of another rat as one circuit. It takes minutes, so it is run once."""
    yield HEADER
    days = Path(os.environ.get("CONNECTOR_TEST_DATA", ""), "rat_clicks/T223_*.mat")
    cost, stages = cold("days", "dataset=rat_clicks", f"dataset.path='{days}'")
    for stage, time in stages.items():
        print(line_of(cost.row(f"  {stage}", time)), file=sys.stderr)
    yield cost.row("21 days of a rat, 11,743 trials, `dataset=rat_clicks`")


def default() -> Iterator[Row]:
    """Rates without noise, as the paper simulates them."""
    yield HEADER
    yield median_of_three("clean rates, 400 × 100 × 1,000, at rank 2", "default", *rates())


def peers() -> Iterator[Row]:
    """Other tools' fits of the rat's spikes and split. They are installed here, from the
    network."""
    yield "Tool", "Latents", "Bits per spike", "Seconds", "What is timed"
    call(sys.executable, "-m", "venv", "peers")
    call("peers/bin/python", "-m", "pip", "install", "--quiet", *_PEER_PACKAGES)
    cost, _ = cold("rat", *rat_clicks())
    figures = f"{checked('rat')['spikes']['bits_per_spike']:.3f}", rounded(cost.seconds)
    yield "Connector", "2, beside its nuisance latents", *figures, "the whole run"
    job(write_split, "rat", "split.npz")
    for tool, latents in itertools.product(_PEERS, ("2", "8")):
        arguments = (str(ROOT / "scripts/peers.py"), tool, latents, "split.npz", "found.npz")
        seconds = float(call("peers/bin/python", *arguments).split()[-1])
        bits = float(job(score_latents, "rat", "found.npz"))
        yield _PEERS[tool], latents, f"{bits:.3f}", rounded(seconds), "the fit"


def answers() -> Iterator[Row]:
    """The commands that do no work."""
    yield HEADER
    yield measure(RUN, "--help").row("`--help`")
    for mistake, setting in (("a misspelt setting", "rnak=2"), ("a value out of range", "alpha=7")):
        yield measure(RUN, setting, may_fail=True).row(f"{mistake}, `{setting}`")


def automatic_rank() -> Iterator[Row]:
    """The clean rates with no rank given."""
    yield HEADER
    yield cold("automatic", *rates(), "rank=auto")[0].row("clean rates, `rank=auto`")


def baseline() -> Iterator[Row]:
    """The paper's settings in this code, scaled up from fewer epochs. The paper has no refits."""
    yield HEADER
    epochs = [f"{group}.epochs={1000 // _SCALED_DOWN}" for group in ("lrrnn_trainer", "flow")]
    paper = ("lrrnn_trainer=lint", "flow=paper", "stability=false", "hydra.run.dir=paper")
    cost = measure(RUN, *rates(), *paper, *epochs, "cache.dir=paper_cache")
    stages = json.loads(Path("paper/metrics.json").read_text("utf-8"))["seconds"]
    training = sum(stages[stage] for stage in ("lrrnn", "marginal_flow", "conditional"))
    name = (
        "clean rates with the paper's settings, `lrrnn_trainer=lint flow=paper`, without refits "
        f"and scaled up from 1/{_SCALED_DOWN} of the epochs"
    )
    yield cost.row(name, cost.seconds + (_SCALED_DOWN - 1) * training)


def sweep() -> Iterator[Row]:
    """18 jobs from an empty cache, without a launcher, with and without their reports."""
    yield HEADER
    for report in (True, False):
        costs = []
        for folder in (Path(f"sweep_{report}_{index}") for index in range(3)):
            places = f"hydra.sweep.dir={folder}", f"cache.dir={folder}_cache"
            costs.append(measure(RUN, "-m", *rates(), *SWEPT, f"report={report}", *places))
            finished = [checked(each, report) for each in folder.glob("[0-9]*")]
        label = f"a sweep of those over S, c and K, {len(finished)} jobs"
        yield median_row(label if report else "that sweep with `report=false`", costs)


def scaling() -> Iterator[Row]:
    """The noisy rates, with ten times as much along each axis."""
    yield HEADER
    for axis in ("trials", "steps", "seen"):
        size = _NOISY | {axis: 10 * int(_NOISY[axis])}
        cost, _ = cold(f"more_{axis}", *rates(**size), "rank=auto")
        yield cost.row("noisy rates, {trials:,} × {steps} × {seen:,}, `rank=auto`".format(**size))


def clean_scaling() -> Iterator[Row]:
    """The clean rates, with ten times the trials and ten times the neurons."""
    yield HEADER
    yield cold("trials", *rates(trials=4000))[0].row("clean rates, 4,000 × 100 × 1,000")
    yield cold("neurons", *rates(neurons=10_000))[0].row("clean rates, 400 × 100 × 10,000")


def hour() -> Iterator[Row]:
    """One continuous recording of spikes, with no rank given."""
    yield HEADER
    job(write_hour, "hour.npz")
    cost, _ = cold("hour", "dataset=file", "dataset.path=hour.npz", "tau=0.1")
    yield cost.row("an hour of 500 units in 20 ms bins, `rank=auto`")


def imaging() -> Iterator[Row]:
    """One continuous recording of calcium, with no rank given."""
    yield HEADER
    job(write_imaging, "imaging.npz")
    given = ("dataset.path=imaging.npz", "dataset.calcium_decay=0.5", "tau=0.1")
    cost, _ = cold("imaging", "dataset=file", *given)
    yield cost.row("10,000 imaged neurons over 20,000 frames, `rank=auto`")


def sampling() -> Iterator[Row]:
    """Drawing from a loaded distribution."""
    yield HEADER
    if not Path("default").exists():
        cold("default", *rates())
    for count in (100_000, 1_000_000):
        yield timed_part(sample, "default", str(count)).row(f"sampling {count:,} neurons")


def teacher() -> Iterator[Row]:
    """The memory that training the teacher of `distill` adds, for two sizes of recording."""
    yield HEADER
    for trials in (1000, 4000):
        added, size = float(job(train_teacher, str(trials))), trials * 100 * 300 * 4 / 1e9
        name = f"added by the teacher of `distill`, on {size:.2f} GB of counts"
        yield name, "", "", f"{added:.2f}"


def prediction() -> Iterator[Row]:
    """Opening a stored run and predicting a silencing."""
    yield HEADER
    if not Path("noisy").exists():
        cold("noisy", *rates(**_NOISY))
    yield timed_part(predict, "noisy").row("a prediction from a stored 200 × 60 × 200")


def binning() -> Iterator[Row]:
    """Reading an hour of 500 units from a Kilosort folder."""
    yield HEADER
    job(write_sorting, "sorted")
    yield timed_part(read_sorting, "sorted").row("binning 20 million spikes into 0.72 GB")
