"""The report's figure of the whole session, which owes nothing to the fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from connector.checks.findings import RunRecord
from connector.model import Recording
from connector.model._sessions import Sessions, called
from connector.report.plots import COLOURS, panels
from connector.support import Array, leading, subset
from connector.support.arrays import _known_mean

_COLUMNS, _NEURONS, _COMPONENTS = 600, 300, 3
"""About as many of each as the picture can show."""
_IN_A_ROW, _NAME_LENGTH = 6, 24
"""Of many sessions: those side by side, and the most letters of a name."""
_MASKED = "#D55E00"


def session(found: RunRecord) -> tuple[Figure, str] | None:
    """A sorted raster of the fitted trials, one after another, over its principal components."""
    if "session" not in found.metrics:
        return None
    recording = found.recording.usable()
    return _draw_many(recording) if isinstance(recording, Sessions) else draw_session(recording)


def _draw_many(recording: Sessions) -> tuple[Figure, str]:
    columns = min(len(recording.parts), _IN_A_ROW)
    figure, axes = panels(-(-len(recording.parts) // columns), columns, 11 / columns, 1.7)
    for ax in axes.flat[len(recording.parts) :]:
        ax.set_visible(False)
    for ax, name, part in zip(axes.flat, recording.names, recording.parts, strict=False):
        x, masked = _raster(part, _COLUMNS // columns)
        _draw_raster(ax, x, masked, _end_of(part)[0])
        ax.set_title(called(name)[-_NAME_LENGTH:], fontsize=8)
    figure.supxlabel(_end_of(recording.parts[0])[1], fontsize=9)
    figure.supylabel("neuron, sorted", fontsize=9)
    return figure, (
        "The activity through each session, with every neuron in its own s.d. and darker where it "
        "is higher. A slow change, or one step, is more likely drift or a lost electrode than "
        "dynamics. Any orange marks where values are left out."
    )


def _end_of(recording: Recording) -> tuple[float, str]:
    """Where a session's axis ends, and its label."""
    trials, width = len(recording.lengths), recording.bin_width
    if trials > 1:
        return trials, "trial, as they were recorded"
    return recording.lengths[0] * (width or 1), "time (s)" if width else "time (bins)"


def _draw_raster(ax: Axes, x: Array, masked: Array, end: float) -> AxesImage:
    plane = leading(x, min(2, *x.shape)).axes
    # Round the plane of the first two components, so that neurons with like tuning are neighbours.
    order = np.argsort(np.arctan2(plane[-1], plane[0]))
    shown: Any = {"aspect": "auto", "interpolation": "nearest", "extent": (0, end, 0, x.shape[1])}
    image = ax.imshow(x[:, order].T, cmap="Greys", vmin=-1.5, vmax=3, **shown)
    if masked.any():
        ax.imshow(
            np.where(masked[:, order].T, 1.0, np.nan), cmap=ListedColormap([_MASKED]), **shown
        )
    return image


def draw_session(recording: Recording) -> tuple[Figure, str]:
    """That of any recording, with its caption."""
    (x, masked), (end, unit) = _raster(recording, _COLUMNS), _end_of(recording)
    axes_of_x = leading(x, min(_COMPONENTS, *x.shape)).axes
    figure, axes = panels(2, 1, 11, 2.1, sharex=True, height_ratios=(2, 1))
    raster, below = axes[:, 0]
    image = _draw_raster(raster, x, masked, end)
    figure.colorbar(image, ax=raster, label="activity (s.d.)", pad=0.01)
    raster.set(ylabel="neuron, sorted")
    place = (np.arange(len(x)) + 0.5) * end / len(x)
    for index, course in enumerate(axes_of_x @ x.T):
        share = np.sum(course**2) / (np.sum(x**2) + 1e-30)
        label = f"component {index + 1} ({share:.0%})"
        scaled = course / (5 * course.std() + 1e-30) - index
        below.plot(place, scaled, color=COLOURS[index], linewidth=0.8, label=label)
    below.set(xlabel=unit, yticks=[], xlim=(0, end))
    figure.legend(loc="outside lower center", ncols=_COMPONENTS)
    return figure, (
        f"The activity of {x.shape[1]} neurons through the session, each in its own s.d., and "
        "below it their principal components with each one's share of the variance. One that "
        "changes slowly, or in one step, is more likely drift or a lost electrode than dynamics."
        + " Orange marks where values are left out."
        * bool(masked.any())
    )


def _raster(recording: Recording, columns: int) -> tuple[Array, Array]:
    """Some neurons' means in parts of the session, in their s.d., and the mask of any gaps."""
    neurons = subset(recording.shape[2], _NEURONS, np.random.default_rng(0))
    values = recording.activity[..., neurons][recording.valid]
    if recording.missing is not None:
        values[recording.missing[..., neurons][recording.valid]] = np.nan
    parts = np.array_split(values, min(columns, len(values)))
    x = np.array([_known_mean(part, 0) for part in parts])
    x = np.nan_to_num(x - _known_mean(x, 0))
    return x / (x.std(axis=0) + 1e-30), np.array([np.isnan(part).any(axis=0) for part in parts])
