"""The paths and names of earlier releases, from the table in `moves.toml`.

An old module is the very same object as its new one. A name that left its module or its class is
fetched from its new place when it is asked for.
"""

import pkgutil
import sys
import tomllib
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

import wrapt

_TABLE = tomllib.loads(Path(__file__).with_name("moves.toml").read_text("utf-8"))
_MODULES, _NAMES, _MEMBERS = (
    {f"connector.{old}": f"connector.{new}" for old, new in _TABLE[part].items()}
    for part in ("modules", "names", "members")
)


def old_name(module: str, name: str) -> Any:
    """What `name` was in `module`, under the path that this has now or any that it had."""
    paths = [module, *(old for old, new in _MODULES.items() if new == module)]
    if name == "__all__":  # For `from module import *`.
        gone = [old.rpartition(".")[2] for old in _NAMES if old.rpartition(".")[0] in paths]
        return [each for each in (*vars(sys.modules[module]), *gone) if not each.startswith("_")]
    for wanted in (f"{path}.{name}" for path in paths):
        if wanted in _MODULES:
            return import_module(wanted)
        if wanted in _NAMES:
            home, _, new = _NAMES[wanted].rpartition(".")
            return getattr(import_module(home), new)
    raise AttributeError(f"module '{module}' has no attribute '{name}'")


class OldPaths(MetaPathFinder, Loader):
    """Imports a module by the path that it had."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MODULES[module.__name__])


@dataclass(frozen=True)
class _OldMember:
    """Stands in a class for a method that is now at `path`."""

    path: str

    def __get__(self, instance: object, owner: type) -> Any:
        return pkgutil.resolve_name(self.path).__get__(instance, owner)


def _give_old_names(module: ModuleType) -> None:
    vars(module)["__getattr__"] = partial(old_name, module.__name__)


def _give_old_member(owner: str, name: str, path: str, module: ModuleType) -> None:
    setattr(getattr(module, owner), name, _OldMember(path))


def _install() -> None:
    sys.meta_path.insert(0, OldPaths())
    homes = {old.rpartition(".")[0] for old in (*_MODULES, *_NAMES)} - {"connector"}
    for home in {_MODULES.get(each, each) for each in homes}:
        wrapt.register_post_import_hook(_give_old_names, home)
    for old, new in _MEMBERS.items():
        home, owner, name = old.rsplit(".", 2)
        wrapt.register_post_import_hook(partial(_give_old_member, owner, name, new), home)


_install()
