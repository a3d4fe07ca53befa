"""Predicted silencing, against the true network's answer to it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from connector import LowRankRNN, Prediction, Recording
from connector.datasets.base import Data
from connector.datasets.cddm import ContextTask
from connector.datasets.synthetic import ZERO_FIRING, Quadstable
from connector.datasets.views import BIN_WIDTH, seen_as
from connector.model.network import filter_inputs
from connector.support.arrays import Array, grid
from connector.support.context import Context
from scripts.measurements import outside
from scripts.measurements.common import SEEDS, experiment, fit, load, spread, trained_networks
from scripts.tables.records import Row

_SEEN = 200


def silencing() -> Iterator[Row]:
    """One quadrant of the quadstable network is held at 0 Hz."""
    yield "Seen as", "R² of the change", "holding h at 0", "In the range", "Width over the change"
    for view in ("hz", "psth", "spikes"):
        scores = np.array([_quadrant(view, seed) for seed in SEEDS]).T
        yield view, *(spread(each, min) for each in scores[:3]), spread(scores[3])


def _quadrant(view: Any, seed: int) -> tuple[float, float, float, float]:
    spikes: dict[str, Any] = (
        {"view": None, "spike_rate": 10} if view == "spikes" else {"view": view}
    )
    data = experiment(seed=seed, **spikes)
    assert data.truth is not None and data.truth.types is not None
    true, z, types = data.truth.network, data.truth.latents, data.truth.types[:_SEEN]
    lit = true.clamp(data.truth.types == 3, ZERO_FIRING).simulate(z[:, 0], z.shape[1])
    before, after = (true.isolate(slice(_SEEN)).rates(each) for each in (z, lit))
    gain = data.recording.activity.mean(axis=(0, 1)) / (1 + before.mean(axis=(0, 1)))
    change = gain * (after - before)

    result = fit(data, seed, rank=2, conditional="exact")
    found = result.predict(types == 3)
    middle = result.predict(types == 3, level=result.fit.rate_offset)
    # Each other type's mean over its neurons and the trials, in each bin after the first.
    wanted, low, high = (
        np.array([values[:, 1:, types == k].mean(axis=(0, 2)) for k in range(3)])
        for values in (change, found.low - found.control, found.high - found.control)
    )
    return (
        _change_r2(found, change),
        _change_r2(middle, change),
        float(np.mean((low <= wanted) & (wanted <= high))),
        np.mean(high - low) / np.abs(wanted).mean(),
    )


def choices() -> Iterator[Row]:
    """The context-dependent task, with each cue's strongest targets silenced in turn."""
    yield "Silenced", "True choices that flip", "Choices predicted", "of those that flip"
    scores = np.array([_task(seed) for seed in SEEDS])
    for cue in range(2):
        flips, right, flipped = scores[:, cue].T
        yield (
            f"targets of cue {cue + 1}",
            spread(flips, min),
            spread(right, min),
            spread(flipped, min),
        )


def _task(seed: int) -> list[tuple[float, float, float]]:
    task = ContextTask(noise=0.1)
    true, readout, _ = task.trained(Context(seed).spawn("dataset"))
    data = load(task, seed)
    v, first = filter_inputs(data.recording.inputs, true.alpha), np.zeros((task.trials, 1))

    def choice(network: LowRankRNN) -> Array:
        return np.sign(network.rates(network.simulate(first, v=v)[:, -1], v[:, -1]) @ readout[:, 0])

    labelled = replace(data.recording, trial_labels={"choice": choice(true)})
    result, scores = fit(replace(data, recording=labelled), seed, conditional="exact"), []
    preference = np.abs(true.B[:, 2]) - np.abs(true.B[:, 3])
    for group in (
        preference > np.quantile(preference, 0.75),
        preference < np.quantile(preference, 0.25),
    ):
        wanted = choice(true.clamp(group))
        right, flips = result.decode(result.predict(group))[1] == wanted, wanted != choice(true)
        scores.append((flips.mean(), right.mean(), right[flips].mean()))
    return scores


