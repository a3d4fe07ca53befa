"""What a release promises, as the fixtures record it.

`python -m tests.released.pin FOLDER`, on the released commit, writes a new release's fixtures.
"""

import ast
import inspect
import json
import re
import sys
import tempfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

import connector
from connector.cli.job import CacheSettings, JobSettings
from connector.datasets.synthetic import Bistable, Quadstable
from connector.datasets.views import CALCIUM_DECAY
from connector.pipeline.registry import GROUPS, target
from connector.pipeline.settings import Settings
from connector.support.component import Component
from connector.support.storage import _CLASSES
from tests.helpers import QUICK, ROOT, load, metrics_of

FIXTURES = ROOT / "tests" / "fixtures"
PAGE = ROOT / "docs" / "public-api.md"
_SMALL = {"neurons": 200, "seen": 24, "trials": 25, "steps": 16}
_CHECKED = {"rank": 2, "K": 100, "clustering": "gmm", "predict": {"silence": [0, 1, 2]}}
_LIT = _SMALL | {"trials": 36, "laser_share": 0.3}
_TAUGHT = _CHECKED | {
    "perturbed": [{"silence": "opsin:1", "trials": "laser:1"}],
    "predict": {"silence": "opsin:1"},
}
RUNS = {
    "rates": (
        Quadstable(neurons=60, trials=81, steps=10, noise=0.05),
        {"rank": "auto", "bootstrap": 2, "clustering": {"count": 2, "null_draws": 1}, "K": 200},
    ),
    "spikes": (
        Bistable(neurons=30, trials=25, steps=20, spike_rate=50),
        {"lrrnn_trainer": {"option": "distill", "steps": 3}, "sampler": "matched", "K": 200},
    ),
    "hz": (Quadstable(view="hz", **_SMALL), _CHECKED | {"stability": True}),
    "calcium": (Quadstable(view="calcium", calcium_decay=CALCIUM_DECAY, **_SMALL), _CHECKED),
    "poisson": (Bistable(spike_rate=50, **_SMALL), _CHECKED),
    "laser": (
        Quadstable(view="hz", **_LIT),
        _TAUGHT | {"dale": "area", "stability": True, "tau": "auto"},
    ),
    "laser_spikes": (Bistable(spike_rate=50, **_LIT), _TAUGHT | {"dale": 0.2}),
}
LABELLED = ("hz", "calcium", "poisson", "laser", "laser_spikes")
STORED = ("calcium", "laser", "laser_spikes")
"""The runs that a new pin keeps whole."""


def described(name, item):
    """The arguments of a function or class, and those of each public member of a class."""
    if isinstance(item, type) and issubclass(item, Exception):
        return {name: [base.__name__ for base in item.__mro__[:-3]]}
    is_component = isinstance(item, type) and issubclass(item, Component)
    found = {name: [] if is_component else list(inspect.signature(item).parameters)}
    for member in dir(item) if isinstance(item, type) else ():
        if not member.startswith(("_", "model_")) and not (
            is_component and hasattr(Component, member)
        ):
            value = getattr(item, member)
            found[f"{name}.{member}"] = (
                list(inspect.signature(value).parameters) if inspect.isroutine(value) else []
            )
    return found


def declared():
    """The dotted names on the page of what is public, less the opening `connector.`."""
    rows = re.findall(r"^\| `connector\.?([\w.]*)` \| (.*?) \|", PAGE.read_text("utf-8"), re.M)
    listed = [(module, name) for module, names in rows for name in re.findall(r"`(\w+)`", names)]
    return [f"{module}.{name}".lstrip(".") for module, name in listed]


def interface(public):
    """The arguments and members of these `public` functions and classes, and each option's keys."""
    found = {}
    for dotted_name in public:
        module, _, name = f"connector.{dotted_name}".rpartition(".")
        found |= described(dotted_name, getattr(import_module(module), name))
    for cls in (Settings, JobSettings, CacheSettings):
        found[f"keys of {cls.__name__}"] = list(cls.model_fields)
    for group, (_, options) in GROUPS.items():
        found |= {
            f"keys of {group}={name}": list(cls.model_fields) for name, cls in options.items()
        }
    return found


