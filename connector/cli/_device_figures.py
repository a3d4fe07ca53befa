"""What `connector-check-gpu` compares: one figure or more of each stage's own output."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector.model import LowRankRNN
from connector.pipeline.logger import scalars
from connector.pipeline.result import Result
from connector.support import Array, plain, r_squared

_DRAWS = 4000


class Figure(NamedTuple):
    """A `value`, and how far another device's may be from it.

    Devices draw other random numbers, so that is several times what other draws change on a CPU.
    """

    value: float
    tolerance: float


def figures_of(result: Result, device: str) -> dict[str, Figure]:
    """Those of a run on this `device`. Any that the run lacks is NaN."""
    fit, distribution = result.fit, result.distribution
    drawn = distribution.sample(_DRAWS, 0, device)
    mu = distribution.mean(drawn.loadings, device)
    z, v = (
        each[fit.paths.valid][:: fit.paths.valid.sum() // 1000 + 1]
        for each in (fit.paths.z, fit.paths.v)
    )

    def drive_r2(network: LowRankRNN) -> float:
        return r_squared(z + fit.network.velocity(z, v), z + network.velocity(z, v))

    numbers = defaultdict(lambda: np.nan, scalars(plain(result.metrics)))
    on_cpu = distribution.sample(_DRAWS, 0)
    rounding = np.abs(drawn.loadings - on_cpu.loadings).mean() + np.abs(drawn.N - on_cpu.N).mean()
    return {
        "fit: rank": Figure(fit.network.rank, 0),
        "fit: share explained": Figure(numbers["ceiling.share"], 0.02),
        "fit: R² of the true field": Figure(numbers["truth.fitted_field_r2"], 0.1),
        "flow: distance from the loadings": Figure(
            _apart(drawn.loadings, fit.network.loadings), 0.05
        ),
        "ridge: R² of μ's drive": Figure(drive_r2(replace(drawn, N=mu)), 0.03),
        "conditional: distance from S = I": Figure(
            _apart(drawn.N - mu, np.random.default_rng(0).standard_normal(mu.shape)), 0.05
        ),
        "drawing: difference from the CPU's": Figure(float(rounding), 0.01),
        "sample: R² of its drive": Figure(drive_r2(result.sample), 0.03),
        "refits: r on halves": Figure(numbers["stability.halves.mu_agreement"], 0.1),
        "signs: R² of the rollout": Figure(numbers["dale.latent_r2"], 0.1),
    }


def differing(ours: dict[str, Figure], theirs: dict[str, Figure]) -> list[str]:
    """The names of the figures that are too far apart. A NaN is near nothing."""
    gaps = {name: abs(figure.value - theirs[name].value) for name, figure in ours.items()}
    return [name for name, gap in gaps.items() if not gap <= ours[name].tolerance]


def _apart(drawn: Array, wanted: Array) -> float:
    """How far the quantiles of two clouds are apart along many directions, in `wanted`'s s.d."""
    directions = np.random.default_rng(0).standard_normal((drawn.shape[1], 50))
    ours, theirs = (
        np.quantile(each @ directions, np.linspace(0.05, 0.95, 19), axis=0)
        for each in (drawn, wanted)
    )
    return float(np.mean(np.abs(ours - theirs) / (wanted @ directions).std(axis=0)))
