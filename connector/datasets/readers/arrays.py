"""Activity in array files: finding it and its axes, and putting it together with its companions."""

import numpy as np

from connector.datasets import series
from connector.datasets.base import Data
from connector.datasets.behaviour import Sampled
from connector.datasets.clock import _frame_step
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import _evidence, columns
from connector.datasets.readers._locating import locate
from connector.datasets.readers._masks import without_masked
from connector.datasets.readers._parts import around
from connector.datasets.readers.axes import (
    STANDARD,
    Axes,
    merge_conditions,
    stated_axes,
    to_standard,
)
from connector.datasets.readers.companions import INPUT_NAMES, Companions
from connector.datasets.readers.trials import make_recording, names_imaging, pad
from connector.datasets.readers.variables import Variable, Variables, last_name
from connector.datasets.sources import Table, Traces, constant_within
from connector.errors import DataError, listing
from connector.model.recording import are_counts
from connector.support import Array

ACTIVITY_NAMES = _evidence.ACTIVITY_NAMES
PICTURES = _evidence.PICTURES
_FINDR_BIN_WIDTH, _FINDR_ALPHA = 0.01, 0.1
"""FINDR's files store neither. These are the paper's 10 ms bins and τ of 100 ms."""


def read_array_file(variables: Variables, options: FileOptions) -> Data | Traces:
    """The recording in a file of arrays."""
    key, axes = locate(variables, options, _input_keys(variables, options))
    variables = around(variables, key)
    input_keys = _input_keys(variables, options)
    options._obey("axes", "inputs_key", "ignore_columns")
    activity, lengths, conditions = _arranged(variables[key], axes, key)
    activity, column_names = _without_other_columns(activity, variables, options)

    rest = Companions(variables, options, activity, axes if len(axes) < 4 else STANDARD, lengths)
    rest.used.add(key)
    rest._key = key
    rest.activity = activity = without_masked(rest)
    inputs, rows = rest.inputs(input_keys), rest.trial_rows()
    lengths, clock = None if rows else rest.trial_lengths(), rest.clock()
    width = rest.bin_width(are_counts(np.nan_to_num(activity[:1].real)))
    findr = key == "spikes" and bool(variables.find("clicks", "choices", "baseline_hz"))
    alpha = _FINDR_ALPHA if findr and not width else None
    unit = clock and rest._unit_of_clock(*clock, width or options.bin_width)
    if clock and unit and not width and (len(activity) == 1 or series.ticks(clock[1])):
        width = float(f"{unit * _frame_step(clock[1]):.6g}")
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


def _input_keys(variables: Variables, options: FileOptions) -> list[str]:
    names = options.input_names
    if names is None:
        names = [name] if (name := variables.find(*INPUT_NAMES)) else []
    return [variables.named(name, "dataset.inputs_key") for name in names]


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
    if empty := [index for index, trial in enumerate(trials) if not trial.size]:
        raise DataError(
            f"In '{key}', these trials (counted from 0) are empty: {listing(empty)}. Remove them."
        )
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
