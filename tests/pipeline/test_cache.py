"""A stage is known by its own arguments, and no other job or user can hold a run up for ever."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from connector import Recording
from connector.pipeline import cache
from connector.pipeline.cache import StageCache
from connector.support import Context
from connector.support._stage import Stage
from tests.helpers import smooth_rates

CALLS = []


def noted(value, context):
    CALLS.append(value)
    return len(CALLS)


@pytest.fixture
def context():
    CALLS.clear()
    return Context(memo=StageCache(Path("cache")))


def test_every_part_of_a_recording_is_in_the_key(context):
    recording = Recording(smooth_rates())
    changes = {
        "activity": smooth_rates(seed=1),
        "inputs": np.ones((6, 12, 1)),
        "lengths": [12, 12, 12, 12, 12, 9],
        "kind": "activations",
        "bin_width": 0.02,
        "trial_labels": {"side": np.arange(6)},
        "neuron_labels": {"area": np.arange(5)},
        "left_out": ["noisy", "", "", "", ""],
        "trained": "a network",
        "notes": ("Smoothed.",),
        "calcium_decay": "auto",
        "imaging": True,
        "default_alpha": 0.2,
        "behaviour": {"speed": smooth_rates()[..., 0]},
        "missing": np.eye(6, 12),
        "unknown_delay": True,
        "time_offset": -0.2,
    }
    assert set(changes) == {field.name for field in fields(Recording)}
    others = [replace(recording, **{name: value}) for name, value in changes.items()]
    results = [Stage("noted", noted, each).result(context) for each in (recording, *others)]
    assert results == list(range(1, len(changes) + 2))
    assert Stage("noted", noted, Recording(smooth_rates())).result(context) == 1


def test_a_stage_cannot_read_what_is_not_in_its_key(context):
    hidden = 3
    for function in (lambda _: hidden, context.spawn):
        with pytest.raises(TypeError, match="all that it reads"):
            Stage("hidden", function)


@pytest.mark.parametrize("folder", [None, Path("cache")])
def test_a_started_stage_does_not_answer_for_other_arguments(folder):
    context = Context(memo=StageCache(folder))
    context.start("double", 1, lambda _: 2)
    assert context.cached("double", 5, lambda _: 10) == 10


def test_a_lock_that_is_never_freed_is_named_and_then_passed_by(context, monkeypatch, capsys):
    stage = Stage("noted", noted, 0)
    stage.result(context)
    monkeypatch.setattr(cache, "_QUIET_WAIT", 0.01)
    monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.01)
    (entry,) = Path("cache/noted").glob("*.npz")
    with FileLock(entry.with_suffix(".lock")):
        assert stage.result(context) == 2
    said = capsys.readouterr().err
    assert "Waiting for another job" in said and "computed without the cache" in said


def test_another_users_lock_costs_only_the_cache(context, monkeypatch, capsys):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(FileLock, "acquire", refuse)
    assert Stage("noted", noted, 0).result(context) == 1
    assert "another user's (set cache.dir" in capsys.readouterr().err
