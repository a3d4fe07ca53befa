"""What a variable's name and values say that it is, and what else could be the activity."""

import re

import numpy as np

from connector.datasets import series
from connector.datasets.behaviour import _snake_case, names_behaviour
from connector.datasets.readers.trials import names_imaging
from connector.datasets.readers.variables import Variable, Variables, last_name
from connector.model.recording import are_counts
from connector.support import Array

ACTIVITY_NAMES = ("rates", "spikes")
PICTURES = re.compile(r"movie|video|im(a?ge?)s?(?![a-z])|masks?|footprint|waveform|template")
_ACTIVITY = re.compile(
    r"(?<![a-z])((firing|spike)?(rates?|counts?)|spikes|spks|firing|psths?|binned|activity|neural"
    r"|deconv[a-z]*)(?![a-z])"
)
_EVENTS = re.compile(r"trial|stim|event|cue|lick|reward|onset|offset|start|stop|frame|click")
_SPIKE_TIMES = re.compile(r"(spike|spk|sp)s?[\W_]?(times?|trains?|ts)")
_FEWEST_SPIKES = 20
"""With fewer, any rising numbers could pass for spike times."""


def names_activity(key: str) -> bool:
    """Whether a variable's own name says that it is activity."""
    words = _snake_case(last_name(key))
    return not names_behaviour(words) and (bool(_ACTIVITY.search(words)) or names_imaging(words))


def names_events(key: str) -> bool:
    """Whether a name says that its times are a task's. A struct of trials may hold anything."""
    name = re.sub(r"(^|/)trial[^/]*/(?!times?$)", "/", key.lower())
    return bool(_EVENTS.search(name)) and not _SPIKE_TIMES.search(name)


def could_be_spike_times(key: str, value: Variable) -> bool:
    """Whether vectors are named so, or mostly rise by steps that are far from even."""
    entries = value if isinstance(value, list) else [value]
    if any(entry.ndim > 1 or entry.dtype.kind not in "iuf" for entry in entries):
        return False
    times = np.concatenate([np.ravel(entry)[:100_000] for entry in entries]).astype(np.float64)
    if len(times) < _FEWEST_SPIKES or names_events(key) or names_behaviour(key):
        return False
    if _SPIKE_TIMES.search(last_name(key).lower()):
        return True
    steps = np.diff(times[np.isfinite(times)])
    rising = len(steps) > 0 and np.mean(steps >= 0) > 0.75 and np.mean(steps > 0) > 0.5
    uneven = not series.ticks(times, within=0.5)
    return bool(rising and uneven and series.are_spike_trains([np.cumsum(steps[steps > 0])]))


def has_sessions(key: str, variables: Variables) -> bool:
    """Whether each entry of a list is a recording of several trials."""
    value = variables.nested.get(key, variables.get(key))
    if not isinstance(value, list) or PICTURES.search(key.lower()):
        return False
    if key in variables.nested:
        return any(entry.ndim > 1 for row in value for entry in row)
    return any(np.ndim(entry) > 2 for entry in value)


def other_activity(variables: Variables) -> dict[str, str]:
    """All that is no matrix of bins, and could be the activity even so; and what each is."""
    found = dict.fromkeys(variables.nested, "a two-way cell")
    for key in (*variables, *variables.nested):
        if has_sessions(key, variables):
            found[key] = "several recordings"
        elif key in variables and could_be_spike_times(key, variables[key]):
            found[key] = "perhaps spike times"
    found |= variables.unopened
    return {k: v for k, v in found.items() if not (PICTURES.search(k.lower()) or names_events(k))}


def is_more_neurons(key: str, values: Array, activity: Array) -> bool:
    """Whether `values` on the bins of the `activity` are named as neurons or look like its own."""
    if names_behaviour(key) or values.shape[2] < 2:
        return False
    ours, theirs = (np.nan_to_num(each[:20, :2000].real * 1.0) for each in (activity, values))
    same_kind = are_counts(ours) == are_counts(theirs) and (ours.min() < 0) == (theirs.min() < 0)
    # Two areas seldom differ fivefold in how much they vary.
    return names_activity(key) or bool(same_kind and ours.std() / 5 < theirs.std() < 5 * ours.std())
