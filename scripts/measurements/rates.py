"""Rates as experiments give them: realistic simulations, and real recordings."""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
from scipy.ndimage import gaussian_filter1d

import connector
from connector import Recording
from connector.checks.dynamic_part import DynamicPart, dynamic_agreement
from connector.datasets.views import BIN_WIDTH, View, seen_as
from connector.model._figures import DynamicAgreement
from connector.support.arrays import Array, r_squared
from scripts.measurements.common import (
    DAYS,
    SEEDS,
    experiment,
    fit,
    public,
    rat_day,
    rat_file,
    spread,
    wandering_ring,
)
from scripts.tables.records import Row

_HALF_BINS = 50
_RANK_2: dict[str, Any] = {"rank": 2, "alpha": 0.1}


def views() -> Iterator[Row]:
    """Known networks, with the rank left to the fit."""
    yield "Network, seen as", "Rank", "Field R²: fit", "sample", "`sampler=iid`", "Error of μ"
    cases: list[tuple[str, View, dict[str, Any]]] = [
        (network, view, {}) for network in ("quadstable", "limit cycle") for view in get_args(View)
    ]
    cases += [("quadstable", "calcium", {"calcium_decay": "auto"})]
    cases += [("limit cycle", "hz", {"start": "cue"})]
    for network, view, changes in cases:
        runs, iid = [], []
        for seed in SEEDS:
            data = experiment(view, seed, network, **changes)
            runs.append(fit(data, seed).metrics)
            iid.append(fit(data, seed, sampler="iid").metrics)
        yield (
            ", ".join([network, view, *(f"`{key}={value}`" for key, value in changes.items())]),
            ", ".join(str(run["fit"]["rank"]) for run in runs),
            spread(_truth(runs, "fitted_field_r2"), min),
            spread(_truth(runs, "sampled_field_r2"), min),
            spread(_truth(iid, "sampled_field_r2"), min),
            spread(_truth(runs, "mu_error")),
        )


def halves() -> Iterator[Row]:
    """Two independent averages of the same neurons, on each of a rat's days."""
    yield (
        "Day",
        "Dynamic part",
        "Null",
        "Time run backwards",
        "All of M μᵀ",
        "with `spectral`",
        "of two seeds",
        "R² on the other half",
        "with `spectral`",
        "Rollout R²: fit less sample",
    )
    days = {day: rat_halves(day) for day in DAYS}
    for day, both in days.items():
        pairs = [[fit(half, seed, **_RANK_2) for half in both] for seed in SEEDS]
        old = [[fit(half, s, lrrnn_trainer="spectral", **_RANK_2) for half in both] for s in SEEDS]
        backwards = Recording(both[1].activity[:, ::-1], both[1].inputs[:, ::-1])
        part = _dynamic_part(*pairs[0])
        reverse = _dynamic_part(pairs[0][0], fit(backwards, 0, **_RANK_2))
        gaps = (
            each.metrics["fit"]["rollout_latent_r2"] - each.metrics["sample"]["rollout_latent_r2"]
            for pair in pairs
            for each in pair
        )
        yield (
            day.replace("_", "-"),
            *(
                f"{figure:.2f}"
                for figure in (part["agreement"], part["null"], reverse["agreement"])
            ),
            spread((_agreement(*pair) for pair in pairs), min),
            f"{np.median([_agreement(*pair) for pair in old]):.2f}",
            spread((_agreement(pairs[0][i], pair[i]) for pair in pairs[1:] for i in (0, 1)), min),
            spread((_other_half(*pair) for pair in pairs), min),
            f"{np.median([_other_half(*pair) for pair in old]):.3f}",
            spread(round(gap, 3) for gap in gaps),
        )


def averages() -> Iterator[Row]:
    """Whole-trial rollouts of condition averages, in sample, beside the linear baselines."""
    yield "Recording", "Rank", "Rollout R²", "Linear system", "Principal components", "Inputs alone"
    reaches = connector.read(
        public("matlab/reach_spike_trains.mat"),
        bin_width=0.001,
        rebin=20,
        smooth=0.03,
        average_by="condition",
    )
    rat = connector.read(public("rat_clicks/T176_2018_05_15_averages.npz"))
    for name, recording, ranks in (("reaches", reaches, range(2, 7)), ("rat", rat, (2, 3, 4))):
        for rank in ranks:
            runs = [fit(recording, seed, rank=rank, alpha=0.1).metrics for seed in SEEDS]
            linear = runs[0]["baselines"]
            yield (
                name,
                str(rank),
                spread((run["fit"]["rollout_rate_r2"] for run in runs), min),
                *(f"{linear[f'{key}_rate_r2']:.3f}" for key in ("lds_rollout", "pca", "inputs")),
            )


