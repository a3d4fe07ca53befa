"""Measure the accuracy figures of docs/accuracy.md: python scripts/accuracy.py [SECTION…]

Every fit sees the activity alone. Rows that need public data look in the folder that
CONNECTOR_TEST_DATA names (see docs/accuracy.md), and are skipped without it.
"""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import connector
from connector.analysis.cell_types import agreement
from connector.analysis.dynamics import count_attractors, fixed_points
from connector.analysis.evaluation import truth_basis
from connector.arrays import Array, grid, r_squared
from connector.context import Context
from connector.datasets.base import Data, Dataset, Stated
from connector.datasets.synthetic import (
    Benchmark,
    Bistable,
    LimitCycle,
    LogNormal,
    Quadstable,
    Ring,
    StudentT,
)
from connector.trainers.base import Problem
from connector.trainers.rank import choose_rank
from experiments.driven import Driven
from experiments.measures import silence_corner, silencing_scores, truth_of

BENCHMARKS: dict[str, Callable[..., Benchmark]] = {
    "quadstable": Quadstable,
    "bistable": Bistable,
    "limit cycle": LimitCycle,
    "ring": Ring,
}
SEEDS = range(5)
PUBLIC = Path(os.environ.get("CONNECTOR_TEST_DATA", "no public data"))
Row = tuple[str, str, str]
"""What was measured, the figure, and its target."""


def load(dataset: Dataset, seed: int) -> Data:
    """The dataset that `python run.py seed=SEED` would simulate."""
    return dataset.load(Stated(), Context(seed).spawn("dataset"))


def fit(data: Data, seed: int, **settings: Any) -> connector.Result:
    """A run with default settings, without cell types unless they are asked for."""
    settings.setdefault("clustering", "none")
    return connector.fit(data, seed=seed, cache="outputs/cache", **settings)


def spread(values: Iterable[float], worst: Callable[[Sequence[float]], float] = max) -> str:
    """The median, with the worst in brackets."""
    found = list(values)
    return f"{np.median(found):.3g} ({worst(found):.3g})"


def chain() -> Iterator[Row]:
    """The paper's estimator, end to end."""
    cases = {name: load(cls(), 0) for name, cls in BENCHMARKS.items()}
    for name in ("quadstable", "bistable"):
        if (path := PUBLIC / "networks" / f"{name}_attractors.npz").exists():
            dataset, weights = BENCHMARKS[name](), np.load(path)
            network, rng = (
                connector.LowRankRNN(weights["MBD"], weights["N"]),
                np.random.default_rng(0),
            )
            cases[f"published {name}"] = dataset.observe(
                network, grid(2.4, 20), np.zeros((400, 100, 0)), rng, dataset.mu
            )
    for name, data in cases.items():
        truth = fit(data, 0, ridge={"c": 1e-4}, sample_size=20_000).metrics["truth"]
        yield (
            f"{name}: error of μ; sampled field MSE",
            f"{truth['mu_error']:.3f}; {truth['sampled_field_mse']:.1e}",
            "0.25; 1e-3",
        )
    for name, cls in BENCHMARKS.items():
        errors = (
            fit(load(cls(seen=200, noise=0.1), s), s, conditional="exact").metrics["truth"]
            for s in SEEDS
        )
        yield (
            f"{name}, 200 seen, noise 0.1: fitted field MSE",
            spread(e["fitted_field_mse"] for e in errors),
            "1e-3",
        )
    scores = (
        fit(load(Driven(noise=0.05), s), s, sample_size=10_000).metrics["truth"] for s in SEEDS
    )
    yield (
        "rank 3, inputs, biases: sampled latent R²",
        spread((s["sampled_latent_r2"] for s in scores), min),
        "0.9",
    )
    if (path := PUBLIC / "rat_clicks" / "T176_2018_05_15_averages.npz").exists():
        result = fit(Data(connector.read(path)), 0, rank=2, alpha=0.1)
        yield (
            "rat averages: rollout R² in Hz",
            f"{result.metrics['fit']['rollout_rate_r2']:.3f}",
            "0.6",
        )


