"""Importing by the paths of earlier releases, from the table in `moves.toml`.

An old module is the very same object as its new one. A name that was renamed, or that left its
module, is looked up when that module is asked for it.
"""

import sys
import tomllib
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_TABLE = tomllib.loads(Path(__file__).with_name("moves.toml").read_text("utf-8"))
_MODULES, _NAMES = (
    {f"connector.{old}": f"connector.{new}" for old, new in _TABLE[part].items()}
    for part in ("modules", "names")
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


class _Alias(Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MODULES[module.__name__])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(old_name, module.__name__)


class OldPaths(MetaPathFinder):
    """Finds the package's own modules, by their paths in any release."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name in _MODULES:
            return ModuleSpec(name, _Alias())
        spec = PathFinder.find_spec(name, path) if name.startswith("connector.") else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(name, spec.loader.path)
        return spec
