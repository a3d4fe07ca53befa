"""Networks trained elsewhere: LINT and smc_rnns state dicts, and the paper's `.npz`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from connector.datasets.base import Data, StatedNetwork, Truth
from connector.datasets.options import FileOptions
from connector.datasets.readers.companions import INPUT_NAMES
from connector.datasets.readers.containers import open_variables
from connector.datasets.readers.variables import Variables
from connector.datasets.trained import TrainedNetwork
from connector.errors import ConfigError, DataError, listing
from connector.model import LowRankRNN, Paths, Recording, filter_inputs, whitening_basis
from connector.support import Array, grid

_PAPER_ALPHA = 0.1
_GRID_EXTENT, _GRID_TRIALS, _GRID_STEPS = 2.4, 400, 100
"""As in the paper's benchmarks: tanh is saturated at the edge, and ten τ let a run settle."""
_STEP_WEIGHTS = {"m", "n", "h", "hz", "decay_param", "decay", "AW"}
_STEP_WEIGHTS |= {"Wu", "_Wu", "B", "I_fix", "C", "D_raw"}
_DIVERGED = 1e6
"""Latents are of order one, so this is growth without bound."""


def read_network(variables: Variables, options: FileOptions, stated: StatedNetwork) -> Data | None:
    """The network in the file, or None if it holds activity instead."""
    # A state dict may sit under a key such as "state_dict", and smc_rnns names its module.
    weights = {
        key.rpartition("/")[2]: np.asarray(v)
        for key, v in variables.items()
        if not isinstance(v, list)
    }
    step = {
        m[1]: v
        for key, v in weights.items()
        if (m := re.search(r"(?:transition|latent_step)\.(\w+)$", key))
    }
    if "wrec" in weights or "W" in step:
        raise DataError(
            f"{variables.path} holds a full-rank network. Connector needs a low-rank one."
        )
    if {"m", "n", "h"} <= step.keys():
        return _smc_rnns(step, weights.get("initial_state"), options, stated)
    if {"m", "n", "wi"} <= weights.keys():
        return _lint(weights, options, stated)
    has_activity = bool(variables.find("rates", "spikes"))
    if "MBD" in weights and (not has_activity if "N" in weights else "latents" in weights):
        return _paper(weights, options, stated)
    return None


def read_truth(variables: Variables, recording: Recording, stated: StatedNetwork) -> Truth | None:
    """The true network in an activity file of the paper's layout, if it comes with its latents."""
    if not {"MBD", "N", "latents"} <= variables.keys():
        return None
    X, N, latents = (
        np.asarray(variables[key], dtype=np.float64) for key in ("MBD", "N", "latents")
    )
    if N.ndim != 2 or latents.shape != (*recording.valid.shape, N.shape[1]):
        return None
    if X.ndim != 2 or X.shape[1] - N.shape[1] - recording.inputs.shape[2] not in (0, 1):
        return None
    return Truth(_from_mbd(X, N, recording.inputs.shape[2], stated), latents)


def _lint(weights: dict[str, Array], options: FileOptions, stated: StatedNetwork) -> Data:
    """h += α (−h + m nᵀ φ(h + b) / K + (si · wi)ᵀ u), where their h0 is our t = −1."""
    _require(
        "A LINT file",
        ("alpha to its Δt/τ", stated.alpha),
        ("activation to its nonlinearity, usually tanh", stated.activation),
        (
            "dataset.divide_by_size to true or false: without b, one LINT class has the 1/K and "
            "one has not",
            "b" in weights or options.divide_by_size,
        ),
    )
    options._obey("divide_by_size")
    M, wi = weights["m"].reshape(len(weights["m"]), -1), np.atleast_2d(weights["wi"])
    N = weights["n"].reshape(len(M), -1) * (len(M) if options.divide_by_size is False else 1)
    B = (np.reshape(weights.get("si", 1.0), (-1, 1)) * wi).T
    network = LowRankRNN(M, N, B, weights.get("b"), stated.alpha or 0, stated.activation or "")
    if options.inputs_path is None:
        return _from_grid(network)
    u, lengths = _read_inputs(options, network)
    h0 = np.ravel(weights.get("h0", np.zeros(len(M))))
    before = np.linalg.lstsq(M, h0, rcond=None)[0]
    # LINT's first step takes its rates from h0 alone, without b.
    unbiased = replace(network, d=0 * network.d)
    first = np.tile(before + network.alpha * unbiased.velocity(before), (len(u), 1))
    notes = []
    if np.linalg.norm(h0 - M @ before) > 1e-4 * np.linalg.norm(h0):
        notes.append("The part of h0 outside the span of m was dropped. It decays within a few τ.")
    return _as_data(
        network, _simulate(network, first, filter_inputs(u, network.alpha), lengths), notes
    )


