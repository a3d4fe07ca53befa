"""Is it the same circuit under two values of a label? A test on what one common fit leaves.

If the dynamics differ, the latents depart from the common field in one way under the first value
and in another under the second. If the tuning differs, the neurons depart from their common
tuning. Each trial's departures are summed along the changes that a fit could make, which is a score
test, and the null exchanges the values between trials. Both leave out what drift does: a shift of
all the latents, and any change of a neuron's level or gain.
"""

from typing import NamedTuple

import numpy as np

from connector.checks.structure import SIGNIFICANCE, p_value
from connector.errors import ConfigError
from connector.model import Fit, Recording, filter_inputs, whitening_basis
from connector.model._figures import ContrastFigures
from connector.model.measured import _kicks
from connector.support import Array, Context, find_label, leading, subset
from connector.support.clusters import cell_means

_PERMUTATIONS = 999
_MODES, _STATES = 10, 2000
"""The leading modes of the rates, along which a change of n moves the field; and the states at
which they are found. A finer change would need far more trials."""
_FEWEST = 4
"""Trials or sessions of each value. With fewer, no exchange of them can give p = 0.05."""
_FEWEST_POWER = 1e-3
"""Of a combination of scores, against the strongest. A weaker one only repeats the others."""
_SHOWN = 200
"""States at which the change of the field is given."""


def sides_of(recording: Recording, label: str) -> tuple[Array, Array]:
    """The label's two values, and for each trial 0 or 1; or −1 where it is blank or NaN."""
    values = find_label(recording.trial_labels, label, "contrast")
    known = (values == values) & (values.astype(str) != "")
    levels, side = np.unique(values[known], return_inverse=True)
    if len(levels) != 2:
        raise ConfigError(
            f"contrast={label} needs a label with two values, and this has {len(levels)}. Name "
            "another, or leave it blank or NaN in the trials that are to take no part."
        )
    sides = np.full(len(values), -1)
    sides[known] = side
    return levels, sides


def contrast(recording: Recording, fit: Fit, label: str, context: Context) -> ContrastFigures:
    """Whether the dynamics or the tuning differ between the two values of a `label`."""
    (levels, sides), rng = sides_of(recording, label), context.rng()
    trials = [len(own.lengths) for own in fit.sessions or (fit,)]
    session = np.repeat(np.arange(len(trials)), trials)
    if fit.stretches is not None:
        sides, session = sides[fit.stretches.trial], session[fit.stretches.trial]
    A = whitening_basis(fit.network.M)
    field = _FieldScores.of(fit.change_basis(A).in_stretches(), rng)

    mixed = [len(set(sides[session == each]) - {-1}) == 2 for each in range(session.max() + 1)]
    by_session = np.array([sides[session == each].max() for each in range(len(mixed))])
    unit = "trials" if fit.stretches is None else "stretches"
    if any(mixed):  # Each session is its own control.
        dynamics = _p_value(_white(field.scores, session), sides, session, rng)
        tuning, neurons = _tuning_in_trials(recording, fit, sides, session, rng)
    else:
        scores, values = _white(field.scores, 0 * session), sides
        if min(np.sum(by_session == side) for side in (0, 1)) >= _FEWEST:
            unit, values = "sessions", by_session
            scores = cell_means(scores, session)
        dynamics = _p_value(scores, values, 0 * values, rng)
        tuning, neurons = _tuning_in_sessions(fit, by_session, unit == "sessions", rng), None

    found = {"dynamics": dynamics, "tuning": tuning}
    states, change = field.change(sides, rng)
    back = np.linalg.inv(A).T
    return ContrastFigures(
        label=label,
        values=levels.tolist(),
        exchanged=unit,
        within_sessions=any(mixed),
        p_value=min(len(found) * min(found.values()), 1.0),
        dynamics_p_value=dynamics,
        tuning_p_value=tuning,
        differs=[name for name, p in found.items() if len(found) * p <= SIGNIFICANCE],
        states=states @ back,
        field_change=change @ back,
        tuning_change=neurons,
    )


