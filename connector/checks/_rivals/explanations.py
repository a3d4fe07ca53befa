"""What a reviewer would offer in place of dynamics.

A rival is a function from what is known of some windows to its `Guess`. A new one is such a
function, and a line in `RIVALS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from connector.support import Array

_COSINES = 12
"""Of the drift that the fit may have left."""
_TIMES, _CONDITIONS = 60, 3
"""The most parts of a time course, and the most inputs whose level gives it another one."""


class Known(NamedTuple):
    """What a rival may know as it foretells one time constant in each of some windows."""

    session: Array | None
    """How far the session had gone, from 0 to 1, (windows, 1). A few averages have no session."""
    time: Array
    """How far the longest trial would have gone, (windows, 1), and the time constants in that."""
    duration: float
    unmoved: Array
    """The network's activity if its state were the mean of the trial so far, (windows, neurons)."""
    inputs: Array
    """v in this time constant, and half and one earlier, as for late inputs; (windows, 3, ·)."""
    condition: Array
    """The trial's mean of each input."""


class Guess(NamedTuple):
    """The activity is a `level`, plus whatever a regression on these `columns` can add."""

    columns: Array
    level: Array | None = None


def drift(known: Known) -> Guess:
    """Slow changes through the session. Every rival also has the gain of the last moment."""
    if known.session is None:
        return Guess(known.time[:, :0])
    return Guess(np.cos(np.pi * known.session * np.arange(1, 1 + _COSINES)))


def inputs_alone(known: Known) -> Guess:
    """Each neuron follows the inputs, by a curve of its own."""
    return Guess(np.hstack([*known.inputs.swapaxes(0, 1), known.inputs[:, 0] ** 2]))


def constant_state(known: Known) -> Guess:
    """Trials differ, but within one nothing moves that the inputs do not hold."""
    return Guess(inputs_alone(known).columns, known.unmoved)


def shared_course(known: Known) -> Guess:
    """Every trial of a condition goes the same way, as under a sequence from outside."""
    count = int(np.clip(2 * known.duration, 2, _TIMES))
    near = (1 - np.abs(known.time * count - np.arange(count + 1))).clip(min=0)
    conditions = [near * level[:, None] for level in known.condition.T[:_CONDITIONS]]
    return Guess(np.hstack([inputs_alone(known).columns, near, *conditions]))


class Explanation(NamedTuple):
    """A rival's name in a sentence, and its guess."""

    words: str
    guess: Callable[[Known], Guess]


RIVALS = {
    "drift_and_gain": Explanation("drift and gain alone", drift),
    "inputs": Explanation("the inputs with no recurrence", inputs_alone),
    "constant_state": Explanation("a state that is constant within each trial", constant_state),
    "time_course": Explanation("the time course that all trials share", shared_course),
}