def _smc_rnns(
    step: dict[str, Array], initial: Array | None, options: FileOptions, stated: StatedNetwork
) -> Data:
    """z ← a z + n φ(m z + Wu v − h) + hz, with a = exp(−exp(p))."""
    M, B = step["m"], _input_weights(step)
    simulated = options.inputs_path is not None
    form = stated.activation in ("relu", "identity") or None
    said = not simulated or options.simulate_input
    _require(
        "An smc_rnns file",
        ("activation to relu or identity; its clipped relu is not of Connector's form", form),
        ("dataset.simulate_input to true or false, as the model was built", said),
    )
    decay = next((step[key] for key in ("decay_param", "decay", "AW") if key in step), np.zeros(0))
    if not decay.size or np.ptp(decay) > 1e-9:
        raise DataError(
            "Connector needs one decay shared by all latents, and this smc_rnns file has not."
        )
    alpha = float(-np.expm1(-np.exp(decay.flat[0])))
    shift = np.ravel(step.get("hz", np.zeros(M.shape[1]))) / alpha
    d = M @ shift - np.ravel(step["h"])
    network = LowRankRNN(M, len(M) * step["n"].T / alpha, B, d, alpha, stated.activation or "")
    if options.inputs_path is None:
        return _from_grid(network)
    v, lengths = _read_inputs(options, network)
    options._obey("simulate_input")
    if options.simulate_input:  # Their filter lags ours by one step.
        v = np.pad(filter_inputs(v, alpha), [(0, 0), (1, 0), (0, 0)])[:, :-1]
    first = np.tile((0.0 if initial is None else np.ravel(initial)) - shift, (len(v), 1))
    # smc_rnns adds the first input's projection to the first state.
    first += v[:, 0] @ np.linalg.lstsq(M, B, rcond=None)[0].T
    return _as_data(network, _simulate(network, first, v, lengths), [])


def _input_weights(step: dict[str, Array]) -> Array:
    """swm_rnn calls them `_Wu`, or stores their part along m and any other part apart."""
    M = step["m"]
    if unknown := sorted(step.keys() - _STEP_WEIGHTS):
        raise DataError(
            f"Connector does not know what these weights of the network do: {listing(unknown)}. "
            "Save its input weights as transition.Wu, and remove any that do not act."
        )
    if "B" not in step:
        return step.get("Wu", step.get("_Wu", M[:, :0]))
    free = step.get("D_raw", 0 * M @ step["B"])
    free = free - M @ np.linalg.lstsq(M, free, rcond=None)[0]
    return np.asarray(M @ step["B"] + (step["I_fix"] @ step["C"] if "C" in step else free))


def _paper(weights: dict[str, Array], options: FileOptions, stated: StatedNetwork) -> Data:
    """`MBD` with `N`, with `latents`, or with both. Here `externalinputs` is already filtered."""
    X, z = weights["MBD"], weights.get("latents")
    notes = []
    if stated.alpha is None:
        notes.append(
            f"The file does not store α, so the paper's {_PAPER_ALPHA} is assumed; alpha sets "
            "another."
        )
    if z is not None:
        if z.ndim != 3 or X.ndim != 2:
            raise DataError(
                f"'latents' must be (trials, time, rank) and 'MBD' a matrix, not {z.shape} and "
                f"{X.shape}."
            )
        v = weights.get("externalinputs", z[..., :0])
        v = v[..., None] if v.ndim == 2 else v
        if v.shape[:2] != z.shape[:2]:
            raise DataError(
                f"'externalinputs' {v.shape} do not match 'latents' {z.shape}. Put them on the "
                "same bins."
            )
        network = _from_mbd(X, weights.get("N", 0 * X[:, : z.shape[2]]), v.shape[2], stated)
        return _as_data(
            network, Paths(z, v, weights.get("lengths", np.full(len(z), z.shape[1]))), notes
        )

    N = weights["N"]
    if options.inputs_path is None:
        if X.shape != N.shape:
            raise DataError(
                f"'MBD' {X.shape} has columns beyond those of 'N' {N.shape}, which could be inputs "
                "or a bias. Set dataset.inputs_path to an .npz of the network's externalinputs "
                "(with no channels, for a bias alone)."
            )
        return _from_grid(_from_mbd(X, N, 0, stated), notes)
    u, lengths = _read_inputs(options, None)
    network = _from_mbd(X, N, u.shape[2], stated)
    if not u.shape[2]:
        return _from_grid(network, notes)
    first = np.zeros((len(u), network.rank))
    return _as_data(
        network, _simulate(network, first, filter_inputs(u, network.alpha), lengths), notes
    )


