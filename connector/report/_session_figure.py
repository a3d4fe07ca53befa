"""The report's figure of the whole session, which owes nothing to the fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from connector.checks._excerpts import _IN_A_ROW, Raster
from connector.checks.findings import RunRecord
from connector.report.plots import COLOURS, panels
from connector.support import Array, leading

_COMPONENTS, _NAME_LENGTH = 3, 24
_MASKED = "#D55E00"


def session(found: RunRecord) -> tuple[Figure, str] | None:
    """A sorted raster of the fitted trials, one after another, over its principal components."""
    if not (rasters := found._rasters):
        return None
    return _draw_many(rasters) if len(rasters) > 1 else _draw_one(rasters[0])


def _draw_many(rasters: tuple[Raster, ...]) -> tuple[Figure, str]:
    columns = min(len(rasters), _IN_A_ROW)
    figure, axes = panels(-(-len(rasters) // columns), columns, 11 / columns, 1.7)
    for ax in axes.flat[len(rasters) :]:
        ax.set_visible(False)
    for ax, raster in zip(axes.flat, rasters, strict=False):
        _draw_raster(ax, raster.x, raster.masked, raster.end)
        ax.set_title(raster.name[-_NAME_LENGTH:], fontsize=8)
    figure.supxlabel(rasters[0].unit, fontsize=9)
    figure.supylabel("neuron, sorted", fontsize=9)
    return figure, (
        "The activity through each session, with every neuron in its own s.d. and darker where it "
        "is higher. A slow change, or one step, is more likely drift or a lost electrode than "
        "dynamics. Any orange marks where values are left out."
    )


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


def _draw_one(session: Raster) -> tuple[Figure, str]:
    x, masked, end, unit = session.x, session.masked, session.end, session.unit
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
