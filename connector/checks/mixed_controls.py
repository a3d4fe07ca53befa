"""Testing the recorded neurons against controls: the same neurons, mixed by random rotations.

Mixing keeps the latents and leaves no types. But a readout leaves patterns of its own in the
loadings, so each control goes through the same scaling and readout as the recording does. The
latents stay fixed, which makes that cheap.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from connector.checks.structure import (
    FEWEST_TO_TELL,
    Structure,
    direction_clumping,
    p_value,
    tuning,
    type_gains,
)
from connector.densities.standardiser import Standardiser
from connector.model import Fit, Paths, Recording
from connector.model.inference import Trials
from connector.support import Array, Context, random_rotation, subset
from connector.trainers.state_space.population import Population, refit_neurons
from connector.trainers.state_space.start import start_at

_LINEAR_CONTROLS, _REFITTED_CONTROLS = 59, 19
"""A refit costs a tenth of a second, so those are the fewest that can give p = 0.05."""
_MOST_NEURONS = 300
"""Enough to show four types, and a rotation's cost grows with their cube."""
_LINEAR_BINS, _REFITTED_BINS, _STEPS = 20_000, 2400, 2
"""With a dozen trials the latents lie along a line, and even the controls split into two groups."""


def find_structure(recording: Recording, fit: Fit, context: Context) -> Structure:
    """The evidence for types in the loadings of a fit of this recording."""
    points, rng = tuning(fit._distinct), context.rng()
    found = Structure.of(points, context.seed)
    if len(points) < FEWEST_TO_TELL:
        return found
    groups = _groups(recording, fit, rng)

    if points.shape[1] > 1:
        some = (
            points[subset(len(points), _MOST_NEURONS, rng)]
            if fit.sessions
            else points[groups[0].neurons]
        )
        random = rng.standard_normal((_LINEAR_CONTROLS, *some.shape))
        linear = [_linear(*each.z_scores(_LINEAR_BINS, rng), rng) for each in groups]
        found = replace(
            found,
            directions_p=p_value(
                direction_clumping(np.vstack(x)) for x in zip(*linear, strict=True)
            ),
            fitted_p=p_value(map(direction_clumping, (some, *random))),
        )
    if found.supported == 1:
        return found
    refits, counts = [each.refitted(context, rng) for each in groups], sorted({2, found.best_count})
    gains = (type_gains(np.vstack(x), counts, context.seed) for x in zip(*refits, strict=True))
    return replace(found, gain_p=p_value(np.nanmax([0, *each]) for each in gains))


class _Group(NamedTuple):
    """Some `neurons` of one session, by index. Only those that were recorded together can mix."""

    recording: Recording
    fit: Fit
    neurons: Array

    def z_scores(self, bins: int, rng: np.random.Generator) -> tuple[Array, Paths]:
        """Their activity in trials of about so many `bins` in all, and those trials' paths."""
        paths = self.fit.in_stretches().paths
        chosen = subset(len(paths.lengths), max(bins // paths.z.shape[1], 12), rng)
        activity = self.recording.cut(self.fit.stretches).excerpt(chosen, self.neurons)
        values = activity[paths.valid[chosen]]
        return (activity - values.mean(axis=0)) / (values.std(axis=0) + 1e-30), paths.take(chosen)

    def refitted(self, context: Context, rng: np.random.Generator) -> Iterator[Array]:
        """Their loadings, as they were recorded and then in each control."""
        scores, paths = self.z_scores(_REFITTED_BINS, rng)
        for rotation in _rotations(len(self.neurons), _REFITTED_CONTROLS, rng):
            yield _loadings(scores @ rotation, paths, self.fit, context)


def _groups(recording: Recording, fit: Fit, rng: np.random.Generator) -> list[_Group]:
    """The largest sessions until they have neurons enough. A tracked one counts only once."""
    parts, groups = fit._by_session(recording) or [(recording, fit)], []
    same = np.arange(fit.network.size) if fit.same_neurons is None else fit.same_neurons
    names = np.split(same, np.cumsum([own.network.size for _, own in parts])[:-1])
    taken = np.zeros(0, dtype=int)
    for index in np.argsort([-len(own) for own in names], kind="stable"):
        new = np.flatnonzero(~np.isin(names[index], taken))
        new = new[subset(len(new), _MOST_NEURONS - len(taken), rng)]
        if len(new) > 1:
            groups.append(_Group(parts[index][0], parts[index][1], new))
            taken = np.append(taken, names[index][new])
    return groups


def _rotations(size: int, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """The identity, which leaves the recording as it is, and then `count` random rotations.

    Each shuffles and flips the same random axes. That mixes as well as new axes would, for a
    seventh of the time, and such rotations form a group, which keeps a p-value exact.
    """
    axes = random_rotation(size, rng).astype(np.float32)
    yield np.eye(size, dtype=np.float32)
    for _ in range(count):
        yield axes.T @ (rng.permutation(axes) * rng.choice([-1, 1], (size, 1)).astype(np.float32))


def _linear(scores: Array, paths: Paths, rng: np.random.Generator) -> Iterator[Array]:
    """Each neuron's correlations with the latents and inputs, in the recording and its controls."""
    activity, y = scores[paths.valid], np.dstack([paths.z, paths.v])[paths.valid]
    slopes, products = activity.T @ Standardiser.of(y).whiten(y), activity.T @ activity
    for rotation in _rotations(len(slopes), _LINEAR_CONTROLS, rng):
        size = np.sqrt(np.sum(rotation * (products @ rotation), axis=0).clip(min=1e-12))
        yield rotation.T @ slopes / size[:, None]


def _loadings(activity: Array, paths: Paths, fit: Fit, context: Context) -> Array:
    """The (m, b) of this activity under the fit's latents."""
    trials, rank = Trials.of(activity, paths.v, paths.lengths, context), fit.network.rank
    start = start_at(paths.z, trials, fit.network.activation, fit.calcium_kept, rescale=True)
    readout, population = start.readout, Population.of(start, trials)
    certain = np.zeros((*paths.z.shape, rank))
    for _ in range(_STEPS):
        readout, population = refit_neurons(readout, population, trials, paths.z, certain)
    return readout.X[:, :-1]
