"""DataFrames in pandas' HDF5 files. pandas' own reader unpickles, so it is not used."""

from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.readers.sheets import Sheet
from connector.errors import DataError, listing


def read_frame(path: Path, key: str | None) -> Sheet | None:
    """The file's DataFrame as a table, or None if it is no file of pandas or `key` is no frame."""
    import h5py

    if path.suffix.lower() == ".mat" or not h5py.is_hdf5(path):
        return None
    with h5py.File(path, "r") as file:
        frames: list[str] = []
        file.visititems(
            lambda name, node: frames.append(name) if "pandas_type" in node.attrs else None
        )
        wanted = (key or "").strip("/")
        named = [name for name in frames if f"{wanted}/".startswith(f"{name}/")]
        if not frames or (not named and wanted and wanted in file):
            return None
        if len(named or frames) > 1:
            raise DataError(
                f"{path} holds several pandas DataFrames. Set dataset.key to one of: "
                f"{listing(frames)}."
            )
        name = (named or frames)[0]
        try:
            return _fixed_format(file[name])._replace(title=name)
        except (KeyError, OSError, TypeError):
            raise DataError(
                f"{path} holds a pandas DataFrame in a form that would need unpickling or "
                "PyTables, so it is not opened. If you trust it, save it safely with this line:\n"
                f"pandas.read_hdf({str(path)!r}, {name!r}).to_csv('safe.csv')"
            ) from None


def _fixed_format(group: Any) -> Sheet:
    """Columns of one type are stored together, as a block of values and its items' names."""
    columns: dict[str, tuple[str, ...]] = {}
    for block in range(int(group.attrs["nblocks"])):
        values = group[f"block{block}_values"]
        if values.dtype.kind not in "biuf":
            raise TypeError("A block of text or of other objects is pickled.")
        names = _cells(group[f"block{block}_items"][()])
        columns |= dict(zip(names, map(_cells, values[()].T * 1), strict=True))
    index = group["axis1"]
    # A name that is no text is pickled, and that of an index without one reads "N.".
    label = np.bytes_(index.attrs.get("name", b"N.")).decode("utf-8", "replace")
    header = list(_cells(group["axis0"][()]))
    cells = [_cells(index[()]), *(columns[name] for name in header)]
    lines = list(range(1, len(index) + 1))
    return Sheet(["" if label == "N." else label, *header], cells, lines, [], decimal="point")


def _cells(values: Any) -> tuple[str, ...]:
    return tuple(
        x.decode("utf-8", "replace") if isinstance(x, bytes) else str(x) for x in values.tolist()
    )
