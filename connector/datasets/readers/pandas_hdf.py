"""DataFrames in pandas' HDF5 files. pandas' own reader unpickles, so it is not used."""

from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.readers.sheets import Sheet, _sheet_of_frame
from connector.errors import DataError, listing
from connector.support import Array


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
    import pandas as pd

    columns: dict[Any, Array] = {}
    for block in range(int(group.attrs["nblocks"])):
        values = group[f"block{block}_values"]
        if values.dtype.kind not in "biuf":
            raise TypeError("A block of text or of other objects is pickled.")
        columns |= dict(zip(_values(group[f"block{block}_items"]), _values(values).T, strict=True))
    if "axis1" in group:
        index = pd.Index(_values(group["axis1"]), name=_text(group["axis1"], "name"))
    else:
        levels = [group[f"axis1_level{n}"] for n in range(int(group.attrs["axis1_nlevels"]))]
        rows = [_values(level)[group[f"axis1_label{n}"][()]] for n, level in enumerate(levels)]
        index = pd.MultiIndex.from_arrays(rows, names=[_text(level, "name") for level in levels])
    return _sheet_of_frame(pd.DataFrame({k: columns[k] for k in _values(group["axis0"])}, index))


def _values(stored: Any) -> Array:
    """Times are stored as whole numbers, with their type beside them."""
    values, kind = stored[()], _text(stored, "kind") or _text(stored, "value_type") or ""
    if values.dtype.kind == "O":
        raise TypeError("Objects are pickled.")
    if kind.startswith(("datetime64", "timedelta64")):
        return np.asarray(values.view(kind if "[" in kind else f"{kind}[ns]"))
    return np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values


def _text(stored: Any, attribute: str) -> str | None:
    """One that is no text is pickled, and None then reads "N."."""
    text = np.bytes_(stored.attrs.get(attribute, b"N.")).decode("utf-8", "replace")
    return None if text == "N." else text
