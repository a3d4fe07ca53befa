"""The command line's arguments, put so that Hydra's parser takes them as they were meant."""

import os
import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

_PATH_KEY = re.compile(r"\+*[\w.]*[._](path|dir|events)")
_HYDRAS_OWN = ("cfg", "package", "info")
_PLAIN = re.compile(r"[A-Za-z0-9_\-./*?]*")


def quote_paths(arguments: list[str]) -> list[str]:
    """The arguments, with `~` expanded and with quotes wherever a path needs them."""
    sweep = any(
        word in ("-m", "--multirun") or word.startswith("experiment=") for word in arguments
    )
    return [_quoted(argument, sweep) for argument in arguments]


def _as_override(argument: str) -> str:
    """A W&B agent writes `rank=2` as `--rank=2`, and null as None."""
    found = re.fullmatch(r"--([A-Za-z][\w.]*)=(.*)", argument)
    if found is None or found[1] in _HYDRAS_OWN:
        return argument
    return f"{found[1]}={'null' if found[2] == 'None' else found[2]}"


def _from_folder(value: Any, folder: str, key: str = "") -> Any:
    """Settings whose relative paths start from the `folder` in which the command was typed."""
    if isinstance(value, dict):
        return {name: _from_folder(own, folder, f"{key}.{name}") for name, own in value.items()}
    if isinstance(value, list):
        return [_from_folder(each, folder, key) for each in value]
    is_path = isinstance(value, str) and _PATH_KEY.fullmatch(key)
    return str(Path(folder, Path(value).expanduser())) if is_path else value


def _quoted(argument: str, sweep: bool) -> str:
    key, _, value = argument.partition("=")
    if not _PATH_KEY.fullmatch(key) or _PLAIN.fullmatch(value) or "${" in value:
        return argument
    if _exists(value):
        return f"{key}={_one(value)}"
    if "'" in value[:2] or '"' in value[:2] or value.startswith(("{", "choice(", "glob(")):
        return argument
    if value.startswith("[") and value.endswith("]"):
        return f"{key}=[{','.join(_one(part.strip()) for part in value[1:-1].split(','))}]"
    several = sweep and not key.startswith("hydra.")
    return f"{key}={','.join(map(_one, value.split(',') if several else [value]))}"


def _exists(value: str) -> bool:
    return os.path.exists(os.path.expanduser(value))  # noqa: PTH110, PTH111 (pathlib can raise here)


def _one(path: str) -> str:
    if _PLAIN.fullmatch(path):
        return path
    whole = str(Path(path).expanduser()) if path.startswith("~/") else path
    return QuotedString(whole, Quote.single).with_quotes()
