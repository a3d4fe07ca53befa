"""Whether the dynamics foretell held-out windows better than any simpler explanation does.

The windows are those of `model/ahead.py`. Refits cannot settle this, since an artefact repeats.
"""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from connector.checks._rivals.errors import LEAST_GAIN, Errors, beats
from connector.checks._rivals.explanations import RIVALS
from connector.checks._rivals.pulses import Pushes, moved_directions, without_pulses
from connector.checks._rivals.windows import Windows
from connector.model import Fit, ahead
from connector.model._figures import Rival, Rivals
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array


class Contest(NamedTuple):
    """The errors in each block of one session's windows."""

    ours: Array
    theirs: dict[str, Array]
    without_pulses: Array
    pushes: Pushes | None
    single_trials: bool


def contest(steady: Array, complete: Array, fit: Fit, rng: np.random.Generator) -> Contest | None:
    """The network's forecasts beside each rival's. Very short trials have neither.

    Args:
        steady, complete: The pieces' activity without drift: with NaN, and with those filled.
    """
    if (windows := Windows.of(complete, fit, rng)) is None:
        return None
    pieces, recorded = windows.fit, steady[windows.bins]
    v, errors = pieces.filtered_inputs[windows.bins], Errors(windows, recorded)
    z = ahead._seen_states(pieces, (recorded, v, np.full(len(v), v.shape[1])))

    def of_network(v: Array) -> Array:
        """Its errors under these inputs, always with the same noise."""
        foretold = ahead._foretold(pieces, z, recorded, v, deepcopy(rng))
        return errors.of(*windows.seen_and_end(foretold))

    ours, calm = of_network(v), without_pulses(windows)
    has_pulses = not np.allclose(calm, v)
    return Contest(
        ours=ours,
        theirs={name: errors.of(*windows.foretell(each.guess)) for name, each in RIVALS.items()},
        without_pulses=of_network(calm) if has_pulses else ours,
        pushes=Pushes.of(windows, z[:, -1], v, calm) if has_pulses else None,
        single_trials=len(fit.lengths) >= MIN_TRIALS_TO_HOLD_OUT or windows.is_session,
    )


def against_rivals(contests: Sequence[Contest | None], fit: Fit) -> Rivals:
    """Whether the network beat each rival, over the `contests` of all its sessions.

    Returns:
        Also whether these are `single_trials` and no mere averages, and the `tested_directions`
        of the latents, as rows: those in which measured pulses moved the state as foretold.
    """
    held, tested = [own for own in contests if own], np.zeros((0, fit.network.rank))
    if not held:
        return Rivals(r2=0.0, each={}, single_trials=False, tested_directions=tested)

    def joined(errors: Iterable[Array]) -> Array:
        return np.concatenate(list(errors)) / len(held)

    ours, each = joined(own.ours for own in held), {}
    for name in RIVALS:
        theirs = joined(own.theirs[name] for own in held)
        each[name] = Rival(r2=1 - float(theirs.sum()), beaten=beats(ours, theirs, LEAST_GAIN))
    if beats(ours, joined(own.without_pulses for own in held), LEAST_GAIN):
        tested = moved_directions([own.pushes for own in held if own.pushes], fit)
    return Rivals(
        r2=1 - float(ours.sum()),
        each=each,
        single_trials=any(own.single_trials for own in held),
        tested_directions=tested,
    )
