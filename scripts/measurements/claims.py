"""How far the claims can be trusted: the test for cell types, and the bands on μ."""

from collections.abc import Iterator

import numpy as np

from connector.datasets.base import Dataset
from connector.datasets.synthetic import Quadstable
from experiments.measures import truth_of
from scripts.measurements.common import BENCHMARKS, Row, fit, load


def null() -> Iterator[Row]:
    """The test for cell types: its power, and its false alarms."""
    yield "Case", "Measured"

    def supported(dataset: Dataset, seed: int) -> int:
        data = load(dataset, seed)
        if fit(data, seed, clustering="gmm").metrics["cell_types"]["count"] == 1:
            return 1  # The test can only lower the count.
        result = fit(data, seed, clustering={"null_draws": 19})
        return int(result.metrics["cell_types"]["supported"])

    found = sum(supported(Quadstable(neurons=300), seed) == 4 for seed in range(10))
    yield "300 quadstable neurons: four types supported", f"{found} of 10"
    found = sum(
        supported(list(BENCHMARKS.values())[1 + seed % 3](neurons=100), seed) > 1
        for seed in range(20)
    )
    yield "100 Gaussian neurons: more than one type supported", f"{found} of 20"


def bands() -> Iterator[Row]:
    """How often the 90% bands of μ hold the truth, over the recorded neurons and components."""
    yield "Case", "Measured"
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
        )
