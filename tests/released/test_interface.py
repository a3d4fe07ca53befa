"""A program that was written against a release keeps working."""

import inspect
import json
from dataclasses import replace
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from connector.context import Context
from connector.storage import _CLASSES
from connector.trainers.spikes import teacher
from connector.trainers.spikes.baseline import fit_baseline

import connector
from connector.pipeline.registry import GROUPS, build
from connector.trainers.base import Problem
from connector.trainers.state_space.trainer import StateSpace
from tests.helpers import load, train
from tests.released.pin import FIXTURES, RUNS, declared, interface, layout, names

pytestmark = pytest.mark.usefixtures("small_pool")

RELEASES = ("release_1_0", "release_1_1", "release_1_2")
RENDERED = ("rates", "laser_spikes")
"""Between them these runs have every figure that a release pins."""


def pinned(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text())


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_argument_and_key_is_still_there(release):
    then = pinned(release, "interface")
    # A member's name is that of its class, and one more word.
    now = interface(
        name for name in then if " " not in name and name.rpartition(".")[0] not in then
    )
    for name, released in then.items():
        if name.startswith("keys of"):
            assert set(released) <= set(now[name]), name
        elif name in ("fit", "read"):  # All but their first argument go by keyword.
            assert set(released) - {"settings", "options"} <= set(now[name]), name
            assert now[name][0] == released[0], name
        else:
            assert now[name][: len(released)] == released, name


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_without_an_underscore_is_still_in_its_module(release):
    for module, released in pinned(release, "names").items():
        home = import_module(module)
        for entry in released.split():
            path, _, arguments = entry.rstrip(")").partition("(")
            *outer, name = path.split(".")
            owner = reduce(getattr, outer, home)
            fields = [
                f for cls in getattr(owner, "__mro__", ()) for f in inspect.get_annotations(cls)
            ]
            assert hasattr(owner, name) or name in fields, (module, entry)
            if arguments:
                old, now = arguments.split(","), inspect.signature(getattr(owner, name)).parameters
                now = [each for each in now if each not in ("self", "cls")]
                assert now[: len(old)] == old, (module, entry)


def test_the_page_of_what_is_public_lists_every_export_and_only_what_exists():
    assert set(connector.__all__) <= set(declared()) <= set(interface(declared()))


def test_new_code_is_private_unless_that_page_lists_it():
    def spelt_out(modules):
        return {
            f"{module}.{entry.partition('(')[0]}".removeprefix("connector.")
            for module, entries in modules.items()
            for entry in entries.split()
        }

    new = spelt_out(names()) - spelt_out(pinned(RELEASES[-1], "names"))
    homes = {name: getattr(connector, name).__module__ for name in connector.__all__}
    public = [
        f"{homes.get(name, '')}.{name}".removeprefix("connector").lstrip(".") for name in declared()
    ]
    # The fields of these are settings, which that page promises by way of the config reference.
    public += ["pipeline.settings.Settings", "pipeline.keywords.FitKeywords", "trainers.auto.Auto"]
    public += ["datasets.options.FileOptions", "pipeline.keywords.ReadKeywords"]
    strays = [name for name in new if not {name, name.rpartition(".")[0]} & set(public)]
    assert sorted(name for name in strays if not name.startswith("released.")) == []


@pytest.mark.parametrize("release", RELEASES[1:])
def test_released_targets_and_stored_class_names_lead_to_their_classes(release):
    released = pinned(release, "stored_names")
    for choice, target in released["targets"].items():
        group, option = choice.split("=")
        needed = {"dataset=file": {"path": "a.npz"}, "S=matrix": {"value": [[1.0]]}}.get(choice, {})
        assert type(build(group, {"_target_": target} | needed)) is GROUPS[group].options[option]
    assert set(released["classes"]) <= set(_CLASSES)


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


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.usefixtures("rough_fits")
def test_a_run_keeps_its_released_files_columns_and_metric_keys(name, request):
    if name not in RENDERED:
        request.getfixturevalue("unrendered")
    now, layouts = layout(name, Path(name)), [pinned(each, "run_layout") for each in RELEASES]
    parts = [part for each in layouts for part in each.get(name, {}).items()]
    assert parts
    for part, released in parts:
        assert set(released) - set(now[part]) == set(), part


def test_every_pinned_figure_is_rendered_by_some_run():
    layouts = [item for each in RELEASES for item in pinned(each, "run_layout").items()]
    pictures = [(name, f) for name, run in layouts for f in run["files"] if f.endswith(".png")]
    assert {f for _, f in pictures} == {f for name, f in pictures if name in RENDERED}


def test_an_old_module_is_the_new_one_by_any_way_of_importing():
    import connector.storage

    from connector.support import storage

    assert connector.storage is storage is import_module("connector.storage")
    assert connector.trainers.state_space.model.ANNEALING > 0
    names = {}
    exec("from connector.trainers.readout import *", names)
    assert names["Readout"].__name__ == "BinReadout" and "encode_bins" in names
    with pytest.raises(ImportError):
        exec("from connector.storage import nothing")


@pytest.mark.usefixtures("rough_fits")
def test_the_retired_ways_to_new_trials_still_give_their_latents():
    from connector.analysis.new_trials import NewTrials
    from connector.trainers.state_space.model import Model
    from connector.trainers.state_space.trials import Trials

    data = load(RUNS["hz"][0])
    recording, fit = data.recording, train(StateSpace(), replace(data, rank=2))
    trials = Trials.of(recording.activity, fit.filtered_inputs, fit.lengths, Context())
    behind = Model.behind(fit, recording.activity, Context()).infer(trials)
    for z in (behind, NewTrials(fit, recording, recording).latents()):
        assert np.mean((z - fit.latents) ** 2) < 0.02 * fit.latents.var()


def test_weighed_counts_still_give_the_trials_and_their_exposure():
    from connector.trainers.state_space.weighed import WeighedCounts

    recording = load(RUNS["spikes"][0]).recording.usable()
    problem = Problem(recording, 1, 0.1, "tanh", np.zeros(25, dtype=bool))
    baseline = fit_baseline(recording, ~problem.held_out)
    weighed = WeighedCounts.of(problem, baseline, np.arange(25), Context())
    exposure = weighed(np.arange(3)).exposure.permute(1, 2, 0).numpy()
    np.testing.assert_allclose(exposure * weighed.mean / weighed.weight, baseline.counts[:3], 1e-5)