def names():
    """Every name without an underscore that each public module defines, with its arguments."""

    def entries(body, prefix=""):
        for node in body:
            if isinstance(node, ast.FunctionDef):
                arguments = [a.arg for a in (*node.args.args, *node.args.kwonlyargs)]
                own = ",".join(a for a in arguments if a not in ("self", "cls"))
                yield prefix + node.name + (f"({own})" if own else "")
            elif isinstance(node, ast.ClassDef):
                yield prefix + node.name
                yield from entries(node.body, f"{node.name}.")
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for each in getattr(node, "targets", None) or [node.target]:
                    yield from (prefix + n.id for n in ast.walk(each) if isinstance(n, ast.Name))

    found = {}
    for file in sorted((ROOT / "connector").rglob("*.py")):
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        if "._" not in module:
            own = entries(ast.parse(file.read_text("utf-8")).body)
            found[module] = " ".join(e for e in own if not (e.startswith("_") or "._" in e))
    return found


def stored_names():
    """The `_target_` of each option, and the names under which classes are stored."""
    targets = {
        f"{group}={name}": target(cls)
        for group, (_, options) in GROUPS.items()
        for name, cls in options.items()
    }
    return {"targets": targets, "classes": sorted(_CLASSES)}


def recording_of(name):
    """The data of a run, with labels for its trials and neurons. Laser trials have behaviour."""
    data = load(RUNS[name][0])
    if name not in LABELLED:
        return data
    recording, (trials, _, neurons) = data.recording, data.recording.shape
    of_trials = {"side": np.arange(trials) % 2}
    of_neurons = {"area": np.where(np.arange(neurons) % 3, "M1", "S1")}
    if "laser" not in recording.trial_labels:
        recording = replace(recording, trial_labels=of_trials, neuron_labels=of_neurons)
        return replace(data, recording=recording)
    of_neurons["unit"] = np.resize(["007", "7", "1.10", "1.1", "NA", "=A1"], neurons)
    recording = replace(
        recording,
        bin_width=0.01,
        trial_labels=recording.trial_labels | of_trials,
        neuron_labels=recording.neuron_labels | of_neurons,
        behaviour={"hand": data.truth.latents[..., 0]},
    )
    return replace(data, recording=recording)


def answers(run, recording):
    """What a run that was read from its folder says of some trials."""
    trials = recording.take_trials(np.arange(4))
    scores = {f"score {name}": value for name, value in run.score(trials).items()}
    simulated = run.fit.simulate(seed=1).activity[:4]
    given = {"activity": trials.activity, "inputs": trials.inputs}
    return {**given, "latents": run.transform(trials), "simulated": simulated, **scores}


def dotted(tree, prefix=""):
    for key, value in tree.items():
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def layout(name, folder):
    """The files of a small run, the keys or columns in each, and its metric keys."""
    connector.fit(recording_of(name), **QUICK | RUNS[name][1]).save(folder)
    found = {"files": [str(file.relative_to(folder)) for file in folder.rglob("[!.]*.*")]}
    found |= {file.name: np.load(file).files for file in folder.glob("[lpst]*.npz")}
    found["neurons.csv"] = (folder / "neurons.csv").read_text().splitlines()[0].split(",")
    found["metrics.json"] = list(dotted(metrics_of(folder)))
    return {part: sorted(names) for part, names in found.items()}


def pin(folder):
    """Write the fixtures of the checked-out code into a new `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        layouts = {name: layout(name, Path(scratch, name)) for name in STORED}
    for name in STORED:
        result = connector.fit(recording_of(name), **QUICK | RUNS[name][1])
        result.save(folder / name, report=False)
        (folder / name / ".lock").unlink(missing_ok=True)
        given = answers(connector.load_run(folder / name), result.recording)
        np.savez(folder / f"{name}_answers.npz", **given)
    parts = {"interface": interface(declared()), "names": names(), "run_layout": layouts}
    for name, content in (parts | {"stored_names": stored_names()}).items():
        rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        with (folder / f"{name}.json").open("x") as file:
            file.write("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
