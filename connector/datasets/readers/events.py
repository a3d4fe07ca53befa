"""A table of events or trials, in any file that holds columns."""

from pathlib import Path

import numpy as np

from connector.datasets.readers._label_cells import label_table
from connector.datasets.readers._stated import in_events_unit
from connector.datasets.readers.containers import check_file, open_variables, reading
from connector.datasets.readers.sheets import TABLE_SUFFIXES, read_sheet
from connector.datasets.sources import Table, vectors_of
from connector.errors import DataError


def read_events(path: Path, decimal: str | None = None, milliseconds: str | None = None) -> Table:
    """The columns by name. A file of bare numbers gives times, or starts and stops."""
    check_file(path)
    if path.suffix.lower() in TABLE_SUFFIXES:
        with reading(path):
            sheet = read_sheet(path, decimal=decimal)
        if sheet.has_header:
            return label_table(sheet, path)
        bare = np.column_stack(list(sheet.table(path).values()))
    else:
        stored = in_events_unit(open_variables(path), milliseconds)
        arrays = {name: np.squeeze(values) for name, values in stored.items()}
        if path.suffix.lower() != ".npy" or "rates" not in arrays:
            size = max((len(v) for v in arrays.values() if v.ndim == 1), default=0)
            return vectors_of(arrays, size)
        bare = arrays["rates"].reshape(len(np.atleast_1d(arrays["rates"])), -1)
    if bare.shape[1] == 1:
        return {"time": bare[:, 0]}
    if bare.shape[1] == 2 and bare.dtype.kind != "U" and np.all(bare[:, 1] > bare[:, 0]):
        return {"start": bare[:, 0], "stop": bare[:, 1]}
    raise DataError(f"The columns of {path} have no names. Give it a header such as 'time,choice'.")