def mu() -> Iterator[Row]:
    """The error of μ under the automatic prior, beside the paper's."""
    cases: dict[str, tuple[Dataset, str]] = {
        **{
            name: (cls(), "0.13" if name == "quadstable" else "0.024")
            for name, cls in BENCHMARKS.items()
        },
        "quadstable, 200 seen, noise 0.1": (Quadstable(seen=200, noise=0.1), "0.35"),
        "limit cycle, 200 seen, noise 0.1": (LimitCycle(seen=200, noise=0.1), "0.1"),
        "Student-t": (StudentT(), "1.25 × best c"),
        "log-normal": (LogNormal(), "1.25 × best c"),
        "rank 3 with inputs": (Driven(noise=0.05), "1.25 × best c"),
    }
    for name, (dataset, target) in cases.items():
        errors: dict[Any, list[float]] = {
            c: [] for c in ("auto", 1e-4, *[1e-2, 1e-6] * ("best" in target))
        }
        matched = []
        for seed in SEEDS:
            data = load(dataset, seed)
            for c, found in errors.items():
                found.append(
                    fit(data, seed, ridge={"c": c}, conditional="exact").metrics["truth"][
                        "mu_error"
                    ]
                )
            if name in BENCHMARKS:
                matched.append(fit(data, seed, sampler="matched").metrics)
        others = ", ".join(
            f"{np.median(found):.3g} at c = {c:g}" for c, found in errors.items() if c != "auto"
        )
        yield f"{name}: error of μ", f"{spread(errors['auto'])}; {others}", target
        if matched:
            moved = np.median([m["sample"]["n_change"] for m in matched])
            error = spread(m["truth"]["sampled_field_mse"] for m in matched)
            yield f"{name}, matched: field MSE", f"{error}; n moved by {moved:.2g}", "1e-4"


def types() -> Iterator[Row]:
    """Cell types and silencing."""
    for name, cls in BENCHMARKS.items():
        counts, shares, silenced = [], [], []
        for seed in SEEDS:
            data = load(cls(), seed)
            result = fit(data, seed, clustering="gmm")
            counts.append(result.metrics["cell_types"]["count"])
            if name == "quadstable":
                sample, labels = _in_true_basis(result)
                shares.append(agreement((sample.M > 0) @ np.array([2, 1]), labels))
                truth = truth_of(result)
                assert truth.types is not None
                large = silence_corner(
                    *_in_true_basis(fit(data, seed, clustering="gmm", sample_size=5000))
                )
                silenced.append(silencing_scores(large, silence_corner(truth.network, truth.types)))
        yield f"{name}: types on each seed", ", ".join(map(str, counts)), "4" if shares else "1"
        if shares:
            yield "share of neurons in their type's quadrant", spread(shares, min), "0.85"
            yield "silencing: field MSE", spread(s["mse"] for s in silenced), "0.004"
            yield "silencing: trajectory R²", spread((s["r2"] for s in silenced), min), "0.97"
            yield (
                "silencing: attractors left",
                ", ".join(f"{s['attractors']}" for s in silenced),
                "2",
            )


def null() -> Iterator[Row]:
    """The test for cell types: its power, and its false alarms."""

    def supported(dataset: Dataset, seed: int) -> int:
        data = load(dataset, seed)
        if fit(data, seed, clustering="gmm").metrics["cell_types"]["count"] == 1:
            return 1  # The test can only lower the count.
        result = fit(data, seed, clustering={"null_draws": 19})
        return int(result.metrics["cell_types"]["supported"])

    found = sum(supported(Quadstable(neurons=300), seed) == 4 for seed in range(10))
    yield "300 quadstable neurons: four types supported", f"{found} of 10", "8"
    found = sum(
        supported(list(BENCHMARKS.values())[1 + seed % 3](neurons=100), seed) > 1
        for seed in range(20)
    )
    yield "100 Gaussian neurons: more than one type supported", f"{found} of 20", "at most 2"


def bands() -> Iterator[Row]:
    """How often the 90% bands of μ hold the truth, over the recorded neurons and components."""
    for name in ("quadstable", "limit cycle"):
        covered = []
        for seed in range(3):
            result = fit(
                load(BENCHMARKS[name](seen=200, noise=0.1), seed), seed, bootstrap=40, basis="truth"
            )
            true_mu = truth_of(result).mu
            assert result.bands is not None and true_mu is not None
            wanted = true_mu(result.fit.network.loadings)
            covered.append(np.mean((result.bands.mu[0] <= wanted) & (wanted <= result.bands.mu[1])))
        yield (
            f"{name}, 200 seen, noise 0.1: coverage on 3 seeds",
            ", ".join(f"{c:.2f}" for c in covered),
            "0.80 to 0.97",
        )


