import pickle
from pathlib import Path

import pytest

from connector.pipeline.cache import StageCache
from connector.report import FIGURE_NAMES, plots
from connector.report.page import FIGURES
from connector.report.reuse import saving


def _figure(last=2.0, title="a", colour="red"):
    figure, axes = plots.panels(1, 2, sharey=True)
    axes[0, 1].plot([0.0, 1.0, last], color=colour)
    axes[0, 1].set_title(title)
    return figure


def _save(figure, name):
    return saving(figure, Path(name), StageCache(Path("cache")))()


def test_a_figure_drawn_again_is_not_rendered_again(monkeypatch):
    # The first is saved as a helper would save it, from a copy.
    call = saving(_figure(), Path("first"), StageCache(Path("cache")))
    pickle.loads(pickle.dumps(call))()
    plain = plots.save_figure(_figure(), Path("plain"))
    monkeypatch.setattr(plots, "rendered", lambda _: pytest.fail("It was rendered again."))
    assert _save(_figure(), "second").read_bytes() == plain.read_bytes()
    assert Path("second.pdf").read_bytes() == Path("first.pdf").read_bytes()


@pytest.mark.parametrize("change", [{"last": 1.9}, {"title": "b"}, {"colour": "blue"}])
def test_a_figure_that_differs_is_rendered_anew(change):
    first, second = _save(_figure(), "first"), _save(_figure(**change), "second")
    assert first.read_bytes() != second.read_bytes()


def test_every_figure_of_a_report_is_recognised(quadstable, monkeypatch):
    monkeypatch.setattr(plots, "rendered", lambda _: {})
    names = [name for name in FIGURE_NAMES if FIGURES[name](quadstable)]
    for name in names * 2:
        _save(quadstable.plot(name), name)
    assert len(list(Path("cache/figure").glob("*.npz"))) == len(names) > 5