def sessions() -> Iterator[Row]:
    """One long recording: the R² of the activity from the latents, over all its bins."""
    yield "Recording", "Rate R²", "with `spectral`, unrefined", "Rate R² on held-out stretches"
    song = connector.read(public("calcium/songbird_hvc.mat"), key="NEURAL", axes="neurons,time")
    cases = {
        "noise-driven ring, rank 2": ([_wandering_ring(seed) for seed in SEEDS], 2),
        "songbird, rank 4": ([song] * len(SEEDS), 4),
    }
    unrefined = {"option": "spectral", "refine_steps": 0}
    for name, (recordings, rank) in cases.items():
        runs, old = (
            [
                fit(recording, seed, rank=rank, alpha=0.1, lrrnn_trainer=trainer)
                for seed, recording in enumerate(recordings)
            ]
            for trainer in ("auto", unrefined)
        )
        yield (
            name,
            spread(map(_rate_r2, runs), min),
            spread(map(_rate_r2, old), min),
            spread((run.metrics["fit"]["rate_r2"] for run in runs), min),
        )


def pooled() -> Iterator[Row]:
    """The seven days as one population, with every default check."""
    yield (
        "Neurons",
        "Rollout R²",
        "Linear system",
        "Agreement on halves of the neurons",
        "Cell types",
    )
    files = [rat_file(day) for day in DAYS]
    recording = connector.read(files, average_by="evidence", average_groups=4, smooth=0.03)
    metrics = fit(recording, 0, rank=2, clustering="gmm", stability=True).metrics
    yield (
        str(metrics["fit"]["neurons"]),
        f"{metrics['fit']['rollout_rate_r2']:.3f}",
        f"{metrics['baselines']['lds_rollout_rate_r2']:.3f}",
        f"{metrics['stability']['halves']['mu_agreement']:.2f}",
        f"{metrics['cell_types']['supported']} ({metrics['cell_types']['finding']})",
    )


def rat_halves(day: str) -> list[Recording]:
    """Alternate trials' smoothed rates, averaged in four quantiles of the click difference."""
    spikes = rat_day(day)
    long = spikes.lengths >= _HALF_BINS
    rates, clicks = spikes.activity[long, :_HALF_BINS] / BIN_WIDTH, spikes.inputs[long, :_HALF_BINS]
    rates = rates[..., rates.mean(axis=(0, 1)) > 0.5]
    evidence = np.sum(clicks[..., 1] - clicks[..., 0], axis=1)

    def average(values: Array, half: int) -> Array:
        groups = np.array_split(np.argsort(evidence[half::2], kind="stable"), 4)
        means = np.stack([values[half::2][group].mean(axis=0) for group in groups])
        return gaussian_filter1d(means, 3, axis=1, mode="nearest")

    return [Recording(average(rates, i), average(clicks, i), bin_width=BIN_WIDTH) for i in (0, 1)]


def _dynamic_part(a: connector.Result, b: connector.Result) -> DynamicAgreement:
    first, second = (DynamicPart.of(x.fit.network, x.fit.paths, slice(None)) for x in (a, b))
    return dynamic_agreement([(first, second)], np.random.default_rng(0))


def _truth(runs: list[dict[str, Any]], key: str) -> list[float]:
    return [run["truth"].get(key, np.nan) for run in runs]


def _agreement(a: connector.Result, b: connector.Result) -> float:
    """The correlation of two runs' M μᵀ over the recorded neurons."""
    J = [r.fit.network.M @ r.distribution.mean(r.fit.network.loadings).T for r in (a, b)]
    return float(np.corrcoef(J[0].ravel(), J[1].ravel())[0, 1])


def _other_half(a: connector.Result, b: connector.Result) -> float:
    """The R² of each half's rollout on the other's activity, on average."""
    scores = []
    for found, other in ((a.fit, b.recording.activity), (b.fit, a.recording.activity)):
        v = found.filtered_inputs
        rolled = found.activity(found.network.simulate(found.latents[:, 0], v=v), v)
        scores.append(r_squared(np.concatenate(other), np.concatenate(rolled)))
    return float(np.mean(scores))


def _wandering_ring(seed: int) -> Recording:
    """Ten minutes of 60 neurons in Hz, from a ring network that noise drives around."""
    rng = np.random.default_rng(seed)
    return Recording(seen_as("hz", wandering_ring(60, rng)[0], rng), bin_width=BIN_WIDTH)


def _rate_r2(result: connector.Result) -> float:
    found, activity = result.fit, result.recording.usable().activity
    return r_squared(activity[0], found.activity(found.latents, found.filtered_inputs)[0])
