import os

# Tests run in two workers; more threads in each would only compete.
os.environ["OMP_NUM_THREADS"] = "1"

import gc
import io
import sys
from pathlib import Path

import hypothesis
import numpy as np
import pytest
from hydra._internal.hydra import Hydra
from PIL import Image

import connector
from connector.cli.main import main
from connector.datasets.synthetic import Quadstable
from connector.helper import collect_seldom
from connector.trainers._forecasting.objective import Objective
from connector.trainers._forecasting.trainer import Forecasting
from tests.helpers import load

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=15, database=None
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Or every collection of garbage would search all that torch and SciPy imported.
    collect_seldom()


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def public():
    if "CONNECTOR_TEST_DATA" not in os.environ:
        pytest.skip("CONNECTOR_TEST_DATA does not name the folder of public data")
    return Path(os.environ["CONNECTOR_TEST_DATA"])


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """One folder for all workers."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if base.name.startswith("popen") else base


@pytest.fixture(scope="session")
def quadstable(shared_folder):
    """A default run on noisy rates of the quadstable network, with short trials and no refits."""
    data = load(Quadstable(view="hz", trials=144, steps=30))
    cache = shared_folder / "quadstable"
    return connector.fit(data, rank=2, sample_size=5000, stability=False, cache=cache)


@pytest.fixture
def small_pool(monkeypatch):
    """About 2,000 neurons stand for p(x), not up to 20,000, where μ need not be at its best."""
    monkeypatch.setattr("connector.maxent.algorithm.pool_size", lambda K: K * max(2000 // K, 1))
    monkeypatch.setattr("connector.checks.resampling._POOL", 2000)
    monkeypatch.setattr("connector.checks.stability._POOL", 2000)


def _at_most(most, monkeypatch):
    minimise = Objective.minimise
    monkeypatch.setattr(
        Objective, "minimise", lambda self, updates, rate: minimise(self, min(updates, most), rate)
    )


@pytest.fixture
def rough_fits(monkeypatch):
    """A default fit ends after a few updates, where its quality is not tested."""
    _at_most(8, monkeypatch)


@pytest.fixture
def short_fits(monkeypatch):
    """It ends after a quarter of them, where a test holds even so and makes many fits."""
    _at_most(40, monkeypatch)


@pytest.fixture
def rough_refits(monkeypatch):
    """Only the refits end after a few updates, where no test reads what they found."""
    fit = Forecasting.fit

    def roughly(self, problem, context):
        with monkeypatch.context() as patch:
            if not problem.is_scored:
                _at_most(8, patch)
            return fit(self, problem, context)

    monkeypatch.setattr(Forecasting, "fit", roughly)


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are drawn and their files written, but each file holds a single pixel."""
    pixel = io.BytesIO()
    Image.new("RGB", (1, 1)).save(pixel, "png")
    files = dict.fromkeys(("png", "pdf"), np.frombuffer(pixel.getvalue(), np.uint8))
    monkeypatch.setattr("connector.report.plots.rendered", lambda _: files)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process; returns its exit status and all that it printed."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    get_mode = Hydra.get_mode

    def mode(self, config_name, overrides):
        """Hydra composes a whole config just to read `hydra.mode`, which only presets set."""
        is_preset = any(word.startswith("experiment=") for word in overrides)
        return get_mode(self, config_name, overrides) if is_preset else None

    monkeypatch.setattr(Hydra, "get_mode", mode)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["connector", *map(str, arguments)])
        try:
            main()
            status = 0
        except SystemExit as exit:
            status = exit.code
        printed = "".join(capsys.readouterr())
        return (1, printed + status) if isinstance(status, str) else (status or 0, printed)

    return run
