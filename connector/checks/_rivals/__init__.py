"""Whether the dynamics foretell held-out windows better than any simpler explanation does.

The windows are those of `model/ahead.py`. Refits cannot settle this, since an artefact repeats.
"""

from copy import deepcopy

import numpy as np

from connector.checks._rivals.errors import LEAST_GAIN, Errors, beats
from connector.checks._rivals.explanations import RIVALS
from connector.checks._rivals.pulses import moved_directions, without_pulses
from connector.checks._rivals.windows import Windows
from connector.model import Fit, ahead
from connector.model._figures import Rival, Rivals
from connector.model.recording import MIN_TRIALS_TO_HOLD_OUT
from connector.support import Array


def against_rivals(steady: Array, complete: Array, fit: Fit, rng: np.random.Generator) -> Rivals:
    """The network's forecasts beside each rival's. Very short trials have neither.

    Args:
        steady, complete: The pieces' activity without drift: with NaN, and with those filled.

    Returns:
        Also whether these are `single_trials` and no mere averages, and the `tested_directions`
        of the latents, as rows: those in which measured pulses moved the state as foretold.
    """
    tested = np.zeros((0, fit.network.rank))
    if (windows := Windows.of(complete, fit, rng)) is None:
        return Rivals(r2=0.0, each={}, single_trials=False, tested_directions=tested)
    pieces, recorded = windows.fit, steady[windows.bins]
    v, errors = pieces.filtered_inputs[windows.bins], Errors(windows, recorded)
    z = ahead._seen_states(pieces, (recorded, v, np.full(len(v), v.shape[1])))

    def of_network(v: Array) -> Array:
        """Its errors under these inputs, always with the same noise."""
        foretold = ahead._foretold(pieces, z, recorded, v, deepcopy(rng))
        return errors.of(*windows.seen_and_end(foretold))

    ours, each = of_network(v), {}
    for name, rival in RIVALS.items():
        theirs = errors.of(*windows.foretell(rival.guess))
        each[name] = Rival(r2=1 - float(theirs.sum()), beaten=beats(ours, theirs, LEAST_GAIN))

    calm = without_pulses(windows)
    if not np.allclose(calm, v) and beats(ours, of_network(calm), LEAST_GAIN):
        tested = moved_directions(windows, z[:, -1], v, calm)
    return Rivals(
        r2=1 - float(ours.sum()),
        each=each,
        single_trials=len(fit.lengths) >= MIN_TRIALS_TO_HOLD_OUT or windows.is_session,
        tested_directions=tested,
    )
