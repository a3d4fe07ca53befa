"""Activity in array files: the paper's and FINDR's layouts, and any other that is unambiguous."""

import re
from dataclasses import replace

import numpy as np

from connector.datasets.base import Data
from connector.datasets.clock import seconds_in
from connector.datasets.cutting import as_traces
from connector.datasets.options import FileOptions
from connector.datasets.readers.axes import (
    STANDARD,
    Axes,
    dimensions_of,
    infer_axes,
    merge_conditions,
    parse_axes,
    to_standard,
)
from connector.datasets.readers.trials import make_recording, names_imaging, pad
from connector.datasets.readers.variables import Variable, Variables, pickle_error
from connector.datasets.sources import Traces
from connector.errors import ConfigError, DataError, listing
from connector.model.recording import are_counts
from connector.support import Array

ACTIVITY_NAMES = ("rates", "spikes")
INPUT_NAMES = ("externalinputs", "clicks", "inputs")
_OTHER_NAMES = ("lengths", "latents", "potentials", "mbd", "n", "baseline_hz", "times", "bin_width")
_SLOWEST_FRAME = 5.0
"""Seconds. Volumes are imaged faster than this."""
_PICTURES = re.compile(r"movie|video|im(a?ge?)s?(?![a-z])|masks?|footprint|waveform|template")
_FINDR_BIN_WIDTH, _FINDR_ALPHA = 0.01, 0.1
"""FINDR's files store neither. These are the paper's 10 ms bins and τ of 100 ms."""


def read_array_file(variables: Variables, options: FileOptions) -> Data | Traces:
    """The recording in a file of arrays."""
    names = options.input_names
    if names is None:
        names = [name] if (name := variables.find(*INPUT_NAMES)) else []
    input_keys = [variables.named(name, "dataset.inputs_key") for name in names]
    key, axes = _locate(variables, options, input_keys)

    conditions: dict[str, Array] = {}
    if len(axes) > 3:
        (activity, conditions), lengths = merge_conditions(np.asarray(variables[key]), axes), None
    else:
        activity, lengths = _activity(variables[key], axes, key)
    channels = [
        _inputs(variables[name], axes if len(axes) < 4 else STANDARD, activity, lengths, name)
        for name in input_keys
    ]
    inputs = np.dstack(channels) + 0.0 if channels else None
    lengths_key = variables.find("lengths")
    if lengths is None and lengths_key and not options.trial_length:
        lengths = np.ravel(variables[lengths_key])

    # Labels of a flattened file belong to the trials that it will be cut into.
    count = activity.shape[1] // options.trial_length if options.trial_length else len(activity)
    trial_labels, neuron_labels, used = _labels(variables, (count, *activity.shape[1:]))
    trial_labels |= conditions
    if inputs is not None and input_keys == [variables.find("clicks")] and inputs.shape[2] == 2:
        steps = options.trial_length or activity.shape[1]
        difference = (inputs[..., 1] - inputs[..., 0]).ravel()[: count * steps]
        trial_labels["evidence"] = np.nansum(difference.reshape(count, steps), axis=1)
    width_key = variables.find("bin_width", "dt", "bin_width_ms", "bin_size_ms", "bin_ms", "dt_ms")
    width = _bin_width(variables, width_key, options, are_counts(activity[:1].real))
    findr = key == "spikes" and bool(variables.find("clicks", "choices", "baseline_hz"))
    used |= {key, *input_keys, lengths_key, width_key}

    named = "" if variables.path.suffix == ".npy" else f" '{key}',"
    notes = [f"The activity is{named} read as ({', '.join(axes)})."]
    if input_keys:
        notes.append(f"The inputs are {listing(input_keys)}.")
    everything = (*variables, *variables.pickled, *variables.skipped, *variables.nested)
    if unused := [name for name in everything if name not in used]:
        notes.append(f"Not used for fitting: {listing(unused)}.")
    named_spikes = key.lower().endswith("spikes") and are_counts(np.nan_to_num(activity.real))
    recording = make_recording(
        activity,
        inputs,
        lengths,
        options.kind or ("spikes" if named_spikes else None),
        notes,
        bin_width=width or (_FINDR_BIN_WIDTH if findr else None),
        trial_labels=None if options.trial_length else trial_labels,
        neuron_labels=neuron_labels,
        imaging=names_imaging(key),
    )
    alpha = _FINDR_ALPHA if findr and not width else None
    if options.events is None and not options.trial_length:
        return Data(recording, alpha=alpha)
    clock = options.events is not None and variables.find("timestamps", "times", "time", "t")
    traces = as_traces(recording, np.ravel(variables[clock]) if clock else None)
    return replace(traces, alpha=alpha, cut_labels=trial_labels if options.trial_length else {})


