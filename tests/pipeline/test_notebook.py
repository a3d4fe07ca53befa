import inspect
import runpy
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import connector
from connector.datasets.options import FileOptions
from connector.datasets.synthetic import Bistable
from connector.densities.matching import FlowMatching
from connector.pipeline.settings import Settings
from connector.support.arrays import r_squared
from tests.helpers import QUICK, ROOT, load

pytestmark = pytest.mark.usefixtures("small_pool")

DATA = load(Bistable(view="hz", seen=40, trials=49, steps=30))


@pytest.fixture(scope="module")
def result():
    activity = np.dstack([DATA.recording.activity, np.zeros((49, 30))])
    recording = connector.Recording(activity, neuron_labels={"area": ["<b>"] * 41})
    return connector.fit(recording.take_trials(np.arange(35)), rank=2, alpha=0.1, **QUICK)


def test_reprs_are_short_and_say_something(result):
    parts = (
        result,
        result.fit,
        result.recording,
        result.distribution,
        result.sample,
        result.region,
    )
    assert all(len(repr(part)) < 500 and "0x" not in repr(part) for part in parts)
    assert "activity=<35 × 30 × 41>" in repr(result.recording)
    assert result.metrics["findings"]["mu"]["next"] in result._repr_html_()


def test_the_table_of_neurons_is_that_of_the_file(result):
    result.save("run", report=False)
    pd.testing.assert_frame_equal(
        result.neurons, connector.load_run("run").neurons, check_dtype=False
    )
    assert result.neurons["mu_1"].isna().tolist() == [False] * 40 + [True]
    with pytest.raises(connector.StorageError, match=r"another folder, or set overwrite=True"):
        result.save("run")


def test_a_plot_leaves_the_users_settings_alone(result):
    with matplotlib.rc_context({"font.size": 30}):
        figure = result.plot("fields")
        assert matplotlib.rcParams["font.size"] == 30
    assert figure.axes[0].get_title() == "fitted" and figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(connector.ConfigError, match="Did you mean 'fields'"):
        result.plot("field")


def test_new_trials_get_their_latents_and_a_score_that_shuffled_neurons_do_not(result):
    new = connector.Recording(np.dstack([DATA.recording.activity, np.zeros((49, 30))])[35:])
    old, true = result.fit.latents.reshape(-1, 2), DATA.truth.latents
    design = np.c_[old, np.ones(len(old))]
    to_truth = np.linalg.lstsq(design, true[:35].reshape(-1, 2))[0]
    found = result.transform(new).reshape(-1, 2) @ to_truth[:2] + to_truth[2]
    assert r_squared(true[35:].reshape(-1, 2), found) > 0.95
    shuffled = replace(new, activity=np.roll(new.activity, 1, axis=2), left_out=None)
    assert result.score(new)["rollout_rate_r2"] > 0.7 > 0 > result.score(shuffled)["rate_r2"]
    with pytest.raises(connector.DataError, match="41 neurons"):
        result.transform(DATA.recording)


def test_the_signatures_show_every_option():
    assert list(inspect.signature(connector.fit).parameters)[4:] == list(Settings.model_fields)
    assert list(inspect.signature(connector.read).parameters)[1:-3] == list(
        FileOptions.model_fields
    )


@pytest.mark.usefixtures("rough_refits")
@pytest.mark.parametrize("name", ["calcium_silencing", "pooled_rat"])
def test_a_worked_example_runs(name, request, monkeypatch):
    if name == "pooled_rat":
        days = sorted(request.getfixturevalue("public").glob("rat_clicks/T176_2018_??_??.mat"))
        Path("rat_clicks").mkdir()
        for day in days[:2]:
            Path("rat_clicks", day.name).symlink_to(day)
        request.getfixturevalue("short_fits")
        read = connector.read
        few = lambda days: days.each(lambda day: day.take_trials(np.arange(150)))  # noqa: E731
        monkeypatch.setattr(connector, "read", lambda path: few(read(path)), raising=False)
    monkeypatch.setattr(FlowMatching, "step_count", lambda *_: 100)
    found = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert found["result"].metrics["findings"]["fit"]["status"] == "supported"
    assert Path(f"{name}.png").exists()


def test_a_prediction_names_its_own_arguments(result):
    with pytest.raises(connector.ConfigError, match=r"^silence: no neuron has area=M1"):
        result.predict(silence={"area": "M1"})
