"""What does and what does not make a measurement stale."""

import ast

import pytest

from scripts import accuracy, benchmark
from scripts.tables import digest
from scripts.tables.digest import Code

FILES = {
    "connector/core.py": 'def step(z):\n    """One step."""\n    return z + 1  # Euler\n',
    "connector/released/old.py": "NAME = 1\n",
    "conf/config.yaml": "# @package _global_\n# The rank.\nrank: 2\n",
    "experiments/shared.py": "SIZE = 10\nWORDING = 'a claim'\n",
    "scripts/helpers.py": "def draw():\n    return 3\n",
    "scripts/lazy.py": "def late():\n    return 4\n",
    "scripts/child.py": "print(5)\n",
    "scripts/unused.py": "LIMIT = 6\n",
    "scripts/sections.py": """
import warnings

from experiments.shared import SIZE, WORDING
from scripts import helpers
from scripts.unused import LIMIT

SEEDS = {"first": 7}
SEEDS["second"] = 8
warnings.simplefilter("error")

def ours():
    from .lazy import late
    return _private(SIZE, SEEDS), helpers.draw(), late(), "scripts/child.py"

def _private(*values):
    return f"{values[0]:>{9}}"

def theirs():
    return LIMIT, WORDING, 11

if __name__ == "__main__":
    print(12)
""",
}


@pytest.fixture
def changes(tmp_path):
    """Whether an edit of one file changes the digest of the section `ours`."""
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def edit(name, old, new):
        assert old in FILES[name]
        before = Code(tmp_path).digest("scripts.sections:ours")
        (tmp_path / name).write_bytes(FILES[name].replace(old, new).encode())
        return Code(tmp_path).digest("scripts.sections:ours") != before

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        ("connector/core.py", "z + 1", "z - 1"),
        ("connector/core.py", "z + 1", "z + 1.0"),
        ("conf/config.yaml", "2", "3"),
        ("conf/config.yaml", "_global_", "dataset"),
        ("experiments/shared.py", "10", "20"),
        ("scripts/helpers.py", "3", "0"),
        ("scripts/lazy.py", "4", "0"),
        ("scripts/child.py", "5", "0"),
        ("scripts/sections.py", "late(), ", ""),
        ("scripts/sections.py", "7", "0"),
        ("scripts/sections.py", "8", "0"),
        ("scripts/sections.py", "9", "0"),
        ("scripts/sections.py", "error", "ignore"),
        ("scripts/sections.py", "SIZE, WORDING", "WORDING as SIZE"),
        ("scripts/sections.py", "def ours", "def renamed"),
    ],
    ids=str,
)
def test_code_that_can_change_a_result_changes_the_digest(changes, edit):
    assert changes(*edit)


@pytest.mark.parametrize(
    "edit",
    [
        ("connector/core.py", "Euler", "a comment"),
        ("connector/core.py", "One step.", "Another docstring."),
        ("connector/core.py", "z + 1", "(\n        z+1\n    )"),
        ("connector/core.py", "\n", "\r\n"),
        ("connector/released/old.py", "1", "2"),
        ("conf/config.yaml", "# The rank.\nrank: 2", "\nrank:   2  # Latents."),
        ("experiments/shared.py", "a claim", "other words"),
        ("scripts/unused.py", "6", "0"),
        ("scripts/sections.py", "11", "0"),
        ("scripts/sections.py", "12", "0"),
        ("scripts/sections.py", "SIZE, WORDING", "SIZE"),
        ("scripts/sections.py", "= 8\n", '= 8\n"""The reason."""\n'),
    ],
    ids=str,
)
def test_nothing_else_does(changes, edit):
    assert not changes(*edit)


def test_a_syntax_tree_has_one_form_in_every_version_of_python():
    """Python 3.12 gave functions `type_params`, and ends this format with an empty text."""
    name = {"Name": {"id": "x", "ctx": {"Load": {}}}}
    width = {"JoinedStr": ["'\\u03b1'", {"FormattedValue": {"value": name, "conversion": -1}}]}
    text = {"FormattedValue": {"value": name, "conversion": -1, "format_spec": width}}
    body = [{"Return": {"value": {"JoinedStr": [text]}}}]
    (found,) = digest._plain(ast.parse("def f(): return f'{x:α{x}}'").body)
    assert found == {"FunctionDef": {"name": "f", "args": {"arguments": {}}, "body": body}}


@pytest.mark.parametrize("page", [accuracy.PAGE, benchmark.PAGE], ids=lambda page: page.name)
def test_no_section_depends_on_another(page):
    """Names are followed by their spelling, so a variable that is named as a section would."""
    code, sources = Code(), set(page.sources.values())
    for source in sources:
        assert code.reached(source).keys() & sources == {source}
