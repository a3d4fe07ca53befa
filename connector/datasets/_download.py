"""Public files, fetched once and checked against their pinned SHA-256."""

from pathlib import Path
from typing import Any

from connector.errors import DataError

_ATTEMPTS = 3


def download(url: str, file: str, sha256: str, folder: str | None) -> Path:
    """The `file` of the folder at `url`, which is kept in `folder` or else in the user's cache."""
    import pooch

    kept = folder or pooch.os_cache("connector")
    registry = {file: f"sha256:{sha256}"}
    store = pooch.create(kept, f"{url}/", registry=registry, retry_if_failed=_ATTEMPTS - 1)
    try:
        return Path(store.fetch(file, downloader=_fetch)).resolve()
    except (OSError, ValueError) as error:
        raise DataError(
            f"{Path(file).stem} could not be downloaded: {_explained(error, kept)} Or get "
            f"{url}/{file} by hand, and set dataset.path to it."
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
