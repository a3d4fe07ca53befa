"""Recordings that are drawn from the model itself, as the paper's are."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import connector
from connector.analysis.cell_types import agreement
from connector.checks.evaluation import truth_basis
from connector.datasets.base import Dataset
from connector.datasets.synthetic import LimitCycle, LogNormal, Quadstable, StudentT
from connector.support.arrays import Array, grid
from connector.support.context import Context
from connector.trainers.auto import Auto
from connector.trainers.problem import Problem
from experiments.driven import Driven
from experiments.measures import silence_corner, silencing_scores, truth_of
from scripts.measurements.common import BENCHMARKS, SEEDS, fit, load, public, spread
from scripts.tables.records import Row


def chain() -> Iterator[Row]:
    """The paper's estimator, end to end."""
    yield "Case", "Measured"
    files = {name: public(f"networks/{name}_attractors.npz") for name in ("quadstable", "bistable")}
    cases = {name: load(cls(), 0) for name, cls in BENCHMARKS.items()}
    for name, file in files.items():
        dataset, weights = BENCHMARKS[name](), np.load(file)
        network = connector.LowRankRNN(weights["MBD"], weights["N"])
        cases[f"published {name}"] = dataset.observe(
            network, grid(2.4, 20), np.zeros((400, 100, 0)), np.random.default_rng(0), dataset.mu
        )
    for name, data in cases.items():
        truth = fit(data, 0, ridge={"c": 1e-4}, sample_size=20_000, sampler="iid").metrics["truth"]
        yield (
            f"{name}: error of μ; sampled field MSE",
            f"{truth['mu_error']:.3f}; {truth['sampled_field_mse']:.1e}",
        )
    for name, cls in BENCHMARKS.items():
        runs = (fit(load(cls(seen=200, noise=0.1), s), s, conditional="exact") for s in SEEDS)
        yield (
            f"{name}, 200 seen, noise 0.1: fitted field MSE",
            spread(run.metrics["truth"]["fitted_field_mse"] for run in runs),
        )
    runs = (fit(load(Driven(noise=0.05), s), s, sample_size=10_000, sampler="iid") for s in SEEDS)
    yield (
        "rank 3, inputs, biases: sampled latent R²",
        spread((run.metrics["truth"]["sampled_latent_r2"] for run in runs), min),
    )


def mu() -> Iterator[Row]:
    """The error of μ under the automatic prior, beside the paper's."""
    yield "Network", "Error of μ", "With the paper's ridge", "Matched: field MSE; change of n"
    cases: dict[str, Dataset] = {
        **{name: cls() for name, cls in BENCHMARKS.items()},
        "quadstable, 200 seen, noise 0.1": Quadstable(seen=200, noise=0.1),
        "limit cycle, 200 seen, noise 0.1": LimitCycle(seen=200, noise=0.1),
    }
    unusual = {
        "Student-t": StudentT(),
        "log-normal": LogNormal(),
        "rank 3 with inputs": Driven(noise=0.05),
    }
    for name, dataset in (cases | unusual).items():
        fixed = (1e-2, 1e-4, 1e-6) if name in unusual else (1e-4,)
        runs: dict[Any, list[dict[str, Any]]] = {c: [] for c in ("auto", *fixed)}
        for seed in SEEDS:
            data = load(dataset, seed)
            for c, found in runs.items():
                options = {"ridge": {"c": c}, "conditional": "exact", "sampler": "matched"}
                found.append(fit(data, seed, **options).metrics)
        errors = {c: [run["truth"]["mu_error"] for run in found] for c, found in runs.items()}
        best = min(fixed, key=lambda c: np.median(errors[c]))
        moved = np.median([run["sample"]["n_change"] for run in runs["auto"]])
        yield (
            name,
            spread(errors["auto"]),
            f"{np.median(errors[best]):.3g} at c = {best:g}",
            f"{spread(run['truth']['sampled_field_mse'] for run in runs['auto'])}; {moved:.2g}",
        )


def types() -> Iterator[Row]:
    """Cell types and silencing."""
    yield "Case", "Measured"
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
        yield f"{name}: types on each seed", ", ".join(map(str, counts))
        if shares:
            yield "share of neurons in their type's quadrant", spread(shares, min)
            yield "silencing: field MSE", spread(s["mse"] for s in silenced)
            yield "silencing: trajectory R²", spread((s["r2"] for s in silenced), min)
            yield "silencing: attractors left", ", ".join(f"{s['attractors']}" for s in silenced)


def rank() -> Iterator[Row]:
    """`rank=auto` at noise 0.1, with inputs and biases on the odd seeds."""
    yield "True rank", "Chosen rightly"
    for true_rank in range(1, 5):
        right = 0
        for seed in range(10):
            odd = seed % 2
            dataset = Driven(rank=true_rank, inputs=2 * odd, bias=0.5 * odd, noise=0.1)
            recording, context = load(dataset, seed).recording, Context(seed)
            problem = Problem(recording, 1, 0.1, "tanh", recording.split(context.rng()))
            right += Auto().suited_to(recording).choose_rank(problem, context).rank == true_rank
        yield str(true_rank), f"{right} of 10"


def _in_true_basis(result: connector.Result) -> tuple[connector.LowRankRNN, Array]:
    assert result.cell_types is not None
    A = truth_basis(result.fit, truth_of(result))
    return result.sample.change_basis(A), result.cell_types.types.labels
