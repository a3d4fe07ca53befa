"""Fit another tool to spike counts: python scripts/peers.py TOOL LATENTS SPIKES.npz FOUND.npz

`benchmark.py` runs this in an environment of its own, which has the tools and not Connector. Each
tool is fitted to the training trials. It then gives every trial's latents
four times, each time without a quarter of the neurons, which are predicted from those latents.
"""

import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

Array = np.ndarray
Inference = Callable[[list[Array], Array], list[Array]]
"""From trials (time, neurons) and a mask of the neurons that may be seen, to their latents."""

_GROUPS = 4
_SEGMENT = 20
"""Bins. Elephant trains on segments of this length, and dynamax, too, needs them all alike."""
_EM_STEPS = 20
"""Of dynamax. Its likelihood has levelled off by then, and at its default of 50 it turns NaN."""


def gpfa(training: list[Array], latents: int, bin_width: float) -> Inference:
    """Elephant's GPFA. Its core takes the counts, and can leave neurons out."""
    from elephant.gpfa import gpfa_core

    def sequences(trials: list[Array]) -> Array:
        return np.array([(len(y), y.T) for y in trials], dtype=[("T", int), ("y", "O")])

    fitted, _ = gpfa_core.fit(sequences(training), x_dim=latents, bin_width=1000 * bin_width)

    def infer(trials: list[Array], seen: Array) -> list[Array]:
        own = {"C": fitted["C"][seen], "d": fitted["d"][seen], "R": fitted["R"][seen][:, seen]}
        given = sequences([y[:, seen] for y in trials])
        found, _ = gpfa_core.exact_inference_with_ll(given, fitted | own, get_ll=False)
        return [z.T for z in found["latent_variable"]]

    return infer


def lds(training: list[Array], latents: int, bin_width: float) -> Inference:
    """dynamax's linear dynamical system, by EM. It starts from factor analysis, as GPFA does."""
    import jax
    from dynamax.linear_gaussian_ssm import LinearGaussianConjugateSSM, lgssm_smoother
    from sklearn.decomposition import FactorAnalysis

    jax.config.update("jax_enable_x64", True)
    ends = [(y, end) for y in training for end in range(_SEGMENT, len(y) + 1, _SEGMENT)]
    segments = np.stack([y[end - _SEGMENT : end] for y, end in ends])
    model = LinearGaussianConjugateSSM(latents, segments.shape[2])
    factors = FactorAnalysis(latents, random_state=0).fit(np.vstack(training))
    first = model.initialize(
        jax.random.key(0),
        emission_weights=factors.components_.T,
        emission_bias=factors.mean_,
        emission_covariance=np.diag(factors.noise_variance_),
    )
    fitted, _ = model.fit_em(*first, segments, num_iters=_EM_STEPS, verbose=False)
    jax.block_until_ready(fitted)

    def infer(trials: list[Array], seen: Array) -> list[Array]:
        readout, steps = fitted.emissions, max(map(len, trials))

        @jax.jit
        def smooth(y: Array, valid: Array) -> Any:
            own = readout._replace(
                weights=valid[:, None, None] * readout.weights[seen],  # Padding shows nothing.
                bias=readout.bias[seen],
                input_weights=readout.input_weights[seen],
                cov=readout.cov[seen][:, seen],
            )
            return lgssm_smoother(fitted._replace(emissions=own), y).smoothed_means

        padded = (np.pad(y[:, seen], [(0, steps - len(y)), (0, 0)]) for y in trials)
        found = (
            smooth(y, np.arange(steps) < len(own)) for y, own in zip(padded, trials, strict=True)
        )
        return [np.asarray(z)[: len(y)] for z, y in zip(found, trials, strict=True)]

    return infer


def main() -> None:
    """Write the latents (groups, trials, time, latents), and print the seconds of the fit."""
    tool, latents, source, target = sys.argv[1:]
    given = np.load(source)
    counts, lengths = given["counts"], given["lengths"]
    # Both tools take the noise to be Gaussian, for which square roots are the custom.
    trials = [np.sqrt(y[:bins], dtype=float) for y, bins in zip(counts, lengths, strict=True)]
    training = [y for y, held_out in zip(trials, given["held_out"], strict=True) if not held_out]
    start = perf_counter()
    infer = {"gpfa": gpfa, "lds": lds}[tool](training, int(latents), float(given["bin_width"]))
    seconds, found = perf_counter() - start, np.zeros((_GROUPS, *counts.shape[:2], int(latents)))
    for group in range(_GROUPS):
        for trial, z in enumerate(infer(trials, np.arange(counts.shape[2]) % _GROUPS != group)):
            found[group, trial, : len(z)] = z
    np.savez(target, latents=found)
    print(seconds)


if __name__ == "__main__":
    main()
