"""How each trial's latents depart from the common field."""

from typing import NamedTuple

import numpy as np

from connector.checks._same_circuit.exchanges import whitening
from connector.model import Fit
from connector.model.measured import _kicks
from connector.support import Array, leading, subset

_MODES, _STATES = 10, 2000
"""The leading modes of the rates, along which a change of n moves the field; and the states at
which they are found. A finer change would need far more trials."""
_SHOWN = 200
"""States at which a change of the field is given."""
_BATCH_BINS = 20_000
"""Scored at once. It bounds the memory."""


def session_of_pieces(fit: Fit) -> Array:
    """The place of the session that each trial, or each stretch, belongs to."""
    trials = [len(own.lengths) for own in fit._each]
    session = np.repeat(np.arange(len(trials)), trials)
    return session if fit.stretches is None else session[fit.stretches.trial]


class FieldScores(NamedTuple):
    """Each piece's `scores` for the changes of the field, which are `changes` at some `states`."""

    scores: Array
    states: Array
    changes: Array
    """(states, rank, changes). They are white over the states."""

    @classmethod
    def of(cls, fit: Fit, rng: np.random.Generator) -> "FieldScores":
        """Those of a fit whose trials are its pieces, and whose latents are of order one."""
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
        beyond = beyond @ whitening(known @ beyond)
        scores = np.zeros((len(paths.lengths), known.shape[1]))
        for trials in np.array_split(np.arange(len(scores)), -(-paths.valid.size // _BATCH_BINS)):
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
