"""New trials for a finished fit: they must be of the same neurons, and the same kind of data."""

import numpy as np

from connector.analysis import CELL_TYPE, Circuit
from connector.errors import DataError
from connector.model import Recording, check_alike
from connector.support import Array, subset
from connector.support._label_values import shared_names

_LEVELS_APART = 2
"""Counts and rates are a factor of one over the bin width apart, and trials of one kind are not
this far. Which kind an array holds may only have been guessed, so its level decides."""
_STATES = 2000
"""Ample for the fit's mean activity."""


def as_fitted(new: Recording, circuit: Circuit) -> Recording:
    """New trials of all the recorded neurons, as those that were fitted and in their order."""
    check_alike(new, len(circuit.fitted), circuit.fit.network.n_inputs, circuit.bin_width)
    new = new.take_neurons(_order(new.neuron_labels, circuit)[circuit.fitted])
    if (new.kind == "spikes") != (circuit.kind == "spikes") and not _has_its_level(new, circuit):
        fitted, given = ("spike counts", "rates")[:: 1 if circuit.kind == "spikes" else -1]
        raise DataError(
            f"The fit is of {fitted}, and the new trials hold {given}. Give them in the unit that "
            "was fitted: read them with the same options as that recording."
        )
    return new


def _order(labels: dict[str, Array], circuit: Circuit) -> Array:
    """Where each recorded neuron is among the new ones, by any label that names each neuron."""
    orders, differing = {}, []
    for name in sorted(labels.keys() & circuit.neuron_labels.keys() - {CELL_TYPE}):
        both = [circuit.neuron_labels[name], labels[name]]
        then, now = shared_names(both) or [each.astype(str) for each in both]
        if len(set(then)) == len(then) and set(then) == set(now):
            orders[name] = np.argsort(now)[np.argsort(np.argsort(then))]
        elif not np.array_equal(then, now):
            differing.append(name)
    order = next(iter(orders.values()), np.arange(len(circuit.fitted)))
    if orders:  # Where names match, a measured label such as a neuron's quality may have changed.
        differing = [name for name, other in orders.items() if not np.array_equal(other, order)]
    if differing:
        raise DataError(
            f"By their label '{differing[0]}', the new trials have other neurons than the fit, or "
            "have them in another order. Give the same neurons in the same order, or with a label "
            "that names each one. If they are the same, leave that label out."
        )
    return order


def _has_its_level(new: Recording, circuit: Circuit) -> bool:
    paths, activity = circuit.fit.paths, new.activity[new.valid]
    if circuit.kind == "spikes" and np.any((activity % 1 != 0) | (activity < 0)):
        return False
    rows = subset(int(paths.valid.sum()), _STATES, np.random.default_rng(0))
    level = circuit.fit.activity(paths.z[paths.valid][rows][None], paths.v[paths.valid][rows][None])
    return bool(1 / _LEVELS_APART < activity.mean() / level.mean() < _LEVELS_APART)
