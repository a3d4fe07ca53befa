"""Every reader: what it recognises, and which options it takes. The first that fits is used."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from connector.datasets.base import Data, StatedNetwork
from connector.datasets.options import FileOptions, as_list
from connector.datasets.readers import imaging
from connector.datasets.readers._neo import read_vendors
from connector.datasets.readers._parts import one_session, renamed, renamer
from connector.datasets.readers.arrays import read_array_file
from connector.datasets.readers.axes import _confirm_axes
from connector.datasets.readers.brody import is_brody, read_brody
from connector.datasets.readers.companions import INPUT_NAMES
from connector.datasets.readers.containers import check_file, open_variables, reading
from connector.datasets.readers.networks import read_network, read_truth
from connector.datasets.readers.nwb import read_nwb, refuse_zarr
from connector.datasets.readers.pandas_hdf import read_frame
from connector.datasets.readers.pynapple import is_pynapple_file, read_pynapple_file
from connector.datasets.readers.sheets import TABLE_SUFFIXES
from connector.datasets.readers.sortings import read_sortings
from connector.datasets.readers.spike_arrays import find_spike_times
from connector.datasets.readers.tables import from_sheet, read_table
from connector.datasets.readers.variables import Variables
from connector.datasets.sources import SpikeTimes, Traces
from connector.errors import ConfigError, DataError

Source = Data | SpikeTimes | Traces


@dataclass
class Request:
    """A path and how to read it."""

    path: Path
    options: FileOptions
    stated: StatedNetwork
    _others: tuple[str, ...] = ()
    """The keys that this one will be joined with."""

    @cached_property
    def variables(self) -> Variables:
        """The arrays in the file, which is opened once."""
        options = self.options
        if options._key is None or self._others:
            return self._own_part(open_variables(self.path))
        named = (options._key, *as_list(options.inputs_key), *as_list(options.behaviour))
        wanted = (*named, *INPUT_NAMES, "latents", "estimates/C")
        return self._own_part(open_variables(self.path, wanted))

    def _own_part(self, variables: Variables) -> Variables:
        """Those of the chosen session, and of this key's part. The options follow their names."""
        options = self.options
        variables = variables if options.segment is None else one_session(variables, options)
        if options._key is None or not self._others or "*" in options._key:
            return variables
        key, *others = (variables.named(k, "dataset.key") for k in (options._key, *self._others))
        rename = renamer(key, others)
        names = options.input_names
        inputs = None if names is None else [*filter(None, map(rename, names))]
        self.options = options.model_copy(update={"key": rename(key), "inputs_key": inputs})
        return renamed(variables, rename)


class Reader(NamedTuple):
    """One kind of source."""

    name: str
    read: Callable[[Request], Source | None]
    """It returns None for a path that it does not recognise."""
    options: tuple[str, ...]


def _suite2p(r: Request) -> Source | None:
    found = imaging.suite2p_planes(r.path) or imaging.is_suite2p_file(r.path)
    return imaging.read_suite2p_folder(r.path, r.options) if found else None


def _no_file(r: Request) -> None:
    """Every later reader takes a file, so any other path is refused here."""
    if any((r.path / name).is_file() for name in (".zgroup", "zarr.json")):
        raise refuse_zarr(r.path)
    if r.path.is_dir():
        raise DataError(
            f"{r.path} is a folder, and holds neither sorted spikes nor suite2p's output. Give the "
            "path of a file, or a pattern such as 'folder/*.mat'."
        )
    check_file(r.path)


def _nwb(r: Request) -> Source | None:
    return read_nwb(r.path, r.options) if r.path.suffix.lower() == ".nwb" else None


def _table(r: Request) -> Source | None:
    return read_table(r.path, r.options) if r.path.suffix.lower() in TABLE_SUFFIXES else None


