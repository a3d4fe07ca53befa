"""Who drives whom: between two simulated areas, and in recordings and networks that others made."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import f as f_distribution

from connector import LowRankRNN, Recording, Result, filter_inputs
from connector.datasets.views import BIN_WIDTH, LATENT_NOISE, seen_as
from connector.support import Array, leading
from connector.support.arrays import decaying_noise
from scripts.measurements import circuits
from scripts.measurements.common import QUICK, fit, in_parallel, public
from scripts.measurements.processes import call
from scripts.tables import ROOT
from scripts.tables.records import Row

_SIZE, _RECORDED, _TRIALS, _BINS = 500, 60, 100, 80
_GAIN, _SPIKE_RATE, _DRAWS = 1.2, 20.0, 20
_LAGS, _POOLED = 3, 4
"""Of the Granger test: its steps, and the bins that each joins."""


class Areas(NamedTuple):
    """A recording of two areas, and the s.d. of the true current from A to B."""

    recording: Recording
    current: float


def two_areas(
    seed: int, kind: str, coupling: float = 0.5, overlap: float = 0.0, drive: str | None = None
) -> Areas:
    """Each area holds one noisy latent.

    Args:
        coupling: The connection from A to B, over an area's own recurrence.
        overlap: How far each area's neurons are tuned to the other's latent too.
        drive: A slow input that both get, which is `measured` or `hidden`.
    """
    rng, area = np.random.default_rng(seed), np.repeat([0, 1], _SIZE)
    own = rng.standard_normal((2 * _SIZE, 1)) * np.eye(2)[area]
    M = own + overlap * rng.standard_normal(own.shape) * np.eye(2)[1 - area]
    N = 2 * _GAIN * own @ np.array([[1, coupling], [0, 1]])
    u = decaying_noise(0.9, (_TRIALS, _BINS, int(drive is not None)), rng)
    network = LowRankRNN(M, N, own.sum(axis=1, keepdims=True)[:, : u.shape[2]] / 2)
    v, kicks = filter_inputs(u, network.alpha), rng.standard_normal((_TRIALS, _BINS, 2))
    force = LATENT_NOISE / np.sqrt(network.alpha) * kicks
    z = network.simulate(rng.standard_normal((_TRIALS, 2)), v=v, force=force)
    seen = np.flatnonzero(np.arange(2 * _SIZE) % _SIZE < _RECORDED)
    r = network.isolate(seen).rates(z, v)
    values = (
        rng.poisson(_SPIKE_RATE * BIN_WIDTH * (1 + r))
        if kind == "spikes"
        else seen_as("trials", r, rng)
    )
    labels = {"area": np.array(["A", "B"])[area[seen]], "random": rng.permutation(area[seen])}
    inputs = u if drive == "measured" else None
    sent = network.isolate(area == 0).rates(z[:20], v[:20]) @ N[area == 0, 1] / len(N)
    return Areas(Recording(values, inputs, bin_width=BIN_WIDTH, neuron_labels=labels), sent.std())


def areas() -> Iterator[Row]:
    """The draws in which each connection is found, by `wiring` and by a Granger test."""
    yield (
        "Two areas",
        "Kind",
        "A → B",
        "B → A",
        "Granger: A → B",
        "B → A",
        "Any, under a random label",
    )
    cases: dict[str, dict[str, Any]] = {
        "A drives B": {},
        "no connection; tunings half overlap": {"coupling": 0, "overlap": 0.5},
        "no connection; a common input, measured": {"coupling": 0, "drive": "measured"},
        "no connection; a common input, not measured": {"coupling": 0, "drive": "hidden"},
    }
    for name, settings in cases.items():
        for kind in ("rates", "spikes"):
            found = np.array(in_parallel(partial(_found, kind, settings), range(_DRAWS)))
            counts = list(map(str, found.sum(axis=0)))
            counts[0] += f" (true current in range: {counts[5]})" * (not settings)
            yield name, kind, *counts[:5]


def _found(kind: str, settings: dict[str, Any], seed: int) -> list[bool]:
    recording, current = two_areas(seed, kind, **settings)
    result = fit(recording, seed, **QUICK, rank=2, alpha=0.1, K=200, cache=None)
    rows, random = (result.wiring(label).query("source != target") for label in ("area", "random"))
    holds = rows["low"].iloc[0] <= current <= rows["high"].iloc[0]
    return [*rows["present"], *granger(recording, "area"), random["present"].any(), holds]


def granger(recording: Recording, label: str) -> list[bool]:
    """Whether the past of each of two groups' first principal component foretells the other's."""

    def pooled(x: Array) -> Array:
        return (
            x[:, : x.shape[1] // _POOLED * _POOLED].reshape(len(x), -1, _POOLED, x.shape[2]).mean(2)
            if x.size
            else x[:, ::_POOLED]
        )

    def past(x: Array) -> Array:
        return np.dstack([x[:, lag : x.shape[1] - _LAGS + lag] for lag in range(_LAGS)])

    groups, components = recording.neuron_labels[label], []
    for x in (pooled(recording.activity[..., groups == each]) for each in np.unique(groups)):
        x = (x - x.mean(axis=(0, 1))) / x.std(axis=(0, 1))
        components.append(x @ leading(x.reshape(-1, x.shape[2]), 1).axes.T)
    u, found = pooled(recording.inputs), []
    for source, target in (components, components[::-1]):
        y = target[:, _LAGS:].ravel()
        known = np.dstack([past(target), past(u), u[:, _LAGS:], np.ones_like(target[:, _LAGS:])])
        designs = [each.reshape(len(y), -1) for each in (known, np.dstack([known, past(source)]))]
        without, with_it = (np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) for x in designs)
        free = len(y) - designs[1].shape[1]
        found.append(f_distribution.sf((without / with_it - 1) * free / _LAGS, _LAGS, free) < 0.025)
    return found


def real_wiring() -> Iterator[Row]:
    """Recordings, and a simulation by others, whose wiring is known in part."""
    yield "Recording", "Known", "Ours"
    yield from in_parallel(_run, (_assemblies, _areas_of_mouse, _paradox))


def _run(case: Any) -> Row:
    return case()


def _connections(result: Result, label: str) -> str:
    rows = result.wiring(label).query("source != target")
    each = [
        f"{row.source} → {row.target} ({row.strength:.2f})"
        for row in rows.itertuples()
        if row.present
    ]
    rank, fitted = result.fit.network.rank, result.metrics["findings"]["fit"]["status"]
    found = ", ".join(each) or "none"
    untold = int((rows["note"] != "").sum())
    return f"rank {rank}, fit {fitted}; found: {found}; {untold} of {len(rows)} cannot be told"


def _assemblies() -> Row:
    file = dict(np.load(public("assemblies.npz")))
    recording = replace(circuits._spikes(file), neuron_labels={"assembly": file["assembly"]})
    result = fit(recording, 0, **QUICK, rank=4, tau=0.02)
    table = result.wiring("assembly")
    own, others = (table[(table.source == table.target) == each] for each in (True, False))
    most = others.groupby("source").strength.max().to_numpy()
    return (
        "Assemblies (simulated)",
        "each excites itself",
        f"onto itself {own.strength.min():.2f} to {own.strength.max():.2f}, with a `net` of "
        f"at least {own.net.min():.2f}; onto another at most {most.max():.2f}; more onto "
        f"itself in {np.sum(own.strength.to_numpy() > most)} of 4; "
        f"{_connections(result, 'assembly')}",
    )


def _areas_of_mouse() -> Row:
    file = dict(np.load(public("steinmetz_areas.npz")))
    recording = replace(circuits._spikes(file), neuron_labels={"area": file["area"]})
    result = fit(recording, 0, **QUICK, rank=4, tau=0.1)
    return "Six areas of a mouse", "MOp → CP, and not the reverse", _connections(result, "area")


def _paradox() -> Row:
    """Light on the inhibitory cells, as an input that is confined to them, and as a free one."""
    file = dict(np.load(public("opto/mouse_v1.npz")))
    times, lit, rates = file["times"], file["inhibitory"] == 1, file["rates"].astype(float)
    rates[:, np.abs(times) < 5e-4] = np.nan  # The light's artefact.
    light = 1.0 * (times >= 0)[None, :, None]
    recording = Recording(
        rates, light, kind="rates", bin_width=1e-3, neuron_labels={"inhibitory": 1 * lit}
    )
    recording, words = recording.usable(), []
    lit, seen = (
        recording.neuron_labels["inhibitory"] == 1,
        gaussian_filter1d(recording.activity[0], 1, axis=0),
    )

    def course(x: Array) -> str:
        spans = times < 0, (times > 0) & (times < 0.02), times > 0.1
        before, early, late = (x[each][:, lit].mean(axis=1) for each in spans)
        return f"{before.mean():.1f}, {early.max():.1f} and {late.mean():.1f} Hz"

    confined = [{"input": 0, "neurons": {"inhibitory": 1}, "sign": 1}]
    for name, inputs in (("confined", confined), ("free", [])):
        found = fit(
            recording,
            0,
            **QUICK,
            rank=2,
            tau=0.01,
            lrrnn_trainer="state_space",
            confined_inputs=inputs,
        ).fit
        network, v = found.network, found.filtered_inputs
        rest = found.latents[0, times < 0].mean(axis=0)
        growth = np.linalg.eigvals(
            replace(network, N=network.N * ~lit[:, None]).jacobian(rest, v[0, 0])
        ).real.max()
        rolled = found.activity(network.simulate(rest, v=v), v)[0]
        words.append(f"{name}: {course(rolled)}, and a growth without them of {growth:+.2f} per τ")
    return (
        "Mouse V1, light on inhibitory cells",
        f"before, at the peak and later: {course(seen)}",
        "; ".join(words),
    )


def synapses() -> Iterator[Row]:
    """Spiking networks with known synapses. Brian2 is installed here, from the network."""
    yield "Network", "Its synapses", "Ours"
    with tempfile.TemporaryDirectory() as folder:
        python = f"{folder}/brian/bin/python"
        call("python", "-m", "venv", f"{folder}/brian")
        call(python, "-m", "pip", "install", "--quiet", "--no-compile", "brian2==2.7.1", "numpy<2")
        call(python, str(ROOT / "scripts/brian_networks.py"), folder)
        yield from in_parallel(
            _of_spiking, [Path(folder, f"{name}.npz") for name in ("ring", "areas")]
        )


def _of_spiking(path: Path) -> Row:
    file = dict(np.load(path))
    labels = {"group": file["group"], "sign": np.where(file["inhibitory"], "I", "E")}
    inputs: Any = file.get("inputs")
    recording = replace(circuits._spikes(file), inputs=inputs, neuron_labels=labels)
    result = fit(recording, 0, **QUICK, rank=2, tau=float(file["tau"]))
    J, is_inhibitory = np.asarray(result.connectivity()), file["inhibitory"][recording.neuron_index]
    true, sent = file["weights"][np.ix_(*[recording.neuron_index] * 2)], J.mean(axis=0)
    told = np.mean(sent[is_inhibitory][:, None] < sent[~is_inhibitory])
    words = [
        f"{result.metrics['dynamics']['kind']}; {_connections(result, 'group')}",
        f"single weights correlate at {np.corrcoef(J.ravel(), true.ravel())[0, 1]:.2f}",
        f"their sign tells I from E with an AUC of {told:.2f}",
    ]
    if path.stem == "ring":
        shifts = result.shifts("group").query("source != 'I'").itertuples()
        words.insert(1, "shifts " + ", ".join(f"{row.source} {row.shift:+.0f}°" for row in shifts))
    return str(file["name"]), str(file["known"]), "; ".join(words)
