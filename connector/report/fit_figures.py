"""The report's figures of the fit: activity, rank, flow fields and new neurons.

Each function returns a figure with its caption, or None where it does not apply to the run.
"""

import numpy as np
from matplotlib.figure import Figure

from connector.analysis import compare_neurons, fixed_points
from connector.checks.findings import RunRecord
from connector.report.plots import (
    COLOURS,
    GREY,
    add_point_legend,
    draw_field,
    draw_histograms,
    indexed,
    panels,
    top_speed,
)
from connector.support import Array

Captioned = tuple[Figure, str] | None
_MOST_FIXED_POINTS = 5


def activity(found: RunRecord) -> Captioned:
    """Recorded against fitted activity for a few neurons, beside the latents."""
    fit, courses = found.fit, found._courses
    recorded, fitted, rolled, r2 = courses.recorded, courses.fitted, courses.rolled, courses.r2
    figure, axes = panels(1, 5, 2.3, 2.4)
    time, label = time_axis(found, recorded.shape[1])
    for index, ax in enumerate(axes[0, :4]):
        for colour, seen, model in zip(COLOURS, recorded, fitted, strict=False):
            thickness = 2.5 if fit.expected_counts is None else 1
            ax.plot(time, seen[:, index], color=colour, alpha=0.35, linewidth=thickness)
            ax.plot(time, model[:, index], color=colour, linewidth=1.2)
        for colour, course in zip(COLOURS, rolled, strict=False):
            ax.plot(time, course[:, index], "--", color=colour, linewidth=1.2)
        score = f", R² {r2[index]:.2f}" if np.isfinite(r2).all() else ""
        ax.set(xlabel=label, title=f"neuron {courses.columns[index]}{score}")
    axes[0, 0].set_ylabel(courses.unit)
    keys = dict(zip(("recorded", "fitted"), axes[0, 0].lines, strict=False))
    if len(rolled):
        keys["rolled out"] = axes[0, 0].lines[-len(rolled)]
    figure.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=3)
    paths = fit._trial_paths
    shown = 40 if fit.expected_counts is None else 8
    latents = np.where(paths.valid[:shown, :, None], paths.z[:shown], np.nan)
    if fit.network.rank == 1:
        time, _ = time_axis(found, latents.shape[1])
        axes[0, 4].plot(time, latents[..., 0].T, color=GREY, linewidth=0.6)
        axes[0, 4].set(xlabel=label, ylabel="z₁", title="latent")
    else:
        axes[0, 4].plot(latents[..., 0].T, latents[..., 1].T, color=GREY, linewidth=0.6)
        axes[0, 4].plot(*latents[:, 0, :2].T, ".", color="black")
        axes[0, 4].set(xlabel="z₁", ylabel="z₂", title="latents, from the dots")
    return figure, courses.caption


def rank(found: RunRecord) -> Captioned:
    """The held-out score of each rank that was tried."""
    curve = found.metrics.get("rank")
    if curve is None:
        return None
    figure, axes = panels(1, 1, 4.0)
    ranks = np.arange(1, len(curve["r2"]) + 1)
    axes[0, 0].errorbar(ranks, curve["r2"], 2 * curve["error"], marker="o", label="± 2 s.e.")
    axes[0, 0].axvline(curve["rank"], color=GREY, linestyle=":", label="chosen")
    axes[0, 0].legend()
    axes[0, 0].set(xlabel="rank", ylabel="R² of forecasts", xticks=ranks)
    chosen = (
        f"Rank {curve['rank']} was chosen: the last to lower the error by two standard errors "
        "(bars) and raise R² by more than a trace."
    )
    if not curve["predictive"]:
        chosen = "No rank predicts anything, so rank 1 is a placeholder."
    return figure, f"{chosen} The forecasts are of training bins that were set aside for this."


