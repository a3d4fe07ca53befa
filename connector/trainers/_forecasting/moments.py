"""The moments of each session's latents, by which sessions that share no neuron are compared."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from connector.model._sessions import SAME
from connector.model.network import filter_inputs
from connector.support import Array, subset, to_array, to_tensor
from connector.support._label_values import loose_name, shared_names
from connector.trainers._forecasting.prepared import Prepared
from connector.trainers._forecasting.start import lag_of

_SLOWER = (4, 16)
"""The inputs are also filtered over so many time constants, for a circuit that sums them."""
_TIMES, _MOST_VALUES, _MOST_CONDITIONS = 6, 12, 24
"""The parts of a trial, the most values of a label that names conditions, and the most of those."""
_MOST_SHARED = 200
"""Of the neurons that sessions share: those that the most have."""
_BINS = 10_000
"""Of a session. Ample for a few moments."""
_BLOCKS = 8
"""Of those bins, in their order. Their scatter shows how well a moment is known."""
_UNLIKE = 0.2
"""The share by which a moment differs between sessions anyway, as their neurons do."""
_FAR = 3.0
"""In s.d. A burst is drawn in to this, or it alone would set the higher moments."""
_WIDEST_FOURTH = 8
"""With more latents, their fourth moments are too many to be known."""
_LEAST_POWER = 1e-2
"""Of a combination of regressors, against the strongest. A weaker one mostly has noise."""


class Course(NamedTuple):
    """A session's white latents `z` and scaled inputs `v`, (trials, steps, ·), in its steps."""

    z: Array
    v: Array
    training: Array
    time_constant: float
    labels: dict[str, Array] | None
    """Of its trials. None for a long recording, whose clock means nothing."""
    neurons: dict[tuple[str, str], Array]
    """By a label and its value: the activity (trials, steps) of a tracked neuron, or the mean of a
    group such as an area or the cells with an opsin."""

    @classmethod
    def of(cls, prepared: Prepared, z: Array) -> "Course":
        """That of a session which is being fitted."""
        problem, neurons = prepared.problem, {}
        for name, values in prepared.labels.items():
            if name == SAME or 1 < len(np.unique(values)) <= min(_MOST_VALUES, len(values) / 2):
                x = prepared.steady().cpu().numpy() / prepared.sd.astype(np.float32)
                for value in np.unique(values[values == values]):
                    neurons[name, loose_name(value)] = x[..., values == value].mean(axis=2)
        has_clock = problem._has_trials or not problem.is_session
        labels = problem.recording.trial_labels if has_clock else None
        return cls(
            z, to_array(prepared.v), prepared.training, prepared.time_constant, labels, neurons
        )

    @property
    def lengths(self) -> Array:
        """The training steps of each trial that has any."""
        return np.asarray(self.training.sum(axis=1)[self.training.any(axis=1)])


class Moment(NamedTuple):
    """The mean of `order` latents times each of some regressors, (sessions, ·), flattened."""

    source: str
    order: int
    values: Tensor


Moments = dict[str, Moment]


def moments_of(sessions: Sequence[Course]) -> Moments:
    """Those of each session, in units of their doubt in one."""
    rng = np.random.default_rng(0)
    lag = min(lag_of(each.lengths, each.time_constant) for each in sessions)
    places = [_some(each.training, lag, rng) for each in sessions]
    both = list(zip(sessions, places, strict=True))
    regressors = zip(
        _white([_histories(each)[bins] for each, bins in both]),
        _white([_means(each, bins, lag) for each, bins in both]),
        _white(_conditions(sessions, places)),
        _same_neurons(sessions, places),
        strict=True,
    )
    found = []
    for (z, *_), (trial, step), known in zip(sessions, places, regressors, strict=True):
        now, later = (_FAR * np.tanh(z[trial, step + shift] / _FAR) for shift in (0, lag))
        C, columns = now.T @ now / len(now), (now, later, *known)
        blocks = zip(
            *(np.array_split(each, min(_BLOCKS, len(now))) for each in columns), strict=True
        )
        found.append([_of_bins(C, *block) for block in blocks])
    moments = {}
    for name, (source, order, example) in found[0][0].items():
        if example.size:
            values = [np.array([block[name][2] for block in own]) for own in found]
            moments[name] = Moment(source, order, to_tensor(_in_doubts(values)))
    return moments


def _of_bins(
    C: Array,
    now: Array,
    later: Array,
    inputs: Array,
    between: Array,
    conditions: Array,
    neurons: Array,
) -> dict[str, tuple[str, int, Array]]:
    """Each moment's source, its order, and its values (products of latents, regressors).

    Args:
        C: The latents' covariance in the whole session.
        now, later: The latents in some bins, and a lag later.
        inputs, between: The inputs' history up to those bins, and their mean through the lag.
    """
    count, moves = len(now), _products(now, later - now)
    found = {
        "history": ("inputs", 1, now.T @ inputs / count),
        "pushes": ("inputs", 1, (later - now).T @ between / count),
        "turns": ("inputs", 2, moves.T @ between / count),
        "conditions": ("conditions", 1, now.T @ conditions / count),
        "neurons": ("neurons", 1, now.T @ neurons / count),
        "memory": ("dynamics", 2, (moves.mean(axis=0) + C.ravel())[:, None]),
        "third": ("dynamics", 3, _third(now, C).reshape(-1, 1)),
    }
    if now.shape[1] <= _WIDEST_FOURTH:
        found["fourth"] = "dynamics", 4, _fourth(now, C).reshape(-1, 1)
    return found


