"""Accounting for what an array file holds beside the activity.

Each other variable is a clock, an index or the lengths of trials, a label, behaviour, or unused.
"""

import math
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from connector.datasets import series
from connector.datasets.behaviour import MOST_COLUMNS, names_behaviour, wanted_behaviour
from connector.datasets.clock import SLOWEST_FRAME, _frame_step, _refined, frame_seconds
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import columns
from connector.datasets.readers._evidence import is_more_neurons
from connector.datasets.readers._stated import FRAME_RATE, WIDTH, period_of_rate, stated, unit_of
from connector.datasets.readers.axes import Axes, to_standard
from connector.datasets.readers.columns import key_fits
from connector.datasets.readers.trials import pad
from connector.datasets.readers.variables import Variable, Variables, last_name
from connector.datasets.sources import Table
from connector.errors import DataError, listing
from connector.support import Array

INPUT_NAMES = ("externalinputs", "clicks", "inputs")
OTHER_NAMES = ("lengths", "latents", "potentials", "mbd", "n", "baseline_hz", "times", "bin_width")
"""Of the paper's and FINDR's files. None is activity, a label or behaviour."""
_LENGTHS = r"(trial|seq|sequence)?(lengths?|lens?)|(n|num)(time)?(steps|bins|frames|points)"
_LEAST_PADDING = 10
"""Bins. That so many blank ones all fall at the trials' ends is beyond chance."""
_FASTEST_FRAMES = 200
"""Hz. A higher rate is that of the raw signal, and not of the bins."""


