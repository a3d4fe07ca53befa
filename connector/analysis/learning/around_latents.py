"""An effect that the network cannot carry: all of it is put down to G.

A strong perturbation can take a circuit to where the intact fit's field is wild. The latents then
keep to their intact course, and δ is what the group would have given on it. Such an effect cannot
run away, but it dies out with the perturbation and says nothing of n.
"""

import numpy as np

from connector.analysis.intervention import Intervention
from connector.analysis.learning.direct import DirectWeights, changes, leading_patterns
from connector.model.effects import Effect, filtered_patterns
from connector.model.inference import Trials
from connector.support import Array

_STEPS = 20
"""A step moves a potential by half of φ's bend at most, and some must move far."""


def direct_effect(done: Intervention, trials: Trials, z: Array, perturbed: Array) -> Effect:
    """The effect in the `perturbed` trials, beyond what the same δ would explain in the others.

    Those are intact trials that were given a window too. They keep the intact fit's own errors out
    of the effect.

    Args:
        z: The intact network's rollouts of all the `trials`.
    """
    change = changes(done, z, trials)[1]
    patterns = leading_patterns(done, change[perturbed])
    w = filtered_patterns(change @ patterns[done.group], done.fit.network.alpha)
    direct, both = (
        DirectWeights(done, patterns.shape[1], 4),
        np.dstack([w * perturbed[:, None, None], w]),
    )
    for _ in range(_STEPS):
        direct.step(trials, both, z, np.zeros((*z.shape, z.shape[2])))
    sizes = direct.sizes(change, w, trials.valid)
    return Effect(done.members, patterns, direct.G[:, : w.shape[2]], *sizes)
