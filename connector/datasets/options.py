"""The settings with which a file is read and prepared."""

from typing import Annotated, Any, Literal

from pydantic import Field

from connector.datasets.base import Dataset
from connector.model import CalciumDecay


class FileOptions(Dataset):
    """Every one is optional. Where a file leaves a choice open, the error names the one to set."""

    key: str | None = None
    """The variable, NWB series, imaging signal, Excel sheet, column or `sheet/column` that holds
    the activity; or the sorting or probe below a folder."""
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
    """Lists of spikes: the column that names each spike's unit, or several that do so together."""
    lengths_key: str | None = None
    """Arrays: the vector of the bins in each trial, if it is not called `lengths`; or `none`."""
    session_labels: dict[str, list[str | int | float]] | None = None
    """Several files: labels with a value for each file in their order, such as `{drug:[0,0,1,1]}`.
    Every trial of a file gets its value."""

    @property
    def input_names(self) -> list[str] | None:
        """The inputs asked for by name: an empty list for none, and None to look for them."""
        if isinstance(self.inputs_key, str):
            return [] if self.inputs_key.lower() == "none" else [self.inputs_key]
        return self.inputs_key


def as_list(names: str | list[str] | None) -> list[str]:
    """A setting that takes one name or several, as a list."""
    return [names] if isinstance(names, str) else names or []