def _from_mbd(X: Array, N: Array, inputs: int, stated: StatedNetwork) -> LowRankRNN:
    """The columns of `MBD` are m, then b, then d if one is left over."""
    missing = N.shape[-1] + inputs + 1 - X.shape[1]
    if missing not in (0, 1):
        raise DataError(
            f"'MBD' has {X.shape[1]} columns, which does not suit rank {N.shape[-1]} with {inputs} "
            "inputs and at most one bias."
        )
    alpha, activation = stated.alpha or _PAPER_ALPHA, stated.activation or "tanh"
    return LowRankRNN.from_loadings(np.pad(X, [(0, 0), (0, missing)]), N, alpha, activation)


def _require(what: str, *choices: tuple[str, object]) -> None:
    """Raise one error that lists every choice whose answer is None."""
    if open_ := [choice for choice, answer in choices if answer is None]:
        raise ConfigError(f"{what} does not store all of its equation. Set {'; and '.join(open_)}.")


def _read_inputs(options: FileOptions, network: LowRankRNN | None) -> tuple[Array, Array]:
    path = Path(options.inputs_path or "")
    options._obey("inputs_path")
    variables = open_variables(path)
    key = variables.find(*INPUT_NAMES)
    if key is None or isinstance(variables[key], list):
        raise DataError(
            f"dataset.inputs_path={path} needs an array 'externalinputs'. {variables.contents()}"
        )
    u = np.asarray(variables[key], dtype=np.float64)
    u = u[..., None] if u.ndim == 2 else u
    if u.ndim != 3 or (network is not None and u.shape[2] != network.n_inputs):
        channels = "inputs" if network is None else network.n_inputs
        raise DataError(f"'{key}' in {path} must be (trials, time, {channels}), not {u.shape}.")
    return u, np.ravel(variables.get("lengths", np.full(len(u), u.shape[1])))


def _simulate(network: LowRankRNN, first: Array, v: Array, lengths: Array) -> Paths:
    return replace(Paths.simulated(network, first, v), lengths=lengths)


def _from_grid(network: LowRankRNN, notes: list[str] | None = None) -> Data:
    """Runs without input from a grid on which the potentials m · z reach about ±2.4 per axis."""
    rank = network.rank
    if rank <= 2:
        first = grid(_GRID_EXTENT, round(_GRID_TRIALS ** (1 / rank)), rank)
    else:
        first = np.random.default_rng(0).uniform(-_GRID_EXTENT, _GRID_EXTENT, (_GRID_TRIALS, rank))
    first = first @ np.linalg.inv(whitening_basis(network.M)).T
    paths = Paths.simulated(network, first, np.zeros((len(first), _GRID_STEPS, network.n_inputs)))
    return _as_data(
        network, paths, [*(notes or []), "Latents were simulated from a grid of first states."]
    )


def _as_data(network: LowRankRNN, paths: Paths, notes: list[str]) -> Data:
    if not np.all(np.abs(paths.z[paths.valid]) < _DIVERGED):
        raise DataError(
            "The network's latents diverge or are NaN. Check alpha, activation and the inputs."
        )
    trained = TrainedNetwork.of(network, paths, tuple(notes))
    return Data(trained, None, network.rank, network.alpha, network.activation)
