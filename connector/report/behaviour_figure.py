"""The report's figure of the latents, by each trial label and each behaviour."""

import math

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from connector.analysis import group_means
from connector.checks.behaviour import Variable, gain_over_chance, variables_of
from connector.checks.findings import RunRecord
from connector.report.fit_figures import Captioned, time_axis
from connector.report.planes import Plane, centred
from connector.report.plots import COLOURS, GREY, panels
from connector.support import Array, quantile_groups, subset
from connector.support._label_values import exact_name, visible

_MOST_PANELS, _GROUPS, _DOTS, _SINGLE_TRIALS = 9, 6, 4000, 30
_LETTERS = 14
"""Of a name in a legend, which would otherwise crowd out its panel."""


def latents(found: RunRecord) -> Captioned:
    """One panel for each variable, from the best decoded on."""
    scores = found.metrics.get("behaviour", {})
    shown = [each for each in variables_of(found.recording) if each.name in scores]
    shown.sort(key=lambda each: -gain_over_chance(scores[each.name]))
    if not (shown := shown[:_MOST_PANELS]):
        return None
    columns = min(len(shown), 3)
    figure, axes = panels(math.ceil(len(shown) / columns), columns, 3.9, 3.2)
    for ax, variable in zip(axes.flat, shown, strict=False):
        (_by_label if variable.of_trials else _by_behaviour)(ax, found, variable)
        measure = "accuracy" if variable.kind == "category" else "R²"
        ax.set_title(f"{variable.name[:30]}: {measure} {scores[variable.name]['r2']:.2f}")
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    parts = {
        True: "For a trial label, thick lines are the mean trajectories of its groups, which end "
        "in a dot, and thin ones are single trials.",
        False: "For a behaviour, each dot is one time bin, coloured by its value.",
    }
    caption = " ".join(dict.fromkeys(parts[each.of_trials] for each in shown))
    if found.fit.network.rank > 2:
        caption += " Each panel has the plane in which its variable moves the latents most."
    return figure, caption


def _by_label(ax: Axes, found: RunRecord, variable: Variable) -> None:
    known = variable.values == variable.values
    z, valid, values = (
        found.fit.latents[known],
        found.fit.paths.valid[known],
        variable.values[known],
    )
    levels, groups = np.unique(values, return_inverse=True)
    if variable.kind != "category" and len(levels) > 2 * _GROUPS:
        groups = np.unique(quantile_groups(values, _GROUPS), return_inverse=True)[1]
        levels = np.bincount(groups, values) / np.bincount(groups)
    means = group_means(z, valid, groups)
    plane = Plane.spanning(centred((means - means[:1]).reshape(-1, z.shape[2])), centred(z[valid]))
    colours = _colours(levels)

    def drawn(path: Array) -> Array:
        flat = path @ plane.axes
        return (
            flat.T if flat.shape[1] == 2 else np.array([time_axis(found, len(path))[0], flat[:, 0]])
        )

    for trial in subset(len(z), _SINGLE_TRIALS, np.random.default_rng(0)):
        ax.plot(
            *drawn(z[trial, valid[trial]]), color=colours[groups[trial]], alpha=0.25, linewidth=0.5
        )
    for name, mean, colour in zip(_legend_names(levels), means, colours, strict=True):
        path = drawn(mean[np.isfinite(mean[:, 0])])
        # Matplotlib leaves a name that starts with an underscore out of the legend.
        ax.plot(*path, color=colour, linewidth=2.2, marker="o", markevery=[-1], label=f" {name}")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
    ax.set(
        **(plane.labels if z.shape[2] > 1 else {"xlabel": time_axis(found, 1)[1], "ylabel": "z₁"})
    )


def _legend_names(levels: Array) -> list[str]:
    """The shortest names that tell the levels apart. A whole number keeps all its digits."""
    full = [visible(exact_name(level)) for level in levels]
    if levels.dtype.kind in "biu" or (levels.dtype.kind == "f" and not np.any(levels % 1)):
        return full
    if levels.dtype.kind == "f":
        forms = [[f"{level:.{digits}g}" for level in levels] for digits in range(3, 17)]
    else:
        half = _LETTERS // 2
        ends = [f"{name[:half]}…{name[-half:]}" if len(name) > _LETTERS else name for name in full]
        forms = [[name[:_LETTERS] for name in full], ends]
    return next((names for names in forms if len(set(names)) == len(levels)), full)


def _by_behaviour(ax: Axes, found: RunRecord, variable: Variable) -> None:
    """A behaviour of several columns is coloured by its first."""
    values = variable.values.reshape(*found.recording.valid.shape, -1)[..., 0]
    known = np.isfinite(values) & found.recording.valid
    rows = subset(int(known.sum()), _DOTS, np.random.default_rng(0))
    z, values = found.fit.latents[known][rows], values[known][rows]
    groups = quantile_groups(values, 2 * _GROUPS)
    means = np.array([z[groups == group].mean(axis=0) for group in np.unique(groups)])
    plane = Plane.spanning(centred(means), centred(z))
    points = z @ plane.axes if z.shape[1] > 1 else np.column_stack([z, values])
    limits = np.quantile(values, [0, 1] if variable.period else [0.02, 0.98])
    look = {
        "cmap": "twilight" if variable.period else "viridis",
        "vmin": limits[0],
        "vmax": limits[1],
    }
    dots = ax.scatter(
        points[:, 0],
        points[:, 1],
        c=values,
        s=9,
        edgecolors=GREY,
        linewidths=0.15,
        rasterized=True,
        **look,
    )
    ax.figure.colorbar(dots, ax=ax)
    ax.set(**(plane.labels if z.shape[1] > 1 else {"xlabel": "z₁", "ylabel": variable.name[:30]}))


def _colours(levels: Array) -> list:
    """Distinct colours for names, and a scale for numbers."""
    if len(levels) == 2 or (levels.dtype.kind not in "iuf" and len(levels) <= len(COLOURS)):
        return list(COLOURS[: len(levels)])
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.92, len(levels))))
