"""Networks that obey Dale's law, run from their files by a loop that shares no code with them."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import connector
from connector.datasets.base import StatedNetwork
from connector.datasets.cddm import ContextTask
from connector.support import Array, Context
from experiments.driven import Driven
from scripts.measurements.common import SEEDS, experiment, fit, load, rat_day, spread
from scripts.tables.records import Row

_STEPS, _TRIALS, _DISTURBANCE = 60, 30, 0.05
_PHI: dict[str, Any] = {
    "tanh": np.tanh,
    "relu": lambda h: h.clip(min=0),
    "softplus": lambda h: np.logaddexp(0, h),
}


def signs() -> Iterator[Row]:
    """A fifth of the cells inhibit."""
    yield "Fit", "Neurons", "Weights of the wrong sign", "Latent R²", "Strength"
    spikes = rat_day("05_15")
    quick: dict[str, Any] = {"flow": "gmm", "conditional": "exact"}
    cases: list[tuple[str, Any, dict[str, Any], tuple[int, ...]]] = [
        (
            f"{name}, hz",
            lambda s, name=name: experiment("hz", s, name),
            {"rank": 2},
            (300, 1000, 5000),
        )
        for name in ("quadstable", "limit cycle")
    ]
    relu = Driven(rank=3, neurons=300, noise=0.05)
    cases += [
        ("context-dependent task", lambda s: load(ContextTask(noise=0.1), s), quick, (1000,)),
        (
            "relu, rank 3, with inputs",
            lambda s: relu.load(StatedNetwork(activation="relu"), Context(s)),
            quick,
            (1000,),
        ),
        ("rat spikes, with clicks", lambda _: spikes, {"rank": 2, "alpha": 0.1}, (1000,)),
    ]
    for name, make, settings, sizes in cases:
        results = [fit(make(seed), seed, **settings) for seed in SEEDS]
        for size in sizes:
            wrong, r2, strength = np.array([_scores(r, size, s) for s, r in enumerate(results)]).T
            yield name, f"{size:,}", str(int(wrong.sum())), spread(r2, min), spread(strength)


def _scores(result: connector.Result, size: int, seed: int) -> tuple[float, ...]:
    found = connector.dale(result, 0.2, size, seed)
    with TemporaryDirectory() as folder:
        found.save(Path(folder, "dale.npz"))
        return *from_file(Path(folder, "dale.npz"), result, seed), found.figures["strength"]


def from_file(path: Path, result: connector.Result, seed: int = 0) -> tuple[int, float]:
    """The count of weights with the wrong sign, and the R² of the latents against the fit's."""
    net, fitted, rng = dict(np.load(path)), result.fit.network, np.random.default_rng(seed)
    J, M, B, d, alpha = (net[key] for key in ("J", "M", "B", "d", "alpha"))
    phi, sign = _PHI[str(net["activation"])], np.where(net["inhibitory"], -1, 1)
    trials = np.flatnonzero(result.fit.lengths >= min(_STEPS, result.fit.lengths.max()))[:_TRIALS]
    u, z = result.recording.inputs[trials, :_STEPS], result.fit.latents[trials, 0]
    z, v = z + _DISTURBANCE * rng.standard_normal(z.shape), alpha * u[:, 0]
    h = z @ M.T + v @ B.T + d + _DISTURBANCE * rng.standard_normal((len(z), len(M)))
    ours: list[Array] = []
    theirs: list[Array] = []
    for t in range(1, u.shape[1]):
        r = phi(z @ fitted.M.T + v @ fitted.B.T + fitted.d)
        z = z + alpha * (r @ fitted.N / len(fitted.N) - z)
        h = h + alpha * (phi(h).astype(J.dtype) @ J.T + u[:, t] @ B.T + d - h)
        v = v + alpha * (u[:, t] - v)
        ours.append(np.linalg.lstsq(M, (h - v @ B.T - d).T)[0].T)
        theirs.append(z)
    wanted, found = np.vstack(theirs), np.vstack(ours)
    r2 = 1 - np.sum((found - wanted) ** 2) / np.sum((wanted - wanted.mean(axis=0)) ** 2)
    return int(np.sum(J * sign < 0)), float(r2)
