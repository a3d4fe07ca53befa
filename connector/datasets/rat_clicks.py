"""Public recordings of rat frontal cortex in the Poisson-clicks task (Luo, Kim et al. 2025)."""

from dataclasses import replace
from pathlib import Path

from connector.datasets._download import download
from connector.datasets.base import Data, StatedNetwork
from connector.datasets.file import _read_files
from connector.datasets.options import FileOptions
from connector.errors import ConfigError, suggest
from connector.support import Context

SHA256 = {
    "T176_2018_05_15": "e380e7752d3047aae5ab9fdfb5b344766f7033f67cafd908ff6ae7293cd2961c",
    "T176_2018_05_03": "0c61aa80b96a0e3c386aa7915deb2932e540f9e269fafcdb48abbb66ffb6f087",
    "T176_2018_05_18": "3368e54acb6920cd397d935be180a74f8a81a2912b13bdf1f5c5b08c437dbd36",
    "T176_2018_05_28": "fa209ea001e66c3abe2d724ad5731331259f8f4ae25230a5dc6f47f0d76b0f83",
    "T176_2018_05_30": "c69598ad790f24a1e0ebb1452cf85742ccaf668bb1b0cb069ad0959099aea410",
    "T176_2018_05_31": "c2d9f43cd9c3dee60a7368e9877f52c353d066d47fa7dbd3f4136dc504f7a0c1",
    "T176_2018_06_04": "73173a7c84a801178bc92b266c3f9469d96130135ab1e81d48b02d8aa050fa05",
    "X046_2019_10_01": "739dea4924b28e2bfcf68df53d3f944113a7d86f02da764a5347004467e7b5a8",
    "T274_2020_12_10": "57438a725a33f6c86e922365ab80929fa0ca98a901bb58bbfa92a674dc73795d",
}
_SOURCE = (
    "https://raw.githubusercontent.com/Brody-Lab/decision_dynamics_commitment/"
    "532b308672f0bc17e1b4c763eb546815633b936d/data/processed_data/recordings"
)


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
        if self.name not in SHA256:
            raise ConfigError(
                f"dataset.name={self.name} has no pinned checksum. {suggest(self.name, SHA256)} "
                "For another recording, download it and set dataset.path."
            )
        return download(self.url, f"{self.name}.mat", SHA256[self.name], self.download_dir)
