"""Which variable of an array file is the activity, and which of its axes is which."""

import math
from itertools import permutations

import numpy as np

from connector.datasets import series
from connector.datasets.behaviour import names_behaviour, wanted_behaviour
from connector.datasets.options import FileOptions
from connector.datasets.readers import columns
from connector.datasets.readers._evidence import (
    ACTIVITY_NAMES,
    PICTURES,
    could_be_spike_times,
    has_sessions,
    names_activity,
    other_activity,
)
from connector.datasets.readers.axes import (
    STANDARD,
    Axes,
    dimensions_of,
    infer_axes,
    is_cell_of_neurons,
    parse_axes,
    stated_axes,
)
from connector.datasets.readers.companions import INPUT_NAMES, OTHER_NAMES
from connector.datasets.readers.variables import Variable, Variables, last_name, pickle_error
from connector.errors import ConfigError, DataError, listing

_THIN = 4
"""Columns. Beside a larger array, one with no more holds coordinates or labels."""
_OF_NEURONS = r".*(area|region|neuron|unit|cluster).*"
_OF_TRIALS = r"trials?(ids?|lengths?|types?)|lengths|choices?|conditions?"


def locate(variables: Variables, options: FileOptions, input_keys: list[str]) -> tuple[str, Axes]:
    """The activity's variable and axes, or one error that lists every choice left open."""
    if options._key is not None:
        keys = [variables.named(options._key, "dataset.key")]
    else:
        keys = _unnamed(variables, [*input_keys, *(wanted_behaviour(options) or ())])
    if not keys or not _could_be_activity(variables.get(keys[0], np.zeros(0))):
        raise _no_activity(variables, keys)
    axes = [_axes_of(key, variables, options, input_keys) for key in keys]
    if len(keys) == 1 and axes[0]:
        return keys[0], axes[0]
    choices = []
    if len(keys) > 1:
        choices.append(
            f"dataset.key to the activity, one of {listing(keys, len(keys))}, or to a list of "
            "those to join"
        )
        if not input_keys:
            choices.append("dataset.inputs_key to the inputs, if there are any")
    if options.axes is None and not all(axes):
        choices.append(
            f"dataset.axes to the stored order of its axes, {_orders(variables[keys[0]])}"
        )
    raise DataError(
        f"{variables.path} can be read in more than one way. Set {'; and '.join(choices)}. "
        f"{variables.contents()}"
    )


def _unnamed(variables: Variables, others: list[str]) -> list[str]:
    """What could be the activity. An array needs more in its favour than that it is left over."""
    known = [variables.find(name) for name in ACTIVITY_NAMES]
    variables.refuse_oversized(*ACTIVITY_NAMES)
    if keys := [key for key in known if key and _could_be_activity(variables[key])]:
        return keys
    keys, rivals = _candidates(variables, others), other_activity(variables)
    if not keys:
        if variables.pickled:
            raise pickle_error(variables.path, variables.pickled[0])
        variables.refuse_oversized()
        return [key for key in rivals if has_sessions(key, variables)][:1]
    shown = all(names_activity(k) or stated_axes(variables.dimensions.get(k, ())) for k in keys)
    if not shown and (rivals or all(map(names_behaviour, keys))):
        choices = [*keys, *(key for key in rivals if key not in variables.unopened)]
        beside = listing(f"{key} ({what})" for key, what in rivals.items()) or "nothing else"
        pickled = variables.pickled and pickle_error(variables.path, variables.pickled[0])
        raise DataError(
            f"Nothing says that {listing(keys)} is activity, and {variables.path} also has "
            f"{beside}. Set dataset.key to the activity, one of {listing(choices, len(choices))}. "
            f"{variables.contents()}{f' {pickled}' if pickled else ''}"
        )
    return keys


def _no_activity(variables: Variables, keys: list[str]) -> DataError:
    if keys and has_sessions(keys[0], variables):
        count = len({**variables, **variables.nested}[keys[0]])
        return DataError(
            f"'{keys[0]}' holds {count} recordings. Set dataset.segment=0 to read the first, or to "
            f"any number up to {count - 1}. {variables.contents()}"
        )
    times = [k for k in keys or variables if could_be_spike_times(k, variables.get(k, np.zeros(0)))]
    whose = (
        f" {listing(times)} could be spike times, and nothing says whose they are. Save a vector "
        "spike_clusters beside them, with each spike's unit."
    )
    return DataError(
        f"{variables.path} has no activity{f' in {keys[0]}' if keys else ''}. That is a "
        "numeric array of (trials, time, neurons) or (time, neurons), one matrix per trial, or "
        f"spike times with their units.{whose if times else ''} {variables.contents()}"
    )