def _pandas(r: Request) -> Source | None:
    with reading(r.path):
        sheet = read_frame(r.path, r.options._key)
    return None if sheet is None else from_sheet(sheet, r.path, r.options)


def _brody(r: Request) -> Source | None:
    found = is_brody(r.variables) and r.options.key is None
    return read_brody(r.variables, r.options) if found else None


def _network(r: Request) -> Source | None:
    return read_network(r.variables, r.options, r.stated) if r.options.key is None else None


def _fall(r: Request) -> Source | None:
    found = {"F", "iscell", "Fneu"} <= r.variables.keys()
    return imaging.read_fall(r.variables, r.options) if found else None


def _caiman(r: Request) -> Source | None:
    return imaging.read_caiman(r.variables, r.options) if "estimates/C" in r.variables else None


def _pynapple(r: Request) -> Source | None:
    if not is_pynapple_file(r.variables):
        return None
    _confirm_axes(r.options, "time", "neurons")
    return read_pynapple_file(r.variables)


def _arrays(r: Request) -> Source:
    found = read_array_file(r.variables, r.options)
    if isinstance(found, Data):
        return replace(found, truth=read_truth(r.variables, found.recording, r.stated))
    return replace(found, truth=lambda trials: read_truth(r.variables, trials, r.stated))


_CUT = (
    "kind",
    "inputs_key",
    "trial_length",
    "events",
    "align",
    "window",
    "milliseconds",
    "decimal",
)
_IMAGING = (*_CUT, "key", "axes", "quality")
_COLUMNS = ("trial_column", "time_column", "ignore_columns")
_SORTED = (*_CUT, "key", "intervals", "sampling_rate", "quality")
_TABLE = (*_IMAGING, *_COLUMNS, "header", "unit_key", "sampling_rate")
_OF_VARIABLES = (
    Reader("a Brody lab file", _brody, ("inputs_key", "kind")),
    Reader("a trained network", _network, ("inputs_path", "divide_by_size", "simulate_input")),
    Reader("suite2p's MATLAB file", _fall, _IMAGING),
    Reader("a CaImAn file", _caiman, _IMAGING),
    Reader("a pynapple file", _pynapple, (*_CUT, "axes")),
    Reader(
        "a file of spike times",
        lambda r: find_spike_times(r.variables, r.options),
        (*_IMAGING, *_COLUMNS, "unit_key", "sampling_rate"),
    ),
    Reader("an array file", _arrays, (*_CUT, *_COLUMNS, "key", "axes", "lengths_key")),
)
READERS = (
    Reader("a folder of sorted spikes", lambda r: read_sortings(r.path, r.options), _SORTED),
    Reader("a suite2p folder", _suite2p, _IMAGING),
    Reader("a vendor's recording", lambda r: read_vendors(r.path, r.options), _SORTED),
    Reader("any other folder, or no file", _no_file, ()),
    Reader("an NWB file", _nwb, _SORTED),
    Reader("a table", _table, _TABLE),
    Reader("a pandas DataFrame", _pandas, _TABLE),
    *_OF_VARIABLES,
)


def read_source(request: Request) -> Source:
    """What the path holds. An option that its reader never takes is refused at once."""
    return _by_the_first(READERS, request)


def _read_variables(request: Request, variables: Variables) -> Source:
    """What arrays in memory hold, as if they were a file's."""
    request.variables = request._own_part(variables)
    return _by_the_first(_OF_VARIABLES, request)


def _by_the_first(readers: tuple[Reader, ...], request: Request) -> Source:
    reader, source = next(
        (reader, found) for reader in readers if (found := reader.read(request)) is not None
    )
    foreign = {key for each in READERS for key in each.options} - set(reader.options)
    if ignored := [key for key in sorted(foreign) if getattr(request.options, key) is not None]:
        raise ConfigError(
            f"dataset.{ignored[0]} does not apply to {request.path}, which is {reader.name}. "
            "Omit it."
        )
    request.options._obey("key")
    return source