@dataclass
class Companions:
    """The variables beside `activity` (trials, time, neurons). Each method marks those it uses."""

    variables: Variables
    options: FileOptions
    activity: Array
    axes: Axes
    lengths: Array | None
    used: set[str] = field(default_factory=set)
    _notes: list[str] = field(default_factory=list, init=False)
    _key: str = field(default="", init=False)
    """The activity's own name."""

    def unused(self) -> list[str]:
        """The names of all that nothing has used, read or not."""
        held = self.variables
        everything = (*held, *held.pickled, *held.skipped, *held.nested)
        return [name for name in everything if name not in self.used]

    def inputs(self, keys: list[str]) -> Array | None:
        """The inputs as (trials, time, channels)."""
        channels = []
        for key in keys:
            value = self.variables[key]
            if (found := self._on_the_bins(value)) is None:
                shape = f"{len(value)} entries" if isinstance(value, list) else value.shape
                raise DataError(
                    f"The inputs '{key}' have shape {shape}, which does not match the activity's "
                    f"{len(self.activity)} trials of {self.activity.shape[1]} bins. Put them on "
                    "the activity's bins, check dataset.axes, or set dataset.inputs_key=none."
                )
            channels.append(found)
        self.used.update(keys)
        return np.dstack(channels) + 0.0 if channels else None

    def bin_width(self, counts: bool) -> float | None:
        """The file's own bin width in seconds. One that looks like milliseconds is asked about."""
        said, given = stated(self.variables, self._key, WIDTH), self.options.bin_width
        said = {key: values for key, values in said.items() if np.all(values > 0)}
        if not said:
            return None
        self.used.update(said)
        units = {key: unit_of(self.variables, key) for key in said}
        widths = {float(f"{w * (units[k] or 1):.6g}"): k for k in said for w in np.unique(said[k])}
        if len(widths) > 1:
            if given is not None and all(len(np.unique(each)) == 1 for each in said.values()):
                return None
            raise DataError(
                f"The file states several widths for its bins: {listing(widths)}, in "
                f"{listing(said)}. If the trials differ in that, save each kind apart. If not, set "
                "dataset.bin_width to the right one, in seconds."
            )
        (key,) = widths.values()
        width = float(said[key].flat[0])
        if unit := units[key]:
            return width * unit
        if width < (1 if counts else SLOWEST_FRAME):
            return width
        if given is None:
            raise DataError(
                f"'{key}' is {width:g}, which looks like milliseconds. If so, set "
                f"dataset.bin_width={width / 1000:g}; if it is seconds, "
                f"dataset.bin_width={width:g}."
            )
        if given >= width:
            return width
        self._notes.append(
            f"'{key}' is {width:g}, and was read as milliseconds, since dataset.bin_width is less. "
            f"If it is seconds, set dataset.bin_width={width:g} or a multiple."
        )
        return width / 1000

    def frame_period(self) -> float | None:
        """The seconds between frames, from a frame rate in the file or from each trial's own clock.
        The user's width outranks it."""
        found = period_of_rate(self.variables, self._key, FRAME_RATE, _FASTEST_FRAMES)
        for key in (key for key in self.variables if key_fits(key, columns.FRAME_TIMES)):
            clocks = None if found or key in self.used else self._on_the_bins(self.variables[key])
            if clocks is None or clocks.dtype.kind not in "iuf":
                continue
            first = series.unpadded(clocks[0, :, 0])
            if series.ticks(first) and (unit := self._unit_of_clock(key, first, None)):
                found = key, float(f"{unit * _frame_step(first):.6g}")
        if found is None or self.options.bin_width:
            return None
        self.used.add(found[0])
        return found[1]

    def clock(self) -> tuple[str, Array] | None:
        """The name and the values of the vector that has each bin's time."""
        options, steps = self.options, self.activity.shape[1]
        if options.time_column is not None:
            return self._named(options.time_column, "time_column")
        vectors = {key: _refined(values) for key, values in self._vectors().items()}
        rising = {key: values for key, values in vectors.items() if series.rises(values)}
        fitting = {key: v for key, v in rising.items() if len(v) == steps}
        named = [key for key in fitting if key_fits(key, columns.CLOCK)]
        own = [key for key in fitting if f"{key}/units" in self.variables.attributes]
        named = named or [key for key in own if unit_of(self.variables, key)]
        unnamed = [k for k, v in fitting.items() if series.ticks(v) and not series.counts_up(v)]
        self.used.update(key for key in fitting if key_fits(key, columns.COUNTER))
        if options.events is not None and not named:
            # One of another length is refused when the frames are cut.
            named = [key for key in rising if key_fits(key, columns.FRAME_TIMES)][:1]
        seconds = [
            rising[k] * (self._unit_of_clock(k, rising[k], options.bin_width) or 1) for k in named
        ]
        if options.events is None:  # Then only the steps matter.
            seconds = [np.diff(each) for each in seconds]
        differ = any(not np.allclose(each, seconds[0], atol=1e-3) for each in seconds)
        if differ or (options.events is not None and unnamed and not named):
            raise DataError(
                "It is not clear which clock the bins are on. Set dataset.time_column to one of: "
                f"{listing(named or unnamed)}; or to none, if the first bin is at zero."
            )
        self.used.update(named)
        return (named[0], rising[named[0]].astype(np.float64)) if named else None

    def _unit_of_clock(self, key: str, times: Array, width: float | None) -> float | None:
        return unit_of(self.variables, key) or frame_seconds(key, times, width)

    def trial_rows(self) -> tuple[list[Array], Table] | None:
        """For trials that are laid end to end: the rows of each, and their labels."""
        options, steps = self.options, self.activity.shape[1]
        if len(self.activity) > 1 or options.trial_length or options.events is not None:
            return None
        vectors = self._vectors()
        if options.trial_column is not None:
            index = self._named(options.trial_column, "trial_column")
        else:
            per_bin = {key: values for key, values in vectors.items() if len(values) == steps}
            index = next(((k, v) for k, v in per_bin.items() if key_fits(k, columns.TRIAL)), None)
            for key, values in vectors.items():
                if key_fits(key, _LENGTHS) and values.dtype.kind in "iuf" and values.sum() == steps:
                    index = index or (key, np.repeat(np.arange(len(values)), values.astype(int)))
            stairs = [k for k, v in per_bin.items() if series.is_staircase(v)]
            stairs = [k for k in stairs if not self._is_behaviour(k)]
            if index is None and stairs:
                raise DataError(
                    f"'{stairs[0]}' could number the trials. If it does, set "
                    f"dataset.trial_column={stairs[0]}; if not, dataset.trial_column=none."
                )
        if index is None:
            return None
        self.used.add(index[0])
        rows = np.split(np.arange(steps), np.flatnonzero(index[1][1:] != index[1][:-1]) + 1)
        if 2 * len(rows) > steps:
            raise DataError(
                f"'{index[0]}' changes from bin to bin. Sort the rows by trial and time."
            )
        return rows, {"trial": index[1][[each[0] for each in rows]]}

    def trial_lengths(self) -> Array | None:
        """The bins in each trial, from a vector that is named so or that the padding bears out."""
        options, (count, steps, _) = self.options, self.activity.shape
        if self.lengths is not None or options.trial_length:
            return self.lengths
        if given := options.lengths_key or self.variables.find("lengths"):
            found = self._named(given, "lengths_key", per_bin=False)
            return None if found is None else found[1]
        for key, values in self._vectors().items():
            numbers = (
                len(values) == count and values.dtype.kind in "iuf" and series.are_whole(values)
            )
            if not (numbers and 1 <= values.min() < steps and values.max() <= steps):
                continue
            ends = zip(self.activity, values.astype(int), strict=True)
            padded = not any(np.nan_to_num(trial[end:]).any() for trial, end in ends)
            if padded and (key_fits(key, _LENGTHS) or values.mean() < steps - 1):
                self.used.add(key)
                return values
            if key_fits(key, _LENGTHS):
                raise DataError(
                    f"'{key}' could be the bins in each trial, but there is activity after them. "
                    f"If it is, set dataset.lengths_key={key}; if not, dataset.lengths_key=none."
                )
        return self._before_zeros()

    def _before_zeros(self) -> Array | None:
        """The lengths, if bins in which every neuron is zero end some trials and are nowhere
        else."""
        filled = np.asarray((self.activity != 0).any(axis=2))
        lengths = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
        padding = filled.size - lengths.sum()
        is_clear = filled.sum() == lengths.sum() and padding >= _LEAST_PADDING and len(filled) > 1
        return lengths if is_clear else None

    def labels(self, trials: int) -> tuple[Table, Table]:
        """Vectors with one entry for each of so many `trials`, and for each neuron. A length that
        fits both makes a label only if the name says which."""
        found: tuple[Table, Table] = ({}, {})
        for key, value in self._vectors().items():
            name = last_name(key)
            if name.lower() in (*OTHER_NAMES, *INPUT_NAMES, "time"):
                continue
            fits = [len(value) == size for size in (trials, self.activity.shape[2])]
            if all(fits):
                fits = [
                    any(word in key.lower() for word in words)
                    for words in (("trial", "choice", "cond"), ("neuron", "unit", "area"))
                ]
            if sum(fits) == 1:
                found[fits.index(True)]["choice" if name == "choices" else name] = value
                self.used.add(key)
        return found

    def behaviour(self) -> Table:
        """Every other array with the activity's time axis and no axis of neurons."""
        found: Table = {}
        for key, value in self.variables.items():
            name = key.replace("/", "_") if last_name(key) in found else last_name(key)
            is_other = name.lower() in (*OTHER_NAMES, *INPUT_NAMES) or key_fits(key, columns.CLOCK)
            if key in self.used or is_other or (values := self._on_the_bins(value, True)) is None:
                continue
            narrow = values.shape[2] <= MOST_COLUMNS and values.shape[2] != self.activity.shape[2]
            if values.dtype.kind not in "biuf":
                continue
            if not self._is_behaviour(key) and is_more_neurons(key, values, self.activity):
                self._notes.append(
                    f"'{key}' looks like more neurons. dataset.key=[{self._key},{key}] joins it, "
                    f"and dataset.behaviour={name} keeps it as behaviour."
                )
            elif narrow or self._is_behaviour(key):
                found[name] = values
                self.used.add(key)
        return found

    def _is_behaviour(self, key: str) -> bool:
        return names_behaviour(key) or last_name(key) in (wanted_behaviour(self.options) or ())

    def _vectors(self) -> Table:
        return {
            k: v for k, v in self.variables.arrays.items() if v.ndim == 1 and k not in self.used
        }

    def _named(
        self, given: str | list[str], option: str, per_bin: bool = True
    ) -> tuple[str, Array] | None:
        """The vector that an option names, unless that says `none`."""
        if (name := ",".join(as_list(given))).lower() == "none":
            return None
        self.options._obey(option)
        key = self.variables.named(name, f"dataset.{option}")
        values = np.ravel(self.variables[key])
        if per_bin and len(values) != self.activity.shape[1]:
            raise DataError(f"'{key}' has {len(values)} values for {self.activity.shape[1]} bins.")
        self.used.add(key)
        return key, _refined(values) if option == "time_column" else values

    def _on_the_bins(self, value: Variable, in_any_order: bool = False) -> Array | None:
        """As (trials, time, columns), if it is stored with the activity's axes. One column may
        lack its axis."""
        axes, (trials, steps, _) = self.axes, self.activity.shape

        def arranged(array: Array) -> Array:
            if array.ndim == len(axes) - 1:
                array = np.expand_dims(array, axes.index("neurons"))
            return to_standard(array, axes) if array.ndim == len(axes) else array

        if isinstance(value, list):
            entries = [arranged(entry) for entry in value]
            wanted = np.full(trials, steps) if self.lengths is None else self.lengths
            alike = all(e.ndim == 2 and e.shape[1] == entries[0].shape[1] for e in entries)
            numbers = alike and all(entry.dtype.kind in "biuf" for entry in entries)
            return pad(entries)[0] if numbers and list(map(len, entries)) == list(wanted) else None
        array = arranged(value)
        array = array[None] if array.ndim == 2 and trials == 1 else array
        if array.ndim == 3 and array.shape[:2] == (trials, steps):
            return array
        if not in_any_order or value.ndim > 3 or value.size % math.prod((trials, steps)):
            return None
        full = value.reshape(value.shape + (1,) * (3 - value.ndim))
        turned = (full.transpose(order) for order in permutations(range(3)))
        return next((each for each in turned if each.shape[:2] == (trials, steps)), None)
