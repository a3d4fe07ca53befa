"""Which group to perturb next: the one whose brief silencing would remove the most uncertainty."""

from typing import Any

import numpy as np

from connector.analysis.circuit import Circuit
from connector.analysis.decoding import MOST_CLASSES
from connector.analysis.perturbation import Perturbation
from connector.analysis.prediction import predict
from connector.errors import ConfigError, suggest
from connector.model._figures import Candidate
from connector.model._sessions import is_users_label
from connector.support import Array, subset
from connector.support._label_values import has_value

_TRIALS, _BINS, _DRAWS, _REPEATS = 6, 60, 10, 4
"""Each repeat has other trials and draws, so that their scatter gives an error."""
_MOST_LISTED = 24
"""Of the groups that a run's labels give unasked."""


def candidate_groups(circuit: Circuit, label: str | None = None) -> list[Any]:
    """Each value of one neuron `label`, or of every label with a few values, such as cell types."""
    labels = circuit.neuron_labels
    if label is not None and label not in labels:
        raise ConfigError(f"'{label}' is not a neuron label. {suggest(label, labels)}")
    found = []
    for name in filter(is_users_label, labels) if label is None else [label]:
        values = np.unique(labels[name][circuit.fitted])
        if label is not None or 2 <= len(values) <= MOST_CLASSES:
            found += [{name: value} for value in values[has_value(values)].tolist()]
    return found if label else found[:_MOST_LISTED]


def rank_experiments(circuit: Circuit, candidates: list[Any], seed: int = 0) -> list[Candidate]:
    """The `candidates`, each named as for `silence`, from the most informative on.

    Perturbing a group all but removes the variance of its own predicted effect, and that of another
    group as far as the two overlap.

    Returns:
        For each: its `group` in words, its place among the candidates, its recorded `neurons`, the
        half width of its predicted `range` in s.d. of the activity, and the share of all the
        candidates' variance that it `narrows`, with its `error`.
    """
    if not candidates:
        return []
    wanted = [Perturbation(silence=candidate) for candidate in candidates]
    members = np.array([circuit.targets_of(each) for each in wanted], dtype=float)
    variances = np.array([_ranges(circuit, wanted, seed + i) ** 2 for i in range(_REPEATS)])
    shared = members @ members.T
    removed = variances @ (shared**2 / np.outer(shared.diagonal(), shared.diagonal()))
    shares = removed / (variances.sum(axis=1, keepdims=True) + 1e-30)
    rows = [
        Candidate(
            group=each.who,
            candidate=index,
            neurons=int(members[index].sum()),
            range=float(np.sqrt(variances[:, index].mean())),
            narrows=float(shares[:, index].mean()),
            error=float(shares[:, index].std() / np.sqrt(_REPEATS - 1)),
        )
        for index, each in enumerate(wanted)
    ]
    return sorted(rows, key=lambda row: -row["narrows"])


def _ranges(circuit: Circuit, wanted: list[Perturbation], seed: int) -> Array:
    """The half width of each one's predicted range, on some trials and plausible circuits."""
    paths, rng, ranges = circuit.fit._trial_paths, np.random.default_rng(seed), []
    paths = paths.take(subset(len(paths.lengths), _TRIALS, rng))
    start = min(int(np.median(paths.lengths)), _BINS) // 3  # Before it there is nothing to predict.
    trials = paths.take(paths.lengths > start)._between(start, _BINS)
    # A brief pulse, since a long one would drive every plausible circuit to the same extreme.
    pulse = np.arange(trials.z.shape[1]) < 1 / circuit.fit.network.alpha
    for each in wanted:
        found = predict(
            circuit, each, trials, seed, _DRAWS, np.tile(pulse, (len(trials.lengths), 1))
        )
        others = circuit.fitted & ~found.neurons
        half = ((found.high - found.low) / 2)[found.valid][:, others]
        spread = found.control[found.valid][:, others].var(axis=0).sum() + 1e-30
        ranges.append(np.sqrt(np.sum(half**2) / len(half) / spread))
    return np.array(ranges)
