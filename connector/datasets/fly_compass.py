"""The compass of one walking fly (Turner-Evans et al. 2017), as its authors published it."""

from pathlib import Path

import numpy as np

from connector.datasets._download import download
from connector.datasets.base import Data, Dataset, StatedNetwork
from connector.errors import DataError
from connector.model import Recording
from connector.support import Array, Context

_SOURCE = (
    "https://raw.githubusercontent.com/DanTurner-Evans/AngularVelocityData/"
    "4bc9d55bc2a3fb240f41da1df982e0d4918e475c/data/PEN1-PB/20160907"
)
_FLY = "Fly2_8day_6fx37F06_jRGC1ax60D05"
_SHA256 = {
    "1x_00001": "aad95797ecb1f95520a03a72ad24f27b1541a6636ea63ee03e45d5891c16d985",
    "1x_00002": "f23b816cf9eff6a451ddb8673f6061f64c9f14bd984d4aa11d1774115af14d31",
    "1x_00003": "23979a66f4184909e6f1f319f36054ffd5a6cbc09443672574011958b613f90d",
    "1x_00004": "b45107c832501e7c9b3c0f2d5e61c0f664041e4ffd5b968c84f5daf7d723c2be",
    "1x_00005": "a960012aff43bd42779ba4999105acf40604450d4b653afb1f482a28375e58c4",
    "2x_00001": "08f6009aa90e0ec711d443deb98ed0191532643c4bc6c7f887e159e339fe32ab",
    "2x_00002": "0fecaa4b0218094249fd05d8fa8932273d4530b0cd074c5d598ce25b67c84deb",
    "2x_00003": "e9b8e0d66d557419cab2be5891a1ce2b6b1d33f2920529c5c3f9536ef8078a32",
    "2x_00004": "fe69602e1c21df84a46687ccf91c5e743e4580ca1fd1a69eb8e9fe7565b6b354",
    "2x_00005": "f03e29900409177c675315675ae94ed5634171ad8c236fc10e9f226fa69ff524",
    "Dark_00001": "7919b3e8117fb733bca6879a147273ef089cc2e9c6c12fe7a6c2de2789645c5e",
    "Dark_00002": "a086e38d28d4f718d145304552ea1ee92c1e81161e8a7e3db5ed939dd89a0f25",
    "Dark_00003": "6f8242633ececcd1081a67634f1019b0f29aa15abf47ec4cefb0bf79067d2599",
    "Dark_00004": "b24ecb1de84511e88b0dd05f1ff19375a2781f74d334b26038bb7304c360ccd6",
    "Dark_00005": "f29a4160fd7e9b5a44b48fd2a05828b9d02fc5a153bf7eff78a4383f74d26fdb",
}
_TAU = 0.3
"""Seconds. It stands for the neurons and their indicators together."""
_RESTING = 10
"""The percentile of a region's fluorescence in a trial that is taken as its F₀."""
_TICKS = 1e4
"""Of the frames' clock, in a second."""


class FlyCompass(Dataset):
    """E-PG and P-EN cells in a fly's protocerebral bridge, with its turning speed as the input.

    Each "neuron" is one of 18 regions of one class. The rank is 2, and τ is 0.3 s."""

    path: str | None = None
    """A local folder that holds the 15 files, to read instead."""
    url: str = _SOURCE
    """The address of the folder that holds them."""
    download_dir: str | None = None
    """Where downloads are kept. The default is the user's cache folder."""

    def load(self, stated: StatedNetwork, context: Context) -> Data:
        trials = [_trial(self._file(name)) for name in _SHA256]
        steps = min(len(dff) for dff, *_ in trials)
        dff, speed, clock = (
            np.stack([x[:steps] for x in each]) for each in zip(*trials, strict=True)
        )
        kind, side = np.repeat(["E-PG", "P-EN"], 18), np.tile(np.repeat(["1", "2"], 9), 2)
        recording = Recording(
            dff,
            speed[..., None],
            kind="rates",
            bin_width=float(np.diff(clock).mean()),
            neuron_labels={
                "group": [f"{cells}, side {half}" for cells, half in zip(kind, side, strict=True)],
                "region": np.tile(np.arange(1, 19), 2),
            },
            notes=(
                f"The activity is ΔF/F, with each trial's {_RESTING}th percentile as F₀.",
                "The input is the fly's turning speed, in radians a second.",
            ),
        )
        return Data(recording, rank=2, alpha=(recording.bin_width or 0) / _TAU)

    def _file(self, trial: str) -> Path:
        name = f"{_FLY}_{trial}.mat"
        if self.path is None:
            return download(self.url, name, _SHA256[trial], self.download_dir)
        if not (file := Path(self.path).expanduser() / name).is_file():
            raise DataError(f"dataset.path={self.path} has no {name}. Give the folder of all 15.")
        return file


def _trial(file: Path) -> tuple[Array, Array, Array]:
    """ΔF/F (frames, regions), and the turning speed and the time of each frame."""
    from scipy.io import loadmat  # It is slow to import, and every run imports this module.

    try:
        held = loadmat(file, simplify_cells=True)
        F, ball = np.vstack([held["RROIaveMax"], held["GROIaveMax"]]).T, held["positionDat"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{file} is damaged ({error!r}). Download it again.") from error
    # Every plane of a frame has a stamp. The scene's first one ties that clock to the ball's.
    planes = (ball["tFrameGrab"].astype(float) - ball["tVR"][0]) / _TICKS + ball["t"][0]
    times = planes[:: round(len(planes) / len(F))][: len(F)]
    seen = (times >= ball["t"][0]) & (times <= ball["t"][-1])
    F, times = F[: len(times)][seen], times[seen]
    heading = np.interp(times, ball["t"], np.unwrap(np.radians(ball["OffsetRot"])))
    rest = np.percentile(F, _RESTING, axis=0)
    return F / rest - 1, np.gradient(heading, times), times