def limits() -> Iterator[Row]:
    """The quadrant again, where an assumption fails: a full-rank part, α, or the order."""
    yield (
        "Gain of the random part",
        "α given",
        "Trials",
        "R² of the fit's rollout",
        "R² of the change",
    )
    cases = [(gain, 0.1, False) for gain in (0, 0.5, 1, 2)]
    for gain, alpha, is_sorted in (*cases, (0, 0.05, False), (0, 0.2, False), (0, 0.1, True)):
        runs = (_full_rank(gain, alpha, is_sorted, seed) for seed in range(3))
        order = "sorted by first state" if is_sorted else "in random order"
        yield f"{gain}", f"{alpha}", order, *(spread(each, min) for each in zip(*runs, strict=True))


def _full_rank(gain: float, alpha: float, is_sorted: bool, seed: int) -> tuple[float, float]:
    rng, size = np.random.default_rng(seed), 1000
    first = grid(2.4, 10) if is_sorted else rng.permutation(grid(2.4, 10))
    network, types = Quadstable().draw(size, rng)
    J = network.M @ network.N.T / size + gain * rng.standard_normal((size, size)) / np.sqrt(size)

    def outputs(silenced: Array) -> Array:
        h, seen = first @ network.M.T, []
        for _ in range(60):
            r = np.where(silenced, -1, np.tanh(h))
            h = h + network.alpha * (r @ J.T - h)
            seen.append(r[:, :_SEEN])
        return np.stack(seen, axis=1)

    before, after = outputs(types < 0), outputs(types == 3)
    rates = seen_as("hz", before, rng)
    change = (after - before) * rates.mean(axis=(0, 1)) / (1 + before.mean(axis=(0, 1)))
    result = fit(
        Data(Recording(rates, bin_width=BIN_WIDTH)), seed, rank=2, alpha=alpha, conditional="exact"
    )
    return result.metrics["fit"]["rollout_rate_r2"], _change_r2(
        result.predict(types[:_SEEN] == 3), change
    )


def trained() -> Iterator[Row]:
    """Task-trained networks of full rank, fitted to intact averages, with some cells silenced."""
    yield "Network", "Silenced", "R² of the fit's rollout", "R² of the change", "In the range"
    for name, net in trained_networks().items():
        inhibitory = net["inhibitory"].astype(bool)
        scores = np.array([list(_trained(name, inhibitory, seed)) for seed in SEEDS])
        groups = ("a random quarter", "half of the inhibitory cells")[: 1 + inhibitory.any()]
        for index, group in enumerate(groups):
            yield f"`{name}`", group, *(spread(each, min) for each in scores[:, index].T)


def _trained(name: str, inhibitory: Array, seed: int) -> Iterator[tuple[Any, ...]]:
    intact, rng = outside.trained_network(name, True, seed), np.random.default_rng(seed)
    result, chance = fit(intact, seed, rank=4, alpha=0.2), rng.random(len(inhibitory))
    for group in filter(np.any, (chance < 0.25, inhibitory & (chance < 0.5))):
        change = outside.trained_network(name, True, seed, group).activity - intact.activity
        found, others = result.predict(group), ~group & (intact.left_out == "")
        wanted, ours, low, high = (
            each[..., others]
            for each in (
                change,
                *(x - found.control for x in (found.activity, found.low, found.high)),
            )
        )
        r2 = 1 - np.sum((ours - wanted) ** 2) / np.sum(wanted**2)
        yield (
            result.metrics["fit"]["rollout_rate_r2"],
            r2,
            np.mean((low <= wanted) & (wanted <= high)),
        )


def _change_r2(found: Prediction, change: Array) -> float:
    """Against predicting no change, over the neurons that were not targeted."""
    error = (found.activity - found.control - change)[..., ~found.neurons]
    return float(1 - np.sum(error**2) / np.sum(change[..., ~found.neurons] ** 2))
