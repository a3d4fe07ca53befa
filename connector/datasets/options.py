"""The settings with which a file is read and prepared."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr

from connector.datasets.base import Dataset
from connector.errors import ConfigError
from connector.model import CalciumDecay

_OF_SOME_FILES = (
    *("key", "inputs_key", "axes", "quality", "intervals", "align", "window", "sampling_rate"),
    *("milliseconds", "pulse_length", "ignore_columns", "trial_column", "time_column", "decimal"),
    *("inputs_path", "divide_by_size", "simulate_input", "header", "unit_key", "lengths_key"),
    *("join", "segment", "mask"),
)
"""The options that only some readings have a use for. Every reading obeys the others."""


class FileOptions(Dataset):
    """Every one is optional. Where a file leaves a choice open, the error names the one to set."""

    key: str | list[str] | None = None
    """The variable, NWB series, imaging signal, Excel sheet, column or `sheet/column` that holds
    the activity; or the sorting or probe below a folder. Several are joined."""
    inputs_key: str | list[str] | None = None
    """The variable that holds the inputs, or the table or trial columns. `none` reads none."""
    axes: str | list[str] | None = None
    """The stored order of the axes, such as `[neurons,time,trials]`. With over three, any other
    word names an axis of conditions."""
    kind: Literal["rates", "spikes", "activations"] | None = None
    """What the values are. By default spike counts are told from rates by their values."""
    bin_width: float | None = Field(default=None, gt=0)
    """Seconds. Spike times are binned at it (0.01 by default); for arrays it states the width."""
    quality: Literal["good", "all"] | None = None
    """Whether to keep only the units or ROIs that the sorter or the curator accepted. That
    is the default, except for the units of NWB, ALF and SpikeInterface."""

    trial_length: int | None = Field(default=None, ge=2)
    """Cut a continuous recording into trials of this many bins."""
    events: str | dict[str, list[Any]] | None = None
    """Cut it around the events of this table. Its other columns become trial labels."""
    intervals: str | None = None
    """NWB: the interval table whose rows are the trials. The default is `trials`."""
    align: str | None = None
    """The column of event times to which `window` is relative; by default the trial's start."""
    window: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """Seconds around the event, such as `[-0.2,0.5]`. The default runs to the trial's stop."""
    sampling_rate: float | None = Field(default=None, gt=0)
    """Hz, for spike times that are sample numbers."""
    milliseconds: Literal["none", "spikes", "events", "all"] | None = None
    """Which times are in milliseconds without saying so. By default a suspect file is refused."""

    step_inputs: str | list[str] | None = None
    """Inputs that switch on: `label` for one channel for each of its values, `@event` for one at
    a column of times, or `label@event`. A number of seconds may stand for the event. A label with
    over 12 numeric values gives one channel, whose height is the value."""
    pulse_inputs: str | list[str] | None = None
    """The same, switched off again after `pulse_length`."""
    pulse_length: float | None = Field(default=None, gt=0)
    """Seconds. The default is one bin."""

    ignore_columns: str | list[str] | None = None
    """The columns that are not neurons, by name or by a pattern such as `*_raw`. An array's are
    `column_1`, `column_2`, … `[]` takes every column of numbers as a neuron."""
    trial_column: str | list[str] | None = None
    """The column or vector that names each row's trial, if it is not called `trial`; or `none`. In
    a list of spikes, several may do so together."""
    time_column: str | None = None
    """The column or vector of times, if it is not called `time` or `bin`; or `none`."""
    decimal: Literal["point", "comma"] | None = None
    """Tables: the decimal mark, where the numbers leave it open."""

    inputs_path: str | None = None
    """Trained networks: an `.npz` with the `externalinputs` to simulate."""
    divide_by_size: bool | None = None
    """LINT files without `b`: whether the model divides its recurrence by the neuron count."""
    simulate_input: bool | None = None
    """smc_rnns files with inputs: whether the model was built with `simulate_input`."""

    unit_column: str | None = None
    """Keep only the neurons whose label of this name, such as a brain area, is in `unit_values`."""
    unit_values: str | bool | int | float | list[str | bool | int | float] | None = None
    """The values of `unit_column` to keep."""
    input_delay: Annotated[int, Field(ge=0)] | Literal["auto"] = 0
    """Bins by which the inputs act later than they are stored. `auto` has the run estimate them."""
    rebin: int = Field(default=1, ge=1)
    """Merge this many bins into one: counts are summed, rates and inputs averaged."""
    smooth: float | None = Field(default=None, gt=0)
    """The s.d., in seconds, of a Gaussian that smooths the activity into rates."""
    average_by: str | None = None
    """Average the trials that share a value of this trial label."""
    average_groups: int | None = Field(default=None, ge=1)
    """For a numeric `average_by`: average within this many quantiles instead."""
    calcium_decay: CalciumDecay | None = None
    """For calcium traces: the seconds in which the indicator decays to 1/e, or `auto`."""

    behaviour: str | list[str] | None = None
    """The variables or columns to keep beside the activity as behaviour. By default those that are
    sampled with it and are no neurons; `none` keeps none."""
    header: bool | None = None
    """Tables: whether a first row of numbers is a header."""
    unit_key: str | list[str] | None = None
    """Lists of spikes, and tables in long form: the column that names each row's unit, or several
    that do so together."""
    lengths_key: str | None = None
    """Arrays: the vector of the bins in each trial, if it is not called `lengths`; or `none`."""
    session_labels: dict[str, list[str | int | float]] | None = None
    """Several files: labels with a value for each file in their order, such as `{drug:[0,0,1,1]}`.
    Every trial of a file gets its value."""

    join: Literal["neurons", "trials"] | None = None
    """Several keys: whether they are more neurons, as areas and planes are, or more trials, as
    splits and conditions are. Their names become the label `source`."""
    segment: int | None = Field(default=None, ge=0)
    """The one segment or session to read, counted from 0, of a file that holds several."""
    mask: Literal["recorded", "missing", "none"] | None = None
    """Arrays: what a mask beside the activity marks, where its name and values leave that open."""

    _obeyed: set[str] = PrivateAttr(default_factory=set)

    def _for_one_reading(self) -> Self:
        """A copy that keeps count of the options that its reading obeys."""
        copy = self.model_copy()
        copy._obeyed = set()
        return copy

    def _obey(self, *names: str) -> None:
        """Note that the reading follows these options, or agrees with them."""
        self._obeyed.update(names)

    def _ignored(self) -> list[str]:
        """The options that were given and not obeyed. Asking for nothing is always obeyed."""
        given = {name: getattr(self, name) for name in _OF_SOME_FILES if name not in self._obeyed}
        asked = [name for name, value in given.items() if value not in (None, "none", [])]
        return [name for name in asked if (name, given[name]) != ("quality", "all")]

    def _segment_of(self, count: int) -> int | None:
        """Which of so many segments is to be read alone, if one is."""
        if self.segment is not None and self.segment >= count:
            raise ConfigError(
                f"dataset.segment={self.segment} is past the last, which is {count - 1}."
            )
        self._obey("segment")
        return self.segment

    @property
    def _key(self) -> str | None:
        """A reader gets several keys one at a time."""
        return next(iter(as_list(self.key)), None)

    @property
    def input_names(self) -> list[str] | None:
        """The inputs asked for by name: an empty list for none, and None to look for them."""
        if isinstance(self.inputs_key, str):
            return [] if self.inputs_key.lower() == "none" else [self.inputs_key]
        return self.inputs_key


def as_list(names: str | list[str] | None) -> list[str]:
    """A setting that takes one name or several, as a list."""
    return [names] if isinstance(names, str) else names or []
