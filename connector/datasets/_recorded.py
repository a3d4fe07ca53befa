"""When spikes were recorded. Any other time must never be read as silence."""

import numpy as np

from connector.datasets.intervals import covered
from connector.support import Array

_SURELY_SOME = 20
"""A time in which the population would fire this many spikes, and fires none, was not recorded."""
_LEAST_SHARE = 0.8
"""Of the time for which a usual unit was watched. One with less has probably drifted away."""


def watched_by_most(observed: list[Array]) -> Array:
    """The (start, stop) of each stretch in which at least half of the units were watched."""
    edges = np.unique(np.concatenate([np.ravel(spans) for spans in observed]))
    count = sum(covered(spans, edges[:-1], edges[1:], 0.0) * 1 for spans in observed)
    changes = np.diff(np.pad(2 * count >= len(observed), 1) * 1)
    return np.column_stack([edges[changes > 0], edges[changes < 0]])


def unwatched(
    observed: list[Array], bins: Array, valid: Array, width: float
) -> tuple[Array, Array]:
    """The mask (trials, time, units) of the `bins` in which a unit was not watched, and that of the
    units that miss too many to be kept."""
    watched = np.stack([covered(spans, bins, bins + width, 0.02 * width) for spans in observed], -1)
    share = watched[valid].mean(axis=0)
    lost = share < _LEAST_SHARE * np.quantile(share, 0.5, method="higher")
    return ~watched & valid[..., None] & ~lost, lost


def shown_by_spikes(times: list[Array], trials: Array | None) -> Array:
    """The stretches that the spikes themselves show to have been recorded.

    That is from the first to the last, with as much silence at each end as the population ever
    shows. Some files keep only the spikes in or near their `trials` (start, stop).
    """
    every = np.sort(np.concatenate(times))
    if len(every) <= _SURELY_SOME:
        return np.array([[0 if every[0] >= 0 else -np.inf, np.inf]])
    gaps = np.diff(every)
    breaks = np.zeros(0, dtype=int) if trials is None else _between(every, trials)
    others = np.delete(gaps, breaks)
    silence = max(others.max(), _SURELY_SOME * others.mean())
    first, last = every[np.append(0, breaks + 1)], every[np.append(breaks, -1)]
    if trials is None or not len(breaks):
        # A clock without negative times started at zero or later.
        return np.array(
            [[max(first[0] - silence, 0 if first[0] >= 0 else -np.inf), last[0] + silence]]
        )
    # A stretch whose spikes begin or end within a trial was recorded from that trial's edge.
    start, stop = trials.T
    opens = np.where((start <= first[:, None]) & (first[:, None] <= stop), start, np.inf).min(
        axis=1
    )
    closes = np.where((start <= last[:, None]) & (last[:, None] <= stop), stop, -np.inf).max(axis=1)
    return np.column_stack([np.minimum(first, opens), np.maximum(last, closes)])


def _between(every: Array, trials: Array) -> Array:
    """The spike before the longest silence between each two trials, if nearly all of those are far
    longer than chance would give, and than any silence within a trial."""
    gaps = np.diff(every)
    trials = trials[np.argsort(trials[:, 0])]
    first, last = np.searchsorted(every, [trials[:-1, 1], trials[1:, 0]]).clip(1, len(gaps))
    apart = trials[1:, 0] > trials[:-1, 1]
    pairs = zip(first[apart] - 1, last[apart], strict=True)
    longest = np.unique([a + gaps[a:b].argmax() for a, b in pairs]).astype(int)
    within = gaps[covered(trials, every[:-1], every[1:], 0.0)]
    if len(longest) < 3 or not len(within):
        return longest[:0]
    unlikely = gaps[longest] > max(within.max(), _SURELY_SOME * within.mean())
    return longest[unlikely] if unlikely.mean() >= 0.9 else longest[:0]
