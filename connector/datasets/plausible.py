"""The one check after every reader: can what was read be neural activity at all?"""

import json

import numpy as np

from connector.datasets import series
from connector.datasets.sources import Table
from connector.errors import DataError, listing
from connector.support import Array

_BINS = 2000
"""A clock or an index shows itself well within so many."""
_FEWEST_BINS = 20
"""A rate may well rise evenly through a shorter recording."""
_IF_ACTIVITY = "If this is activity after all, set dataset.kind=rates or dataset.kind=spikes."


def check_activity(trials: list[Array], neuron_labels: Table) -> None:
    """Refuse times, indices and headers among the values (time, neurons) of the first `trials`."""
    first = trials[0][:_BINS]
    if first.dtype.kind not in "iuf":
        return
    if series.spike_trains(first) is not None:
        raise DataError(
            "The values only rise, by random steps, so they look like spike times and not like "
            "activity in bins. Save them as two vectors with an entry for each spike, spike_times "
            f"and spike_clusters, and any third called trial. {_IF_ACTIVITY}"
        )
    if first.shape[1] >= 5 and series.counts_up(first[0]) and not series.counts_up(first[-1]):
        raise DataError(
            f"The first row counts {listing(first[0].astype(int), 3)}, so it looks like a header. "
            f"Remove it, or for a table set dataset.header=true. {_IF_ACTIVITY}"
        )
    values = np.concatenate([trial[:_BINS] for trial in trials])[:_BINS]
    odd = [index for index, column in enumerate(values.T) if _is_no_neuron(column)]
    if len(values) >= _FEWEST_BINS and 0 < 2 * len(odd) <= values.shape[1]:
        names = neuron_labels.get("name")
        called = [f"column_{index + 1}" if names is None else str(names[index]) for index in odd]
        raise DataError(
            f"These only rise, as a clock or an index does and no neuron: {listing(called)}. Set "
            f"'dataset.ignore_columns={json.dumps(called)}' to leave them out. If one is the clock "
            f"name it in dataset.time_column, and if it numbers the trials, in "
            f"dataset.trial_column. {_IF_ACTIVITY}"
        )


def _is_no_neuron(column: Array) -> bool:
    known = column[~np.isnan(column)]
    if len(known) < 2 or np.mean(known[1:] < known[:-1]) > 0.2:
        return False
    return series.ticks(known, 0.05) or series.is_staircase(known) or _is_uneven_clock(known)


def _is_uneven_clock(column: Array) -> bool:
    """A clock that jitters, or a list of times. A rate that only rises does so smoothly."""
    change = np.diff(column.astype(np.float64), 2)
    return series.rises(column) and bool(np.mean(change[1:] * change[:-1] < 0) > 0.35)
