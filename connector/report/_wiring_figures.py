"""The report's figures of the connections: between neurons, between groups, and round a ring."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from connector.analysis._wiring import groups_of
from connector.checks.findings import RunRecord
from connector.model._figures import Connection
from connector.report.behaviour_figure import _legend_names
from connector.report.fit_figures import Captioned
from connector.report.plots import COLOURS, GREY, panels
from connector.support import Array, subset

_SHOWN, _IN_A_ROW, _MOST_PANELS, _LETTERS_ACROSS = 400, 3, 9, 24
_NODE, _WIDEST = 0.17, 5.0
"""A group's radius, where the groups lie on a circle of radius 1; and an arrow's width, in pt."""


def matrix(found: RunRecord) -> Captioned:
    """The mean connectivity among the recorded neurons, sorted by group and by tuning."""
    circuit, M = found.circuit, found.fit.network.M
    label = next(iter(found.metrics.get("wiring", ())), None)
    groups = groups_of(circuit, label) if label else {}
    group = np.full(len(M), len(groups))
    for index, own in enumerate(groups.values()):
        group[own] = index
    shown = subset(len(M), _SHOWN, np.random.default_rng(0))
    shown = shown[np.lexsort((_tuning(M, group)[shown], group[shown]))]
    J = M[shown] @ circuit.mu[shown].T / len(M)

    figure, ((ax,),) = panels(1, 1, 5.6, 4.7)
    limit = np.quantile(np.abs(J), 0.98) + 1e-30
    image = ax.imshow(J, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    figure.colorbar(image, ax=ax, shrink=0.8, label="weight")
    ax.set(xlabel="from", ylabel="to", xticks=[], yticks=[])
    if groups:
        edges = np.searchsorted(group[shown], np.arange(len(groups) + 1)) - 0.5
        names = _legend_names(np.array(list(groups)))
        slant: Any = (
            {"rotation": 30, "ha": "right"} if len("".join(names)) > _LETTERS_ACROSS else {}
        )
        ax.set_xticks((edges[1:] + edges[:-1]) / 2, names, **slant)
        ax.set_yticks((edges[1:] + edges[:-1]) / 2, names)
        for edge in edges[1:-1]:
            ax.axhline(edge, color="black", linewidth=0.6)
            ax.axvline(edge, color="black", linewidth=0.6)
    some = f"{len(shown)} of the" if len(shown) < len(M) else "the"
    return figure, (
        f"The mean weights among {some} recorded neurons, sorted by "
        f"{f'{label} and then by ' * bool(label)}tuning. Red excites and blue inhibits. Much of "
        "the red between neurons of like tuning only makes up for their leak. These are "
        "effective weights, and not synapses."
    )


def _tuning(M: Array, group: Array) -> Array:
    """A neuron's place along the one latent that its group reads, or else its angle in a plane."""
    place = np.zeros(len(M))
    for own in (group == each for each in np.unique(group)):
        _, sizes, axes = np.linalg.svd(M[own], full_matrices=False)
        is_line = len(sizes) < 2 or sizes[1] < sizes[0] / 3
        place[own] = M[own] @ axes[0] if is_line else np.arctan2(M[own, 1], M[own, 0])
    return place


def wiring(found: RunRecord) -> Captioned:
    """A diagram of who drives whom, for each label with a few values."""
    if not (labels := list(found.metrics.get("wiring", {}).items())[:_MOST_PANELS]):
        return None
    columns = min(len(labels), _IN_A_ROW)
    height = 3.4 if any(len(rows) > 4 for _, rows in labels) else 1.7
    figure, axes = panels(math.ceil(len(labels) / columns), columns, 3.8, height)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, (label, rows) in zip(axes.flat, labels, strict=False):
        _draw_diagram(ax, rows)
        ax.set_title(label[:40])
    return figure, (
        "An arrow is a connection that was found, and is wider and labelled by the current that it "
        "carries. A ring round a group is its connection to itself. A dotted line joins groups of "
        "the same tuning, between which the data cannot tell."
    )


