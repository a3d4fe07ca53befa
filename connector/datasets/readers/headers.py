"""Whether a table's first row of numbers is a header, as pandas writes one by default."""

import numpy as np

from connector.datasets import series
from connector.errors import DataError
from connector.support import Array

_SURE = 6
"""Columns. That so many neurons count 0, 1, 2, … in the first bin is beyond chance."""


def is_header_of_numbers(first: Array, body: Array) -> bool:
    """Whether the `first` row numbers, times or names the columns of the `body` (rows, columns)."""
    if len(first) < 3 or not len(body) or np.isnan(first[1:]).any():
        return False
    # The corner above a column of row numbers or times may hold anything.
    row = first if series.counts_up(first) or not series.counts_up(first[1:]) else first[1:]
    if series.counts_up(body[0]) or series.ticks(body[0]):
        return False
    values = body[np.isfinite(body)]
    fractional = len(values) > 0 and np.mean(values % 1 != 0) > 0.9
    beyond = row.max() > values.max(initial=0)
    if series.counts_up(row):
        if len(row) < _SURE and series.are_whole(values) and not beyond:
            raise DataError(
                "The first row counts up, and could be a header or a bin. If it is a header, set "
                "dataset.header=true; if not, dataset.header=false."
            )
        return True
    if series.rises(row) and series.ticks(row, 0.05):
        return True
    are_ids = series.are_whole(row) and len(set(row)) == len(row)
    return bool(are_ids and (fractional or row.min() > values.max(initial=0)))
