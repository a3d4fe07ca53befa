"""Activity in array files: finding it and its axes, and putting it together with its companions."""

import math
import re

import numpy as np

from connector.datasets import series
from connector.datasets.base import Data
from connector.datasets.behaviour import Sampled, names_behaviour, wanted_behaviour
from connector.datasets.clock import frame_seconds
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers.axes import (
    STANDARD,
    Axes,
    dimensions_of,
    infer_axes,
    is_cell_of_neurons,
    merge_conditions,
    parse_axes,
    stated_axes,
    to_standard,
)
from connector.datasets.readers.companions import INPUT_NAMES, OTHER_NAMES, Companions
from connector.datasets.readers.trials import make_recording, names_imaging, pad
from connector.datasets.readers.variables import Variable, Variables, last_name, pickle_error
from connector.datasets.sources import Table, Traces, constant_within
from connector.errors import ConfigError, DataError, listing
from connector.model.recording import are_counts
from connector.support import Array

ACTIVITY_NAMES = ("rates", "spikes")
PICTURES = re.compile(r"movie|video|im(a?ge?)s?(?![a-z])|masks?|footprint|waveform|template")
_FINDR_BIN_WIDTH, _FINDR_ALPHA = 0.01, 0.1
"""FINDR's files store neither. These are the paper's 10 ms bins and τ of 100 ms."""
_THIN = 4
"""Columns. Beside a larger array, one with no more holds coordinates or labels."""


def read_array_file(variables: Variables, options: FileOptions) -> Data | Traces:
    """The recording in a file of arrays."""
    names = options.input_names
    if names is None:
        names = [name] if (name := variables.find(*INPUT_NAMES)) else []
    input_keys = [variables.named(name, "dataset.inputs_key") for name in names]
    key, axes = _locate(variables, options, input_keys)
    activity, lengths, conditions = _arranged(variables[key], axes, key)
    activity, column_names = _without_other_columns(activity, variables, options)

    rest = Companions(variables, options, activity, axes if len(axes) < 4 else STANDARD, lengths)
    rest.used.add(key)
    inputs, rows = rest.inputs(input_keys), rest.trial_rows()
    lengths, clock = None if rows else rest.trial_lengths(), rest.clock()
    width = rest.bin_width(are_counts(activity[:1].real))
    findr = key == "spikes" and bool(variables.find("clicks", "choices", "baseline_hz"))
    alpha = _FINDR_ALPHA if findr and not width else None
    unit = clock and frame_seconds(*clock, width or options.bin_width)
    if clock and unit and not width and (len(activity) == 1 or series.ticks(clock[1])):
        width = float(f"{unit * np.median(np.diff(clock[1])):.6g}")
    width = width or rest.frame_period() or (_FINDR_BIN_WIDTH if findr else None)

    # Labels of a flattened file belong to the trials that it will be cut into.
    steps = options.trial_length or activity.shape[1]
    count = len(rows[0]) if rows else len(activity) * activity.shape[1] // steps
    trial_labels, neuron_labels = rest.labels(count)
    behaviour = rest.behaviour()
    if rows:
        trial_labels |= rows[1] | _steady(variables.arrays, rows[0], rest.used, behaviour)
        activity, lengths = pad([activity[0, each] for each in rows[0]])
        inputs = None if inputs is None else pad([inputs[0, each] for each in rows[0]])[0]
        behaviour = {k: pad([v[0, each] for each in rows[0]])[0] for k, v in behaviour.items()}
    if inputs is not None and input_keys == [variables.find("clicks")] and inputs.shape[2] == 2:
        difference = (inputs[..., 1] - inputs[..., 0]).ravel()[: count * steps]
        trial_labels["evidence"] = np.nansum(difference.reshape(count, -1), axis=1)

    named = "" if variables.path.suffix == ".npy" else f" '{key}',"
    notes = [f"The activity is{named} read as ({', '.join(axes)})."]
    if (own := stated_axes(variables.dimensions.get(key, ()))) and own != axes:
        notes.append(f"dataset.axes overruled the file, which says ({', '.join(own)}).")
    notes += [f"The inputs are {listing(input_keys)}."] * bool(input_keys)
    notes += ["The trials differ in length, and their padding is not used."] * (lengths is not None)
    notes += [f"The bins' times are '{clock[0]}'."] if clock else []
    notes += rest._notes
    if unused := rest.unused():
        notes.append(f"Not used for fitting: {listing(unused)}.")
    named_spikes = key.lower().endswith("spikes") and are_counts(np.nan_to_num(activity.real))
    kind = options.kind or ("spikes" if named_spikes else None)
    imaging = names_imaging(key) or (key == "C" and "S" in variables)  # Minian's two signals.
    neuron_labels, trial_labels = column_names | neuron_labels, trial_labels | conditions
    if len(activity) > 1 or lengths is not None:
        fields = {"trial_labels": trial_labels, "neuron_labels": neuron_labels, "imaging": imaging}
        recording = make_recording(
            activity, inputs, lengths, kind, notes, bin_width=width, behaviour=behaviour, **fields
        )
        return Data(recording, alpha=alpha)
    return Traces(
        values=activity[0],
        times=clock[1] * (unit or 1) if clock else None,
        in_seconds=bool(unit),
        bin_width=width,
        inputs=None if inputs is None else inputs[0],
        kind=kind,
        neuron_labels=neuron_labels,
        cut_labels=trial_labels,
        behaviour={name: Sampled(values[0]) for name, values in behaviour.items()},
        notes=tuple(notes),
        alpha=alpha,
        fields={"imaging": imaging},
    )


