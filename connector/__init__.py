"""Connector: distributions over low-rank RNN connectivity, inferred from neural recordings.

    recording = connector.read("rates.npz")
    result = connector.fit(recording, rank=2, alpha=0.1, seed=0)
    network = result.distribution.sample(5000, seed=1)

Names are imported on first use, so `import connector` itself is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from connector.errors import (
    ConfigError,
    ConnectorError,
    DataError,
    LimitError,
    PoorFitWarning,
    StorageError,
    TrainingError,
)
from connector.released.finder import old_name

if TYPE_CHECKING:
    from connector.analysis.prediction import Prediction
    from connector.model import ConnectivityDistribution, Fit, LowRankRNN, Recording, filter_inputs
    from connector.pipeline.api import Result, compare, dale, fit, load, load_run, read, save_arrays

__all__ = [
    "ConfigError",
    "ConnectivityDistribution",
    "ConnectorError",
    "DataError",
    "Fit",
    "LimitError",
    "LowRankRNN",
    "PoorFitWarning",
    "Prediction",
    "Recording",
    "Result",
    "StorageError",
    "TrainingError",
    "compare",
    "dale",
    "filter_inputs",
    "fit",
    "load",
    "load_run",
    "read",
    "save_arrays",
]
__version__ = "1.3.0"
_HOMES = dict.fromkeys(("Fit", "LowRankRNN", "filter_inputs"), "model")
_HOMES["Prediction"] = "analysis.prediction"


def __getattr__(name: str) -> Any:
    if name not in __all__:
        return old_name(__name__, name)
    # The API is imported first because it registers every class that a stored file may hold.
    api = import_module("connector.pipeline.api")
    return getattr(import_module(f"connector.{_HOMES[name]}") if name in _HOMES else api, name)


def __dir__() -> list[str]:
    return __all__
