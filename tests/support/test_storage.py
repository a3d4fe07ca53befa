from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from connector import StorageError, model
from connector.support import storage


@storage.storable
@dataclass(frozen=True)
class Gaussian:
    """A plugin's class, with the name and a field of one of ours."""

    variance: float


def test_a_plugins_class_may_have_the_name_of_one_of_ours():
    storage.save(Path("both.npz"), [Gaussian(2.0), model.Gaussian(np.ones(3))])
    theirs, ours = storage.load(Path("both.npz"))
    assert theirs == Gaussian(2.0) and type(ours) is model.Gaussian


def test_a_plugins_class_is_found_after_its_module_has_moved(monkeypatch):
    storage.save(Path("theirs.npz"), Gaussian(2.0))
    monkeypatch.delitem(storage._CLASSES["Gaussian"], __name__)
    with pytest.raises(StorageError, match="import the module that defines it"):
        storage.load(Path("theirs.npz"))
    monkeypatch.setitem(storage._CLASSES["Gaussian"], "elsewhere", Gaussian)
    assert storage.load(Path("theirs.npz")) == Gaussian(2.0)
