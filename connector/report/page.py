"""`report.html`: one file that opens offline."""

import base64
import functools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connector.analysis import Circuit, Prediction
from connector.analysis._wiring import ASSUMES
from connector.checks._records import Measures
from connector.checks._verdicts import judge
from connector.checks.findings import RunRecord
from connector.errors import ConfigError, suggest
from connector.model import OPENING_BINS
from connector.model._figures import PredictionFigures
from connector.report import (
    FIGURE_NAMES,
    _session_figure,
    _sessions_figures,
    _wiring_figures,
    behaviour_figure,
    dale_figure,
    dynamics_figure,
    fit_figures,
    perturbed_figure,
    prediction_figure,
    type_figures,
)
from connector.report._hosting import HOST
from connector.report._summary import (
    QUESTIONS,
    TOPICS,
    about_behaviour,
    about_contrast,
    about_dale,
    about_next_experiment,
    about_S,
    about_session,
    about_sessions,
    about_wiring,
    answers,
    detail_rows,
)
from connector.report.methods import methods, references
from connector.report.plots import _undrawable, save_figure, styled
from connector.report.reuse import saving
from connector.report.tables import _spelt_rows
from connector.support import Context, plain, write_text

_MODULES = (
    _session_figure,
    _sessions_figures,
    _wiring_figures,
    fit_figures,
    behaviour_figure,
    dynamics_figure,
    type_figures,
    dale_figure,
    perturbed_figure,
    prediction_figure,
)
_DRAWN = {name: item for module in _MODULES for name, item in vars(module).items()}
FIGURES = {name: _DRAWN[name] for name in FIGURE_NAMES}
_LISTED_NEURONS = 300
_OF_FIT = ("fit", "ceiling", "baselines", "state_space", "spikes", "ahead", "simulation", "rivals")
_SCORED_TOPICS = (*_OF_FIT, "tau", "input_delay", "sample", "ridge", "stability", "truth")


def render(template: str, path: Path, **content: Any) -> None:
    """Write a page from a template."""
    write_text(path, _filled(template, **content))


def findings_table(metrics: dict[str, Any]) -> str:
    """The table that opens a report, with the warnings, as a piece of HTML."""
    return _filled("findings.html", topics=TOPICS, metrics=metrics)


@styled
def draw(found: RunRecord, name: str, ax: Any = None) -> Figure:
    """The report's figure of this name, in any axes that are given."""
    if name not in FIGURES:
        raise ConfigError(f"There is no figure '{name}'. {suggest(name, FIGURE_NAMES)}")
    host = None if ax is None else list(np.ravel(ax))
    if host is not None and not (host and all(isinstance(each, Axes) for each in host)):
        raise ConfigError("ax must be Matplotlib axes, such as plt.subplots() gives.")
    token = HOST.set(host)
    try:
        drawn = FIGURES[name](found)
    finally:
        HOST.reset(token)
    if drawn is None:
        raise ConfigError(
            f"This run has no figure '{name}': it did not find or do what that shows."
        )
    return drawn[0] if host is None else host[0].figure.figure


def _filled(template: str, **content: Any) -> str:
    return _templates().get_template(template).render(**content)


@functools.cache
def _templates() -> jinja2.Environment:
    """Every value is escaped, so users' text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["show"] = _show
    environment.filters["share"] = lambda value: "–" if value is None else f"{value:.3f}"
    return environment


def embedded(picture: Path) -> str:
    """A PNG file as a data address."""
    return "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()


@styled
def write_report(folder: Path, found: RunRecord, context: Context | None = None) -> list[Path]:
    """Write the page and its figures, and return the figures' PNG files.

    Args:
        context: Lends its cache and its helper to the figures.
    """
    captions, context = {}, context or Context()

    def savings() -> Iterator[Callable[[], Path]]:
        for name in FIGURE_NAMES:
            if (drawn := FIGURES[name](found)) is not None:
                captions[name] = drawn[1]
                yield saving(drawn[0], folder.absolute() / "figures" / name, context.memo)

    with context.beside_helper():
        pictures = context.helper.share(savings())
    figures = {p.stem: {"source": embedded(p), "caption": captions[p.stem]} for p in pictures}

    labels = found.recording.trial_labels | found.recording.neuron_labels
    texts = (str(text) for each in labels.values() if each.dtype.kind == "U" for text in set(each))
    if lacking := _undrawable("".join([*labels, *found.recording.behaviour, *texts])):
        found.metrics["warnings"].append(
            f"No font here has letters of the labels such as {lacking[0]}, so figures show boxes. "
            "Install Noto Sans CJK, or spell those labels in Latin letters."
        )
    run, metrics, neurons = Measures.of(found.metrics), plain(found.metrics), _spelt_rows(found)
    topics = {key: metrics[key] for key in _SCORED_TOPICS if key in metrics}
    render(
        "report.html",
        folder / "report.html",
        questions=QUESTIONS,
        answers=answers(judge(run)),
        about_session=about_session(run),
        about_sessions=about_sessions(run),
        about_contrast=about_contrast(run),
        about_wiring=about_wiring(run),
        wiring_assumes=ASSUMES,
        about_next_experiment=about_next_experiment(run),
        about_behaviour=about_behaviour(run),
        methods=methods(found),
        references=references(found),
        details=[sentence for _, sentence in detail_rows(found)],
        about_dale=about_dale(run),
        about_S=about_S(run),
        metrics=metrics,
        notes=[*found.recording.notes, *found.fit.notes],
        figures=figures,
        opening_bins=OPENING_BINS,
        truth_basis=found.settings["basis"] == "truth",
        neurons=neurons[:_LISTED_NEURONS],
        neuron_count=len(neurons),
        scores=[(key, value) for key, value in _flatten(topics) if key != "fit.notes"],
        settings=[(key, value) for key, value in _flatten(found.settings) if value is not None],
    )
    return pictures


@styled
def write_prediction_page(
    folder: Path,
    circuit: Circuit,
    found: Prediction,
    figures: PredictionFigures,
    warnings: list[str],
) -> Path:
    """Write the page of one prediction from a stored run, and return its path."""
    figure, caption = prediction_figure.draw_prediction(circuit, found)
    picture = {"source": embedded(save_figure(figure, folder / "prediction")), "caption": caption}
    page = folder / "prediction.html"
    render("prediction.html", page, prediction=plain(figures), picture=picture, warnings=warnings)
    return page


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _show(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else "–" if value is None else str(value)
