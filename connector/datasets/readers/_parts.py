"""One part of a file that holds several: a session, an area or a split, with what is its own."""

import re
from collections.abc import Callable, Sequence

from connector.datasets.options import FileOptions
from connector.datasets.readers._evidence import has_sessions
from connector.datasets.readers.variables import Variables, last_name

_WORD = re.compile(r"[A-Z]+\d*(?![a-z])|[A-Z]?[a-z]+\d*|\d+")


def renamer(key: str, others: Sequence[str]) -> Callable[[str], str | None]:
    """For `train_data` beside `valid_data`: `train_inputs` is `inputs`, and `valid_inputs` None."""
    words = [set(re.split(r"[\W_]", name)) for name in (key, *others)]
    if all(len(each) == 1 for each in words):  # As in trainData.
        words = [set(_WORD.findall(name)) for name in (key, *others)]
    own, foreign = words[0] - set.intersection(*words), set.union(*words) - words[0]

    def pattern(tokens: set[str]) -> str:
        choices = "|".join(map(re.escape, sorted(tokens - {""}))) or "(?!)"
        return rf"(?:(?<![A-Za-z0-9])|(?<=[a-z])(?=[A-Z]))(?:{choices})(?![a-z0-9])"

    def rename(name: str) -> str | None:
        if re.search(pattern(foreign), name):
            return None
        *groups, last = name.split("/")
        parts = [re.sub(rf"{pattern(own)}_?", "", part).strip("_") for part in (*groups, last)]
        return "/".join(filter(None, [*parts[:-1], parts[-1] or last]))

    return rename


def renamed(variables: Variables, rename: Callable[[str], str | None]) -> Variables:
    """The variables under their new names, less those that get None."""
    found = Variables(variables.path, {}, variables.pickled, variables.skipped)
    found.unopened = variables.unopened
    pairs: list[tuple[dict, dict]] = [
        (found, variables),
        (found.nested, variables.nested),
        (found.attributes, variables.attributes),
        (found.dimensions, variables.dimensions),
    ]
    for new, old in pairs:
        # A part's own `train_dt` comes last, and so overrules a shared `dt`.
        for name in sorted(old, key=lambda name: rename(name) != name):
            if (called := rename(name)) is not None:
                new[called] = old[name]
    return found


def around(variables: Variables, key: str) -> Variables:
    """The variables less the groups that have a `key` of their own, as other sessions do."""
    twins = [name for name in variables if last_name(name) == last_name(key)]
    groups = [name.removesuffix(last_name(key)) for name in twins]
    others = tuple(group for group in groups if not key.startswith(group))
    found = renamed(variables, lambda name: None if name.startswith(others) else name)
    found.skipped |= {group.rstrip("/"): () for group in others}
    return found


def one_session(variables: Variables, options: FileOptions) -> Variables:
    """Of a cell or a struct array with a recording in each element, the one that the user picks."""
    lists = {**variables, **variables.nested}
    held = [name for name in lists if has_sessions(name, variables)]
    held = [name for name in held if last_name(name) == last_name(options._key or "")] or held
    if not held or (index := options._segment_of(count := len(lists[held[0]]))) is None:
        return variables
    top = held[0].partition("/")[0]
    content = {
        name: value[index] if name.partition("/")[0] == top and _size(value) == count else value
        for name, value in lists.items()
    }
    return Variables(variables.path, content, variables.pickled, variables.skipped)


def _size(value: object) -> int | None:
    return len(value) if isinstance(value, list) else next(iter(getattr(value, "shape", ())), None)
