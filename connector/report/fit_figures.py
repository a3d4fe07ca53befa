"""The report's figures of the fit: activity, rank, flow fields and new neurons.

Each function returns a figure with its caption, or None where it does not apply to the run.
"""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from connector.analysis import choices, compare_neurons, fixed_points, group_means
from connector.checks.evaluation import seen_bins
from connector.checks.findings import RunRecord
from connector.model._sessions import Sessions, called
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
_MOST_FIXED_POINTS, _SMOOTHING_BINS = 5, 2


def activity(found: RunRecord) -> Captioned:
    """Recorded against fitted activity for a few neurons, beside the latents."""
    if not isinstance(whole := found.recording, Sessions):
        return _activity(found, 0)
    index = int(np.argmax([own.network.size for own in found.fit.sessions]))
    own = found.fit.sessions[index], found.scores.sessions[index]
    one = replace(found, recording=whole.parts[index], fit=own[0], scores=own[1])
    figure, caption = _activity(one, whole.neurons[index].start)
    return figure, f"{caption} They are of {called(whole.names[index])}, which has the most."


def _activity(found: RunRecord, before: int) -> tuple[Figure, str]:
    """That of one session, which has so many recorded neurons `before` it."""
    fit, recording, r2 = found.fit, found.recording, found.scores.neuron_r2
    neurons = np.argsort(-r2)[(np.array([0.02, 0.25, 0.5, 0.75]) * len(r2)).astype(int)]
    columns = recording.neuron_index[neurons]
    if fit.expected_counts is None:
        recorded, fitted = _rollouts(found, neurons)
        source = found.metrics["fit"]["scored_on"] or "simulated"
        unit, rolled = "activity", fitted[:0]
        caption = (
            "Recorded activity without any drift and gain (pale), and the fitted network rolled "
            f"out from its first states (dark), on {len(fitted)} {source} "
            f"{'stretches' if fit.stretches else 'trials'}."
        )
    elif fit.stretches is not None:  # Stretches share no clock, so their average says nothing.
        pieces, width = fit.in_stretches(), recording.bin_width or 1.0
        assert pieces.expected_counts is not None
        rows, bins = np.flatnonzero(pieces.scored)[:2], pieces.lengths.min()
        counts = fit.stretches.cut(recording.activity[..., columns])[rows, :bins]
        recorded = gaussian_filter1d(counts, _SMOOTHING_BINS, axis=1) / width
        fitted = pieces.expected_counts[rows, :bins][..., neurons] / width
        unit, rolled = "rate (Hz)" if recording.bin_width else "spikes per bin", fitted[:0]
        caption = "Smoothed spikes (pale) and the fitted rates (dark), in two held-out stretches."
    else:
        (name, groups), width = choices(recording, fit), recording.bin_width or 1.0
        recorded, fitted = (
            group_means(counts, recording.valid, groups) / width
            for counts in (recording.activity[..., columns], fit.expected_counts[..., neurons])
        )
        unit = "rate (Hz)" if recording.bin_width else "spikes per bin"
        caption = (
            f"Mean rates, split by {name}. The fit follows each trial's spikes. The "
            "rollout is the network alone, from each trial's first state and with its inputs."
        )
        rolled = _average_rollouts(found, neurons, groups) / width

    figure, axes = panels(1, 5, 2.3, 2.4)
    time, label = time_axis(found, recorded.shape[1])
    for index, ax in enumerate(axes[0, :4]):
        for colour, seen, model in zip(COLOURS, recorded, fitted, strict=False):
            thickness = 2.5 if fit.expected_counts is None else 1
            ax.plot(time, seen[:, index], color=colour, alpha=0.35, linewidth=thickness)
            ax.plot(time, model[:, index], color=colour, linewidth=1.2)
        for colour, course in zip(COLOURS, rolled, strict=False):
            ax.plot(time, course[:, index], "--", color=colour, linewidth=1.2)
        score = f", R² {r2[neurons[index]]:.2f}" if np.isfinite(r2).all() else ""
        ax.set(xlabel=label, title=f"neuron {before + columns[index]}{score}")
    axes[0, 0].set_ylabel(unit)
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
    if np.isfinite(r2).all():
        caption += " A neuron's R² is from latents that have seen the whole trial."
    return figure, f"{caption} The neurons run from among the best fitted to the lower quartile."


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


def _rollouts(found: RunRecord, neurons: Array) -> tuple[Array, Array]:
    """The recorded and the rolled-out activity of these neurons on three of the scored trials."""
    fit, scores = found.fit.in_stretches(), found.scores
    rows = np.unique(np.linspace(0, len(scores.trials) - 1, 3).astype(int))
    paths = fit.paths.take(scores.trials[rows])
    pieces = found.recording.cut(found.fit.stretches)
    recorded = pieces.excerpt(scores.trials[rows], pieces.neuron_index)
    if pieces.missing is not None:
        recorded[pieces.missing[scores.trials[rows]][..., pieces.neuron_index]] = np.nan
    if fit.observer is not None:
        recorded = fit.observer.steady(recorded, scores.trials[rows])
    z = fit.network.simulate(
        paths.z[:, 0] if scores.first is None else scores.first[rows], v=paths.v
    )
    seen = paths.valid & (np.arange(z.shape[1]) < seen_bins(fit))
    hide = np.where(paths.valid, 1.0, np.nan)[..., None]
    rolled = fit.traces(z, paths.v, recorded, seen)
    return recorded[..., neurons] * hide, rolled[..., neurons] * hide


def _average_rollouts(found: RunRecord, neurons: Array, groups: Array) -> Array:
    """The counts that the network alone gives these neurons, averaged in each group of trials."""
    fit = found.fit
    z = fit.network.simulate(fit.latents[:, 0], v=fit.filtered_inputs)
    r = fit.network.isolate(neurons).rates(z, fit.filtered_inputs)
    return group_means(
        fit.rate_offset[neurons] + fit.rate_scale[neurons] * r, fit.paths.valid, groups
    )


def time_axis(found: RunRecord, bins: int) -> tuple[Array, str]:
    """The times of so many bins, and the axis's label."""
    steps, width = np.arange(bins), found.recording.bin_width
    return (steps, "time (bins)") if width is None else (steps * width, "time (s)")