class _FieldScores(NamedTuple):
    """Each piece's `scores` for the changes of the field, which are `changes` at some `states`."""

    scores: Array
    states: Array
    changes: Array
    """(states, rank, changes). They are white over the states."""

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator) -> "_FieldScores":
        network = (fit.sessions[0] if fit.sessions else fit).network._closed.roughly()
        paths, rank = fit.paths, network.rank
        rows = subset(int(paths.valid.sum()), _STATES, rng)
        states, inputs = paths.z[paths.valid][rows], paths.v[paths.valid][rows]
        r = network.rates(states, inputs)
        modes = leading(r - r.mean(axis=0), min(_MODES, *r.shape)).axes.T
        eye = np.eye(rank)

        def features(z: Array, v: Array) -> Array:
            """Each is a velocity (..., rank, ·): first those of a shift, then the changes of n."""
            each = np.concatenate([np.ones_like(z[..., :1]), network.rates(z, v) @ modes], -1)
            each = (each[..., None, :, None] * eye[:, None]).reshape(*z.shape, -1)
            return np.concatenate([network.jacobian(z, v), each], -1)

        known = features(states, inputs).reshape(-1, rank * (2 + modes.shape[1]))
        shifts, others = known[:, : 2 * rank], known[:, 2 * rank :]
        beyond = np.vstack([-np.linalg.pinv(shifts, 1e-6) @ others, np.eye(others.shape[1])])
        beyond = beyond @ _whitening(known @ beyond)
        scores = np.zeros((len(paths.lengths), known.shape[1]))
        for trials in np.array_split(np.arange(len(scores)), -(-paths.valid.size // 20_000)):
            own = paths.take(trials)
            kicks = _kicks(network, own) * own.valid[:, 1:, None]
            scores[trials] = np.einsum("bti,btik->bk", kicks, features(own.z, own.v)[:, :-1])
        return cls(scores @ beyond, states, (known @ beyond).reshape(len(states), rank, -1))

    def change(self, sides: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Some states, and how the second value's velocities differ there; in standard errors."""
        parts = [self.scores[sides == side] for side in (0, 1)]
        doubt = sum(np.atleast_2d(np.cov(own.T, bias=True)) / len(own) for own in parts)
        rows = subset(len(self.states), _SHOWN, rng)
        changes = self.changes[rows]
        error = np.sqrt(np.einsum("sik,kl,sil->s", changes, doubt, changes) / changes.shape[1])
        moved = changes @ (parts[1].mean(axis=0) - parts[0].mean(axis=0))
        return self.states[rows], moved / (error[:, None] + 1e-300)


def _tuning_in_trials(
    recording: Recording, fit: Fit, sides: Array, session: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """The p-value, and each neuron's change in standard errors; NaN where it met one value only."""
    orders, total, changes = _orders(sides, session, rng), np.zeros(1 + _PERMUTATIONS), []
    for index, (part, own) in enumerate(fit._by_session(recording) or [(recording, fit)]):
        rows = session[sides >= 0] == index
        scores = _tuning_scores(part, own)[sides[session == index] >= 0]
        if len(set(orders[0, rows])) < 2:
            changes.append(np.full(own.network.size, np.nan))
            continue
        scores -= scores.mean(axis=0)
        scores /= np.sqrt(np.sum(scores**2, axis=0)) + 1e-300
        squares = (orders[:, rows] / orders[0, rows].std() @ scores.reshape(len(scores), -1)) ** 2
        total += squares.sum(axis=1)
        changes.append(np.sqrt(squares[0].reshape(scores.shape[1:]).mean(axis=1)))
    return p_value(total), np.concatenate(changes)


def _tuning_scores(recording: Recording, fit: Fit) -> Array:
    """Each piece's, for each neuron's weight on each latent; (pieces, neurons, rank)."""
    activity, pieces = recording.cut(fit.stretches)._with_gaps, fit.in_stretches()
    activity = activity if fit.observer is None else fit.observer.steady(activity)
    z, valid = pieces.latents, pieces.paths.valid
    expected = fit.traces(z, pieces.filtered_inputs, activity, valid)
    left = np.nan_to_num(activity - expected) * valid[..., None]
    z = filter_inputs((z - z[valid].mean(axis=0)) * valid[..., None], 1 - fit.calcium_kept)
    # What a change of the neuron's own level or gain would give is taken out.
    expected -= expected[valid].mean(axis=0)
    slopes = expected[valid].T @ z[valid] / (np.sum(expected[valid] ** 2, 0)[:, None] + 1e-300)
    scores = left.mT @ z - np.sum(left * expected, axis=1)[..., None] * slopes
    # So is a change of all the neurons that one of the latents could make up for.
    M = fit.network.M * fit.rate_scale[:, None]
    return np.asarray(scores - M @ (np.linalg.pinv(M) @ scores))


def _tuning_in_sessions(fit: Fit, sides: Array, whole: bool, rng: np.random.Generator) -> float:
    """That the two values' neurons have loadings of one mean and covariance.

    Args:
        whole: Whether whole sessions are exchanged, and not single neurons.
    """
    X = fit.network.loadings - fit.network.loadings.mean(axis=0)
    X = X @ _whitening(X)
    rows, columns = np.triu_indices(X.shape[1])
    sizes = [own.network.size for own in fit.sessions]
    scores = _white(np.hstack([X, X[:, rows] * X[:, columns]]), np.zeros(len(X)))
    if whole:
        scores = np.array([own.mean(axis=0) for own in np.split(scores, np.cumsum(sizes)[:-1])])
    values = sides if whole else np.repeat(sides, sizes)
    return _p_value(scores, values, 0 * values, rng)


def _p_value(scores: Array, sides: Array, groups: Array, rng: np.random.Generator) -> float:
    """That the two `sides` have `scores` (units, ·) of one mean, within each of the `groups`."""
    squares = np.sum((_orders(sides, groups, rng) @ scores[sides >= 0]) ** 2, axis=1)
    return p_value(squares.round(9))  # An exchange that gives the same must count as no less.


def _orders(sides: Array, groups: Array, rng: np.random.Generator) -> Array:
    """The known `sides` and then their exchanges within the `groups`, less each group's mean."""
    sides, groups = sides[sides >= 0], groups[sides >= 0]
    orders = np.tile(1.0 * sides, (1 + _PERMUTATIONS, 1))
    for own in (groups == each for each in np.unique(groups)):
        orders[1:, own] = rng.permuted(orders[1:, own], axis=1)
        orders[:, own] -= sides[own].mean()
    return orders


def _white(scores: Array, groups: Array) -> Array:
    """Scores (units, ·) with no mean in any of the `groups`, and white over all."""
    scores = scores.copy()
    for own in (groups == each for each in np.unique(groups)):
        scores[own] -= scores[own].mean(axis=0)
    # With few units, full whitening would make every exchange of them look alike.
    return scores @ _whitening(scores, scores.shape[1] / len(scores))


def _whitening(x: Array, ridge: float = 0.0) -> Array:
    power, axes = np.linalg.eigh(x.T @ x / len(x))
    strong = power > _FEWEST_POWER**2 * power[-1]
    return np.asarray(axes[:, strong] / np.sqrt(power[strong] + ridge * power.mean()))
