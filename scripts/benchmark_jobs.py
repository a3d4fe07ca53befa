"""The small programs that `benchmark.py` runs, each in a process of its own.

python scripts/benchmark_jobs.py NAME [ARGUMENT…]. Each prints any figure that it measures, and
imports what it needs itself, since the benchmark's own process imports this module.
"""

import json
import resource
import statistics
import sys
import timeit
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np


def product() -> float:
    """The seconds of one product."""
    import torch

    X = torch.randn(14256, 1000)
    return statistics.median(timeit.repeat(lambda: X.T @ X, number=1, repeat=9))


def write_rates(path: str, settings: str) -> None:
    """A file of the quadstable network's rates."""
    import numpy as np

    from connector.datasets.base import StatedNetwork
    from connector.datasets.synthetic import Quadstable
    from connector.support import Context

    data = Quadstable(**json.loads(settings)).load(StatedNetwork(), Context())
    np.savez(path, rates=data.recording.activity)


def write_hour(path: str) -> None:
    """An hour of 500 units in bins of 20 ms."""
    import numpy as np

    rng = np.random.default_rng(0)
    spikes = rng.poisson(0.02 * _tuned(180_000, 500, rng)).astype(np.uint8)
    np.savez(path, spikes=spikes, bin_width=0.02)


def write_imaging(path: str) -> None:
    """10,000 neurons over 20,000 frames at 30 Hz, through an indicator that decays in 0.5 s."""
    import numpy as np

    rng = np.random.default_rng(0)
    traces, kept = _tuned(20_000, 10_000, rng), np.exp(-1 / 30 / 0.5)
    for t in range(1, len(traces)):
        traces[t] += kept * (traces[t - 1] - traces[t])
    traces += 2 * rng.standard_normal(traces.shape, dtype=np.float32)
    np.savez(path, rates=traces, bin_width=1 / 30)


def _tuned(bins: int, neurons: int, rng: "np.random.Generator") -> "np.ndarray":
    """The rates in Hz of cells that are tuned to an angle, which walks at random."""
    import numpy as np

    angle = np.cumsum(0.1 * rng.standard_normal(bins), dtype=np.float32)[:, None]
    preferred, peak, sharpness = rng.uniform([0, 5, 2], [2 * np.pi, 30, 6], (neurons, 3)).T
    closeness = np.cos(angle - preferred.astype(np.float32)) - 1
    return 0.5 + peak.astype(np.float32) * np.exp(sharpness.astype(np.float32) * closeness)


def write_sorting(folder: str) -> None:
    """A Kilosort folder with an hour of 500 units."""
    import numpy as np

    rng, path = np.random.default_rng(0), Path(folder)
    path.mkdir()
    np.save(path / "spike_times.npy", np.sort(rng.integers(3600 * 30_000, size=20_000_000)))
    np.save(path / "spike_clusters.npy", rng.integers(500, size=20_000_000, dtype="int32"))


def write_split(run: str, path: str) -> None:
    """The spikes that a run of `dataset=rat_clicks` fitted, with its held-out trials."""
    import numpy as np

    recording, fit = _spikes_of(run)
    given = {"lengths": fit.lengths, "held_out": fit.held_out, "bin_width": recording.bin_width}
    np.savez(path, counts=recording.activity, **given)


def score_latents(run: str, path: str) -> float:
    """The bits per spike of a peer's latents, read out as the run's own factor analysis is."""
    import numpy as np

    from connector.checks.spike_baselines import poisson_regression
    from connector.model.spikes.scores import bits_per_spike

    (recording, fit), latents = _spikes_of(run), np.load(path)["latents"]
    baseline, bins = fit.observation.baseline.counts, recording.valid & ~fit.held_out[:, None]

    def predict(seen: np.ndarray) -> tuple[np.ndarray]:
        z, expected = latents[np.argmin(seen)], baseline[fit.held_out]
        counts, due = (each[bins][:, ~seen] for each in (recording.activity, baseline))
        weights, offsets = poisson_regression(z[bins] / z[bins].std(axis=0), counts, due)
        expected[..., ~seen] *= np.exp(z[fit.held_out] / z[bins].std(axis=0) @ weights + offsets)
        return (expected,)

    return float(bits_per_spike(recording, fit.held_out, predict)[0])


def _spikes_of(run: str) -> tuple[Any, Any]:
    import connector
    from connector.datasets.base import StatedNetwork
    from connector.pipeline.registry import build
    from connector.support import Context

    result = connector.load_run(run)
    dataset = build(
        "dataset", json.loads(Path(run, "metrics.json").read_bytes())["settings"]["dataset"]
    )
    return dataset.load(StatedNetwork(), Context()).recording.usable(), result.fit


def sample(run: str, count: str) -> float:
    """The seconds to draw neurons from a loaded distribution."""
    import connector

    distribution, start = connector.load(run), perf_counter()
    distribution.sample(int(count))
    return perf_counter() - start


def predict(run: str) -> float:
    """The seconds to open a run and predict a silencing."""
    from connector import load_run

    start = perf_counter()
    load_run(run).predict(silence=list(range(50)))
    return perf_counter() - start


def read_sorting(folder: str) -> float:
    """The seconds to bin a Kilosort folder."""
    from connector import read

    start = perf_counter()
    read(folder, sampling_rate=30_000)
    return perf_counter() - start


def train_teacher(trials: str) -> float:
    """The gigabytes that training the teacher of `distill` adds."""
    import numpy as np

    from connector import Recording
    from connector.model.spikes.baseline import fit_baseline
    from connector.support import Context
    from connector.trainers.distill.teacher_starts import train_starts
    from connector.trainers.problem import Problem

    rng, counts = np.random.default_rng(0), np.empty((int(trials), 100, 300), "float32")
    for trial in counts:
        trial[:] = rng.poisson(0.1, trial.shape)
    recording = Recording(counts, kind="spikes")
    problem = Problem(recording, 2, 0.1, "tanh", recording.split(rng))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    options: Any = {"starts": 1, "steps": 5, "hidden": 32, "kl_weight": 1, "learning_rate": 0.02}
    baseline = fit_baseline(recording, ~problem.held_out)
    train_starts(problem, baseline, Context(), nuisance=4, **options)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return added / (1e9 if sys.platform == "darwin" else 1e6)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*sys.argv[2:]))
