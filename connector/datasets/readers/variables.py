"""A file's content as one flat mapping of named variables.

A variable is an array, or a list with one array per trial. Nested names are joined by "/".
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from connector.datasets.readers._nesting import Rows, Unopened, flatten
from connector.errors import DataError, listing
from connector.support import Array, check_shape

Variable = Array | list[Array]


TORCH_SUFFIXES = (".pt", ".pth", ".ckpt", ".pkl", ".pickle")


class Variables(dict[str, Variable]):
    """A file's variables. `pickled` names those that were not read because they need unpickling.

    `skipped` has the shape of each other thing that was not read, where it has one, and `unopened`
    says what those are that could be activity. `nested` holds the lists of lists, which are not
    among the variables. `dimensions` has the names that the file gives to a variable's axes, and
    `attributes` are named as if they lay within their variable.
    """

    def __init__(
        self,
        path: Path,
        content: Mapping[str, Any],
        pickled: tuple[str, ...] = (),
        skipped: Mapping[str, tuple[int, ...]] | None = None,
        dimensions: Mapping[str, tuple[str, ...]] | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        self.dimensions = dict(dimensions or {})
        self.path, self.pickled, self.skipped = path, pickled, dict(skipped or {})
        self.unopened = dict.fromkeys(pickled, "pickled") | {
            name: "too large" if shape else "elsewhere" for name, shape in self.skipped.items()
        }
        self.nested: dict[str, list[list[Array]]] = {}
        self.attributes = {
            name: value for name, value in flatten(attributes, "") if isinstance(value, np.ndarray)
        }
        for name, value in flatten(content, ""):
            if isinstance(value, Rows):
                self.nested[name] = value.rows
            elif isinstance(value, Unopened):
                self.skipped[name] = ()
                self.unopened |= {name: value.what} if value.could_be_activity else {}
            elif isinstance(value, np.ndarray) and value.dtype.kind in "mM":
                since = value - value.min() if value.dtype.kind == "M" and value.size else value
                self[name] = since / np.timedelta64(1, "s")
                self.attributes[f"{name}/units"] = np.array("s")
            else:
                self[name] = value

    @property
    def arrays(self) -> dict[str, Array]:
        """The variables that are not lists."""
        return {key: value for key, value in self.items() if not isinstance(value, list)}

    def below(self, parent: str) -> "Variables":
        """Those within a structure or a group, by the rest of their names."""
        prefix, found = f"{parent}/" if parent else "", Variables(self.path, {})
        found.update({k.removeprefix(prefix): v for k, v in self.items() if k.startswith(prefix)})
        return found

    def refuse_oversized(self, *names: str) -> None:
        """Raise for a variable that was skipped for its size: one of `names`, or else any."""
        for name, shape in self.skipped.items():
            if not names or last_name(name) in names or name in names:
                check_shape(shape, f"'{name}' in {self.path}")

    def find(self, *names: str) -> str | None:
        """The one variable whose last name, in any letter case, is the first of `names` found."""
        for name in names:
            if name.lower() in map(str.lower, self.pickled):
                raise pickle_error(self.path, name)
            found = [key for key in self if last_name(key).lower() == name.lower()]
            if found:
                return found[0] if len(found) == 1 else None
        return None

    def named(self, key: str, option: str) -> str:
        """The variable that the user names by `key` in the setting `option`."""
        self.refuse_oversized(key.strip("/"))
        found = [
            name
            for name in (*self, *self.nested)
            if name.replace("/", ".") == key.strip("/").replace("/", ".")
        ]
        found = found or [name for name in self.nested if last_name(name) == key][:1]
        name = found[0] if found else self.find(key)
        if name is None:
            raise DataError(
                f"{option}={key}, but {self.path} has no such variable. {self.contents()}"
            )
        return name

    def contents(self) -> str:
        """A sentence that lists the variables and their shapes."""
        shapes = (
            f"{name} ({len(value)} entries, the first {value[0].shape})"
            if isinstance(value, list)
            else f"{name} {value.shape}"
            for name, value in self.items()
        )
        others = {name: f"{len(rows)} lists" for name, rows in self.nested.items()}
        others |= {name: f"not read: {what}" for name, what in self.unopened.items()}
        held = [*shapes, *(f"{name} ({what})" for name, what in others.items())]
        return f"It holds: {listing(held, 40) or 'no arrays'}.{self._how_to_export()}"

    def _how_to_export(self) -> str:
        """For the first of MATLAB's own objects, which no other program can read."""
        for name, what in self.unopened.items():
            if what.startswith("a MATLAB"):
                name = name.replace("/", ".")
                line = f"s = struct({name}); save('plain.mat', 's')"
                if what.endswith("table"):
                    writer = "writetimetable" if what.endswith("timetable") else "writetable"
                    line = f"{writer}({name}, 'table.csv')"
                return f" To read {name}, export it in MATLAB: {line}"
        return ""


def last_name(key: str) -> str:
    """A variable's own name, without those of the groups around it."""
    return key.rpartition("/")[2]


def pickle_error(path: Path, name: str | None = None) -> DataError:
    """The refusal of a file that needs unpickling, with the lines that save it safely."""
    load = f"numpy.load({str(path)!r}, allow_pickle=True)"
    if path.suffix.lower() in TORCH_SUFFIXES and _is_from_torch(path):
        load = f"torch.load({str(path)!r}, weights_only=False, map_location='cpu')"
    return DataError(
        f"{path} would need unpickling{f' for {name!r}' if name else ''}, which can run any code, "
        "so it is not opened. If you trust it, save it safely with these two lines:\n"
        f"data = {load}\n"
        "import connector; connector.save_arrays('safe.npz', data)"
    )


def _is_from_torch(path: Path) -> bool:
    """torch writes a zip file, and once began a pickle with a number of its own."""
    with path.open("rb") as file:
        return file.read(6).startswith((b"PK", b"\x80\x02\x8a\nl\xfc"))
