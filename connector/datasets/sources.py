"""What a reader returns for a source that is not yet cut into trials."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from connector.datasets.base import Truth
from connector.datasets.behaviour import Sampled
from connector.datasets.options import FileOptions
from connector.errors import ConfigError, DataError, listing
from connector.model import Kind, Recording
from connector.support import Array
from connector.support._label_values import joined_labels

Table = dict[str, Array]
"""Columns by name."""
_VERDICTS = ("quality", "group", "label", "kslabel", "ks2label", "clusterquality", "sortinglabel")


@dataclass(frozen=True, eq=False, kw_only=True)
class Continuous:
    """Activity on one clock."""

    trials: Table | None = None
    """The source's own table of trials."""
    spans: Array | None = None
    """The (start, stop) of each stretch that was recorded, where the source says."""
    invalid: Array = field(default_factory=lambda: np.zeros((0, 2)))
    """The (start, stop) of each stretch that must not be used."""
    neuron_labels: Table = field(default_factory=dict)
    cut_labels: Table = field(default_factory=dict)
    """Labels of the trials that `trial_length` will make, or else of the one trial."""
    notes: tuple[str, ...] = ()
    alpha: float | None = None
    truth: Callable[[Recording], Truth | None] | None = None
    """The true network behind the trials that this is cut into, if the source holds one."""
    behaviour: dict[str, Sampled] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpikeTimes(Continuous):
    """Each unit's spike times, as they are stored."""

    times: list[Array]
    seconds: float | None = None
    """In one of their units, where the source says."""
    observed: list[Array] | None = None
    """For each unit, the (start, stop) of the stretches in which it was watched."""
    within_trials: Array | None = None
    """If times count from their trial's start: for each spike, in the order of `times`, its row of
    `trials`."""
    trial_bounds: Array | None = None
    """Then each trial's (start, stop) in seconds on its own clock, where the source says."""

    def only_good(self, good: Array, column: str) -> "SpikeTimes":
        """The units that this `column` of their labels calls `good`, with a note of that."""
        return self._only(
            good,
            f"Kept the {good.sum()} of {len(good)} units whose {column} is good; "
            "dataset.quality=all keeps the rest.",
        )

    def _only(self, good: Array, note: str) -> "SpikeTimes":
        kept, rows = np.flatnonzero(good), self.within_trials
        return replace(
            self,
            times=[self.times[unit] for unit in kept],
            observed=self.observed and [self.observed[unit] for unit in kept],
            neuron_labels={name: values[kept] for name, values in self.neuron_labels.items()},
            within_trials=None
            if rows is None
            else rows[np.repeat(good, list(map(len, self.times)))],
            notes=(*self.notes, note),
        )

    def _judged(self, options: FileOptions) -> "SpikeTimes":
        options._obey("quality")
        return self.by_quality(options.quality)

    def by_quality(self, quality: str | None) -> "SpikeTimes":
        """For formats with no standard label of a sorter's verdict: it is acted on only if
        asked."""
        verdicts = {
            name: np.char.lower(values.astype(str)) == "good"
            for name, values in self.neuron_labels.items()
            if name.lower().replace("_", "") in _VERDICTS and values.dtype.kind in "OSU"
        }
        named = sorted(verdicts, key=lambda name: name != "quality")
        name = next((name for name in named if verdicts[name].any()), None)
        if name is None and quality == "good":
            raise ConfigError(
                "No label of the units says that a unit is good. Omit dataset.quality; "
                "dataset.unit_column selects by any other label."
            )
        if name is None or quality == "all" or verdicts[name].all():
            return self
        if quality == "good":
            return self.only_good(verdicts[name], name)
        note = (
            f"{np.sum(~verdicts[name])} units' {name} is not good; dataset.quality=good drops them."
        )
        return replace(self, notes=(*self.notes, note))


@dataclass(frozen=True, eq=False, kw_only=True)
class Traces(Continuous):
    """Evenly sampled `values` (time, neurons)."""

    values: Array
    times: Array | None = None
    """Seconds, where the source has a clock of its own."""
    bin_width: float | None = None
    inputs: Array | None = None
    kind: Kind | None = "rates"
    fields: dict[str, Any] = field(default_factory=dict)
    """Any more fields of the `Recording`."""
    in_seconds: bool = True
    """If false, the unit of the `times` is not known, and only the bin width can tell it."""


def _joined_units(parts: dict[str, SpikeTimes], label: str, options: FileOptions) -> SpikeTimes:
    """The units of all the `parts`, whose names become the `label`."""
    first, *_ = every = list(parts.values())
    rows = [part.within_trials for part in every if part.within_trials is not None]
    tables = {tuple((part.trials or {}).get("trial", ())) for part in every}
    if rows and (len(rows) < len(every) or len(tables) > 1):
        raise DataError(f"{listing(parts)} differ in their trials or segments. Read one of them.")
    # A rate that the user gives is applied later, and to all.
    same = options.sampling_rate or len({part.seconds for part in every}) == 1
    always = np.array([[-1e12, 1e12]])
    observed = [each for part in every for each in part.observed or [always] * len(part.times)]
    names = {label: np.repeat(list(parts), [len(part.times) for part in every])}
    return replace(
        first,
        times=[t * (1 if same else part.seconds or 1) for part in every for t in part.times],
        seconds=first.seconds if same else 1.0,
        observed=observed if any(part.observed for part in every) else None,
        within_trials=np.concatenate(rows) if rows else None,
        neuron_labels=joined_labels([part.neuron_labels for part in every]) | names,
        notes=tuple(f"{name}: {note}" for name, part in parts.items() for note in part.notes),
    )


def vectors_of(arrays: Table, size: int) -> Table:
    """The arrays that are vectors of this `size`, each under the last part of its name."""
    return {key.rpartition("/")[2]: v for key, v in arrays.items() if v.shape == (size,)}


def constant_within(table: Table, groups: Array) -> Table:
    """The columns that have one value in each group, with that value for each."""
    _, first, index = np.unique(groups, return_index=True, return_inverse=True)
    return {
        name: values[first]
        for name, values in table.items()
        if np.array_equal(values[first][index], values, equal_nan=values.dtype.kind == "f")
    }


def leave_out_rejected(accepted: Array, quality: str | None) -> tuple[Array, tuple[str, ...]]:
    """`Recording.left_out` for ROIs of which some were not `accepted`, and a note of that."""
    rejected = ~accepted & (quality != "all")
    note = (
        f"{rejected.sum()} of {len(rejected)} ROIs were rejected as cells and are left out; "
        "dataset.quality=all keeps them."
    )
    return np.where(rejected, "rejected", ""), (note,) if rejected.any() else ()