def _locate(variables: Variables, options: FileOptions, input_keys: list[str]) -> tuple[str, Axes]:
    """The activity's variable and axes, or one error that lists every choice left open."""
    if options.key is not None:
        keys = [variables.named(options.key, "dataset.key")]
    else:
        known = [variables.find(name) for name in ACTIVITY_NAMES]
        keys = [key for key in known if key and _could_be_activity(variables[key])]
        variables.refuse_oversized(*ACTIVITY_NAMES)
        keys = keys or _candidates(variables, [*input_keys, *(wanted_behaviour(options) or ())])
        if not keys and variables.pickled:
            raise pickle_error(variables.path, variables.pickled[0])
        if not keys:
            variables.refuse_oversized()
    if not keys or not _could_be_activity(variables.get(keys[0], np.zeros(0))):
        raise DataError(
            f"{variables.path} has no activity{f' in {keys[0]}' if keys else ''}. That is a "
            "numeric array of (trials, time, neurons) or (time, neurons), one matrix per trial, or "
            f"spike times with their units. {variables.contents()}"
        )
    axes = [_axes_of(key, variables, options, input_keys) for key in keys]
    if len(keys) == 1 and axes[0]:
        return keys[0], axes[0]
    choices = []
    if len(keys) > 1:
        choices.append(f"dataset.key to the activity, one of {listing(keys)}")
        if not input_keys:
            choices.append("dataset.inputs_key to the inputs, if there are any")
    if options.axes is None and not all(axes):
        orders = {
            2: "[time,neurons] or [neurons,time]",
            3: "[trials,time,neurons], [trials,neurons,time] or [neurons,time,trials]",
        }.get(dimensions_of(variables[keys[0]]), "[neurons,stimulus,choice,time]")
        if isinstance(variables[keys[0]], list):
            orders += " in each trial, or [neurons,trials,time] for a matrix for each neuron"
        choices.append(f"dataset.axes to the stored order of its axes, such as {orders}")
    raise DataError(
        f"{variables.path} can be read in more than one way. Set {'; and '.join(choices)}. "
        f"{variables.contents()}"
    )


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
            if options.key is None and len(_candidates(variables, inputs)) > 1:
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


def _arranged(value: Variable, axes: Axes, key: str) -> tuple[Array, Array | None, Table]:
    """The activity as (trials, time, neurons), any lengths, and the labels of any condition
    axes."""
    if len(axes) > 3:
        activity, conditions = merge_conditions(np.asarray(value), axes)
        return activity, None, conditions
    if isinstance(value, list) and len(axes) == 3:
        if len({entry.shape for entry in value}) > 1:
            raise DataError(
                f"The neurons in '{key}' differ in their numbers of trials or bins, so they were "
                "not recorded together. Save each one's averages over the conditions instead."
            )
        value = np.stack(value)
    if not isinstance(value, list):
        array = to_standard(value, axes)
        return (array if array.ndim == 3 else array[None]), None, {}
    # MATLAB drops the time axis of a trial with one bin.
    trials = [
        to_standard(entry, axes) if entry.ndim == 2 else entry.reshape(1, -1) for entry in value
    ]
    odd = [index for index, trial in enumerate(trials) if trial.shape[1] != trials[0].shape[1]]
    if odd:
        raise DataError(
            f"In '{key}', trial {odd[0]} (counted from 0) has {trials[odd[0]].shape[1]} neurons "
            f"and the first has {trials[0].shape[1]}. Check dataset.axes, or remove that trial."
        )
    return *pad(trials), {}


def _without_other_columns(
    activity: Array, variables: Variables, options: FileOptions
) -> tuple[Array, Table]:
    """Columns that an option names, as `column_1`, leave the activity and join the `variables`."""
    given = (options.time_column, options.trial_column, options.ignore_columns, options.behaviour)
    ignored, names = as_list(options.ignore_columns), [n for each in given for n in as_list(each)]
    called = [f"column_{index + 1}" for index in range(activity.shape[2])]
    for name in ignored:
        columns.named(called, name, "ignore_columns")
    if not (taken := [name for name in names if name in called]):
        return activity, {}
    for name in set(taken) - set(ignored):
        column = activity[..., called.index(name)]
        variables[name] = column[0] if len(column) == 1 or name == options.time_column else column
    kept = ~np.isin(called, taken)
    return activity[..., kept], {"name": np.array(called)[kept]}


def _steady(arrays: Table, rows: list[Array], used: set[str], behaviour: Table) -> Table:
    """Of trials laid end to end: the vectors that are constant in each, and so are labels."""
    trial = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    per_bin = {k: v for k, v in arrays.items() if v.shape == trial.shape}
    fresh = {k: v for k, v in per_bin.items() if k not in used or last_name(k) in behaviour}
    labels = constant_within(fresh, trial)
    used.update(labels)
    for key in labels:
        behaviour.pop(last_name(key), None)
    return {last_name(key): values for key, values in labels.items()}
