"""Public recordings of rat frontal cortex in the Poisson-clicks task (Luo, Kim et al. 2025)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from connector.datasets.base import Data, StatedNetwork
from connector.datasets.file import _read_files
from connector.datasets.options import FileOptions
from connector.errors import ConfigError, DataError, suggest
from connector.support import Context

SHA256 = {
    "T176_2018_05_15": "e380e7752d3047aae5ab9fdfb5b344766f7033f67cafd908ff6ae7293cd2961c",
    "T176_2018_05_03": "0c61aa80b96a0e3c386aa7915deb2932e540f9e269fafcdb48abbb66ffb6f087",
    "T176_2018_05_18": "3368e54acb6920cd397d935be180a74f8a81a2912b13bdf1f5c5b08c437dbd36",
    "X046_2019_10_01": "739dea4924b28e2bfcf68df53d3f944113a7d86f02da764a5347004467e7b5a8",
    "T274_2020_12_10": "57438a725a33f6c86e922365ab80929fa0ca98a901bb58bbfa92a674dc73795d",
}
_SOURCE = (
    "https://raw.githubusercontent.com/Brody-Lab/decision_dynamics_commitment/"
    "532b308672f0bc17e1b4c763eb546815633b936d/data/processed_data/recordings"
)
_ATTEMPTS = 3


class RatClicks(FileOptions):
    """A rat recording, with rank 2, α = 0.1, S = 0, 5,000 sampled neurons and the null test."""

    name: str = "T176_2018_05_15"
    """The recording to download."""
    path: str | list[str] | None = None
    """A local file to read instead. A list or a pattern gives several days."""
    url: str = _SOURCE
    """The address of the folder that holds the recordings."""
    download_dir: str | None = None
    """Where downloads are kept. The default is the user's cache folder."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        data = _read_files(self.path or str(self.download()), self, stated)
        return replace(data, rank=2, alpha=data.alpha or 0.1, null_draws=19)

    def download(self) -> Path:
        """The recording's file, fetched once and checked against its pinned SHA-256."""
        import pooch

        if self.name not in SHA256:
            raise ConfigError(
                f"dataset.name={self.name} has no pinned checksum. {suggest(self.name, SHA256)} "
                "For another recording, download it and set dataset.path."
            )
        file, folder = f"{self.name}.mat", self.download_dir or pooch.os_cache("connector")
        store = pooch.create(
            folder,
            f"{self.url}/",
            registry={file: f"sha256:{SHA256[self.name]}"},
            retry_if_failed=_ATTEMPTS - 1,
        )
        try:
            return Path(store.fetch(file, downloader=_fetch)).resolve()
        except (OSError, ValueError) as error:
            raise DataError(
                f"{self.name} could not be downloaded: {_explained(error, folder)} Or get "
                f"{self.url}/{file} by hand, and set dataset.path to the file."
            ) from error


def _fetch(url: str, target: str, store: Any) -> None:
    """Download to a new file, which the umask opens to others. pooch's own is for its owner."""
    from pooch.downloaders import choose_downloader

    Path(target).unlink()
    choose_downloader(url)(url, target, store)


def _explained(error: OSError | ValueError, folder: str | Path) -> str:
    """The cause of a failed download, and what to do about it."""
    import requests

    if isinstance(error, requests.HTTPError) and (answer := error.response) is not None:
        advice = "Check dataset.url." if answer.status_code in (404, 410) else "Try again later."
        return f"the server answered {answer.status_code} ({answer.reason}). {advice}"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection was made. Behind a proxy, set REQUESTS_CA_BUNDLE."
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return f"the server did not answer in {_ATTEMPTS} attempts. Check the network and proxy."
    if "SHA256" in str(error):
        return "its SHA-256 is not the pinned one. Check dataset.url, and any proxy."
    if isinstance(error, ValueError):
        return f"the address is not valid ({error}). Check dataset.url."
    if isinstance(error, requests.RequestException):
        return f"the transfer broke off in each of {_ATTEMPTS} attempts. Try again later."
    return f"{folder} cannot hold it ({error.strerror or error}). Set dataset.download_dir."