def fields(found: RunRecord) -> Captioned:
    """The flow fields of the fit and of the sample, with the teacher's and the truth's if any."""
    teacher, true = found.fit.teacher, found.true_network
    if teacher is not None and teacher.is_network:
        teacher = None
    z = found.region.states if teacher is None else teacher.states
    several, shown = len(found.points_by_input) > 1, []
    for points in found.points_by_input:
        v = points.condition.v
        under = f"\n{points.condition.name}" if several else ""
        fitted, size = "distilled" if teacher else "fitted", f"{found.sample.size:,} neurons"
        group = [
            (f"{fitted}{under}", found.fit.network.velocity(z, v), points.fitted),
            (f"sampled, {size}{under}", found.sample.velocity(z, v), points.sampled),
        ]
        if teacher is not None and not several:
            group.insert(0, ("teacher, without input", teacher.velocity, []))
        if true is not None:
            group.append((f"true{under}", true.velocity(z, v), fixed_points(true, z[::4], v)))
        shown.append(group)
    # A few conditions get a row each, and many a column each.
    wide = len(shown) > 3
    shape = (len(shown[0]), len(shown)) if wide else (len(shown), len(shown[0]))
    figure, axes = panels(*shape, *((2.3, 2.6) if wide else (3.4, 3.3)), sharex=True, sharey=True)
    for row, group in zip(axes.T if wide else axes, shown, strict=True):
        for ax, (title, velocity, marks) in zip(row, group, strict=True):
            draw_field(ax, z, velocity, title, marks, top_speed(shown[0][0][1]))
            ax.label_outer()
    add_point_legend(figure)
    return figure, (
        "Flow fields where the latents went, less the rarest 1%. Longer, darker arrows are faster. "
        "Pale marks are slow points." + plane_note(found, every_input=True)
    )


def eigenvalues(found: RunRecord) -> Captioned:
    """Above rank 2, what the plane cannot show: every mode at each of the fit's fixed points."""
    points = found.fitted_points[:_MOST_FIXED_POINTS]
    if found.fit.network.rank <= 2 or not points:
        return None
    figure, axes = panels(1, len(points), 2.4 if len(points) > 1 else 3.2, 2.7, sharey=True)
    for ax, point in zip(axes[0], points, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.6)
        ax.plot(point.eigenvalues.real, point.eigenvalues.imag, "o")
        kind = point.stability if point.exact else "slow point"
        x, y = point.z[:2].round(1) + 0.0
        ax.set(xlabel="growth (per τ)", title=f"{kind} at ({x:.1f}, {y:.1f})")
        ax.margins(x=0.1)
    reach = 1.15 * max(0.5, *(np.abs(point.eigenvalues.imag).max() for point in points))
    axes[0, 0].set_ylim(-reach, reach)
    axes[0, 0].set_ylabel("rotation (radians per τ)")
    return figure, (
        "The eigenvalues of the fitted field at its fixed points, which are named by their place "
        "in the plane of z₁ and z₂. A mode to the left of the line decays." + input_note(found)
    )


def new_neurons(found: RunRecord) -> Captioned:
    """Sampled against recorded neurons, for spike data."""
    if found.fit.expected_counts is None:
        return None
    comparisons = compare_neurons(found.recording, found.fit, found.sample)
    figure, axes = panels(1, len(comparisons), 3.4)
    for ax, each in zip(axes[0], comparisons, strict=True):
        draw_histograms(ax, {"recorded": each.recorded, "sampled": each.sampled}, "potential m · z")
        ax.set_title(f"{each.condition}: p = {each.p_value:.2f}")
    axes[0, 0].legend()
    return figure, (
        "The task-related potentials of recorded and of sampled neurons at the mean last state of "
        "each group of trials, with the Kolmogorov-Smirnov p. The flow was fitted to these "
        "neurons, so a large p shows that it learned them, and no more."
    )


def input_note(found: RunRecord) -> str:
    """Which input a picture is for."""
    if not found.fit.network.B.any():
        return ""
    return f" This is at the most common {found.region.conditions[0].name}."


def plane_note(found: RunRecord, every_input: bool = False) -> str:
    """What a field's picture leaves out, for higher ranks and for inputs."""
    note = "" if every_input and len(found.region.conditions) > 1 else input_note(found)
    if found.fit.network.rank > 2:
        note += (
            " The plane is that of the two latents that vary most; the others, up to "
            f"{indexed('z', found.fit.network.rank - 1)}, follow the nearest visited states."
        )
    return note


def time_axis(found: RunRecord, bins: int) -> tuple[Array, str]:
    """The times of so many bins, and the axis's label."""
    steps, width = np.arange(bins), found.recording.bin_width
    return (steps, "time (bins)") if width is None else (steps * width, "time (s)")
