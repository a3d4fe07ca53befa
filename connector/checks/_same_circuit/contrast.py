"""Whether the dynamics or the tuning differ between the two values of a label."""

import math

import numpy as np

from connector.checks._same_circuit.exchanges import exchanges, p_of_exchanges, white, whitening
from connector.checks._same_circuit.field_scores import FieldScores, session_of_pieces
from connector.checks.structure import SIGNIFICANCE, p_value
from connector.errors import ConfigError
from connector.model import Fit, Recording, filter_inputs, whitening_basis
from connector.model._figures import ContrastFigures
from connector.support import Array, Context, find_label
from connector.support._label_values import has_value
from connector.support.clusters import cell_means

_FEWEST_WAYS = 120
"""In which the values could be dealt to whole sessions. Four of each give 70, and then even the
best p is above 0.05."""


def sides_of(recording: Recording, label: str) -> tuple[Array, Array]:
    """The label's two values, and for each trial 0 or 1; or −1 where it is blank or NaN."""
    values = find_label(recording.trial_labels, label, "contrast")
    known = has_value(values)
    levels, side = np.unique(values[known], return_inverse=True)
    if len(levels) != 2:
        raise ConfigError(
            f"contrast={label} needs a label with two values, and this has {len(levels)}. Name "
            "another, or leave it blank or NaN in the trials that are to take no part."
        )
    sides = np.full(len(values), -1)
    sides[known] = side
    return levels, sides


def contrast_of(recording: Recording, fit: Fit, label: str, context: Context) -> ContrastFigures:
    """Whether the dynamics or the tuning differ between the two values of a `label`."""
    (levels, sides), rng = sides_of(recording, label), context.rng()
    session = session_of_pieces(fit)
    sides = sides if fit.stretches is None else sides[fit.stretches.trial]
    A = whitening_basis(fit.network.M)
    field = FieldScores.of(fit.change_basis(A).in_stretches(), rng)

    mixed = [len(set(sides[session == each]) - {-1}) == 2 for each in range(session.max() + 1)]
    by_session = np.array([sides[session == each].max() for each in range(len(mixed))])
    unit = "trials" if fit.stretches is None else "stretches"
    if any(mixed):  # Each session is its own control.
        dynamics = p_of_exchanges(white(field.scores, session), sides, session, rng)
        tuning, neurons = _tuning_in_trials(recording, fit, sides, session, rng)
    else:
        scores, values = white(field.scores, 0 * session), sides
        if math.comb(int(np.sum(by_session >= 0)), int(np.sum(by_session == 1))) >= _FEWEST_WAYS:
            unit, values = "sessions", by_session
            scores = cell_means(scores, session)
        dynamics = p_of_exchanges(scores, values, 0 * values, rng)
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


def _tuning_in_trials(
    recording: Recording, fit: Fit, sides: Array, session: Array, rng: np.random.Generator
) -> tuple[float, Array]:
    """The p-value, and each neuron's change in standard errors; NaN where it met one value only."""
    orders, total, changes = exchanges(sides, session, rng), 0.0, []
    for index, (part, own) in enumerate(fit._by_session(recording) or [(recording, fit)]):
        rows = session[sides >= 0] == index
        scores = _tuning_scores(part, own)[sides[session == index] >= 0]
        if len(set(orders[0, rows])) < 2:
            changes.append(np.full(own.network.size, np.nan))
            continue
        scores -= scores.mean(axis=0)
        scores /= np.sqrt(np.sum(scores**2, axis=0)) + 1e-300
        squares = (orders[:, rows] / orders[0, rows].std() @ scores.reshape(len(scores), -1)) ** 2
        total = total + squares.sum(axis=1)
        changes.append(np.sqrt(squares[0].reshape(scores.shape[1:]).mean(axis=1)))
    return p_value(np.ravel(total)), np.concatenate(changes)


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
    X = X @ whitening(X)
    rows, columns = np.triu_indices(X.shape[1])
    sizes = [own.network.size for own in fit.sessions]
    scores = white(np.hstack([X, X[:, rows] * X[:, columns]]), np.zeros(len(X)))
    if whole:
        scores = np.array([own.mean(axis=0) for own in np.split(scores, np.cumsum(sizes)[:-1])])
    values = sides if whole else np.repeat(sides, sizes)
    return p_of_exchanges(scores, values, 0 * values, rng)