def _orders(value: Variable) -> str:
    """Every order that the axes could have."""
    dimensions = dimensions_of(value)
    if dimensions > 3:
        words = ("neurons", "stimulus", "choice", *(f"factor{n}" for n in range(5, dimensions + 1)))
        return f"such as [{','.join(words)},time]"
    orders = " or ".join(f"[{','.join(each)}]" for each in permutations(STANDARD[-dimensions:]))
    if isinstance(value, list):
        orders += " in each trial, or [neurons,trials,time] for a matrix for each neuron"
    return f"one of {orders}"


def _axes_of(
    key: str, variables: Variables, options: FileOptions, inputs: list[str]
) -> Axes | None:
    """What the user says, or else the file, or else what the other arrays and the values show."""
    value, dimensions = variables[key], dimensions_of(variables[key])
    if options.axes is not None:
        if isinstance(value, list) and is_cell_of_neurons(key, options.axes):
            value = np.zeros((0, 0, 0))
        try:
            return parse_axes(options.axes, value)
        except ConfigError as error:
            if options._key is None and len(_candidates(variables, inputs)) > 1:
                return None  # They may suit the one that the user will choose.
            raise ConfigError(f"The activity is '{key}'. {error}") from None
    if stated := stated_axes(variables.dimensions.get(key, ())):
        return stated
    if key.lower().endswith("firingratesaverage") and dimensions > 3:
        return ("neurons", *["condition"] * (dimensions - 2), "time")  # As dPCA stores them.
    suffix, named = variables.path.suffix.lower(), key.lower() in ACTIVITY_NAMES
    shape = () if isinstance(value, list) else value.shape
    if len(shape) == 2:
        timed = {
            len(vector)
            for name, vector in variables.arrays.items()
            if vector.ndim == 1
            and columns.key_fits(name, columns.FRAME_TIMES)
            and series.ticks(vector)
        }
        # A position may be a neuron's, so only the longer axis is taken to be the behaviour's.
        beside = [v.shape for k, v in variables.arrays.items() if k != key and names_behaviour(k)]
        timed |= {max(shape)} if any(max(shape) in each for each in beside) else set()
        if (shape[0] in timed) != (shape[1] in timed):
            return STANDARD[1:] if shape[0] in timed else STANDARD[:0:-1]
    for name, vector in variables.arrays.items():
        for labelled, axis in ((_OF_NEURONS, -1), (_OF_TRIALS, 0))[: len(shape) - 1]:
            is_label = vector.ndim == 1 and columns.key_fits(name, labelled)
            if is_label and len(vector) in shape and len(vector) != shape[axis]:
                return None  # Their labels say that the neurons or the trials are elsewhere.
    # Inputs that share exactly the first two axes show those to be trials and time.
    others = [
        variables.arrays[k].shape
        for k in (*inputs, variables.find("lengths"))
        if k in variables.arrays
    ]
    matched = len(shape) == 3 and any(other[:2] in (shape[:2], shape[:1]) for other in others)
    return infer_axes(value, matched, presumed=named or (suffix != ".mat" and len(shape) == 3))


def _could_be_activity(value: Variable) -> bool:
    if isinstance(value, list):
        return dimensions_of(value) == 2 and all(entry.dtype.kind != "U" for entry in value)
    return value.ndim >= 2 and value.dtype.kind != "U"


def _candidates(variables: Variables, others: list[str]) -> list[str]:
    """The variables that could be the activity, largest first, less those that only describe it."""
    shapes = {
        key: (len(value), *value[0].shape) if isinstance(value, list) else value.shape
        for key, value in variables.items()
        if _could_be_activity(value)
        and not {key, last_name(key)} & set(others)
        and not PICTURES.search(key.lower())
        and last_name(key).lower() not in (*INPUT_NAMES, *OTHER_NAMES)
    }
    keys = [key for key in shapes if sorted(shapes[key])[-2] > 1]
    keys = [key for key in keys if stated_axes(variables.dimensions.get(key, ()))] or keys
    keys = [key for key in keys if not names_behaviour(key)] or keys
    keys.sort(key=lambda key: -math.prod(shapes[key]))

    def describes_the_largest(key: str) -> bool:
        own, largest = shapes[key], shapes[keys[0]]
        return len(own) < len(largest) and (set(own) <= set(largest) or min(own) <= _THIN)

    # A link gives the same array under a second name.
    return list({id(variables[k]): k for k in keys if not describes_the_largest(k)}.values())
