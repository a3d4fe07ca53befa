"""The report's figures of many sessions, and of a contrast between two values of a label."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connector.checks.findings import RunRecord
from connector.model._figures import ContrastFigures, SessionsFigures
from connector.report.plots import COLOURS, GREY, panels

_APART = "#D55E00"
_NAMED, _NAME_LENGTH = 40, 24
"""The most sessions whose names are on an axis, and the most letters of one."""
_CLEAR = 3.0
"""Standard errors, at which a change is drawn in full colour."""


def sessions(found: RunRecord) -> tuple[Figure, str] | None:
    """Each session under the common dynamics and under its own, and what more would add."""
    if not found.fit.sessions:
        return None
    figures: SessionsFigures = found.metrics["sessions"]
    each, curve = figures["each"], figures["curve"]
    figure, axes = panels(1, 2, 5.2, 3.6, width_ratios=(3, 2))
    (left, right), place = axes[0], np.arange(len(each))
    common, own = (np.array([row[key] for row in each]) for key in ("common", "own"))
    left.vlines(place, common, own, color=GREY, linewidth=0.8)
    left.plot(place, common, "o", color=COLOURS[0], label="common dynamics")
    left.plot(place, own, "o", color=COLOURS[1], fillstyle="none", label="a fit of its own")
    if apart := [index for index, row in enumerate(each) if not row["follows"]]:
        left.plot(apart, common[apart], "x", color=_APART, markersize=9, label="does not follow")
    if len(each) <= _NAMED:
        names = [str(row["name"])[-_NAME_LENGTH:] for row in each]
        left.set_xticks(place, names, rotation=90 * (max(map(len, names)) > 3), fontsize=7)
    left.set(xlabel="session", ylabel="R² of held-out forecasts")
    left.axhline(0, color=GREY, linewidth=0.6)
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)

    measured = np.array(curve["measured"], dtype=float)
    right.plot(curve["sessions"], curve["expected"], color=GREY, label="expected")
    right.plot(curve["sessions"], measured, "o", color=COLOURS[0], label="measured")
    right.axvline(len(each), color="black", linestyle=":", label="you have")
    right.set(xlabel="sessions in each of two sets", ylabel="agreement of their fields")
    right.set_ylim(min(0, np.nanmin(measured)), 1)
    right.locator_params(axis="x", integer=True)
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return figure, (
        "Left: how well each session's held-out activity is foretold, beyond its neurons' means, "
        "by the common dynamics and by dynamics that were fitted to that session alone. Right: how "
        "well those lone fields agree, once they are averaged over two separate sets of sessions. "
        "Past half of your sessions the line is an extrapolation."
    )


def contrast(found: RunRecord) -> tuple[Figure, str] | None:
    """Where the field differs between the two values, and in which neurons the tuning does."""
    if "contrast" not in found.metrics:
        return None
    figures: ContrastFigures = found.metrics["contrast"]
    first, second = (f"{figures['label']} = {value}" for value in figures["values"])
    figure, axes = panels(1, 2, 4.4, 3.8)
    _draw_field_change(axes[0, 0], figures)
    axes[0, 0].set_title(f"dynamics: p = {figures['dynamics_p_value']:.2g}")
    ax, caption = axes[0, 1], "Right: each neuron's change of tuning. Chance gives about 1."
    if (change := figures["tuning_change"]) is not None:
        ax.plot(found.recording.neuron_index, change, ".", color=COLOURS[0])
        ax.axhline(1, color=GREY, linestyle=":")
        ax.set(xlabel="neuron", ylabel="change of tuning (s.e.)", ylim=(0, None))
    else:
        _draw_loadings(ax, found, figures)
        caption = "Right: the tuning of the neurons that were recorded under each value."
    ax.set_title(f"tuning: p = {figures['tuning_p_value']:.2g}")
    return figure, (
        f"Left: how the velocity under {second} differs from that under {first}, at visited "
        f"states. It is in standard errors, and orange from {_CLEAR:g} on. {caption}"
    )


def _draw_field_change(ax: Axes, figures: ContrastFigures) -> None:
    z, change = np.asarray(figures["states"]), np.asarray(figures["field_change"])
    colours = np.where(np.linalg.norm(change, axis=1) >= _CLEAR, _APART, GREY)
    if z.shape[1] == 1:
        ax.scatter(z[:, 0], change[:, 0], c=colours, s=8)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set(xlabel="z₁", ylabel="change of velocity (s.e.)")
        return
    longest = max(2 * _CLEAR, np.linalg.norm(change[:, :2], axis=1).max())
    scale = longest / (0.12 * np.ptp(z[:, :2], axis=0).max() + 1e-30)
    ax.quiver(*z.T[:2], *change.T[:2], color=colours, angles="xy", scale_units="xy", scale=scale)
    ax.set(xlabel="z₁", ylabel="z₂")
    ax.margins(0.12)


def _draw_loadings(ax: Axes, found: RunRecord, figures: ContrastFigures) -> None:
    network, sizes = found.fit.network, [own.network.size for own in found.fit.sessions]
    firsts = np.cumsum([0, *(len(own.lengths) for own in found.fit.sessions)])[:-1]
    values = np.repeat(found.recording.trial_labels[figures["label"]][firsts], sizes)
    y, name = (network.M[:, 1], "m₂") if network.rank > 1 else (network.d, "d")
    for value, colour in zip(figures["values"], COLOURS, strict=False):
        own = values == value
        ax.plot(network.M[own, 0], y[own], ".", color=colour, label=str(value))
    ax.set(xlabel="m₁", ylabel=name)
    ax.legend(title=figures["label"])