def _bin_width(
    variables: Variables, key: str | None, options: FileOptions, counts: bool
) -> float | None:
    """The file's own bin width in seconds. One that looks like milliseconds must be confirmed."""
    if key is None or np.asarray(variables[key]).dtype.kind not in "iuf":
        return None
    width = float(np.ravel(variables[key])[0])
    if unit := seconds_in(key):
        return width * unit
    if width < (1 if counts else _SLOWEST_FRAME):
        return width
    if options.bin_width is None:
        raise DataError(
            f"'{key}' is {width:g}, which looks like milliseconds. If so, set "
            f"dataset.bin_width={width / 1000:g}; if it is seconds, dataset.bin_width={width:g}."
        )
    return width if options.bin_width >= width else width / 1000


def _locate(variables: Variables, options: FileOptions, input_keys: list[str]) -> tuple[str, Axes]:
    """The activity's variable and axes, or one error that lists every choice left open."""
    if options.key is not None:
        keys = [variables.named(options.key, "dataset.key")]
    else:
        known = [variables.find(name) for name in ACTIVITY_NAMES]
        keys = [key for key in known if key and _could_be_activity(variables[key])]
        variables.refuse_oversized(*ACTIVITY_NAMES)
        keys = keys or _candidates(variables, input_keys)
        if not keys and variables.pickled:
            raise pickle_error(variables.path, variables.pickled[0])
        if not keys:
            variables.refuse_oversized()
    if not keys or not _could_be_activity(variables.get(keys[0], np.zeros(0))):
        raise DataError(
            f"{variables.path} has no activity{f' in {keys[0]}' if keys else ''}. That is a "
            "numeric array of (trials, time, neurons) or (time, neurons), or one matrix per trial. "
            f"{variables.contents()}"
        )

    def axes_of(key: str) -> Axes | None:
        if options.axes is not None:
            try:
                return parse_axes(options.axes, variables[key])
            except ConfigError as error:
                raise ConfigError(f"The activity is '{key}'. {error}") from None
        if (
            key.lower().endswith("firingratesaverage")
            and (size := dimensions_of(variables[key])) > 3
        ):
            return ("neurons", *["condition"] * (size - 2), "time")  # As dPCA stores them.
        value, matlab = variables[key], variables.path.suffix.lower() == ".mat"
        named = key.lower() in ACTIVITY_NAMES
        # Inputs that share exactly the first two axes show those to be trials and time.
        shapes = [
            np.shape(variables[k])[:2] for k in input_keys if not isinstance(variables[k], list)
        ]
        matched = not isinstance(value, list) and value.ndim == 3 and value.shape[:2] in shapes
        documented = matched or (named and variables.path.suffix.lower() == ".npz")
        return infer_axes(
            value, documented, presumed=named or (not matlab and dimensions_of(value) == 3)
        )

    if len(keys) == 1 and (axes := axes_of(keys[0])):
        return keys[0], axes
    choices = []
    if len(keys) > 1:
        choices.append(f"dataset.key to the activity, one of {listing(keys)}")
        if not input_keys:
            choices.append("dataset.inputs_key to the inputs, if there are any")
    if options.axes is None and not all(map(axes_of, keys)):
        orders = {
            2: "[time,neurons] or [neurons,time]",
            3: "[trials,time,neurons], [trials,neurons,time] or [neurons,time,trials]",
        }.get(dimensions_of(variables[keys[0]]), "[neurons,stimulus,choice,time]")
        choices.append(f"dataset.axes to the stored order of its axes, such as {orders}")
    raise DataError(
        f"{variables.path} can be read in more than one way. Set {'; and '.join(choices)}. "
        f"{variables.contents()}"
    )


