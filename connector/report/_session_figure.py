"""The report's figure of the whole session, which owes nothing to the fit."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from connector.checks.findings import RunRecord
from connector.model import Recording
from connector.report.plots import COLOURS, panels
from connector.support import Array, leading, subset
from connector.support.arrays import _known_mean

_COLUMNS, _NEURONS, _COMPONENTS = 600, 300, 3
"""About as many of each as the picture can show."""
_MASKED = "#D55E00"


def session(found: RunRecord) -> tuple[Figure, str] | None:
    """A sorted raster of the fitted trials, one after another, over its principal components."""
    if "session" not in found.metrics:
        return None
    return draw_session(found.recording.usable())


def draw_session(recording: Recording) -> tuple[Figure, str]:
    """That of any recording, with its caption."""
    x, masked = _raster(recording)
    axes_of_x = leading(x, min(_COMPONENTS, *x.shape)).axes
    # Round the plane of the first two components, so that neurons with like tuning are neighbours.
    order = np.argsort(np.arctan2(axes_of_x[min(1, len(axes_of_x) - 1)], axes_of_x[0]))
    trials, width = len(recording.lengths), recording.bin_width
    unit = "trial" if trials > 1 else "time (s)" if width else "time (bins)"
    end = trials if trials > 1 else recording.lengths[0] * (width or 1)

    figure, axes = panels(2, 1, 11, 2.1, sharex=True, height_ratios=(2, 1))
    (raster, below), extent = axes[:, 0], (0, end, 0, x.shape[1])
    shown = {"aspect": "auto", "interpolation": "nearest", "extent": extent}
    image = raster.imshow(x[:, order].T, cmap="Greys", vmin=-1.5, vmax=3, **shown)
    figure.colorbar(image, ax=raster, label="activity (s.d.)", pad=0.01)
    if masked.any():
        overlay = np.where(masked[:, order].T, 1.0, np.nan)
        raster.imshow(overlay, cmap=ListedColormap([_MASKED]), **shown)
    raster.set(ylabel="neuron, sorted")
    place = (np.arange(len(x)) + 0.5) * end / len(x)
    for index, course in enumerate(axes_of_x @ x.T):
        share = np.sum(course**2) / (np.sum(x**2) + 1e-30)
        label = f"component {index + 1} ({share:.0%})"
        scaled = course / (5 * course.std() + 1e-30) - index
        below.plot(place, scaled, color=COLOURS[index], linewidth=0.8, label=label)
    below.set(xlabel=unit + ", as they were recorded" * (trials > 1), yticks=[], xlim=(0, end))
    figure.legend(loc="outside lower center", ncols=_COMPONENTS)
    return figure, (
        f"The activity of {x.shape[1]} neurons through the session, each in its own s.d., and "
        "below it their principal components with each one's share of the variance. One that "
        "changes slowly, or in one step, is more likely drift or a lost electrode than dynamics."
        + " Orange marks where values are left out."
        * bool(masked.any())
    )


def _raster(recording: Recording) -> tuple[Array, Array]:
    """Some neurons' means in parts of the session, in their s.d., and the mask of any gaps."""
    neurons = subset(recording.shape[2], _NEURONS, np.random.default_rng(0))
    values = recording.activity[..., neurons][recording.valid]
    if recording.missing is not None:
        values[recording.missing[..., neurons][recording.valid]] = np.nan
    parts = np.array_split(values, min(_COLUMNS, len(values)))
    x = np.array([_known_mean(part, 0) for part in parts])
    x = np.nan_to_num(x - _known_mean(x, 0))
    return x / (x.std(axis=0) + 1e-30), np.array([np.isnan(part).any(axis=0) for part in parts])