def rank() -> Iterator[Row]:
    """`rank=auto` at noise 0.1, with inputs and biases on the odd seeds."""
    for true_rank in range(1, 5):
        right = 0
        for seed in range(10):
            dataset = Driven(
                rank=true_rank, inputs=2 * (seed % 2), bias=0.5 * (seed % 2), noise=0.1
            )
            recording, context = load(dataset, seed).recording, Context(seed)
            problem = Problem(recording, 1, 0.1, "tanh", recording.split(context.rng()))
            right += choose_rank(problem, "auto", context).rank == true_rank
        yield f"true rank {true_rank}: chosen rightly", f"{right} of 10", "9"


def spikes() -> Iterator[Row]:
    """Poisson spikes at 10 Hz from a 200-neuron network, over 500 trials."""
    for name in ("bistable", "quadstable"):
        for trainer in ("distill", "smc"):
            scores, counts = [], []
            for seed in range(2):
                data = load(BENCHMARKS[name](neurons=200, trials=500, spike_rate=10), seed)
                result = fit(data, seed, lrrnn_trainer=trainer, conditional="exact")
                truth = truth_of(result)
                true_count = count_attractors(fixed_points(truth.network, grid(2.4, 10)))
                scores.append(
                    _explained(result.fit.latents.reshape(-1, 2), truth.latents.reshape(-1, 2))
                )
                counts.append(f"{result.metrics['fit']['attractors']} of {true_count}")
            figure = f"{', '.join(f'{s:.3f}' for s in scores)}; {', '.join(counts)}"
            yield f"{name}, {trainer}, 2 seeds: latent R²; attractors", figure, "0.8; all"


def rat() -> Iterator[Row]:
    """T176_2018_05_15 with the defaults of `dataset=rat_clicks`, on three seeds."""
    folder = PUBLIC / "rat_clicks"
    if not folder.exists():
        return
    data, findr = (
        Data(connector.read(folder / "T176_2018_05_15.mat"), rank=2, alpha=0.1),
        np.load(folder / "T176_2018_05_15_findr_latents.npz"),
    )
    results = [fit(data, seed, S="zero", sample_size=5000) for seed in range(3)]

    def each(*keys: str) -> str:
        values = [result.metrics["spikes"] for result in results]
        for key in keys:
            values = [value[key] for value in values]
        return ", ".join(f"{value:.3g}" for value in values)

    yield (
        "bits per spike of the baseline, over a constant rate",
        each("baseline_bits_per_spike"),
        "–",
    )
    yield "bits per spike that the latents add", each("bits_over_baseline"), "0.010"
    yield "choice accuracy on held-out trials", each("choice_accuracy"), "0.88"
    shares = [_findr_share(result, findr["latents"], findr["trial_index"]) for result in results]
    yield (
        "single-trial variance of FINDR's latents explained",
        ", ".join(f"{s:.3f}" for s in shares),
        "0.6",
    )
    for name, target, paper in (("distilled", 0.99, 0.005), ("sampled", 0.95, 0.072)):
        yield (
            f"{name} field: R²; MSE",
            f"{each(name, 'field_r2')}; {each(name, 'field_mse')}",
            f"{target}; the paper's MSE is {paper}",
        )


def _in_true_basis(result: connector.Result) -> tuple[connector.LowRankRNN, Array]:
    assert result.cell_types is not None
    return result.sample.change_basis(
        truth_basis(result.fit, truth_of(result))
    ), result.cell_types.types.labels


def _explained(z: Array, target: Array) -> float:
    design = np.column_stack([z, np.ones(len(z))])
    return r_squared(target, design @ np.linalg.lstsq(design, target, rcond=None)[0])


def _findr_share(result: connector.Result, published: Array, trials: Array) -> float:
    """R² of FINDR's latents on ours, after each bin's mean over trials is taken out of both."""
    steps = min(published.shape[1], result.fit.latents.shape[1])
    valid = np.isfinite(published[:, :steps, 0]) & result.recording.valid[trials, :steps]
    ours, theirs = (
        np.where(valid[..., None], z[:, :steps], np.nan)
        for z in (result.fit.latents[trials], published)
    )
    return _explained(*((z - np.nanmean(z, axis=0))[valid] for z in (ours, theirs)))


SECTIONS = {
    section.__name__: section for section in (chain, mu, types, null, bands, rank, spikes, rat)
}


def main() -> None:
    """Print a Markdown table for each section."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", choices=[[], *SECTIONS], help="the default is all")
    for name in parser.parse_args().sections or SECTIONS:
        print(f"\n{name}\n\n| Case | Measured | Target |\n|---|---|---|")
        for row in SECTIONS[name]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