def _could_be_activity(value: Variable) -> bool:
    if isinstance(value, list):
        return dimensions_of(value) == 2 and all(entry.dtype.kind != "U" for entry in value)
    return value.ndim >= 2 and value.dtype.kind != "U"


def _candidates(variables: Variables, input_keys: list[str]) -> list[str]:
    """The variables that could be the activity, largest first, less those that only describe it."""
    shapes = {
        key: (len(value), *value[0].shape) if isinstance(value, list) else value.shape
        for key, value in variables.items()
        if _could_be_activity(value)
        and key not in input_keys
        and not _PICTURES.search(key.lower())
        and key.rpartition("/")[2].lower() not in (*INPUT_NAMES, *_OTHER_NAMES)
    }
    keys = sorted(
        (key for key in shapes if sorted(shapes[key])[-2] > 1), key=lambda k: -np.prod(shapes[k])
    )
    # A link gives the same array under a second name.
    distinct = {id(variables[key]): key for key in keys if len(shapes[key]) >= len(shapes[keys[0]])}
    return list(distinct.values())


def _activity(value: Variable, axes: Axes, key: str) -> tuple[Array, Array | None]:
    if not isinstance(value, list):
        array = to_standard(value, axes)
        return (array if array.ndim == 3 else array[None]), None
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
    return pad(trials)


def _inputs(value: Variable, axes: Axes, activity: Array, lengths: Array | None, key: str) -> Array:
    """The inputs as (trials, time, channels). They are stored with the activity's axes, and one
    channel may lack its own."""
    trials, steps = activity.shape[:2]

    def arrange(array: Array) -> Array:
        if array.ndim == len(axes) - 1:
            array = np.expand_dims(array, axes.index("neurons"))
        return to_standard(array, axes) if array.ndim == len(axes) else array

    if isinstance(value, list):
        entries = [arrange(entry) for entry in value]
        wanted = np.full(trials, steps) if lengths is None else lengths
        fits = all(e.ndim == 2 and e.shape[1] == entries[0].shape[1] for e in entries)
        if fits and [len(entry) for entry in entries] == wanted.tolist():
            return pad(entries)[0]
        shape: object = f"{len(value)} entries, the first {value[0].shape}"
    else:
        array, shape = arrange(value), value.shape
        array = array[None] if array.ndim == 2 and trials == 1 else array
        if array.ndim == 3 and array.shape[:2] == (trials, steps):
            return array
    raise DataError(
        f"The inputs '{key}' have shape {shape}, which does not match the activity's {trials} "
        f"trials of {steps} bins. Put them on the activity's bins, check dataset.axes, or set "
        "dataset.inputs_key=none."
    )


def _labels(
    variables: Variables, shape: tuple[int, ...]
) -> tuple[dict[str, Array], dict[str, Array], set[str | None]]:
    """Vectors with one entry per trial or per neuron, and their variables' names. A length that
    fits several axes makes a label only if the name says which."""
    found: tuple[dict[str, Array], dict[str, Array]] = ({}, {})
    used: set[str | None] = set()
    for key, value in variables.items():
        name = key.rpartition("/")[2]
        if (
            isinstance(value, list)
            or value.ndim != 1
            or name.lower() in (*_OTHER_NAMES, *INPUT_NAMES, "time")
        ):
            continue
        fits = [len(value) == size for size in (shape[0], shape[2])]
        if all(fits):
            fits = [
                any(word in key.lower() for word in words)
                for words in (("trial", "choice", "cond"), ("neuron", "unit", "area"))
            ]
        if sum(fits) == 1:
            found[fits.index(True)]["choice" if name == "choices" else name] = value
            used.add(key)
    return *found, used
