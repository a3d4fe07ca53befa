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


def test_damage_to_any_byte_gives_the_stored_values_or_a_clear_error():
    path = Path("entry.npz")
    storage.save(path, np.arange(3.0))
    whole, refused = path.read_bytes(), 0
    for place in range(len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :])
        try:
            assert storage.load(path).tolist() == [0, 1, 2]
        except StorageError:
            refused += 1
    assert refused > len(whole) / 2
