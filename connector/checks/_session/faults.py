"""Faults of a recording: artefacts, units that are lost for a while, and duplicated units."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from connector.model import Recording
from connector.model._levels import Blocks
from connector.support import Array, blocks, subset

_CHANCE = 0.01
"""That a recording without a fault is said to have one."""
_JUMP, _MANY = 4.0, 1 / 3
"""In an artefact at least this share of the neurons jump by so many of their s.d."""
_AROUND = 3
"""Bins on either side, whose median a bin jumps from. So an artefact can last as many."""
_EVOKED = 0.25
"""A jump that has the same bin in over this share of the trials is a response."""
_NEURONS = 100
"""Enough to know the share that jump."""
_SILENT, _GONE, _MOST_SILENT = 0.2, 0.1, 0.25
"""A lost unit has under these shares of its usual level, in each block and over all of them. It
is that silent in at most the last share of the other blocks, or it would merely be sparse."""
_ALIKE = 0.5
"""The correlation of duplicates' fast changes. It is also twice that with nearly any other unit."""
_PRODUCTS, _BINS = 2e9, (300, 10_000)
"""The most work on those correlations, and the fewest and most bins that they have."""


class Lost(NamedTuple):
    """A `neuron` is silent from `start` up to `stop`, which count bins trial after trial."""

    neuron: int
    start: int
    stop: int


def find_artefacts(recording: Recording) -> Array:
    """(trials, time) mask of the bins in which many neurons jump, briefly and at once."""
    some = subset(recording.shape[2], _NEURONS, np.random.default_rng(0))
    x, valid = recording.activity[..., some], recording.valid
    sd, found = x[valid].std(axis=0), np.zeros_like(valid)
    # Only a bin that is far from the mean can have jumped, which spares nearly all of the medians.
    far = np.sum(np.abs(x - x[valid].mean(axis=0)) > _JUMP * sd, axis=2) * valid
    improbable = pdtrc(far - 1, far[valid].mean()) * valid.sum() < _CHANCE
    for trial, step in np.argwhere(improbable & (far >= _MANY * len(some))):
        start = np.clip(step - _AROUND, 0, max(recording.lengths[trial] - 2 * _AROUND - 1, 0))
        around = x[trial, start : min(start + 2 * _AROUND + 1, recording.lengths[trial])]
        jumps = np.abs(x[trial, step] - np.median(around, axis=0)) > _JUMP * sd
        found[trial, step] = jumps.mean() >= _MANY
    return found & (found.sum(axis=0) <= max(_EVOKED * len(found), 1))


def find_lost(recording: Recording, session: Blocks) -> list[Lost]:
    """The longest stretch of each unit that is silent for too long to be so by chance."""
    usual, found = np.quantile(session.means, 0.9, axis=0), []
    silent = np.abs(session.means) < _SILENT * usual
    for neuron in np.flatnonzero(silent.any(axis=0)):
        ends = np.flatnonzero(np.diff(silent[:, neuron], prepend=False, append=False))
        first, last = max(ends.reshape(-1, 2), key=lambda run: run[1] - run[0])
        inside = np.isin(np.arange(len(silent)), np.arange(first, last))
        elsewhere = (silent[~inside, neuron].sum() + 1) / (np.sum(~inside) + 2)
        is_improbable = elsewhere ** (last - first) * silent.size < _CHANCE
        is_gone = abs(session.means[inside, neuron].mean()) < _GONE * usual[neuron]
        if is_improbable and is_gone and elsewhere <= _MOST_SILENT and _alike(session, inside):
            # Its ends lie in the blocks beside it, where the unit passes half of its level.
            start, stop = session.edges[[max(first - 1, 0), min(last + 1, len(silent))]]
            values = recording.activity[..., neuron][recording.valid][start:stop]
            quiet = np.append(0, np.cumsum(session.means[~inside, neuron].mean() / 2 - values))
            before, after = np.split(quiet, [len(quiet) // 2])
            start, stop = start + before.argmin(), start + len(before) + after.argmax()
            found.append(Lost(int(neuron), int(start), int(stop)))
    return found


def _alike(session: Blocks, inside: Array) -> bool:
    """Whether these blocks had the others' inputs. Trials may be sorted by their condition."""
    own, others = session.inputs[inside], session.inputs[~inside]
    apart = np.abs(own.mean(axis=0) - others.mean(axis=0))
    return bool(np.all(apart <= 1.5 * session.inputs.std(axis=0) + 1e-6 * np.abs(own[0])))


def find_duplicates(recording: Recording, counted: Array) -> Array:
    """The pairs (·, 2) whose changes from bin to bin are alike, and unlike the other neurons'."""
    neurons, kept = recording.shape[2], recording.valid & counted
    trial, step = np.nonzero(kept[:, 1:] & kept[:, :-1])
    if neurons < 8 or len(trial) < _BINS[0]:  # Too few to know what is usual.
        return np.zeros((0, 2), dtype=int)
    rows = subset(
        len(trial), int(np.clip(_PRODUCTS / neurons**2, *_BINS)), np.random.default_rng(0)
    )
    before, after = (recording.activity[trial[rows], step[rows] + lag] for lag in (0, 1))
    x = after - before
    # A unit whose changes lie in a few bins can match another by chance.
    x = x * (np.sum(x**2, axis=0) > 20 * np.max(x**2, axis=0))
    x /= np.linalg.norm(x, axis=0) + 1e-30
    pairs = []
    for own in blocks(neurons, neurons):
        alike = x[:, own].T @ x
        # The two highest are the neuron itself and its duplicate, and there may be one more.
        usual = np.partition(np.abs(alike), -4, axis=1)[:, -4, None]
        pairs.append(np.argwhere(alike > np.maximum(_ALIKE, 2 * usual)) + np.array([own.start, 0]))
    found = np.vstack(pairs)
    return found[found[:, 0] < found[:, 1]]
