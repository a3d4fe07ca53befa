"""A digest of the code on which a measurement depends, whatever its comments and layout."""

import ast
import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from scripts.tables import ROOT

_WHOLE, _ON_IMPORT = "*", ""
"""In place of a name: all of a module, and its statements that run without defining a name."""


class Code:
    """The source under `root`. Each file is read once, when it is first needed."""

    def __init__(self, root: Path = ROOT) -> None:
        self._root = root
        self._modules: dict[str, dict[str, list[ast.stmt]]] = {}

    def digest(self, source: str) -> str:
        """Of the package, its configs, and all that the function `module:name` uses."""
        definitions = self.reached(source)
        return _hashed([self._package, {key: _plain(each) for key, each in definitions.items()}])

    def reached(self, source: str) -> dict[str, list[ast.stmt]]:
        """The definition of `module:name` and of all that it uses, in turn, outside the package."""
        found, waiting = {}, [source]
        while waiting:
            if (key := waiting.pop()) not in found:
                module, name = key.split(":")
                found[key] = self._definitions(module).get(name, [])
                waiting.append(f"{module}:{_ON_IMPORT}")
                waiting += [used for each in found[key] for used in self._uses(module, each)]
        return {key: statements for key, statements in found.items() if statements}

    @cached_property
    def _package(self) -> str:
        """No measurement runs `released/`, which only keeps old names working."""
        released, digests = self._root / "connector" / "released", {}
        for file in (*self._root.glob("connector/**/*.py"), *self._root.glob("conf/**/*.yaml")):
            if not file.is_relative_to(released):
                content = _plain(_parsed(file)) if file.suffix == ".py" else _config(file)
                digests[file.relative_to(self._root).as_posix()] = _hashed(content)
        return _hashed(digests)

    def _file(self, module: str) -> Path | None:
        """Where a module of the repository is, unless the package's digest has it already."""
        path = self._root.joinpath(*module.split("."))
        files = (file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file())
        return None if module.split(".")[0] == "connector" else next(files, None)

    def _definitions(self, module: str) -> dict[str, list[ast.stmt]]:
        """A module's statements, by the name that they define."""
        if module not in self._modules:
            file, named = self._file(module), defaultdict(list)
            for statement in _parsed(file).body if file else ():
                named[_WHOLE].append(statement)
                for name, part in _bindings(statement):
                    named[name].append(part)
            self._modules[module] = named
        return self._modules[module]

    def _uses(self, module: str, statement: ast.stmt) -> Iterator[str]:
        """What a statement refers to or imports, and any script that it names by its path."""
        for node in ast.walk(statement):
            match node:
                case ast.Name(id=name):
                    yield f"{module}:{name}"
                case ast.Import(names=aliases):
                    yield from (f"{alias.name}:{_WHOLE}" for alias in aliases)
                case ast.ImportFrom(module=origin, names=aliases, level=level):
                    origin = resolve_name("." * level + (origin or ""), module.rpartition(".")[0])
                    for alias in aliases:
                        yield f"{origin}:{alias.name}"
                        yield f"{origin}.{alias.name}:{_WHOLE}"  # It may be a module.
                case ast.Constant(value=str(path)) if re.fullmatch(r"[\w/]+\.py", path):
                    yield f"{path.removesuffix('.py').replace('/', '.')}:{_WHOLE}"


def _bindings(statement: ast.stmt) -> list[tuple[str, ast.stmt]]:
    """Each name that a module's statement defines, with the part that does so."""
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [(name, statement)]
        case ast.Import(names=aliases):
            return [(a.asname or a.name.split(".")[0], ast.Import([a])) for a in aliases]
        case ast.ImportFrom(module=origin, names=aliases, level=level):
            return [(a.asname or a.name, ast.ImportFrom(origin, [a], level)) for a in aliases]
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return [(name, statement)]
        case ast.Assign(targets=[ast.Tuple() as names]):
            return [(node.id, statement) for node in ast.walk(names) if isinstance(node, ast.Name)]
        case ast.If(test=ast.Compare(left=ast.Name(id="__name__"))):
            return []
    return [] if _is_idle(statement) else [(_ON_IMPORT, statement)]


def _is_idle(node: object) -> bool:
    """A docstring or `pass`."""
    is_text = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return is_text or isinstance(node, ast.Pass)


def _plain(node: object) -> Any:
    """A syntax tree without its docstrings, in a form that Python's versions agree on.

    `ast.dump` does not: versions add empty fields to nodes, and empty parts to f-strings.
    """
    match node:
        case ast.Constant(value=value):
            return ascii(value)
        case ast.JoinedStr(values=parts):
            return {"JoinedStr": [part for part in _plain(parts) if part != ascii("")]}
        case ast.AST():
            fields = ((name, _plain(value)) for name, value in ast.iter_fields(node))
            return {type(node).__name__: {k: v for k, v in fields if v not in (None, [])}}
        case list():
            return [_plain(item) for item in node if not _is_idle(item)]
    return node


def _parsed(file: Path) -> ast.Module:
    return ast.parse(file.read_bytes(), file)


def _config(file: Path) -> tuple[list[str], Any]:
    """A config's values, and the one comment that Hydra obeys."""
    package = re.findall(r"^#\s*@package\s+(\S+)", file.read_text("utf-8"), re.MULTILINE)
    return package, OmegaConf.to_container(OmegaConf.load(file))


def _hashed(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