def _in_doubts(blocks: list[Array]) -> Array:
    """Each session's means over its `blocks` (blocks, products, regressors), flattened.

    A regressor's products share one doubt, so that they still turn with the latents.
    """
    means = np.array([own.mean(axis=0) for own in blocks])
    chance = np.mean([own.var(axis=0) / max(len(own) - 1, 1) for own in blocks], axis=(0, 1))
    doubt = np.sqrt(chance + _UNLIKE**2 * np.mean(means**2, axis=(0, 1))) + 1e-12
    return (means / doubt).reshape(len(means), -1)


def turned_moments(moments: Moments, A: Tensor) -> dict[str, Tensor]:
    """The moments (sessions, starts, ·) of latents z A, for `A` (sessions, starts, ·, rank)."""
    found = {}
    for name, (_, order, values) in moments.items():
        values = values[:, None]
        for _ in range(order):  # Each product takes the first axis, and leaves it as the last.
            values = (values.unflatten(-1, (A.shape[2], -1)).mT @ A).flatten(-2)
        found[name] = values
    return found


def _some(training: Array, lag: int, rng: np.random.Generator) -> tuple[Array, Array]:
    trial, step = np.nonzero(training[:, :-lag] & training[:, lag:])
    rows = np.sort(subset(len(trial), _BINS, rng))
    return trial[rows], step[rows]


def _products(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _third(z: Array, C: Array) -> Array:
    """The mean of the third Hermite polynomial, which is zero for a Gaussian of covariance `C`."""
    plain = np.multiply.outer(z.mean(axis=0), C)
    cubes = (_products(z, z).T @ z / len(z)).reshape(plain.shape)
    return np.asarray(cubes - plain - plain.swapaxes(0, 1) - plain.swapaxes(0, 2))


def _fourth(z: Array, C: Array) -> Array:
    """The same for the fourth."""
    squares, own = _products(z, z), z.T @ z / len(z)
    plain = np.multiply.outer(own, C) + np.multiply.outer(C, own - C)
    fourths = (squares.T @ squares / len(z)).reshape(plain.shape)
    return np.asarray(fourths - plain - plain.swapaxes(1, 2) - plain.swapaxes(1, 3))


def _white(each: list[Array]) -> list[Array]:
    """Regressors (bins, ·) with no mean in any session, and white over all of them."""
    each = [own - own.mean(axis=0) for own in each]
    sd = np.vstack(each).std(axis=0)
    each = [own[:, sd > 1e-6] / sd[sd > 1e-6] for own in each]
    power, axes = np.linalg.eigh(np.mean([own.T @ own / len(own) for own in each], axis=0))
    strong = power > _LEAST_POWER * power.max(initial=0)
    return [own @ (axes[:, strong] / np.sqrt(power[strong])) for own in each]


def _histories(session: Course) -> Array:
    step = min(1 / session.time_constant, 1)
    return np.dstack([session.v, *(filter_inputs(session.v, step / each) for each in _SLOWER)])


def _means(session: Course, bins: tuple[Array, Array], lag: int) -> Array:
    """Those of the inputs, from these bins to `lag` later."""
    sums = session.v.cumsum(axis=1)
    return np.asarray(sums[bins[0], bins[1] + lag] - sums[bins]) / lag


def _conditions(sessions: Sequence[Course], places: list[tuple[Array, Array]]) -> list[Array]:
    """The time in a trial, alone and under each value of any label that has a few."""
    labels = [each.labels for each in sessions if each.labels is not None]
    if len(labels) < len(sessions):
        return [np.zeros((len(trial), 0)) for trial, _ in places]
    marks = [[np.ones(len(each.z))] for each in sessions]
    for name in sorted(set.intersection(*map(set, labels))):
        named = shared_names([own[name] for own in labels]) or [np.zeros(0)]
        if len(values := np.unique(np.concatenate(named))) <= _MOST_VALUES:
            for own, texts in zip(marks, named, strict=False):
                own += [texts == value for value in values[1:]]
    longest, found = np.quantile(np.concatenate([each.lengths for each in sessions]), 0.9), []
    for own, (trial, step) in zip(marks, places, strict=True):
        time = (step / longest).clip(max=1)[:, None] * _TIMES
        near = (1 - np.abs(time - np.arange(_TIMES + 1))).clip(min=0)
        found.append(_products(np.column_stack(own[:_MOST_CONDITIONS])[trial], near))
    return found


def _same_neurons(sessions: Sequence[Course], places: list[tuple[Array, Array]]) -> Iterator[Array]:
    """The activity of each neuron or group that several sessions have; zero in the others."""
    counts = Counter(name for each in sessions for name in each.neurons)
    shared = [name for name, count in counts.most_common(_MOST_SHARED) if count > 1]
    for each, bins in zip(sessions, places, strict=True):
        x = np.zeros((len(bins[0]), len(shared)))
        for column, name in enumerate(shared):
            x[:, column] = each.neurons[name][bins] if name in each.neurons else 0
        yield (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-30)