def _draw_diagram(ax: Axes, rows: list[Connection]) -> None:
    names = list(dict.fromkeys(row["source"] for row in rows))
    turn = np.pi * (1 - (2 * np.arange(len(names)) + (len(names) > 2)) / len(names))
    places = dict(zip(names, np.column_stack([np.cos(turn), np.sin(turn)]), strict=True))
    strongest = max(row["strength"] for row in rows) + 1e-30
    for row in rows:
        start, end = places[row["source"]], places[row["target"]]
        width = 0.8 + _WIDEST * row["strength"] / strongest
        if row["source"] == row["target"]:
            circle = start[:, None] + _NODE * _circle()
            ax.fill(*circle, color="#e8e8e8", zorder=2)
            ax.plot(*circle, color=COLOURS[0], linewidth=width * row["present"], zorder=3)
        elif row["present"]:
            along = (end - start) / np.linalg.norm(end - start)
            beside = 0.08 * np.array([-along[1], along[0]])
            ends = start + 1.4 * _NODE * along + beside, end - 1.4 * _NODE * along + beside
            arrow: Any = {"arrowstyle": "-|>", "mutation_scale": 12 + 2 * width, "linewidth": width}
            ax.add_patch(FancyArrowPatch(tuple(ends[0]), tuple(ends[1]), color=COLOURS[0], **arrow))
            x, y = 0.6 * ends[0] + 0.4 * ends[1] + 1.6 * beside
            ax.text(x, y, f"{row['strength']:.2g}", ha="center", va="center", fontsize=8)
        elif "has the tuning of" in row["note"]:
            ax.plot(*np.column_stack([start, end]), ":", color=GREY, linewidth=1, zorder=1)
    for name, (x, y) in zip(_legend_names(np.array(names)), places.values(), strict=True):
        ax.text(x, y + np.copysign(2 * _NODE, y + 1e-6), name, ha="center", va="center")
    height = 0.5 + max(abs(y) for _, y in places.values())
    ax.set(xlim=(-1.5, 1.5), ylim=(-height, height), aspect="equal")


def _circle() -> Array:
    angle = np.linspace(0, 2 * np.pi, 60)
    return np.array([np.cos(angle), np.sin(angle)])


def angles(found: RunRecord) -> Captioned:
    """Each group's connection against the difference in preferred angle."""
    if not (labels := list(found.metrics.get("shifts", {}).items())[:_MOST_PANELS]):
        return None
    columns = min(len(labels), _IN_A_ROW)
    figure, axes = panels(math.ceil(len(labels) / columns), columns, 4.2, 3.4, sharey=True)
    for ax, (label, rows) in zip(axes.flat, labels, strict=False):
        names = _legend_names(np.array([row["source"] for row in rows]))
        for row, name, colour in zip(rows, names, COLOURS, strict=False):
            x, y = (np.array(row[key], dtype=float) for key in ("differences", "weights"))
            x, y = np.append(x, 180), np.append(y, y[0])
            words = f" {name}: {row['shift']:+.0f}° ± {row['shift_error']:.0f}°"
            ax.plot(x[np.isfinite(y)], y[np.isfinite(y)], ".-", color=colour, label=words)
        ax.axvline(0, color=GREY, linewidth=0.6)
        ax.set(xlabel="target's angle less the source's (°)", xticks=range(-180, 181, 90))
        ax.set_title(label[:40])
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)
    axes[0, 0].set_ylabel("mean weight")
    for ax in axes.flat[len(labels) :]:
        ax.set_visible(False)
    return figure, (
        "The mean weight from each group, by how far round the ring its target is. The legend has "
        "the shift of its peak. A positive one is the way that the state turns, under the first "
        "input or else on its own. Its size depends on τ, so trust its sign more."
    )
