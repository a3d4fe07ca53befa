"""Each neuron's slow drift through the session, which is found before the network is fitted.

Were it fitted with the network, it would take whichever state the circuit happened to be in for a
while, and foretell that in the training bins alone.
"""

import numpy as np

from connector.support import Array

_COSINES, _TRIALS_IN_COSINE = (4, 16), 40
"""Drift is a sum of so many cosines, and the fastest of four has two periods in the session. Many
trials allow more, since no state outlasts its trial."""
_BLOCKS, _SHORTEST_BLOCK = 6, 20
"""The session is averaged in so many blocks for each cosine, if each lasts so many time constants.
Shorter ones would differ by their dynamics, and a few averages have no session at all."""
_CLEAR = 3.0
"""Standard errors, by the blocks' own scatter. Chance reaches this once in a hundred."""


def find_drift(
    values: Array, counted: Array, valid: Array, memory: float, is_factor: bool
) -> tuple[Array, Array]:
    """The cosines (trials, time, ·) and each neuron's weights on them, (neurons, ·).

    Args:
        values: (trials, time, neurons), in their recorded order, with the mask of those `counted`.
        memory: The bins in a time constant.
        is_factor: Whether the drift scales the values. It is then relative to their mean.
    """
    most = valid.sum() / (_BLOCKS * _SHORTEST_BLOCK * memory)
    count = int(min(np.clip(len(valid) // _TRIALS_IN_COSINE, *_COSINES), most))
    count *= count >= _COSINES[0]
    elapsed = (np.cumsum(valid).reshape(valid.shape) - 0.5) / valid.sum()
    cosines = np.cos(np.pi * elapsed[..., None] * (1 + np.arange(count)))
    block, used = (elapsed * _BLOCKS * count).astype(int), counted.any(axis=2)
    design, means = [], []
    for bins in (used & (block == index) for index in np.unique(block[used])) if count else ():
        design.append(np.append(cosines[bins].mean(axis=0), 1))
        total = np.sum(values[bins], axis=0, dtype=np.float64, where=counted[bins])
        means.append(total / counted[bins].sum(axis=0).clip(min=1))
    if len(design) <= 3 * count:
        return cosines, np.zeros((values.shape[2], count))

    levels = np.array(means) / (np.mean(means, axis=0) + 1e-30 if is_factor else 1)
    inverse = np.linalg.pinv(design)
    weights = inverse @ levels
    scatter = np.sum((levels - design @ weights) ** 2, axis=0) / (len(design) - len(weights))
    variance = np.outer(np.sum(inverse**2, axis=1), scatter)
    # Breiman's garrote: a weight that is not clear is dropped, and a large one hardly shrinks.
    kept = (1 - _CLEAR**2 * variance / (weights**2 + 1e-30)).clip(min=0)
    return cosines, (kept * weights)[:-1].T
