import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from tests.helpers import ROOT

PACKAGE = ROOT / "connector"
LAYERS = [
    *("errors", "helper", "support", "model", "regression", "datasets", "densities", "maxent"),
    *("trainers", "analysis", "checks", "report", "pipeline", "cli", "released"),
]
OWNERS = {"hydra": "cli", "omegaconf": "cli", "wandb": "pipeline", "matplotlib": "report"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(module):
    """Each dotted name that it imports, also inside functions and for type checkers."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def layer(name):
    return name.split(".")[1]


def test_the_root_holds_only_what_must_load_without_torch():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "errors", "helper"}


def test_each_folder_imports_only_from_those_before_it():
    for module in MODULES:
        for name in imports(module):
            top, own = name.split(".")[0], layer(module)
            assert own in (OWNERS.get(top, own), "released"), f"{module} imports {top}"
            assert top not in ("experiments", "scripts", "tests"), f"{module} imports {top}"
            if top == "connector" and name != "connector.__version__":
                assert LAYERS.index(layer(name)) <= LAYERS.index(own), f"{module} imports {name}"


def test_no_imports_form_a_circle_or_use_an_old_path():
    needs = {
        module: {
            name if name in MODULES else name.rpartition(".")[0]
            for name in imports(module)
            if name.startswith("connector.")
        }
        for module in MODULES
    }
    assert set(TopologicalSorter(needs).static_order()) == {"connector", *MODULES}


def test_no_two_functions_or_classes_share_a_name():
    homes = defaultdict(list)
    for module, tree in MODULES.items():
        for node in tree.body:
            is_defined = isinstance(node, ast.FunctionDef | ast.ClassDef)
            if is_defined and not node.name.startswith("_") and layer(module) != "released":
                homes[node.name].append(module)
    # Each command has a `main`, and `storage.load` is always called by that whole name.
    assert {name for name, found in homes.items() if len(found) > 1} == {"main", "load"}


@pytest.mark.parametrize("folder", ["model", "regression", "densities", "maxent", "trainers"])
def test_no_estimator_can_name_the_truth(folder):
    names = (name for module in MODULES if layer(module) == folder for name in imports(module))
    assert not [name for name in names if name.endswith((".Truth", ".Data"))]


def test_a_plain_run_imports_no_config_logging_or_plotting_package_and_none_of_the_slowest():
    code = f"""
import sys, numpy as np, connector
z = np.random.default_rng(0).standard_normal((24, 12, 2)).cumsum(axis=1)
rates = np.tanh(z @ np.random.default_rng(1).standard_normal((2, 50)) / 3)
connector.fit(connector.Recording(rates), rank=2, alpha=0.1, flow=dict(steps=5), stability=False)
print([name for name in {[*OWNERS, "sklearn", "scipy.stats", "pandas"]} if name in sys.modules])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "[]\n", run.stderr
