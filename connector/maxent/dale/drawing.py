"""Drawing a network that obeys Dale's law from a distribution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from connector.densities.mixture import MixtureEstimator
from connector.errors import ConfigError, listing, suggest
from connector.maxent.dale.balance import signed_mode
from connector.maxent.dale.network import DaleNetwork
from connector.maxent.mean import KernelMean
from connector.maxent.samplers import landmarks_of, match
from connector.model import ConnectivityDistribution, Fit, LowRankRNN, Paths
from connector.regression.landmarks import Landmarks
from connector.support import MAX_SAMPLE_SIZE, Array, Context, having, r_squared, subset

Signs = float | str | dict[str, Any]
"""The share of inhibitory cells; or a neuron label, perhaps with its inhibitory value."""

_FEWEST_IN_CLASS = 5
"""Recorded neurons. Fewer give no density of loadings."""
_PENALTIES, _MATCHED = (1e-5, 1e-7, 1e-9), 0.995
"""N is matched to the fit as gently as gives its rollouts this R², since a larger N needs a
larger w."""
_STATES = 600
"""Of the landmarks. Each is used again with a little noise, to cover disturbed states."""
_JITTER = 0.1
"""That noise's s.d. in a potential."""
_TRIALS, _STEPS = 40, 100
"""The most that the check runs."""
_STAND_IN = 5000
"""Neurons that stand for the fitted network, where only the distribution is given."""


def check_share(signs: Any) -> None:
    """Raise unless this is a share of the cells, or could name a label."""
    is_label = isinstance(signs, str) or (isinstance(signs, dict) and len(signs) == 1)
    if not (is_label or (isinstance(signs, float | int | np.floating) and 0 < signs < 1)):
        raise ConfigError(
            f"dale={signs} is not allowed: give the share of inhibitory cells, above 0 and below "
            "1, or the neuron label that tells the two classes apart."
        )


def recorded_classes(signs: Signs, labels: Mapping[str, Array], fitted: Array) -> tuple[Array, str]:
    """For a label: the mask of the inhibitory ones among the `fitted` neurons, and it in words.

    Unless it is named, as in `class:narrow`, the inhibitory value is the rarer one.
    """
    name, value = next(iter(signs.items())) if isinstance(signs, dict) else (str(signs), None)
    if name not in labels and ":" in name:
        name, value = name.split(":", 1)
    if name not in labels:
        raise ConfigError(f"dale={name} is not a neuron label. {suggest(name, labels)}")
    values, counts = np.unique(labels[name][fitted], return_counts=True)
    if len(values) != 2:
        raise ConfigError(
            f"dale={name} needs a label with two values, and its fitted neurons have "
            f"{len(values)}: {listing(values)}. Make a label of two classes, or give a share."
        )
    if counts.min() < _FEWEST_IN_CLASS:
        raise ConfigError(
            f"dale={name} has a class of only {counts.min()} fitted neurons, and needs "
            f"{_FEWEST_IN_CLASS}. Give a share of inhibitory cells instead."
        )
    if value is None and counts[0] == counts[1]:
        raise ConfigError(
            f"dale={name} has two classes of one size. Name the inhibitory one, as in "
            f"dale={name}:{values[0]}."
        )
    value = values[counts.argmin()] if value is None else value
    return having(
        labels[name][fitted], [value], f"dale: no neuron has {name}="
    ), f"{name} = {value}"


def _inhibitory(
    signs: Signs, labels: Mapping[str, Array], fitted: Array
) -> tuple[float | Array, str | None]:
    """What `draw_signed` takes for a share or a label, and any label in words."""
    if isinstance(signs, str | dict):
        return recorded_classes(signs, labels, fitted)
    return signs, None


def draw_signed(
    distribution: ConnectivityDistribution,
    fit: Fit | None,
    inhibitory: float | Array,
    size: int,
    context: Context,
) -> DaleNetwork:
    """A network of `size` neurons with the dynamics of the `fit`, checked by simulating it.

    Args:
        inhibitory: Their share; or the mask of the fit's neurons that are, and whose loadings the
            inhibitory cells then follow.
    """
    if not 2 <= size <= MAX_SAMPLE_SIZE or size != int(size):
        raise ConfigError(
            f"A network with both signs needs 2 to {MAX_SAMPLE_SIZE:,} neurons, not {size}."
        )
    rng, share = context.spawn("dale").rng(), float(np.mean(inhibitory))
    cells = rng.permutation(size) < np.clip(round(share * size), 1, size - 1)
    if isinstance(inhibitory, np.ndarray):
        assert fit is not None
        network = _by_class(distribution, fit.network.loadings, inhibitory, cells, context)
    else:
        network = distribution.sample(size, context.seed, context.device)
    fitted, target, trials = _target(distribution, fit, context)
    wanted = fitted.simulate(trials.z[:, 0], v=trials.v)[trials.valid]
    for penalty in _PENALTIES:
        matched = replace(network, N=network.N + match(network, target, penalty, context.device))
        if r_squared(wanted, matched.simulate(trials.z[:, 0], v=trials.v)[trials.valid]) > _MATCHED:
            break
    g, w = signed_mode(matched, cells, target.y)
    return DaleNetwork(matched, g, w, cells).checked(fitted, trials, rng)


def _by_class(
    distribution: ConnectivityDistribution,
    X: Array,
    recorded: Array,
    cells: Array,
    context: Context,
) -> LowRankRNN:
    """Neurons whose loadings follow those of their class among the `recorded` ones."""
    x, rng = np.empty((len(cells), X.shape[1])), context.rng()
    for side in (False, True):
        density = MixtureEstimator().fit(X[recorded == side], context)
        x[cells == side] = density.sample(int(np.sum(cells == side)), rng)
    return distribution.given(x, rng, context.device)


def _target(
    distribution: ConnectivityDistribution, fit: Fit | None, context: Context
) -> tuple[LowRankRNN, Landmarks, Paths]:
    """The network whose dynamics are wanted, its drive at the visited states, and some trials."""
    rng, rank = context.rng(), distribution.rank
    if fit is None and not isinstance(distribution.mu, KernelMean):
        raise ConfigError("This distribution does not hold the visited states. Give its run.")
    landmarks = landmarks_of(distribution, fit, context)
    if fit is None:
        fitted = distribution.sample(_STAND_IN, rng, context.device)
        fitted = replace(fitted, N=fitted.N + match(fitted, landmarks, _PENALTIES[1]))
        y = landmarks.y[subset(len(landmarks.y), _TRIALS, rng), None].repeat(_STEPS // 2, axis=1)
        trials = Paths(y[..., :rank], y[..., rank:-1], np.full(len(y), y.shape[1]))
    else:
        fitted, paths = fit.network, fit._trial_paths
        trials = paths.take(subset(len(paths.lengths), _TRIALS, rng))._between(0, _STEPS)
    y = landmarks.y[subset(len(landmarks.y), _STATES, rng)]
    near = y.copy()
    near[:, :rank] += (
        _JITTER * rng.standard_normal((len(y), rank)) / np.sqrt(np.mean(fitted.M**2, 0))
    )
    return fitted, replace(landmarks, y=np.vstack([y, near])).evenly_weighted(fitted), trials
