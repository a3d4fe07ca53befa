import ast
import subprocess
import sys

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "connector"
LAYERS = [
    "",
    "support",
    "model",
    "regression",
    "datasets",
    "densities",
    "maxent",
    "trainers",
    "analysis",
    "report",
    "pipeline",
]
OWNERS = {"hydra": "pipeline", "omegaconf": "pipeline", "wandb": "pipeline", "matplotlib": "report"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_towards_the_value_types():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0] if path.parent != PACKAGE else ""
        for top, *rest in imports(path):
            assert OWNERS.get(top, layer) == layer, f"{path} imports {top}"
            assert top not in ("experiments", "scripts"), f"{path} imports {top}"
            if top == "connector" and rest[0] in LAYERS:
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), f"{path} imports {rest[0]}"


@pytest.mark.parametrize("layer", ["regression", "densities", "maxent", "trainers"])
def test_no_estimator_can_name_the_truth(layer):
    assert not [
        path
        for path in (PACKAGE / layer).rglob("*.py")
        for names in imports(path)
        if {"Truth", "Data"} & set(names)
    ]


def test_the_library_loads_no_config_logging_or_plotting_package():
    code = f"import connector, sys; connector.fit; print(list({set(OWNERS)} & set(sys.modules)))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "[]\n"
    )
