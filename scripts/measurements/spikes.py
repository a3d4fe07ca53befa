"""Spike counts: simulated, and a rat's."""

from collections.abc import Iterator

from connector.analysis.dynamics import count_attractors, fixed_points
from connector.arrays import grid
from experiments.measures import truth_of
from scripts.measurements.common import BENCHMARKS, PUBLIC, Row, explained, fit, load, rat_day


def spikes() -> Iterator[Row]:
    """Poisson spikes at 10 Hz from a 200-neuron network, over 500 trials."""
    yield "Case", "Measured"
    for name in ("bistable", "quadstable"):
        for trainer in ("distill", "smc"):
            scores, counts = [], []
            for seed in range(2):
                data = load(BENCHMARKS[name](neurons=200, trials=500, spike_rate=10), seed)
                result = fit(data, seed, lrrnn_trainer=trainer, conditional="exact")
                truth = truth_of(result)
                true_count = count_attractors(fixed_points(truth.network, grid(2.4, 10)))
                scores.append(
                    explained(result.fit.latents.reshape(-1, 2), truth.latents.reshape(-1, 2))
                )
                counts.append(f"{result.metrics['fit']['attractors']} of {true_count}")
            figure = f"{', '.join(f'{s:.3f}' for s in scores)}; {', '.join(counts)}"
            yield f"{name}, {trainer}, 2 seeds: latent R²; attractors", figure


def rat() -> Iterator[Row]:
    """T176_2018_05_15 with the defaults of `dataset=rat_clicks`, on three seeds."""
    yield "Case", "Measured"
    if not PUBLIC.exists():
        return
    options = {"rank": 2, "alpha": 0.1, "S": "zero", "sample_size": 5000}
    results = [fit(rat_day("05_15"), seed, **options) for seed in range(3)]

    def each(*keys: str) -> str:
        values = [result.metrics["spikes"] for result in results]
        for key in keys:
            values = [value[key] for value in values]
        return ", ".join(f"{value:.3g}" for value in values)

    yield "bits per spike of the baseline, over a constant rate", each("baseline_bits_per_spike")
    yield "bits per spike that the latents add", each("bits_over_baseline")
    yield "choice accuracy on held-out trials", each("choice_accuracy")
    for name in ("distilled", "sampled"):
        yield f"{name} field: R²; MSE", f"{each(name, 'field_r2')}; {each(name, 'field_mse')}"
