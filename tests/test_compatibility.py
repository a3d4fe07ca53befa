"""The promises to users: stored runs keep opening, and public names keep working."""

import inspect
import json
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import connector
from connector.component import Component
from connector.context import Context
from connector.datasets.synthetic import Bistable, Quadstable
from connector.pipeline.job import CacheSettings, JobSettings
from connector.pipeline.registry import GROUPS
from connector.pipeline.settings import Settings
from connector.trainers.base import Problem
from connector.trainers.spikes import teacher
from connector.trainers.spikes.baseline import fit_baseline
from tests.helpers import QUICK, ROOT, load, metrics_of

FIXTURES = ROOT / "tests" / "fixtures"
DOCUMENTED = {
    "analysis.cell_types": "count_evidence find_types agreement CellTypes Evidence",
    "analysis.dynamics": "flow_field fixed_points simulate_clamped type_networks difference_indices"
    " count_attractors silencing_effect FixedPoint",
    "analysis.dissimilarity": "dissimilarity sinkhorn effective_connectivity valente",
    "analysis.mean_field": "gaussian_velocity mixture_velocity student_t_velocity",
    "analysis.identifiability": "identifiability_warnings",
    "analysis.comparison": "Comparison",
    "analysis.findings": "Findings TypeFindings Silencing",
    "analysis.resampling": "Inference NullTest Bands null_test bootstrap",
    "pipeline.inference": "Inferred",
    "context": "Context",
    "region": "Region",
    "storage": "storable",
    "datasets.base": "Dataset Data Truth Stated",
    "trainers.base": "Trainer Problem",
    "densities.base": "DensityEstimator",
    "maxent.mean": "MeanEstimator KernelMean",
    "maxent.covariance": "Covariance",
    "maxent.conditional": "ConditionalEstimator",
    "maxent.samplers": "Sampler",
}
"""The analyses of the manual, the base classes of plugins, and the types that they exchange."""
RUNS = {
    "rates": (
        Quadstable(neurons=60, trials=25, steps=20, noise=0.05),
        {"rank": "auto", "bootstrap": 2, "clustering": {"count": 2, "null_draws": 1}, "K": 200},
    ),
    "spikes": (
        Bistable(neurons=30, trials=25, steps=20, spike_rate=50),
        {"lrrnn_trainer": {"option": "distill", "steps": 3}, "sampler": "matched", "K": 200},
    ),
}


@pytest.mark.parametrize("name", ["flow", "mixture"])
def test_a_run_of_format_1_opens_and_samples_what_it_did(name):
    folder = FIXTURES / "format_1" / name
    stored, distribution = np.load(folder / "sample.npz"), connector.load(folder)
    network = distribution.sample(len(stored["M"]), seed=metrics_of(folder)["settings"]["seed"])
    for key in "MNBd":
        np.testing.assert_allclose(getattr(network, key), stored[key], atol=1e-4)
    np.testing.assert_allclose(distribution.mean(network.loadings), stored["mu"], atol=1e-3)
    assert np.load(folder / "lrrnn.npz")["format_version"] == 1


def test_a_newer_or_damaged_file_gets_a_clear_message(tmp_path):
    source = FIXTURES / "format_1" / "flow" / "distribution.npz"
    np.savez("newer.npz", **dict(np.load(source)) | {"format_version": 2})
    with pytest.raises(connector.StorageError, match=r"version 2.*Upgrade"):
        connector.load("newer.npz")
    (tmp_path / "cut.npz").write_bytes(source.read_bytes()[:2000])
    for path in ("cut.npz", "absent", source.with_name("sample.npz")):
        with pytest.raises(connector.StorageError, match="missing, damaged or not written"):
            connector.load(path)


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


def interface():
    """Each public function's or class's arguments and members, and each option's keys."""
    found = {}
    for name in connector.__all__:
        found |= described(name, getattr(connector, name))
    for module, names in DOCUMENTED.items():
        for name in names.split():
            found |= described(
                f"{module}.{name}", getattr(import_module(f"connector.{module}"), name)
            )
    for cls in (Settings, JobSettings, CacheSettings):
        found[f"keys of {cls.__name__}"] = list(cls.model_fields)
    for group, (_, options) in GROUPS.items():
        found |= {
            f"keys of {group}={name}": list(cls.model_fields) for name, cls in options.items()
        }
    return found


def test_every_released_name_argument_and_key_is_still_there():
    now = interface()
    for name, released in json.loads((FIXTURES / "interface.json").read_text()).items():
        if name.startswith("keys of"):
            assert set(released) <= set(now[name]), name
        elif name in ("fit", "read"):  # Their last argument took any keyword, and is now spelt out.
            assert now[name][: len(released) - 1] == released[:-1], name
        else:
            assert now[name][: len(released)] == released, name


def test_every_name_without_an_underscore_is_still_in_its_module():
    for module, released in json.loads((FIXTURES / "names.json").read_text()).items():
        for entry in released.split():
            path, _, arguments = entry.rstrip(")").partition("(")
            *outer, name = path.split(".")
            owner = reduce(getattr, outer, import_module(module))
            fields = [
                f for cls in getattr(owner, "__mro__", ()) for f in inspect.get_annotations(cls)
            ]
            assert hasattr(owner, name) or name in fields, (module, entry)
            if arguments:
                old, now = arguments.split(","), inspect.signature(getattr(owner, name)).parameters
                assert [each for each in now if each not in ("self", "cls")][: len(old)] == old, (
                    entry
                )


def test_the_teacher_can_still_be_trained_in_one_call():
    recording = load(RUNS["spikes"][0]).recording.usable()
    problem = Problem(recording, 2, 0.1, "tanh", recording.split(np.random.default_rng(0)))
    baseline = fit_baseline(recording, ~problem.held_out)
    options = {"starts": 2, "steps": 3, "hidden": 4, "kl_weight": 0.5, "learning_rate": 0.02}
    found = teacher.train_teacher(problem, baseline, Context(), **options)
    assert found.expected_counts.shape == recording.activity.shape
    assert found.drift(found.latents[0], recording.inputs[0]).shape == (20, 2)
    assert found.metrics["validation_nats_behind_best"][0] == 0
    residual = teacher.departures(problem, baseline)[problem.training_bins]
    assert teacher.leading_loadings(residual, 2, 0).shape == found.M.shape


def dotted(tree, prefix=""):
    for key, value in tree.items():
        yield from dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def layout(name):
    """The files of a small run, the keys or columns in each, and its metric keys."""
    dataset, settings = RUNS[name]
    connector.fit(load(dataset), **QUICK | settings).save(name)
    folder = Path(name)
    found = {"files": [str(file.relative_to(folder)) for file in folder.rglob("[!.]*.*")]}
    found |= {file.name: np.load(file).files for file in folder.glob("[lst]*.npz")}
    found["neurons.csv"] = (folder / "neurons.csv").read_text().splitlines()[0].split(",")
    found["metrics.json"] = list(dotted(metrics_of(folder)))
    return {part: sorted(names) for part, names in found.items()}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_keeps_its_released_files_columns_and_metric_keys(name):
    now = layout(name)
    for part, released in json.loads((FIXTURES / "run_layout.json").read_text())[name].items():
        assert set(released) - set(now[part]) == set(), part
