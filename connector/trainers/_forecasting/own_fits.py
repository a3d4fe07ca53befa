"""Each session beside a fit of its own: how much better that foretells it, and what more sessions
would add.

Its own fit keeps the latent space, so that the fields can be compared, and finds the field anew.
"""

from collections.abc import Sequence

import numpy as np

from connector.model._figures import Curve, Following, SessionsFigures
from connector.model._sessions import SAME, Sessions
from connector.model.stretches import Stretches
from connector.support import Array, to_array
from connector.trainers._forecasting.dynamics import FreeDynamics
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.selection import bins_of

_SHARE_OF_UPDATES = 1 / 3
"""Of a lone session's. Its tuning and its latents have been found already."""
_WINDOWS = 250
"""In which the two fits' forecasts are compared."""
_SPLITS = 40
"""Random pairs of sets of sessions, for each point of the curve."""


def beside_own_fits(
    objective: Objective,
    pieces: Sequence[Stretches],
    recording: Sessions,
    updates: int,
    learning_rate: float,
) -> SessionsFigures:
    """The figures of a fit of many sessions. It spends the `objective`, whose weights move on."""
    common, sessions = objective.dynamics, objective.sessions
    assert isinstance(common, FreeDynamics) and objective.alignment is not None
    tested = [
        own.prepared.within(bins_of(cut, cut.held_out))
        for own, cut in zip(sessions, pieces, strict=True)
    ]
    shared = [
        Objective([own]).errors([steps], _WINDOWS)
        for own, steps in zip(sessions, tested, strict=True)
    ]
    each, fields = [], []
    for name, session, steps, errors in zip(recording.names, sessions, tested, shared, strict=True):
        weights, prepared = session.weights, session.prepared
        own = common.afresh(prepared, to_array(weights.guess[..., : weights.rank]))
        weights.dynamics, prepared.context = own, prepared.context.aside("own fit")
        alone = Objective([session])
        alone.descend("own fit", round(_SHARE_OF_UPDATES * updates), learning_rate)
        prepared.context = session.recorded.context
        each.append(_following(name, errors[0], *alone.errors([steps], _WINDOWS)))
        fields.append(_dynamic_part(own))
        prepared.context.monitor.progress("own fits", len(each), len(sessions))
    same = recording.neuron_labels.get(SAME)
    return SessionsFigures(
        alignment=objective.alignment,
        each=each,
        curve=_curve(np.array(fields), sessions[0].prepared.context.rng()),
        distinct_neurons=recording.shape[2] if same is None else len(np.unique(same)),
    )


def _following(name: str | int, common: Array, own: Array, plain: Array) -> Following:
    """From the errors of both fits and of the neurons' means, in each block of held-out windows."""
    r2, own_r2 = (float(np.sum(plain - each) / (plain.sum() + 1e-30)) for each in (common, own))
    return Following(name=name, common=r2, own=own_r2)


def _dynamic_part(dynamics: FreeDynamics) -> Array:
    """The velocities at the anchors, less their mean and any decay that is alike everywhere."""
    z, velocity = (
        to_array(each) for each in (dynamics.field.z, dynamics.field.velocity().detach())
    )
    z, velocity = z - z.mean(axis=0), velocity - velocity.mean(axis=0)
    return np.ravel(velocity - np.sum(velocity * z) / np.sum(z**2) * z)


def _curve(fields: Array, rng: np.random.Generator) -> Curve:
    """The agreement of the mean `fields` of two sets of sessions, for sets of each size.

    Past half of the sessions it can only be expected, by Spearman and Brown's formula.
    """
    count, measured = len(fields), []
    for size in range(1, count // 2 + 1):
        orders = (rng.permutation(fields) for _ in range(_SPLITS))
        pairs = ((each[:size].mean(axis=0), each[size : 2 * size].mean(axis=0)) for each in orders)
        measured.append(float(np.mean([_cosine(*pair) for pair in pairs])))
    sizes, best = np.arange(1, 2 * count + 1), np.clip(measured[-1], 1e-9, 1)
    times = sizes / len(measured)
    return Curve(
        sessions=sizes.tolist(),
        measured=[*measured, *[None] * (len(sizes) - len(measured))],
        expected=(times * best / (1 + (times - 1) * best)).tolist(),
    )


def _cosine(a: Array, b: Array) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))
