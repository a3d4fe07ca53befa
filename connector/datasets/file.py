"""A user's own file, in any of the formats that `readers` knows."""

from dataclasses import replace
from pathlib import Path

from connector.context import Context
from connector.datasets.base import Data, StatedNetwork
from connector.datasets.options import FileOptions
from connector.datasets.preparation import prepare
from connector.datasets.readers.arrays import read_arrays
from connector.datasets.readers.brody import is_brody, read_brody
from connector.datasets.readers.containers import check_file, open_variables
from connector.datasets.readers.networks import read_network, read_truth
from connector.datasets.readers.nwb import read_nwb
from connector.datasets.readers.tables import read_table
from connector.datasets.readers.trials import names_imaging
from connector.errors import ConfigError, DataError

_APPLIES = {
    "an array file": ("key", "inputs_key", "axes", "trial_length", "kind"),
    "a Brody lab file": ("inputs_key", "kind"),
    "an NWB file": ("key", "inputs_key", "kind", "intervals", "align", "window", "milliseconds"),
    "a table": ("inputs_key", "kind", "trial_column", "time_column", "decimal"),
    "a trained network": ("inputs_path", "divide_by_size", "simulate_input"),
}


class File(FileOptions):
    """A recording or a trained network in a file."""

    path: str
    """The file, relative to where the command is typed."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        return read_file(Path(self.path).expanduser(), self, stated)


def read_file(path: Path, options: FileOptions, stated: StatedNetwork) -> Data:
    """Read and prepare the file. Every error names it."""
    check_file(path)
    try:
        form, data = _read(path, options, stated)
    except DataError as error:
        raise (
            error if str(path) in str(error) else DataError(f"{path}: {error}")
        ) from error.__cause__
    foreign = {key for keys in _APPLIES.values() for key in keys} - set(_APPLIES[form])
    if ignored := [key for key in sorted(foreign) if getattr(options, key) is not None]:
        raise ConfigError(
            f"dataset.{ignored[0]} does not apply to {path}, which is {form}. Omit it."
        )

    before = data.recording
    if before.trained is None and names_imaging(path.stem):
        before = replace(before, imaging=True)
    after = prepare(before, options)
    alpha = data.alpha
    if alpha and before.bin_width and after.bin_width:  # The time constant stays as it was.
        alpha = min(alpha * after.bin_width / before.bin_width, 1.0)
    truth = data.truth if after.activity.shape == before.activity.shape else None
    return replace(data, recording=after, alpha=alpha, truth=truth)


def _read(path: Path, options: FileOptions, stated: StatedNetwork) -> tuple[str, Data]:
    if path.suffix.lower() == ".nwb":
        return "an NWB file", read_nwb(path, options)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return "a table", read_table(path, options)
    variables = open_variables(path)
    if options.key is None:
        if is_brody(variables):
            return "a Brody lab file", read_brody(variables, options)
        if (network := read_network(variables, options, stated)) is not None:
            return "a trained network", network
    data = read_arrays(variables, options)
    return "an array file", replace(data, truth=read_truth(variables, data.recording, stated))
