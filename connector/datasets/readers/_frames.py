"""pandas' DataFrames as tables: in memory, or from a Parquet or Feather file."""

from pathlib import Path
from typing import Any

import numpy as np

from connector.errors import ConfigError

ARROW_SUFFIXES = (".parquet", ".pqt", ".pq", ".feather", ".arrow")


def open_arrow(path: Path) -> Any:
    """The file's DataFrame."""
    import pandas as pd

    try:
        is_parquet = path.suffix.lower() in ARROW_SUFFIXES[:3]
        return pd.read_parquet(path, engine="pyarrow") if is_parquet else pd.read_feather(path)
    except ImportError as error:
        raise ConfigError(
            f"Reading {path} needs pyarrow: pip install pyarrow. Or save the table as CSV."
        ) from error


def has_lists(frame: Any) -> bool:
    """Whether some cell holds a list, as in a table with each unit's spike times."""
    return any(np.ndim(cell) for row in frame.head(1).to_numpy(dtype=object) for cell in row)


def header_and_cells(frame: Any) -> tuple[list[str], list[tuple[str, ...]]]:
    """The columns as a CSV file would have them. The index comes first."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    usual = ["trial", "time"] if len(levels) == 2 else [""] * len(levels)
    header = [
        str(level.name) if level.name is not None else "time" if level.dtype.kind in "mM" else name
        for level, name in zip(levels, usual, strict=True)
    ]
    header += ["_".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    columns = [*levels, *(column for _, column in frame.items())]
    return header, [_cells(column) for column in columns]


def _cells(column: Any) -> tuple[str, ...]:
    values = column.astype(int) if column.dtype == bool else column
    return tuple("" if no else str(x) for x, no in zip(values, column.isna(), strict=True))
