"""The promises to users: stored runs keep opening, and public names keep working."""

import inspect
import json

import numpy as np
import pytest

import connector
from connector.pipeline.job import CacheSettings, JobSettings
from connector.pipeline.registry import GROUPS
from connector.pipeline.settings import Settings
from tests.helpers import ROOT, metrics_of

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.mark.parametrize("name", ["flow", "mixture"])
def test_a_run_of_format_1_opens_and_samples_what_it_did(name):
    folder = FIXTURES / "format_1" / name
    stored, distribution = np.load(folder / "sample.npz"), connector.load(folder)
    network = distribution.sample(len(stored["M"]), seed=metrics_of(folder)["settings"]["seed"])
    for key in "MNBd":
        np.testing.assert_allclose(getattr(network, key), stored[key], atol=1e-4)
    np.testing.assert_allclose(distribution.mean(network.loadings), stored["mu"], atol=1e-3)
    assert np.load(folder / "lrrnn.npz")["format_version"] == 1


def test_a_newer_or_damaged_file_gets_a_clear_message(tmp_path):
    source = FIXTURES / "format_1" / "flow" / "distribution.npz"
    np.savez("newer.npz", **dict(np.load(source)) | {"format_version": 2})
    with pytest.raises(connector.StorageError, match=r"version 2.*Upgrade"):
        connector.load("newer.npz")
    (tmp_path / "cut.npz").write_bytes(source.read_bytes()[:2000])
    for path in ("cut.npz", "absent", source.with_name("sample.npz")):
        with pytest.raises(connector.StorageError, match="missing, damaged or not written"):
            connector.load(path)


def interface():
    """Each public function's or class's arguments and members, and each option's keys."""
    found = {}
    for name in connector.__all__:
        item = getattr(connector, name)
        if isinstance(item, type) and issubclass(item, Exception):
            found[name] = [base.__name__ for base in item.__mro__[:-3]]
            continue
        found[name] = list(inspect.signature(item).parameters)
        for member, value in inspect.getmembers(item) if isinstance(item, type) else ():
            if not member.startswith("_"):
                found[f"{name}.{member}"] = (
                    list(inspect.signature(value).parameters) if inspect.isroutine(value) else []
                )
    for cls in (Settings, JobSettings, CacheSettings):
        found[f"keys of {cls.__name__}"] = list(cls.model_fields)
    for group, (_, options) in GROUPS.items():
        found |= {
            f"keys of {group}={name}": list(cls.model_fields) for name, cls in options.items()
        }
    return found


def test_every_released_name_argument_and_key_is_still_there():
    now = interface()
    for name, released in json.loads((FIXTURES / "interface.json").read_text()).items():
        if name.startswith("keys of"):
            assert set(released) <= set(now[name]), name
        else:
            assert now[name][: len(released)] == released, name
